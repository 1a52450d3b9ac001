//! Letting a body through no faster than its bandwidth limits allow.

use std::task::Poll;
use std::time::Duration;

use ringway_rules::{Bandwidth, Side};
use ringway_runtime::{Buf, Instant, now, poll_deadline};
use ringway_tables::{Change, Millis, Rate, Seat};

use super::Stream;

/// The time between two looks at the limits: at least what another core needs to count a shared
/// one, and at most what lets a stream see that others have left.
const PAUSES_MS: std::ops::RangeInclusive<u64> = 5..=250;

/// One direction of one stream.
pub struct Throttle {
    limits: Vec<Limit>,
    /// What has been read and may not go yet.
    held: Option<Buf>,
    /// The bytes that may go before the limits are looked at again, and the earliest time for that.
    grant: u64,
    next_look: Instant,
}

/// By [`Side`]. Without a limit it is one null pointer.
#[derive(Default)]
pub struct Throttles(Option<Box<[Option<Throttle>; 2]>>);

struct Limit {
    settings: Bandwidth,
    meter: Meter,
}

enum Meter {
    Own(Rate, u32),
    Shared(Seat),
}

impl Stream<'_> {
    /// Takes up the limits that rules have set.
    #[inline]
    pub(super) fn follow_bandwidths(&mut self) {
        let txn = &mut self.workspace.txn;
        for &settings in txn.directives.iter().flat_map(|directives| &directives.bandwidths) {
            let meter = match settings.period_ms {
                Some(period_ms) => Some(Meter::Own(Rate::default(), period_ms)),
                None => txn.tracking.get_mut().seat(settings.number).cloned().map(Meter::Shared),
            };
            let Some(meter) = meter else { continue };
            let sides = self.throttles.0.get_or_insert_default();
            let limits =
                &mut sides[settings.side as usize].get_or_insert_with(Throttle::new).limits;
            match limits.iter_mut().find(|limit| limit.settings.number == settings.number) {
                Some(limit) if limit.settings.period_ms == settings.period_ms => {
                    limit.settings = settings
                }
                Some(limit) => *limit = Limit { settings, meter },
                None => limits.push(Limit { settings, meter }),
            }
        }
    }
}

impl Throttles {
    #[inline]
    pub fn of(&mut self, side: Side) -> Option<&mut Throttle> {
        self.0.as_mut()?[side as usize].as_mut()
    }
}

impl Throttle {
    fn new() -> Self {
        Self { limits: Vec::new(), held: None, grant: 0, next_look: Instant::default() }
    }

    pub fn is_holding(&self) -> bool {
        self.held.is_some()
    }

    /// Replaces what it holds.
    pub fn hold(&mut self, data: Option<Buf>) {
        self.held = data.filter(|data| !data.is_empty());
    }

    /// As much of what it holds as may go now.
    pub fn poll_release(&mut self) -> Poll<Buf> {
        let Some(held) = &mut self.held else { return Poll::Pending };
        while self.grant == 0 {
            std::task::ready!(poll_deadline(self.next_look));
            let least = self.limits.iter().map(|limit| limit.settings.least_bytes).max();
            let least = u64::from(least.unwrap_or(0)).clamp(1, held.len() as u64);
            let allowances = self.limits.iter().map(|limit| limit.allowance(least));
            let (bytes, wait_ms) =
                allowances.fold((u64::MAX, 0), |a, b| (a.0.min(b.0), a.1.max(b.1)));
            // Streams that share a limit must not always come in the same order.
            let pause_ms = wait_ms.clamp(*PAUSES_MS.start(), *PAUSES_MS.end());
            self.next_look = now() + Duration::from_micros(pause_ms * fastrand::u64(1000..1250));
            self.grant = bytes;
        }
        let data = held.split_to(self.grant.min(held.len() as u64) as usize);
        self.held.take_if(|held| held.is_empty());
        self.grant -= data.len() as u64;
        self.limits.iter_mut().for_each(|limit| limit.count(data.len() as u64));
        Poll::Ready(data)
    }
}

impl Limit {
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
