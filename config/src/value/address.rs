//! The addresses of binds and servers.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::bounded;
use super::number::integer;
use crate::problem::{Invalid, alternatives};
use crate::{Address, Carriage, Environment, LogTarget, Server};

/// The most addresses that one configuration may listen on, with its port ranges expanded.
const MAX_BIND_ADDRESSES: usize = 1 << 18;

/// What fits `sun_path` beside a NUL.
const MAX_PATH_BYTES: usize = 107;

const MAX_HOST_BYTES: usize = 253;

const SYSLOG_PORT: u16 = 514;
pub const DNS_PORT: u16 = 53;

const PREFIXES: [&str; 16] = [
    "ipv4", "ipv6", "tcp", "tcp4", "tcp6", "udp", "udp4", "udp6", "quic4", "quic6", "unix", "uxst",
    "abns", "abnsz", "fd", "rhttp",
];

const LOG_PREFIXES: [&str; 8] = ["ipv4", "ipv6", "udp", "udp4", "udp6", "unix", "uxdg", "fd"];

/// Reads the addresses of one load. Each host name is looked up once.
pub(crate) struct AddressReader<'a> {
    pub environment: &'a dyn Environment,
    hosts: HashMap<String, Result<Vec<IpAddr>, String>>,
    bind_addresses: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Any,
    V4,
    V6,
}

/// An address cut into its parts.
enum Parts<'a> {
    Inet { family: Family, host: &'a str, port: &'a str },
    Complete(Address),
}

impl<'a> AddressReader<'a> {
    pub fn new(environment: &'a dyn Environment) -> Self {
        Self { environment, hosts: HashMap::new(), bind_addresses: 0 }
    }

    /// Every address that a comma-separated list, with port ranges, stands for.
    pub fn bind(&mut self, text: &str) -> Result<(Carriage, Vec<Address>), Invalid> {
        let (mut carriage, mut addresses) = (None, Vec::new());
        for text in text.split(',').map(str::trim) {
            let (own, parts) = carried_parts(text)?;
            if carriage.replace(own).is_some_and(|earlier| earlier != own) {
                return Err(Invalid::new(
                    "TCP, UDP and QUIC addresses each need a `bind` of their own",
                ));
            }
            match parts {
                Parts::Complete(address) => addresses.push(address),
                Parts::Inet { port: "", .. } => {
                    return Err(Invalid::new(format!("`{text}` has no port"))
                        .help("write `:8080`, `127.0.0.1:8080` or `[::1]:8080`"));
                }
                Parts::Inet { family, host, port } => {
                    let (first, last) = port_range(port)?;
                    let ip = self.ip(family, host)?;
                    self.bind_addresses += usize::from(last - first) + 1;
                    if self.bind_addresses > MAX_BIND_ADDRESSES {
                        return Err(Invalid::new(format!(
                            "the binds add up to more than {MAX_BIND_ADDRESSES} addresses"
                        )));
                    }
                    addresses.extend((first..=last).map(|port| Address::Inet((ip, port).into())));
                }
            }
        }
        Ok((carriage.unwrap_or_default(), addresses))
    }

