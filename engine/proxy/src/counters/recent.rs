//! Rates, maxima and moving averages.
//!
//! No timer drives them. A core closes a row's second when it first counts there in a later one,
//! and looks at the other cores' slots only then, or when it passes its own peak.

use std::time::Duration;

use ringway_runtime::{Counter, Instant, now};

use super::{Counts, Row};
use crate::stats::Stat;

const SECOND: u64 = 1_000_000_000;
/// An average forgets one part in this many for each stream.
const WINDOW: u64 = 1024;
/// Maxima of times are shown in milliseconds, so a stream faster than this changes none.
const LEAST_MAXIMUM_NANOS: u64 = 1_000_000;

/// A count that has a rate.
#[derive(Clone, Copy)]
pub struct Rate {
    count: Stat,
    /// The count when the core's present second began, and its growth in the second before.
    mark: Stat,
    previous: Stat,
    most: Stat,
}

impl Rate {
    pub const SESSIONS: Self = Self {
        count: Stat::Total,
        mark: Stat::TotalMark,
        previous: Stat::TotalPrevious,
        most: Stat::MaxTotalRate,
    };
    pub const REQUESTS: Self = Self {
        count: Stat::Requests,
        mark: Stat::RequestsMark,
        previous: Stat::RequestsPrevious,
        most: Stat::MaxRequestRate,
    };
}

/// A part of a stream's life.
#[derive(Clone, Copy)]
pub enum Phase {
    Queue,
    Connect,
    Response,
    Whole,
}

/// By [`Phase`].
const AVERAGES: [Stat; 4] =
    [Stat::QueueTime, Stat::ConnectTime, Stat::ResponseTime, Stat::WholeTime];
const LONGEST: [Stat; 4] =
    [Stat::MaxQueueTime, Stat::MaxConnectTime, Stat::MaxResponseTime, Stat::MaxWholeTime];

impl Counts {
    /// Comes before each change of a count that has a [`Rate`].
    #[inline]
    pub(super) fn keep_time(&self) {
        if now().as_nanos() >= self.slot(Stat::SecondEnds).get() {
            self.close_second();
        }
    }

    #[cold]
    fn close_second(&self) {
        let (ended, ends) = (self.slot(Stat::SecondEnds).get(), second_end(now()));
        for rate in [Rate::SESSIONS, Rate::REQUESTS] {
            self.raise(rate.most, self.row.growth_since_clearing(rate, ended));
            let count = self.slot(rate.count).get();
            let grown = count.wrapping_sub(self.slot(rate.mark).get());
            self.slot(rate.previous).set(if ended + SECOND == ends { grown } else { 0 });
            self.slot(rate.mark).set(count);
        }
        self.slot(Stat::SecondEnds).set(ends);
    }

    /// Comes after [`Stat::Active`] has gone up.
    #[inline]
    pub(super) fn note_peak(&self) {
        if self.slot(Stat::Active).get() > self.slot(Stat::OwnPeak).get() {
            self.pass_peak();
        }
    }

    #[cold]
    fn pass_peak(&self) {
        self.slot(Stat::OwnPeak).set(self.slot(Stat::Active).get());
        self.raise(Stat::MaxActive, self.row.total(Stat::Active));
    }

    /// Adds a stream's nanoseconds, by [`Phase`].
    #[inline]
    pub fn time(&self, nanos: [u64; 4], keeps_maxima: bool) {
        let blend = |slot: &Counter, value: u64| slot.add(value.wrapping_sub(slot.get() / WINDOW));
        blend(self.slot(Stat::Timed), WINDOW * WINDOW);
        for (stat, value) in AVERAGES.into_iter().zip(nanos) {
            blend(self.slot(stat), value);
        }
        if nanos[Phase::Whole as usize] >= LEAST_MAXIMUM_NANOS && keeps_maxima {
            LONGEST.into_iter().zip(nanos).for_each(|(stat, value)| self.raise(stat, value));
        }
    }

    #[inline]
    pub(super) fn raise(&self, maximum: Stat, value: u64) {
        if value > self.slot(maximum).get() {
            self.slot(maximum).set(value);
        }
    }

    #[inline]
    fn slot(&self, stat: Stat) -> &Counter {
        &self.slots[stat as usize]
    }
}

impl Row {
    /// How much the count grew in the last whole second.
    pub fn rate(&self, rate: Rate) -> u64 {
        self.growth(rate, second_end(Instant::read()) - SECOND)
    }

