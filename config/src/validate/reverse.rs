//! The checks of binds and servers at `rhttp@`.

use crate::assemble::Origins;
use crate::problem::{Invalid, Problems};
use crate::{Address, Backend, Bind, Config, Frontend, Mode, Protocol, Server, Verify};

pub(super) fn check(config: &Config, origins: &Origins, problems: &mut Problems) {
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        for (bind, &span) in frontend.binds.iter().zip(&origin.binds) {
            let outcome = bind.addresses.iter().try_for_each(|address| match address {
                Address::Reverse(target) => check_bind(config, (frontend, bind), target),
                _ => Ok(()),
            });
            problems.check(outcome.map_err(|invalid| invalid.at(span)));
        }
    }
    for (backend, &span) in config.backends.iter().zip(&origins.backends) {
        let mut servers = backend.servers.iter().filter(|server| server.address.is_reverse());
        let outcome = servers.try_for_each(|server| check_server(config, backend, server));
        problems.check(outcome.map_err(|invalid| invalid.at(span)));
    }
}

fn check_bind(
    config: &Config,
    (frontend, bind): (&Frontend, &Bind),
    target: &str,
) -> Result<(), Invalid> {
    is_exposed(config)?;
    let place =
        target.split_once('/').and_then(|(backend, server)| config.find_server(backend, server));
    let (backend, server) = place.ok_or_else(|| {
        Invalid::new(format!("there is no server `{target}`")).help("write `rhttp@BACKEND/SERVER`")
    })?;
    let (backend, server) = (&config.backends[backend], &config.backends[backend].servers[server]);
    let alpn = server.traffic_tls().and_then(|tls| tls.settings.options.alpn.as_deref());
    let offers_http2 = alpn.unwrap_or_default().iter().any(|name| name == "h2");
    let faults = [
        (
            frontend.mode != Mode::Http || backend.mode != Mode::Http,
            "both of its proxies in http mode",
        ),
        (
            !server.mux.protocol.map_or(offers_http2, |own| own == Protocol::Http2),
            "a server with `proto h2`, or with `ssl` and `alpn h2`",
        ),
        (
            server.address.is_reverse()
                || server.port_offset.is_some()
                || (server.follows_client() && !server.is_unresolved),
            "a server with an address and a port of its own",
        ),
        (bind.mux.protocol.is_some_and(|own| own != Protocol::Http2), "HTTP/2"),
        (
            bind.tls.is_some()
                || bind.accept_proxy
                || bind.interface.is_some()
                || bind.socket != <_>::default()
                || bind.transparent
                || bind.mss.is_some(),
            "its TLS and socket options on the server, and takes no `accept-proxy`",
        ),
    ];
    match faults.into_iter().find(|(is_at_fault, _)| *is_at_fault) {
        Some((_, need)) => Err(Invalid::new(format!("a bind at `rhttp@` needs {need}"))),
        None => Ok(()),
    }
}

fn check_server(config: &Config, backend: &Backend, server: &Server) -> Result<(), Invalid> {
    is_exposed(config)?;
    let verifies = server.traffic_tls().is_some_and(|tls| {
        tls.settings.verify.unwrap_or(config.global.tls.server_verify) != Verify::None
    });
    let preamble = server.preamble.as_deref();
    let faults = [
        (backend.mode != Mode::Http, "needs http mode"),
        (server.mux.protocol != Some(Protocol::Http2), "speaks only HTTP/2"),
        (verifies, "needs `verify none`, for it is the `bind` that verifies its peers"),
        (
            preamble.is_some_and(|all| all.sends_header() || all.socks4.is_some())
                || server.source.is_some()
                || server.socket != <_>::default(),
            "opens no connection, so it takes no PROXY header, `socks4`, `source` or socket option",
        ),
    ];
    match faults.into_iter().find(|(is_at_fault, _)| *is_at_fault) {
        Some((_, fault)) => Err(Invalid::new(format!(
            "server `{}`, at {}, has the address `rhttp@` and so {fault}",
            server.name, server.location
        ))),
        None => Ok(()),
    }
}

fn is_exposed(config: &Config) -> Result<(), Invalid> {
    match config.global.expose_experimental {
        true => Ok(()),
        false => Err(Invalid::new("`rhttp@` is experimental")
            .help("put `expose-experimental-directives` in `global`")),
    }
}
