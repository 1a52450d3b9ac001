//! Carrying a change of protocol between HTTP/1.1, where it is an upgrade and a 101, and HTTP/2,
//! where it is extended CONNECT and a 200. Rules see the first form, whatever the two ends speak.

use ringway_protocols::message::{BodySize, Head, Version};
use ringway_protocols::websocket;
use ringway_rules::Transaction;

use super::Failure;
use crate::mux::Server;

const KEY: &str = "sec-websocket-key";
const ACCEPT: &str = "sec-websocket-accept";

/// Readies a request that asks for an upgrade, and says whether `server` can carry it.
#[cold]
pub(super) fn prepare(request: &mut Head, server: &Server) -> bool {
    match server {
        // Extended CONNECT has no body apart from its tunnel.
        Server::Shared(exchange) => {
            exchange.takes_upgrades() && matches!(request.body, BodySize::None | BodySize::Known(0))
        }
        Server::H1(_) if request.is_websocket() && request.get(KEY).is_none() => {
            request.append(KEY, websocket::key(fastrand::u128(..).to_ne_bytes())).is_ok()
        }
        Server::H1(_) | Server::Fcgi(_) => true,
    }
}

/// Checks the final response to such a request, and gives it the form of HTTP/1.1.
#[cold]
pub(super) fn settle(txn: &mut Transaction, opens_tunnel: bool) -> Result<(), Failure> {
    let (request, response) = (&txn.request.head, &mut txn.response.head);
    let client_is_multiplexed = request.version >= Version::Http2;
    let expected = request.get(KEY).map(websocket::accept);
    let is_sound = if !opens_tunnel {
        // To extended CONNECT, any 2xx would say that the tunnel is open.
        !(client_is_multiplexed && (200..300).contains(&response.status()))
    } else if response.version >= Version::Http2 {
        let protocol = request.upgrade_protocol().unwrap_or_default();
        response.upgrade = true;
        response.set_status(101).is_ok()
            && response.set_reason("Switching Protocols").is_ok()
            && response.set("connection", "upgrade").is_ok()
            && response.set("upgrade", protocol).is_ok()
            && expected.is_none_or(|accept| response.set(ACCEPT, accept).is_ok())
    } else if client_is_multiplexed {
        // This client sees neither field, so they are checked in its place.
        let protocols = response.upgrade_protocol().zip(request.upgrade_protocol());
        protocols.is_some_and(|(agreed, asked)| agreed.eq_ignore_ascii_case(asked))
            && (!request.is_websocket()
                || response.get(ACCEPT) == expected.as_ref().map(String::as_bytes))
    } else {
        !response.is_websocket() || response.get(ACCEPT).is_some()
    };
    if is_sound { Ok(()) } else { Err(Failure::BadResponse) }
}
