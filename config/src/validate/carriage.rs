//! The checks of binds and servers that use QUIC or UDP.

use crate::assemble::Origins;
use crate::problem::{Invalid, Problems};
use crate::{
    Address, Bind, Carriage, Config, HAS_QUIC, Mode, Protocol, Server, TlsOptions, TlsVersion,
};

const AES_128_GCM: u16 = 0x1301;

pub(super) fn check(config: &Config, origins: &Origins, problems: &mut Problems) {
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        for (bind, &span) in frontend.binds.iter().zip(&origin.binds) {
            problems.check(check_bind(frontend.mode, bind).map_err(|invalid| invalid.at(span)));
        }
    }
    let peers = config.peers.iter().flat_map(|peers| &peers.backend.servers);
    for server in peers.filter(|server| server.carriage != Carriage::Stream) {
        problems.error(Invalid::new("a peer needs a TCP address").at(server.span.0));
    }
}

fn check_bind(mode: Mode, bind: &Bind) -> Result<(), Invalid> {
    let is_ip = |address: &Address| matches!(address, Address::Inet(_) | Address::Fd(_));
    check_common(Ends {
        what: "bind",
        mode,
        carriage: bind.carriage,
        is_ip: bind.addresses.iter().all(is_ip),
        protocol: bind.mux.protocol,
        tls: bind.tls.as_ref().map(|tls| &tls.options),
        has_preamble: bind.accept_proxy,
    })
}

pub(crate) fn check_server(mode: Mode, server: &Server) -> Result<(), Invalid> {
    if server.check.protocol == Some(Protocol::Quic) && !server.is_checked_by_quic() {
        return Err(Invalid::new("`check-proto quic` needs a QUIC server")
            .help("its checks must have no address, port or TLS of their own"));
    } else if server.carriage == Carriage::Quic && server.websocket.is_some() {
        return Err(Invalid::new("a QUIC server speaks only HTTP/3, so it takes no `ws`"));
    }
    if mode != Mode::Udp && server.is_datagram() {
        // `admit_log_server` judges these.
        return Ok(());
    }
    check_common(Ends {
        what: "server",
        mode,
        carriage: server.carriage,
        is_ip: matches!(server.address, Address::Inet(_)),
        protocol: server.mux.protocol,
        tls: server.traffic_tls().map(|tls| &tls.settings.options),
        has_preamble: server
            .preamble
            .as_ref()
            .is_some_and(|all| all.sends_header() || all.socks4.is_some()),
    })
}

/// What binds and servers have in common.
struct Ends<'a> {
    what: &'a str,
    mode: Mode,
    carriage: Carriage,
    is_ip: bool,
    protocol: Option<Protocol>,
    tls: Option<&'a TlsOptions>,
    has_preamble: bool,
}

fn check_common(ends: Ends) -> Result<(), Invalid> {
    let Ends { what, mode, carriage, is_ip, protocol, tls, has_preamble } = ends;
    let is_quic = carriage == Carriage::Quic;
    let fails = |test: fn(&TlsOptions) -> bool| is_quic && tls.is_some_and(test);
    if carriage == Carriage::Stream {
        return match protocol {
            Some(Protocol::Quic) => {
                Err(Invalid::new("`proto quic` needs a `quic4@` or `quic6@` address"))
            }
            _ => Ok(()),
        };
    } else if is_quic && !HAS_QUIC {
        return Err(Invalid::new("this build of Ringway has no QUIC")
            .help("build it with `make`, or with `cargo build --features http3`"));
    }
    let faults = [
        (is_quic && mode != Mode::Http, "needs http mode"),
        (!is_quic && mode != Mode::Udp, "needs udp mode"),
        (!is_ip, "needs an IP address"),
        (has_preamble, "cannot use the PROXY protocol or SOCKS4"),
        (protocol.is_some_and(|own| !is_quic || own != Protocol::Quic), "cannot have this `proto`"),
        (is_quic && tls.is_none(), "needs `ssl`"),
        (!is_quic && tls.is_some(), "cannot have `ssl`: there is no DTLS"),
        (fails(|tls| !tls.versions.allows(TlsVersion::Tls13)), "needs TLS 1.3"),
        (
            fails(|tls| tls.alpn.as_ref().is_some_and(|all| !all.iter().any(|name| name == "h3"))),
            "speaks only HTTP/3, so its `alpn` must have `h3`",
        ),
        (
            fails(|tls| tls.ciphersuites.as_ref().is_some_and(|all| !all.contains(&AES_128_GCM))),
            "needs TLS_AES_128_GCM_SHA256 among its `ciphersuites`",
        ),
    ];
    let kind = if is_quic { "QUIC" } else { "UDP" };
    match faults.into_iter().find(|(is_at_fault, _)| *is_at_fault) {
        Some((_, fault)) => Err(Invalid::new(format!("a {kind} {what} {fault}"))),
        None => Ok(()),
    }
}
