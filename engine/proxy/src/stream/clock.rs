//! Inactivity timeouts.

use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{Instant, poll_deadline};

use crate::mux::{Endpoint, Output};

/// Times one end of a stream. It runs only while that end is the one being waited for.
pub struct Clock {
    timeout: Option<Duration>,
    /// Since when the end has been expected to send, and has not.
    silent_since: Instant,
}

impl Clock {
    #[inline]
    pub fn new(timeout: Option<Duration>) -> Self {
        Self { timeout, silent_since: Instant::NEVER }
    }

    /// The end has sent something.
    #[inline]
    pub fn heard(&mut self) {
        self.silent_since = Instant::NEVER;
    }

    /// When the end times out, given whether it is `expected` to send. Taking our bytes counts as
    /// a sign of life, but sending its own does not excuse it from taking them.
    #[inline]
    pub fn deadline(&mut self, now: Instant, expected: bool, output: Option<Output>) -> Instant {
        self.silent_since = if expected { self.silent_since.min(now) } else { Instant::NEVER };
        let since = match output {
            Some(output) if output.congested => output.progressed_at,
            Some(output) => self.silent_since.max(output.progressed_at),
            None => self.silent_since,
        };
        since.after(self.timeout)
    }
}

/// Ready when `end` has taken all that was sent to it (true), or has failed or stalled (false).
pub fn flush(end: &impl Endpoint, start: Instant, timeout: Option<Duration>) -> Poll<bool> {
    if let Poll::Ready(outcome) = end.poll_flushed() {
        return Poll::Ready(outcome.is_ok());
    }
    let progressed_at = end.output().map_or(start, |output| output.progressed_at);
    poll_deadline(start.max(progressed_at).after(timeout)).map(|()| false)
}
