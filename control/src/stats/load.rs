//! How busy each data core is, by its thread's CPU clock.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use ringway_proxy::{Engine, Stat};

const LEAST_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct CoreLoad {
    pub connections: u64,
    pub accepted: u64,
    pub cpu_time: Duration,
    /// The share of a CPU that it has used lately, from 0 to 1.
    pub busy: f64,
}

/// It has no timer: a share is that since an earlier reading, at least a second back if there is one.
pub struct Meter(RefCell<[Reading; 2]>);

#[derive(Clone)]
struct Reading {
    at: Instant,
    cpu_times: Vec<Duration>,
}

impl Meter {
    pub fn new(engine: &Engine) -> Self {
        let first = Reading::take(engine);
        Self(RefCell::new([first.clone(), first]))
    }

    pub fn read(&self, engine: &Engine) -> Vec<CoreLoad> {
        let (now, mut readings) = (Reading::take(engine), self.0.borrow_mut());
        let [older, newer] = &mut *readings;
        if now.at >= newer.at + LEAST_PERIOD {
            *older = std::mem::replace(newer, now.clone());
        }
        let load = |(core, &cpu_time): (usize, &Duration)| {
            let (used, counts) =
                (cpu_time.saturating_sub(older.cpu_times[core]), engine.row().of_core(core));
            CoreLoad {
                connections: counts[Stat::Active as usize].get(),
                accepted: counts[Stat::Total as usize].get(),
                cpu_time,
                busy: used.div_duration_f64(now.at - older.at).min(1.0),
            }
        };
        now.cpu_times.iter().enumerate().map(load).collect()
    }
}

impl Reading {
    fn take(engine: &Engine) -> Self {
        Self { at: Instant::now(), cpu_times: engine.cpu_times() }
    }
}
