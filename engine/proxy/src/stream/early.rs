//! Requests that came as TLS early data, which someone on the way can replay (RFC 8470).

use std::future::poll_fn;
use std::task::Poll;

use ringway_rules::ConnectionError;
use ringway_runtime::{now, poll_deadline};

use super::{Failure, Stream};
use crate::mux::Client;

impl Stream<'_> {
    /// Tells the server, so that it can answer 425 to what must not be replayed.
    #[cold]
    pub(super) fn mark_early(&mut self) -> Result<(), Failure> {
        let txn = &mut self.workspace.txn;
        txn.facts.is_early = true;
        txn.request.head.set("early-data", "1").map_err(|_| Failure::LimitExceeded)
    }

    /// `wait-for-handshake`. It has as long as the handshake would have had.
    pub(super) async fn wait_for_handshake(&self, client: &impl Client) -> Result<(), Failure> {
        let Some(tls) = self.session.state.tls() else { return Ok(()) };
        let deadline =
            now().after(self.session.frontend.timeouts.client_handshake.or(self.client_timeout()));
        poll_fn(|context| {
            // Watching for a close reads the connection, and so moves the handshake on.
            let closed = client.poll_closed();
            if tls.poll_confirmed(context).is_ready() {
                Poll::Ready(Ok(()))
            } else if closed.is_ready() {
                Poll::Ready(Err(Failure::ClientAborted))
            } else {
                poll_deadline(deadline).map(|()| Err(Failure::ClientTimeout))
            }
        })
        .await
    }

    /// The failure of a request that went to its server as early data, and was not taken.
    pub(super) fn refused_early_data(&mut self) -> Option<Failure> {
        let txn = &mut self.workspace.txn;
        let error = txn.server_tls.as_ref()?.error()?;
        (error.failure == ringway_tls::Failure::EarlyData).then(|| {
            txn.facts.server_error = ConnectionError::TlsEarlyDataRefused;
            Failure::TooEarly
        })
    }
}