    /// Sets the address and the port offset of `server`. A host name is returned, and not looked up.
    pub fn server<'t>(
        &mut self,
        text: &'t str,
        server: &mut Server,
    ) -> Result<Option<(Family, &'t str)>, Invalid> {
        let mut name = None;
        let (carriage, parts) = carried_parts(text.trim())?;
        server.carriage = carriage;
        server.address = match parts {
            Parts::Complete(Address::Fd(_)) => {
                return Err(Invalid::new("`fd@` is for binds; a server needs an address"));
            }
            Parts::Complete(Address::Reverse(rest)) if !rest.is_empty() => {
                return Err(Invalid::new("nothing follows `rhttp@` in a server's address"));
            }
            Parts::Complete(address) => address,
            Parts::Inet { family, host, port } => {
                let (port, offset) = match port {
                    "" | "0" => (0, Some(0)),
                    _ if port.starts_with(['+', '-']) => (0, Some(integer(port, -65535..=65535)?)),
                    _ => (port_number(port, 1)?, None),
                };
                if !matches!(host, "" | "*") && host.parse::<IpAddr>().is_err() {
                    name = check_host(host).map(|()| Some((family, host)))?;
                }
                let ip = self.ip(family, if name.is_some() { "" } else { host })?;
                server.port_offset = offset;
                Address::Inet(SocketAddr::new(ip, port))
            }
        };
        Ok(name)
    }

    /// A host, which is looked up now, and a port.
    pub fn endpoint(&mut self, text: &str) -> Result<SocketAddr, Invalid> {
        match parts(text.trim())? {
            Parts::Inet { family, host, port } if !matches!(host, "" | "*") && !port.is_empty() => {
                Ok(SocketAddr::new(self.ip(family, host)?, port_number(port, 1)?))
            }
            _ => Err(Invalid::new("this needs a host and a port")),
        }
    }

    /// A name server's address, and whether that is one for TCP.
    pub fn nameserver(&mut self, text: &str) -> Result<(SocketAddr, bool), Invalid> {
        let (Carriage::Stream | Carriage::Datagrams, Parts::Inet { family, host, port }) =
            carried_parts(text)?
        else {
            return Err(Invalid::new("a name server needs an IP address or a host name"));
        };
        let port = if port.is_empty() { DNS_PORT } else { port_number(port, 1)? };
        let is_stream =
            text.starts_with("stream+") || (text.starts_with("tcp") && text.contains('@'));
        Ok((SocketAddr::new(self.ip(family, host)?, port), is_stream))
    }

    /// The address of an HTTP proxy.
    pub fn proxy(&mut self, text: &str) -> Result<SocketAddr, Invalid> {
        let Parts::Inet { family, host, port } = parts(text)? else {
            return Err(Invalid::new("a proxy needs an IP address or a host name"));
        };
        let port = if port.is_empty() { 80 } else { port_number(port, 1)? };
        Ok(SocketAddr::new(self.ip(family, host)?, port))
    }

    /// An address to connect from, and its ports if it has any.
    pub fn source(
        &mut self,
        text: &str,
    ) -> Result<(IpAddr, Option<std::ops::RangeInclusive<u16>>), Invalid> {
        let Parts::Inet { family, host, port } = parts(text)? else {
            return Err(Invalid::new("a source must be an IP address"));
        };
        let ports = (!matches!(port, "" | "0")).then(|| port_range(port)).transpose()?;
        Ok((self.ip(family, host)?, ports.map(|(first, last)| first..=last)))
    }

    /// A syslog server's address or Unix socket, or a descriptor.
    pub fn log_target(&mut self, text: &str) -> Result<LogTarget, Invalid> {
        if ["stream+", "tcp@", "tcp4@", "tcp6@", "uxst@"].iter().any(|it| text.starts_with(it)) {
            return match parts(text)? {
                Parts::Inet { family, host, port } => {
                    let port = if port.is_empty() { SYSLOG_PORT } else { port_number(port, 1)? };
                    Ok(LogTarget::Stream(Address::Inet((self.ip(family, host)?, port).into())))
                }
                Parts::Complete(other @ (Address::Fd(_) | Address::Reverse(_))) => {
                    Err(Invalid::new(format!("cannot connect to {other}")))
                }
                Parts::Complete(address) => Ok(LogTarget::Stream(address)),
            };
        }
        let prefix = text.split_once('@').filter(|_| !text.starts_with('/')).map(|it| it.0);
        if let Some(prefix) = prefix.map(|prefix| prefix.trim_start_matches("dgram+"))
            && !LOG_PREFIXES.contains(&prefix)
        {
            return Err(Invalid::new(format!("cannot log to `{prefix}@`")).help(
                "a target is `stdout`, `stderr`, `fd@N`, `file@PATH`, `ring@NAME`, `backend@NAME`, a host or a socket",
            ));
        }
        let (Carriage::Stream | Carriage::Datagrams, parts) = carried_parts(text)? else {
            return Err(Invalid::new("cannot log over QUIC"));
        };
        Ok(match parts {
            Parts::Inet { family, host, port } => {
                let port = if port.is_empty() { SYSLOG_PORT } else { port_number(port, 1)? };
                LogTarget::Udp(SocketAddr::new(self.ip(family, host)?, port))
            }
            Parts::Complete(Address::Fd(fd)) => LogTarget::Fd(fd),
            Parts::Complete(Address::Unix(path)) => LogTarget::Unix(path),
            Parts::Complete(other) => return Err(Invalid::new(format!("cannot log to {other}"))),
        })
    }

    /// An IP address or a host name, with no port.
    pub fn host(&mut self, text: &str) -> Result<IpAddr, Invalid> {
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
        self.ip(Family::Any, bare.unwrap_or(text))
    }

    pub fn ip(&mut self, family: Family, host: &str) -> Result<IpAddr, Invalid> {
        let fits = |ip: &IpAddr| family == Family::Any || ip.is_ipv4() == (family == Family::V4);
        let found = match (host, host.parse()) {
            ("" | "*", _) if family == Family::V6 => Some(Ipv6Addr::UNSPECIFIED.into()),
            ("" | "*", _) => Some(Ipv4Addr::UNSPECIFIED.into()),
            (_, Ok(ip)) => Some(ip).filter(fits),
            (_, Err(_)) => self.look_up(host)?.iter().copied().find(fits),
        };
        found.ok_or_else(|| {
            let version = if family == Family::V6 { "IPv6" } else { "IPv4" };
            Invalid::new(format!("`{host}` has no {version} address"))
        })
    }

    fn look_up(&mut self, host: &str) -> Result<&[IpAddr], Invalid> {
        check_host(host)?;
        let look_up = || self.environment.host(host).map_err(|error| error.to_string());
        let found = self.hosts.entry(host.to_owned()).or_insert_with(look_up);
        found.as_deref().map_err(|why| Invalid::new(format!("cannot resolve `{host}`: {why}")))
    }
}

