//! Time in a table, and the events of a sliding period.

use ringway_runtime::Instant;

/// How far ahead another thread's reading of the clock can be.
const MAX_SKEW_MS: u32 = 60_000;

/// The monotonic clock in milliseconds. It wraps after 49 days, twice the longest expiry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Millis(pub(crate) u32);

impl Millis {
    /// The time of this turn of a data core.
    #[inline]
    pub fn now() -> Self {
        ringway_runtime::now().into()
    }

    /// The time, on any thread.
    pub fn read() -> Self {
        Instant::read().into()
    }

    #[inline]
    pub fn since(self, earlier: Self) -> u32 {
        let age = self.0.wrapping_sub(earlier.0);
        if age > u32::MAX - MAX_SKEW_MS { 0 } else { age }
    }

    pub(crate) fn before(self, age_ms: u32) -> Self {
        Self(self.0.wrapping_sub(age_ms.min(u32::MAX - MAX_SKEW_MS)))
    }
}

impl From<Instant> for Millis {
    #[inline]
    fn from(instant: Instant) -> Self {
        Self((instant.as_nanos() / 1_000_000) as u32)
    }
}

/// The events of two periods in a row. The first period begins with the first event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rate {
    pub start: Millis,
    pub current: u32,
    pub previous: u32,
}

impl Rate {
    /// The same events, with `now` in the current period.
    #[inline]
    pub fn at(self, now: Millis, period_ms: u32) -> Self {
        match now.since(self.start) {
            _ if self.current | self.previous == 0 => Self { start: now, ..self },
            age if age < period_ms => self,
            age if age - period_ms < period_ms => Self {
                start: Millis(self.start.0.wrapping_add(period_ms)),
                current: 0,
                previous: self.current,
            },
            _ => Self { start: now, current: 0, previous: 0 },
        }
    }

    #[inline]
    pub fn plus(self, events: u64, now: Millis, period_ms: u32) -> Self {
        let rate = self.at(now, period_ms);
        Self { current: rate.current.saturating_add(events.try_into().unwrap_or(u32::MAX)), ..rate }
    }

    /// The events of the last `period_ms`, as if those of the previous period came evenly.
    #[inline]
    pub fn value(self, now: Millis, period_ms: u32) -> u64 {
        let rate = self.at(now, period_ms);
        let left = u64::from(period_ms - now.since(rate.start));
        u64::from(rate.current) + u64::from(rate.previous) * left / u64::from(period_ms)
    }

    /// One whose value is now that of both together, and which fades as the larger does.
    pub(crate) fn sum(self, other: Self, now: Millis, period_ms: u32) -> Self {
        let [a, b] =
            [self, other].map(|rate| (rate.at(now, period_ms), rate.value(now, period_ms)));
        let start = if a.1 >= b.1 { a.0.start } else { b.0.start };
        let fading = a.1 + b.1 - u64::from(a.0.current) - u64::from(b.0.current);
        let previous = (u128::from(fading) * u128::from(period_ms))
            .div_ceil((period_ms - now.since(start)).into());
        let current = a.0.current.saturating_add(b.0.current);
        Self { start, current, previous: previous.try_into().unwrap_or(u32::MAX) }
    }
}