    /// The most that it has grown in one second.
    pub fn highest_rate(&self, rate: Rate) -> u64 {
        let mut open: Vec<_> = self.each(Stat::SecondEnds).filter(|&ends| ends > 0).collect();
        open.sort_unstable();
        open.dedup();
        let open = open.into_iter().map(|ends| self.growth_since_clearing(rate, ends));
        open.fold(self.highest(rate.most), u64::max)
    }

    /// The greatest value of any core.
    pub fn highest(&self, stat: Stat) -> u64 {
        self.each(stat).max().unwrap_or(0)
    }

    /// The most that have been seen at once. With several cores a peak can go unseen, if no core
    /// passed its own then.
    pub fn most_active(&self) -> u64 {
        self.highest(Stat::MaxActive).max(self.gauge(Stat::Active))
    }

    /// A total that goes up and down. The cores are read one after another, so it could seem negative.
    pub fn gauge(&self, stat: Stat) -> u64 {
        self.total(stat).cast_signed().max(0).cast_unsigned()
    }

    /// Over about the last 1024 streams of each core.
    pub fn average(&self, phase: Phase) -> Duration {
        let sum: u128 = self.each(AVERAGES[phase as usize]).map(u128::from).sum();
        let weight = u128::from(self.total(Stat::Timed).max(1));
        Duration::from_nanos((sum * u128::from(WINDOW * WINDOW) / weight) as u64)
    }

    pub fn longest(&self, phase: Phase) -> Duration {
        Duration::from_nanos(self.highest(LONGEST[phase as usize]))
    }

    /// Whole seconds since the last connection or stream began.
    pub fn quiet_seconds(&self) -> Option<u64> {
        let last = Some(self.highest(Stat::SecondEnds)).filter(|&ends| ends > 0)?;
        Some(second_end(Instant::read()).saturating_sub(last) / SECOND)
    }

    /// Only the control core may. A core that writes a maximum just then keeps it, which is true too.
    pub fn clear_maxima(&self) {
        let levels = [Stat::OwnPeak, Stat::MaxActive, Stat::MaxQueued];
        let rates = [Stat::MaxTotalRate, Stat::MaxRequestRate];
        levels.into_iter().chain(rates).chain(LONGEST).for_each(|stat| self.zero(stat));
        if self.quiet_seconds().is_some() {
            self.cleared_at().set(second_end(Instant::read()));
        }
    }

    /// The same for all but what describes the present.
    pub fn clear(&self) {
        self.clear_maxima();
        AVERAGES.into_iter().chain([Stat::Timed]).for_each(|stat| self.zero(stat));
        for &(stat, _) in Stat::ALL.iter().filter(|(stat, _)| stat.accumulates()) {
            self.adjust(stat, self.total(stat).wrapping_neg());
        }
        self.history().clear();
    }

    /// The end of the second in which the maxima were cleared. It lies in the control core's block.
    fn cleared_at(&self) -> &Counter {
        &self.of_core(self.cores())[Stat::SecondEnds as usize]
    }

    fn growth_since_clearing(&self, rate: Rate, ends: u64) -> u64 {
        if ends > self.cleared_at().get() { self.growth(rate, ends) } else { 0 }
    }

    /// In the second that `ends` then, as far as the cores still know it.
    fn growth(&self, rate: Rate, ends: u64) -> u64 {
        let of_core = |core| {
            let read = |stat: Stat| self.of_core(core)[stat as usize].get();
            match read(Stat::SecondEnds) {
                own if own == ends => read(rate.count).saturating_sub(read(rate.mark)),
                own if own == ends + SECOND => read(rate.previous),
                _ => 0,
            }
        };
        (0..self.cores()).map(of_core).sum()
    }

    fn each(&self, stat: Stat) -> impl Iterator<Item = u64> {
        (0..self.cores()).map(move |core| self.of_core(core)[stat as usize].get())
    }

    /// Writing a zero would make a page that no core has touched cost memory.
    fn zero(&self, stat: Stat) {
        let slots = (0..self.cores()).map(|core| &self.of_core(core)[stat as usize]);
        slots.filter(|slot| slot.get() != 0).for_each(|slot| slot.set(0));
    }
}

fn second_end(time: Instant) -> u64 {
    (time.as_nanos() / SECOND + 1) * SECOND
}
