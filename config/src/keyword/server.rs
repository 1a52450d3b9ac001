//! `server` and its options.

use super::args::set;
use super::declaration::{COUNT, NUMBER};
use super::{Apply, Args, Keyword, Value, discovery, preamble, tcp, tls};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::number;
use crate::{Address, Server, Word, value};

/// The most servers that the templates of one configuration may make.
const MAX_TEMPLATE_SERVERS: usize = 100_000;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::server(
        "weight",
        Value::Integer(0, 256),
        "The server's share of the load. With 0 it gets none.",
        |server, args| set(&mut server.weight, args.number::<u32>()),
    )
    .default("1"),
    Keyword::server(
        "backup",
        Value::Flag,
        "Use this server only when no other is up.",
        |server, args| set(&mut server.backup, args.flag()),
    ),
    Keyword::server(
        "disabled",
        Value::Flag,
        "Start in maintenance: no traffic and no checks.",
        |server, args| set(&mut server.disabled, args.flag()),
    ),
    Keyword::server(
        "maxconn",
        COUNT,
        "The most requests (in TCP mode, connections) at once; others queue. 0 is no limit.",
        |server, args| set(&mut server.maxconn, args.limit(0)),
    )
    .default("0"),
    Keyword::server(
        "id",
        NUMBER,
        "The server's number, for `srv_id`. Unset, it follows from the order of servers.",
        |server, args| set(&mut server.id, args.number::<u32>()),
    ),
    Keyword::server(
        "namespace",
        Value::Text("NAME"),
        "Connect from this network namespace, as `ip netns` names it.",
        |server, args| set(&mut server.socket.namespace, tcp::namespace(args)),
    ),
    Keyword::server(
        "cc",
        Value::Text("ALGORITHM"),
        "The TCP congestion control algorithm, such as `bbr`.",
        |server, args| set(&mut server.socket.congestion, tcp::congestion(args)),
    ),
    Keyword::server(
        "tcp-md5sig",
        Value::Text("PASSWORD"),
        "Sign segments (RFC 2385) with this password, of at most 80 bytes.",
        |server, args| set(&mut server.socket.md5_password, tcp::md5_password(args)),
    ),
    Keyword::server(
        "tcp-ut",
        Value::Time,
        "Drop a connection that leaves data unacknowledged for this long.",
        |server, args| set(&mut server.socket.user_timeout, args.timeout()),
    ),
];

/// The effect of `server` itself.
pub(super) fn declare(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let (name, address) = (args.word()?, args.word()?);
    let server = read(proxy, (name, address), args)?;
    add(proxy, server, name)
}

/// The effect of `server-template`.
pub(super) fn declare_template(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let (prefix, range, address) = (args.word()?, args.word()?, args.word()?);
    let numbers = range.parse(|text| {
        let (first, last) = text.split_once('-').unwrap_or(("1", text));
        let first: usize = number::integer(first, 0..=i32::MAX.into())?;
        let last: usize = number::integer(last, first as i64..=i32::MAX.into())?;
        let made = args.context.template_servers + last - first + 1;
        if made > MAX_TEMPLATE_SERVERS {
            let message = format!("templates may make at most {MAX_TEMPLATE_SERVERS} servers");
            return Err(Invalid::new(message));
        }
        args.context.template_servers = made;
        Ok(first..=last)
    })?;
    let server = read(proxy, (prefix, address), args)?;
    if server.id != 0 || server.guid.is_some() {
        return Err(args.invalid("makes several servers, so it takes no `id` or `guid`"));
    }
    numbers.into_iter().try_for_each(|number| {
        add(proxy, server.clone(), &Word::new(format!("{}{number}", prefix.text), prefix.span))
    })
}

/// All of a server but its name.
fn read(
    proxy: &mut Proxy,
    (name, address): (&Word, &Word),
    args: &mut Args,
) -> Result<Server, Problem> {
    let mut server = Server { location: args.location(), ..proxy.default_server.clone() };
    apply_options(&mut server, args);
    server.span.0 = address.span;
    let failure =
        address.parse(|text| discovery::locate(&mut server, text, &mut args.context.addresses));
    // A fault of the name is told beside one of the address.
    let failure = failure.inspect_err(|_| _ = args.context.problems.check(claim(proxy, name)))?;
    proxy.unresolved.extend(failure.map(|invalid| invalid.at(address.span)));
    if server.address.is_reverse() {
        server.mux.protocol.get_or_insert(crate::Protocol::Http2);
        // No SNI is sent, so only one that is written names a connection.
        server.tls.iter_mut().for_each(|tls| std::sync::Arc::make_mut(tls).sni_auto = false);
    }
    if server.carriage == crate::Carriage::Quic {
        server.mux.protocol.get_or_insert(crate::Protocol::Quic);
        tls::server::imply(&mut server, args);
    }
    tls::server::finish(&mut server, proxy.backend.servers.last(), name.span)?;
    Ok(server)
}

fn claim(proxy: &mut Proxy, name: &Word) -> Result<String, Problem> {
    name.parse(|text| match value::name(text)? {
        name if proxy.server_names.insert(name.clone()) => Ok(name),
        _ => Err(Invalid::new(format!("this backend already has a server named `{text}`"))),
    })
}

fn add(proxy: &mut Proxy, mut server: Server, name: &Word) -> Result<(), Problem> {
    server.name = claim(proxy, name)?;
    if server.id != 0 {
        proxy.server_ids.reserve(server.id, "server").map_err(|taken| taken.at(name.span))?;
    }
    proxy.backend.servers.push(server);
    Ok(())
}

/// Applies the options of a `server` or a `default-server`, recording their errors.
pub(super) fn apply_options(server: &mut Server, args: &mut Args) {
    args.context.apply(args.options(), |apply, args| match apply {
        Apply::Server(effect) => Some(effect(server, args)),
        _ => None,
    });
}

pub(crate) fn validate(server: &Server) -> Result<(), Invalid> {
    preamble::validate(server).and_then(|()| check_has_a_target(server))?;
    match server.agent().is_some() && server.agent_address().is_none() {
        true => Err(Invalid::new("this server's agent has no address")
            .help("set `agent-port`, and `agent-addr` unless the server has an IP address")),
        false => Ok(()),
    }
}

/// A check has no client whose destination it could follow.
fn check_has_a_target(server: &Server) -> Result<(), Invalid> {
    let (needs_host, needs_port) = (!server.check.does_without.0, !server.check.does_without.1);
    let (lacks, option) = match server.check_address() {
        _ if !server.check.enabled || server.service().is_some() => return Ok(()),
        Address::Inet(address)
            if needs_host && address.ip().is_unspecified() && !server.is_unresolved =>
        {
            ("host", "addr")
        }
        Address::Inet(address) if needs_port && address.port() == 0 => ("port", "port"),
        _ => return Ok(()),
    };
    Err(Invalid::new(format!("this server is checked, but has no fixed {lacks} to check"))
        .help(format!("write the {lacks} in the address, or set the server's `{option}`")))
}
