//! Closing a client connection without losing the end of its response.

use std::task::{Poll, ready};
use std::time::Duration;

use ringway_runtime::{now, poll_deadline, until};

use super::Connection;
use crate::frontend::Frontend;
use crate::stream::flush;

/// A client that is still sending is read until it pauses for this long,
const LINGER_PAUSE: Duration = Duration::from_secs(2);
/// or for this long in all.
const LINGER_LIMIT: Duration = Duration::from_secs(30);

impl Connection {
    /// Sends what is queued, and closes.
    ///
    /// Closing with input unread makes the kernel reset the connection, and the client may then
    /// lose the response. So one that may still be sending gets a half-close, and time to see it.
    pub async fn close(&mut self, frontend: &Frontend, unread_request: bool) {
        if self.is_cut_off {
            return;
        }
        let resets = self.must_reset || frontend.config().nolinger;
        let lingers = unread_request || !self.incoming.is_done() || self.socket.has_input();
        if resets {
            self.socket.reset_on_close();
        } else if lingers {
            self.socket.shutdown();
        } else {
            self.socket.prepare_to_close();
        }
        let timeouts = &frontend.timeouts;
        let start = now();
        let discard_input = || {
            while let Poll::Ready(Ok(Some(_))) = self.socket.poll_receive() {}
        };
        let flushed = until(|| {
            // A client that writes all before it reads would otherwise never take the response.
            if lingers && now() < start + LINGER_LIMIT {
                discard_input();
            }
            flush(self, start, timeouts.client)
        });
        if !flushed.await {
            self.socket.reset_on_close();
        } else if lingers && !resets {
            self.linger(timeouts.client_fin.unwrap_or(LINGER_PAUSE)).await;
        }
    }

    /// Makes closing the connection reset it (`option nolinger`).
    pub fn reset_on_close(&self) {
        self.socket.reset_on_close();
    }

    async fn linger(&self, pause: Duration) {
        let (limit, mut heard_at) = (now() + LINGER_LIMIT, now());
        until(|| {
            while poll_deadline(limit.min(heard_at + pause)).is_pending()
                && let Ok(Some(_)) = ready!(self.socket.poll_receive())
            {
                heard_at = now();
            }
            Poll::Ready(())
        })
        .await;
    }
}
