//! Which version of HTTP a request is sent to its server in.

use ringway_config::{self as config, Mode, Protocol};
use ringway_protocols::message::Head;

use super::Assignment;

impl Assignment {
    /// The protocol that `request` needs, or `None` if whatever ALPN agrees on will do.
    /// `shuns_http2` says that the server's HTTP/2 has turned out unable to carry it.
    #[inline]
    pub fn protocol_for(&self, request: &Head, shuns_http2: bool) -> Option<Protocol> {
        if !self.server().may_multiplex || shuns_http2 {
            return Some(Protocol::Http1);
        }
        let server = self.config();
        let usual = usual_protocol(server);
        if !request.upgrade {
            return usual;
        }
        let forced = server.websocket.filter(|_| request.is_websocket());
        forced.or(usual).or(offers(server, "http/1.1").then_some(Protocol::Http1))
    }
}

/// The protocol of requests that are no upgrades. `None` is left to ALPN.
pub(super) fn usual_protocol(server: &config::Server) -> Option<Protocol> {
    match server.mux.protocol {
        Some(Protocol::Fcgi) => Some(Protocol::Http1),
        named => named.or((!offers(server, "h2")).then_some(Protocol::Http1)),
    }
}

/// Whether any request could reach `server` in HTTP/2.
pub(super) fn may_multiplex(backend: &config::Backend, server: &config::Server) -> bool {
    backend.mode == Mode::Http
        && server.mux.protocol != Some(Protocol::Fcgi)
        && (usual_protocol(server) != Some(Protocol::Http1)
            || server.websocket == Some(Protocol::Http2))
}

fn offers(server: &config::Server, name: &str) -> bool {
    let names = server.traffic_tls().and_then(|tls| tls.settings.options.alpn.as_deref());
    names.unwrap_or_default().iter().any(|offered| offered == name)
}
