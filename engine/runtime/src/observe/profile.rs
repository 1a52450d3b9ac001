//! Run time and scheduling delay by kind of task. While it is off, no clock is read for it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use super::{TaskKind, short_name};
use crate::driver;
use crate::time::Instant;

/// `Auto` starts when the tasks of a turn take this long on average, and stops below the second.
const AUTO_ON_NANOS: u64 = 1_000_000;
const AUTO_OFF_NANOS: u64 = 990_000;
/// About how many turns that average is over.
const AVERAGED_TURNS: u64 = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ProfileMode {
    #[default]
    Off,
    Auto,
    On,
}

#[derive(Clone, Copy, Default)]
pub struct TaskTimes {
    pub calls: u64,
    pub running: Duration,
    /// From being woken to being polled.
    pub waiting: Duration,
}

#[derive(Default)]
pub(crate) struct Profiler {
    mode: Cell<ProfileMode>,
    is_on: Cell<bool>,
    /// [`AVERAGED_TURNS`] times the average.
    turn_nanos: Cell<u64>,
    times: RefCell<HashMap<&'static str, TaskTimes>>,
}

pub fn set_profiling(mode: ProfileMode) {
    driver::with(|driver| {
        let profiler = &driver.tasks.profiler;
        if profiler.mode.replace(mode) != mode {
            profiler.is_on.set(mode == ProfileMode::On);
        }
    });
}

pub fn reset_profile() {
    driver::with(|driver| driver.tasks.profiler.times.take());
}

/// Whether tasks are being timed now, and the times so far by the name of their function.
pub fn profile() -> (bool, Vec<(&'static str, TaskTimes)>) {
    driver::with(|driver| {
        let Profiler { is_on, times, .. } = &driver.tasks.profiler;
        (
            is_on.get(),
            times.borrow().iter().map(|(name, times)| (short_name(name), *times)).collect(),
        )
    })
}

impl Profiler {
    /// The time, or [`Instant::NEVER`] while it is off.
    #[inline]
    pub fn stamp(&self) -> Instant {
        if self.is_on.get() { Instant::read() } else { Instant::NEVER }
    }

    /// Counts a poll that has just ended.
    #[cold]
    pub fn record(&self, kind: TaskKind, woken_at: Instant, start: Instant) {
        let (end, mut times) = (Instant::read(), self.times.borrow_mut());
        let times = times.entry(kind()).or_default();
        times.calls += 1;
        times.running += end.since(start);
        times.waiting += start.since(woken_at);
    }

    /// The tasks of the turn that began at `start` have run.
    #[inline]
    pub fn end_turn(&self, start: Instant) {
        if self.mode.get() == ProfileMode::Auto {
            let nanos = Instant::read().since(start).as_nanos() as u64;
            self.turn_nanos.update(|sum| sum - sum / AVERAGED_TURNS + nanos);
            let limit = if self.is_on.get() { AUTO_OFF_NANOS } else { AUTO_ON_NANOS };
            self.is_on.set(self.turn_nanos.get() / AVERAGED_TURNS >= limit);
        }
    }
}
