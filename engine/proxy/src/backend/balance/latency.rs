//! How quickly each server answers this core, for `balance ewma`.

use std::time::Duration;

use ringway_runtime::{Instant, now};

/// The share of the average that one answer replaces.
const SMOOTHING: f32 = 0.125;
/// A server that is not being asked has its average halved this often, so that it is tried again.
const HALF_LIFE: Duration = Duration::from_secs(1);
/// A failure counts as an answer that took at least this long, or a server that fails fast would win.
const FAILURE_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default)]
pub struct Latency {
    seconds: f32,
    unanswered: u32,
    /// The last answer, or the first question after a lull.
    heard_at: Instant,
}

impl Latency {
    pub fn ask(&mut self) {
        if self.unanswered == 0 {
            (self.seconds, self.heard_at) = (self.seconds(), now());
        }
        self.unanswered += 1;
    }

    pub fn answer(&mut self, took: Duration, has_failed: bool) {
        let took = if has_failed { took.max(FAILURE_TIME) } else { took }.as_secs_f32();
        self.seconds += (took - self.seconds) * if self.seconds == 0.0 { 1.0 } else { SMOOTHING };
        (self.unanswered, self.heard_at) = (self.unanswered - 1, now());
    }

    /// A server that has stopped answering is as slow as its silence is long.
    #[inline]
    pub fn seconds(&self) -> f32 {
        let age = now().since(self.heard_at).as_secs_f32();
        match self.unanswered {
            0 => self.seconds * (-age / HALF_LIFE.as_secs_f32()).exp2(),
            _ => self.seconds.max(age),
        }
    }
}
