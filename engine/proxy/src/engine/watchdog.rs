//! Reporting a data core that stays in one turn for too long.
//!
//! It looks a few times in each `warn-blocked-traffic-after` while any core is awake. When all sleep,
//! so does it, and the first core to wake wakes it. The [`Trimmer`] shares its thread for that reason.

use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use ringway_runtime::Instant;
use ringway_runtime::observe::Pulse;

use super::trim::Trimmer;
use crate::core::{Report, SharedCores};

const LOOKS_PER_LIMIT: u32 = 4;
/// A core that uses no CPU, because it waits in the kernel or has lost its CPU, is reported after this long.
const STALL_LIMIT: Duration = Duration::from_secs(5);
/// One core is reported no more often than this.
const REPORT_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
struct Sighting {
    /// When the turn that it was last seen in began, and its CPU time when it was first seen there.
    turn: Option<(Instant, Duration)>,
    next_report: Instant,
}

/// What a core notes while it runs rules.
#[inline]
pub fn rules_of(frontend: u64, stream: u32) -> u64 {
    frontend << 32 | u64::from(stream)
}

/// What a core is running, in words.
pub(super) fn occupation(shared: &SharedCores, pulse: &Pulse) -> String {
    let (work, current) = (pulse.work(), shared.current.load());
    let task = pulse.task().map_or("its I/O".into(), |task| format!("the task {task}"));
    let (generation, stream) = (&current.generation, work as u32);
    match generation.frontends.iter().position(|each| rules_of(each.state.id, stream) == work) {
        Some(index) => {
            let name = &generation.config.frontends[index].name;
            format!("{task}, in the rules for stream {stream:#x} of frontend {name}")
        }
        None => task,
    }
}

/// Returns when the engine shuts down.
pub(super) fn watch(shared: &SharedCores) {
    let pulses: Vec<_> = shared.pulses.iter().filter_map(|pulse| pulse.get()).collect();
    let mut sightings = vec![Sighting::default(); pulses.len()];
    let all_sleep = || pulses.iter().all(|pulse| pulse.busy_since().is_none());
    let mut trimmer = Trimmer::new();
    while !shared.exiting.load(SeqCst) {
        trimmer.tend(shared);
        if all_sleep() {
            pulses.iter().for_each(|pulse| pulse.call_at_next_turn(true));
            if all_sleep() {
                trimmer.patience().map_or_else(thread::park, thread::park_timeout);
            }
            pulses.iter().for_each(|pulse| pulse.call_at_next_turn(false));
        }
        let limit = shared.current.load().generation.config.global.observation.blocked_after;
        for (index, (pulse, sighting)) in pulses.iter().zip(&mut sightings).enumerate() {
            if let Some(time) = sighting.look(pulse, limit) {
                let (thread, millis, what) =
                    (index + 1, time.as_millis(), occupation(shared, pulse));
                let text = format!(
                    "thread {thread} has blocked its traffic for {millis} ms, running {what}"
                );
                let _ = shared.control.send(Report::Notice(text));
            }
        }
        if !shared.exiting.load(SeqCst) {
            thread::park_timeout(limit / LOOKS_PER_LIMIT);
        }
    }
}

impl Sighting {
    /// How long the core's turn has lasted, if that is to be reported.
    fn look(&mut self, pulse: &Pulse, limit: Duration) -> Option<Duration> {
        let (now, cpu, since) = (Instant::read(), pulse.cpu_time(), pulse.busy_since()?);
        self.turn.take_if(|(known, _)| *known != since);
        let (_, first_cpu) = *self.turn.get_or_insert((since, cpu));
        let is_blocked = cpu.saturating_sub(first_cpu) >= limit || now.since(since) >= STALL_LIMIT;
        (is_blocked && now >= self.next_report).then(|| {
            self.next_report = now + REPORT_INTERVAL;
            now.since(since)
        })
    }
}
