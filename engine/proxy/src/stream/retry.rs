//! Second tries at a request that reached a server connection, and got nowhere.

use super::http::Outcome;
use super::relay::Relay;
use super::{Failure, Stream};
use crate::mux::{Client, Server};

/// Decides whether a request that got no response is sent again.
#[cold]
pub(super) fn recover(
    relay: &mut Relay<impl Client>,
    failure: Failure,
    (was_reused, repeats_if_stale): (bool, bool),
) -> Result<Outcome, Failure> {
    let (mut is_silent, can_replay) = (relay.server_was_silent(), relay.can_replay());
    if let Server::H2(exchange) = relay.server {
        match failure {
            Failure::ServerTimeout => exchange.note_timeout(),
            Failure::ServerAborted if is_silent && exchange.was_refused() => {
                exchange.link().retire();
                return if can_replay { Ok(Outcome::Refused) } else { Err(failure) };
            }
            _ => is_silent &= exchange.lost_connection(),
        }
    }
    match failure {
        Failure::ServerAborted if is_silent && repeats_if_stale && can_replay => {
            Ok(Outcome::Repeat)
        }
        Failure::ServerAborted if is_silent && was_reused => Err(Failure::StaleConnection),
        _ => Err(failure),
    }
}

impl Stream<'_> {
    /// Gives up on HTTP/2 for a WebSocket that the server cannot take that way, unless `ws` insists.
    #[cold]
    pub(super) fn fall_back_to_http1(&mut self, server: &Server) -> Result<(), Failure> {
        let is_free =
            self.assignment.as_ref().is_some_and(|server| server.config().websocket.is_none());
        let may = is_free && self.workspace.txn.request.head.is_websocket();
        let did = std::mem::replace(&mut self.needs.shuns_http2, true);
        if may && !did {
            return Ok(());
        }
        if let Server::H2(exchange) = server {
            exchange.withdraw();
        }
        Err(Failure::BadResponse)
    }
}
