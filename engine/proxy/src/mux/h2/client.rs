//! Answering an HTTP/2 client.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h2::Code;
use ringway_protocols::message::Head;
use ringway_rules::Facts;
use ringway_runtime::{now, poll_deadline, until};

use super::Channel;
use super::link::Ending;
use crate::mux::Client;
use crate::stream::flush;

/// How long a client that has had its answer gets to end its request, before it is told to stop.
/// Some take that for a failure even though they have the whole response.
const REQUEST_GRACE: Duration = Duration::from_millis(100);

impl Channel {
    /// Waits for the rest of the response to leave, for as long as the client takes some of it.
    #[inline]
    pub(super) async fn close(&self, timeout: Option<Duration>) {
        let start = now();
        if !until(|| flush(self, start, timeout)).await {
            return;
        }
        let deadline = now() + REQUEST_GRACE;
        until(|| {
            let may_end = self.with(|state, stream| {
                !state.connection.has_received_end(stream)
                    && state.connection.has_room_for_body(stream)
            });
            if may_end == Ok(true) { poll_deadline(deadline) } else { Poll::Ready(()) }
        })
        .await;
    }
}

impl Client for Channel {
    fn send_interim(&mut self, head: &Head) -> usize {
        self.send_response(head)
    }

    #[inline]
    fn send_response(&mut self, head: &Head) -> usize {
        self.write(|state, stream| state.connection.send_response(stream, head))
    }

    fn send_tunnel_response(&mut self, head: &Head) -> usize {
        self.send_response(head)
    }

    /// No stream spoils the connection for the others.
    #[inline]
    fn refuse_more(&mut self) {}

    fn abort(&mut self) {
        self.reset(Code::INTERNAL_ERROR);
    }

    fn reject(&mut self) {
        self.link.end(Ending::Rejected);
    }

    fn cut_off(&mut self) {
        self.link.end(Ending::CutOff);
    }

    #[inline]
    fn describe(&self, facts: &mut Facts) {
        facts.client_mux = Some(self.multiplexing());
    }
}
