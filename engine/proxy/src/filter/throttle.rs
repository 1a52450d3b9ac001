//! The filter that lets a body through no faster than a bandwidth limit allows.

use std::task::{Poll, ready};
use std::time::Duration;

use ringway_rules::Bandwidth;
use ringway_runtime::{Buf, Instant, now, poll_deadline};
use ringway_tables::{Change, Millis, Rate, Seat};

use super::Filter;
use crate::mux::Fault;

/// The time between two looks at the limit: at least what another core needs to count a shared
/// one, and at most what lets a stream see that others have left.
const PAUSES_MS: std::ops::RangeInclusive<u64> = 5..=250;

pub struct Throttle {
    pub settings: Bandwidth,
    pub meter: Meter,
    /// What has been read and may not go yet.
    held: Option<Buf>,
    /// The bytes that may go before the limit is looked at again, and the earliest time for that.
    grant: u64,
    next_look: Instant,
}

pub enum Meter {
    Own(Rate, u32),
    Shared(Seat),
}

impl Filter for Throttle {
    fn push(&mut self, data: Buf) {
        self.held = Some(data).filter(|data| !data.is_empty());
    }

    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        let Some(len) = self.held.as_ref().map(|held| held.len() as u64) else {
            return Poll::Ready(Ok(None));
        };
        while self.grant == 0 {
            ready!(poll_deadline(self.next_look));
            let (bytes, wait_ms) =
                self.allowance(u64::from(self.settings.least_bytes).clamp(1, len));
            // Streams that share a limit must not always come in the same order.
            let pause_ms = wait_ms.clamp(*PAUSES_MS.start(), *PAUSES_MS.end());
            self.next_look = now() + Duration::from_micros(pause_ms * fastrand::u64(1000..1250));
            self.grant = bytes;
        }
        let len = len.min(self.grant);
        self.grant -= len;
        self.count(len);
        let data = self.held.as_mut().map(|held| held.split_to(len as usize));
        self.held.take_if(|held| held.is_empty());
        Poll::Ready(Ok(data))
    }

    fn restart(&mut self) {
        self.held = None;
    }
}

impl Throttle {
    pub fn new(settings: Bandwidth, meter: Meter) -> Self {
        Self { settings, meter, held: None, grant: 0, next_look: Instant::default() }
    }

    /// The bytes that may go now, which are none or at least `least`; and else how long until then.
    /// A period's bytes are spread evenly over it, and what was overdrawn in one is owed in the next.
    fn allowance(&self, least: u64) -> (u64, u64) {
        let time = Millis::now();
        let read = match &self.meter {
            Meter::Own(rate, period_ms) => Some(((rate.at(time, *period_ms), *period_ms, 1), 1)),
            Meter::Shared(seat) => seat
                .read(|entry| Some((entry.rate(self.settings.data().1)?, entry.holders())))
                .flatten(),
        };
        let Some(((rate, period_ms, factor), streams)) = read else { return (u64::MAX, 0) };
        let [limit, period_ms, factor, streams] =
            [self.settings.bytes, period_ms, factor, streams.max(1)].map(u64::from);
        let least = least.min(limit);
        let spent = u64::from(rate.current) * factor
            + (u64::from(rate.previous) * factor).saturating_sub(limit);
        // A head start, so that a small body does not wait.
        let ahead_ms = (u64::from(time.since(rate.start)) + PAUSES_MS.start()).min(period_ms);
        let earned = (limit * ahead_ms / period_ms).max(least);
        match earned.checked_sub(spent).filter(|&left| left >= least) {
            Some(left) => ((left / streams).max(least), 0),
            None => (0, (spent + least - earned).saturating_mul(period_ms) / limit),
        }
    }

    fn count(&mut self, bytes: u64) {
        match &mut self.meter {
            Meter::Own(rate, period_ms) => *rate = rate.plus(bytes, Millis::now(), *period_ms),
            Meter::Shared(seat) => seat.post(Change::Count(self.settings.data().0.into(), bytes)),
        }
    }
}
