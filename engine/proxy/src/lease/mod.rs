//! Limits and turns that are exact across cores, without the cores meeting on a cache line.
//!
//! While its traffic is light, a core takes one unit at a time from the shared count, and all cores
//! behave as one. While it is heavy, the core takes blocks, and returns what it has not used within
//! [`SETTLE_DELAY`](crate::core::SETTLE_DELAY).

mod budget;
mod gate;
mod line;
mod turns;

use std::cell::Cell;
use std::time::Duration;

use ringway_runtime::{Instant, now};

pub use budget::{Lease, SharedBudget};
pub use gate::{Gate, Permit, Ramp, SharedGate};
pub use line::{Line, LineId, Place, Rank, Scarce, SharedLine, deliver, dispatch, offer, release};
pub use turns::{SharedTurns, Turns};

/// Tells light traffic from heavy: more than [`Self::LIGHT_EVENTS`] in this window or the last.
#[derive(Default)]
pub struct Pace {
    window_end: Cell<Instant>,
    events: Cell<u32>,
    was_heavy: Cell<bool>,
}

impl Pace {
    const WINDOW: Duration = Duration::from_millis(10);
    const LIGHT_EVENTS: u32 = 32;

    /// Counts an event, and says whether traffic is heavy.
    #[inline]
    pub fn tick(&self) -> bool {
        self.tick_at(now())
    }

    #[inline]
    fn tick_at(&self, now: Instant) -> bool {
        if now >= self.window_end.get() {
            let adjoins = now < self.window_end.get() + Self::WINDOW;
            self.was_heavy.set(self.events.take() > Self::LIGHT_EVENTS && adjoins);
            self.window_end.set(now + Self::WINDOW);
        }
        self.events.update(|events| events.saturating_add(1));
        self.was_heavy.get() || self.events.get() > Self::LIGHT_EVENTS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn traffic_is_heavy_from_a_burst_until_a_lull() {
        let (pace, at) = (Pace::default(), |ms| Instant::default() + Duration::from_millis(ms));
        assert!((0..Pace::LIGHT_EVENTS).all(|_| !pace.tick_at(at(100))));
        assert!(pace.tick_at(at(101)));
        assert!(pace.tick_at(at(112)));
        assert!(!pace.tick_at(at(123)));
        (0..100).for_each(|_| _ = pace.tick_at(at(124)));
        assert!(!pace.tick_at(at(200)));
    }
}
