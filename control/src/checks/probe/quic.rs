//! Checks of QUIC servers, which a data core carries out.

use std::time::Duration;

use ringway_config::script::Connect;
use ringway_proxy::{PoolAnswer, QuicQuestion};
use ringway_rules::Message;

use super::Probe;
use super::pool::response_of;
use super::request::Request;
use crate::checks::outcome::Outcome;

/// How much longer than its own timeouts a core gets to say which has passed.
const GRACE: Duration = Duration::from_millis(100);

impl Probe<'_> {
    /// A `connect` rule with a way of its own uses TCP.
    pub(super) fn uses_quic(&self, connect: &Connect) -> bool {
        self.server.is_checked_by_quic()
            && connect.inherits
            && connect.addr.is_none()
            && connect.port.is_none()
            && connect.protocol.is_none()
    }

    /// Shakes hands, and then sends `request` if there is one. `host` is the SNI if there is no other.
    pub(super) async fn ask_by_quic(
        &self,
        request: Option<&Request<'_>>,
        host: Option<&[u8]>,
    ) -> Result<Message, Outcome> {
        let (timeouts, tls) = (&self.backend.config.timeouts, self.server.tls.as_deref());
        let timeout = timeouts.check.and(timeouts.connect).unwrap_or(self.inter).min(self.inter);
        let sni = tls.and_then(|tls| tls.check_sni.as_deref()).map(str::as_bytes).or(host);
        self.begin_exchange();
        let question = QuicQuestion {
            generation: self.generation.clone(),
            place: self.place,
            sni: sni.map(Into::into),
            timeout,
            request: request.map(|request| self.question(request, &[])).transpose()?,
        };
        let patience = self.time_left() + timeouts.check.map_or(GRACE, |_| timeout + GRACE);
        let answer = self.await_answer(self.running.engine.ask_by_quic(question), patience).await;
        self.is_starved.set(matches!(answer, PoolAnswer::Busy));
        response_of(answer)
    }
}
