//! How far apart the proxy's CPU and the load's are.
//!
//! On loopback, every socket's memory moves between the two, and each proxy pays for that alike. A
//! hypervisor may put two virtual CPUs on one cache and, a second later, on two. That adds the same
//! microseconds to every proxy, and so changes the ratios. Timing a cache line's round trip around
//! each run tells the two cases apart.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Instant;

use ringway_runtime::os::pin_thread;

use super::cpus::Cpus;
use super::metric::Metric;
use super::results::{Outcome, RunResult, Spread, Standing};

const BURSTS: u32 = 16;
const TRIPS_PER_BURST: u32 = 200;
/// Round trips that differ by more than this factor come from different placements.
const DISTINCT: f64 = 2.5;

/// The nanoseconds that a cache line takes to go to the proxy's CPU and back. `None` with one CPU.
pub(super) fn round_trip_ns(cpus: &Cpus) -> Option<f64> {
    if cpus.clients.contains(&cpus.proxy) {
        return None;
    }
    let ball = AtomicU32::new(0);
    let answer = |count: u32| {
        while ball.load(Ordering::Acquire) != count {}
        ball.store(count + 1, Ordering::Release);
    };
    thread::scope(|scope| {
        let (pinned, ready) = std::sync::mpsc::channel();
        scope.spawn(move || {
            let is_pinned = pin_thread(&[cpus.proxy]).is_ok();
            if pinned.send(is_pinned).is_ok() && is_pinned {
                (0..BURSTS * TRIPS_PER_BURST).for_each(|trip| answer(2 * trip + 1));
            }
        });
        ready.recv().ok().filter(|&is_pinned| is_pinned)?;
        let time_burst = |burst: u32| {
            let start = Instant::now();
            (0..TRIPS_PER_BURST).for_each(|trip| answer(2 * (burst * TRIPS_PER_BURST + trip)));
            start.elapsed().as_secs_f64() * 1e9 / f64::from(TRIPS_PER_BURST)
        };
        Spread::of((0..BURSTS).map(time_burst).collect()).map(|spread| spread.median)
    })
}

/// If the CPUs were near in some runs and far in others, the headline ratios for each case.
/// A round counts for a case if it held before and after both of the runs that are compared.
pub(super) fn breakdown(outcome: &Outcome) -> Vec<String> {
    let trips = |run: &RunResult| [Metric::TripBefore, Metric::TripAfter].map(|trip| run.get(trip));
    let runs = outcome.proxies.iter().flat_map(|standing| &standing.runs);
    let all: Vec<f64> = runs.flat_map(trips).flatten().collect();
    let baseline = outcome.proxies.iter().find(|standing| standing.name == outcome.baseline);
    let (Some(range), Some(baseline)) = (Spread::of(all.clone()), baseline) else {
        return Vec::new();
    };
    let case = |name: &str, is_far: bool| {
        let belongs = |trip: f64| (trip > range.min * DISTINCT) == is_far;
        let holds = |run: &RunResult| trips(run).iter().all(|trip| trip.is_some_and(belongs));
        let ratio = |standing: &Standing| {
            let rounds = standing
                .runs
                .iter()
                .zip(&baseline.runs)
                .filter(|(own, theirs)| holds(own) && holds(theirs));
            let headline = outcome.headline();
            let ratios: Vec<_> = rounds
                .filter_map(|(own, theirs)| {
                    headline.advantage(own.get(headline)?, theirs.get(headline)?)
                })
                .collect();
            let count = ratios.len();
            Some(format!("{} {:.2}× in {count}", standing.name, Spread::of(ratios)?.median))
        };
        let others = outcome.proxies.iter().filter(|standing| standing.name != baseline.name);
        let ratios: Vec<_> = others.filter_map(ratio).collect();
        let trip = Spread::of(all.iter().copied().filter(|&trip| belongs(trip)).collect())?.median;
        (!ratios.is_empty())
            .then(|| format!("  {name} ({trip:.0} ns round trip): {}", ratios.join(", ")))
    };
    let near =
        if range.max > range.min * DISTINCT { "rounds with the CPUs near" } else { "all rounds" };
    [case(near, false), case("rounds with the CPUs far", true)].into_iter().flatten().collect()
}
