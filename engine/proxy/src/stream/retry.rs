//! Second tries at a request that reached a server connection, and got nowhere.

use ringway_config::{Carriage, RetryOn};

use super::http::Outcome;
use super::relay::Relay;
use super::{Failure, Stream};
use crate::backend::{self, Backend, Sign};
use crate::mux::{Client, Server};

/// Decides whether a request that got no response is sent again.
#[cold]
pub(super) fn recover(
    relay: &mut Relay<impl Client>,
    failure: Failure,
    (was_reused, repeats_if_stale): (bool, bool),
) -> Result<Outcome, Failure> {
    let (mut is_silent, can_replay) = (relay.server_was_silent(), relay.can_replay());
    if let Server::Shared(exchange) = relay.server {
        match failure {
            Failure::ServerTimeout => exchange.note_timeout(),
            Failure::ServerAborted if is_silent && exchange.was_refused() => {
                exchange.retire();
                return if can_replay { Ok(Outcome::Refused) } else { Err(failure) };
            }
            _ => is_silent &= exchange.lost_connection(),
        }
    }
    let is_stale = failure == Failure::ServerAborted && is_silent && was_reused;
    if is_stale && repeats_if_stale && can_replay {
        return Ok(Outcome::Repeat);
    }
    let stream = &*relay.stream;
    let on = stream.backend.map(|backend| backend.config().retry_on).unwrap_or_default();
    let is_named = match failure {
        Failure::ServerAborted if relay.server_was_silent() => on.empty_response,
        Failure::ServerAborted | Failure::BadResponse => on.junk_response,
        Failure::ServerTimeout => on.response_timeout,
        _ => return Err(failure),
    };
    stream
        .assignment
        .iter()
        .filter(|_| !is_stale)
        .for_each(|server| server.witness(Sign::NoResponse));
    match is_named && can_replay && stream.has_retries() {
        true => Ok(Outcome::Retry),
        false => Err(if is_stale { Failure::StaleConnection } else { failure }),
    }
}

impl Stream<'_> {
    /// Takes note of a final response's status, and says whether `retry-on` names it.
    #[inline]
    pub(super) fn weigh_response(&self, backend: &Backend) -> bool {
        let status = self.workspace.txn.response.head.status();
        if let Some(server) = &self.assignment {
            server.witness(Sign::Response(status));
            // The answer to a challenge may be good only where that came from.
            if backend.prefers_last || matches!(status, 401 | 407) {
                server.bind_client(&self.session, false);
            }
        }
        backend.resends && backend.config().retry_on.statuses & RetryOn::bit(status) != 0
    }

    pub(super) fn has_retries(&self) -> bool {
        let txn = &self.workspace.txn;
        self.backend.is_some_and(|backend| txn.facts.retries < backend.retries(txn))
    }

    /// Forgets an attempt that `retry-on` has repeated, and finds the server for the next.
    pub(super) async fn prepare_retry(&mut self, client: &impl Client) -> Result<(), Failure> {
        self.workspace.partial.clear();
        self.workspace.txn.facts.connected_at = 0;
        backend::retry(&mut self.assignment, client, &mut self.workspace.txn).await.map(drop)
    }

    /// Gives up on HTTP/2 for a WebSocket that the server cannot take that way, unless `ws` insists.
    #[cold]
    pub(super) fn fall_back_to_http1(&mut self, server: &Server) -> Result<(), Failure> {
        let is_free =
            self.assignment.as_ref().map(|server| server.config()).is_some_and(|server| {
                server.websocket.is_none() && server.carriage != Carriage::Quic
            });
        let may = is_free && self.workspace.txn.request.head.is_websocket();
        let did = std::mem::replace(&mut self.needs.shuns_http2, true);
        if may && !did {
            return Ok(());
        }
        if let Server::Shared(exchange) = server {
            exchange.withdraw();
        }
        Err(Failure::BadResponse)
    }
}