fn check_host(host: &str) -> Result<(), Invalid> {
    if host.contains(':') {
        return Err(Invalid::new(format!("`{host}` is not an IPv6 address"))
            .help("the port follows the last colon; brackets make it plain: `[::1]:8080`"));
    }
    if host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return Err(Invalid::new(format!("`{host}` is not an IPv4 address"))
            .help("write four numbers from 0 to 255, and a colon before the port"));
    }
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if host.len() > MAX_HOST_BYTES || !host.bytes().all(is_legal) {
        return Err(Invalid::new(format!("`{host}` is not an IP address or a host name")));
    }
    Ok(())
}

/// As [`parts`], for an address that may also be one of QUIC or UDP.
fn carried_parts(text: &str) -> Result<(Carriage, Parts<'_>), Invalid> {
    use Carriage::{Datagrams, Quic, Stream};
    let (wants_datagrams, text) =
        text.strip_prefix("dgram+").map_or((false, text), |rest| (true, rest));
    let (carriage, parts) = match (text.strip_prefix("quic+"), text.split_once('@')) {
        (_, Some(("uxdg", path))) => (Datagrams, unix(path)),
        (_, Some(("udp", rest))) => (Datagrams, inet(Family::Any, rest)),
        (_, Some(("udp4", rest))) => (Datagrams, inet(Family::V4, rest)),
        (_, Some(("udp6", rest))) => (Datagrams, inet(Family::V6, rest)),
        _ if wants_datagrams => (Datagrams, parts(text)),
        (Some(rest), _) => (Quic, parts(rest)),
        (_, Some(("quic4", rest))) => (Quic, inet(Family::V4, rest)),
        (_, Some(("quic6", rest))) => (Quic, inet(Family::V6, rest)),
        _ => (Stream, parts(text)),
    };
    Ok((carriage, parts?))
}

