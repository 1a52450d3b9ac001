//! Closing a connection without losing the end of what was sent on it.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h2::{Code, Role};
use ringway_runtime::{now, poll_deadline, until};

use super::link::{Ending, Link};

/// A peer that has not closed is read until it pauses for this long,
const LINGER_PAUSE: Duration = Duration::from_secs(2);
/// or for this long in all,
const LINGER_LIMIT: Duration = Duration::from_secs(30);
/// or for this many bytes.
const LINGER_BYTES: usize = 256 << 10;

impl Link {
    /// Fails the streams that are left, says goodbye where that is of use, and waits for the peer to
    /// close. It may send control frames at any time, and closing with those unread would reset the
    /// connection. `timeout` bounds each wait for it to take output.
    pub(super) async fn close(&self, ending: Ending, timeout: Option<Duration>) {
        self.end(ending);
        let transport = &self.transport;
        let timeout = match ending {
            Ending::CutOff | Ending::PeerClosed => return,
            Ending::Stalled => return transport.reset_on_close(),
            Ending::Done => timeout,
            Ending::Broken(_) | Ending::Rejected => Some(LINGER_PAUSE),
        };
        {
            let mut state = self.state.borrow_mut();
            if !matches!(ending, Ending::Broken(_)) {
                state.connection.go_away(Code::NO_ERROR);
            }
            state.flush(transport);
        }
        // Whoever closes first keeps the port in TIME_WAIT, so a server is left to, or else reset.
        match self.state.borrow().reader.role {
            Role::Server => transport.shutdown(),
            Role::Client => transport.reset_on_close(),
        }
        let (start, mut heard_at, mut heard_bytes) = (now(), now(), 0);
        until(|| {
            let mut has_closed = false;
            while !has_closed
                && heard_bytes < LINGER_BYTES
                && let Poll::Ready(received) = transport.poll_receive()
            {
                match received {
                    Ok(Some(buf)) => (heard_at, heard_bytes) = (now(), heard_bytes + buf.len()),
                    Ok(None) | Err(_) => has_closed = true,
                }
            }
            let sent_at = transport.sent_at().max(start);
            match transport.poll_flushed() {
                Poll::Pending => {
                    poll_deadline(sent_at.after(timeout)).map(|()| transport.reset_on_close())
                }
                Poll::Ready(Ok(())) if !has_closed && heard_bytes < LINGER_BYTES => poll_deadline(
                    (heard_at.max(sent_at) + LINGER_PAUSE).min(sent_at + LINGER_LIMIT),
                ),
                Poll::Ready(_) => Poll::Ready(()),
            }
        })
        .await;
        transport.take_leave();
    }
}