fn parts(text: &str) -> Result<Parts<'_>, Invalid> {
    let text = text.strip_prefix("stream+").unwrap_or(text);
    let abstract_name = |name, padded| {
        let name = bounded(name, "an abstract socket's name", MAX_PATH_BYTES)?;
        Ok(Parts::Complete(Address::Abstract { name, padded }))
    };
    if text.starts_with('/') {
        return unix(text);
    }
    match text.split_once('@') {
        None if text.is_empty() => Err(Invalid::new("an address cannot be empty")),
        None => inet(Family::Any, text),
        Some(("tcp" | "ip", rest)) => inet(Family::Any, rest),
        Some(("ipv4" | "tcp4", rest)) => inet(Family::V4, rest),
        Some(("ipv6" | "tcp6", rest)) => inet(Family::V6, rest),
        Some(("unix" | "uxst", rest)) => unix(rest),
        Some(("abns", rest)) => abstract_name(rest, true),
        Some(("abnsz", rest)) => abstract_name(rest, false),
        Some(("rhttp", rest)) => Ok(Parts::Complete(Address::Reverse(rest.into()))),
        Some(("fd", rest)) => Ok(Parts::Complete(Address::Fd(integer(rest, 0..=i32::MAX.into())?))),
        Some((prefix, _)) => Err(Invalid::new(format!("unsupported address prefix `{prefix}@`"))
            .help(format!("the word before `@` is {}", alternatives(PREFIXES)))),
    }
}

fn unix(path: &str) -> Result<Parts<'_>, Invalid> {
    Ok(Parts::Complete(Address::Unix(bounded(path, "a socket's path", MAX_PATH_BYTES)?.into())))
}

fn inet(family: Family, text: &str) -> Result<Parts<'_>, Invalid> {
    if let Some((_, rest)) = text.split_once("://") {
        return Err(Invalid::new(format!("`{text}` is a URL, not an address"))
            .help(format!("write only the host and port: `{}`", rest.trim_end_matches('/'))));
    }
    if text.contains(char::is_whitespace) {
        return Err(Invalid::new(format!("`{text}` is more than an address"))
            .help("options go beside it in a table: `{ address = \"...\", maxconn = 100 }`"));
    }
    if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Invalid::new(format!("`{text}` is not an address"))
            .help(format!("a port follows a colon: `:{text}` or `127.0.0.1:{text}`")));
    }
    let (host, port) = match text.strip_prefix('[').map(|rest| rest.split_once(']')) {
        None if text == "::" => (text, ""),
        None => text.rsplit_once(':').unwrap_or((text, "")),
        Some(Some((host, ""))) => (host, ""),
        Some(Some((host, port))) if port.starts_with(':') => (host, &port[1..]),
        Some(_) => return Err(Invalid::new(format!("`{text}` is not of the form `[IPV6]:PORT`"))),
    };
    Ok(Parts::Inet { family, host, port })
}

fn port_range(text: &str) -> Result<(u16, u16), Invalid> {
    let Some((first, last)) = text.split_once('-').filter(|(first, _)| !first.is_empty()) else {
        return port_number(text, 0).map(|port| (port, port));
    };
    match (port_number(first, 1)?, port_number(last, 1)?) {
        (first, last) if first <= last => Ok((first, last)),
        _ => Err(Invalid::new(format!("the port range `{text}` runs backwards"))),
    }
}

fn port_number(text: &str, min: u16) -> Result<u16, Invalid> {
    let port = text.parse().ok().filter(|&port| port >= min && !text.starts_with('+'));
    port.ok_or_else(|| Invalid::new(format!("`{text}` is not a port from {min} to 65535")))
}
