//! Giving memory back to the kernel after a peak or a reload.
//!
//! The allocator holds a lock while it does that, which stalls a core that allocates. So it is done
//! only when the load has halved, and under load takes at most a thousandth of the time.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::core::{Message, SharedCores};
use crate::generation::Generation;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// After a trim there is none for this long, nor under load for so many times as long as it took.
const LEAST_REST: Duration = Duration::from_secs(5);
const REST_FACTOR: u32 = 1000;
/// A peak below this leaves too little behind.
const LEAST_PEAK: u64 = 16;
/// So does a generation that frees less, as that of an edit does.
const LEAST_FREED_BYTES: isize = 1 << 20;

pub(super) struct Trimmer {
    next_look: Instant,
    /// Until when there is no trim: at all, and under load.
    rests_until: [Instant; 2],
    cpu_time: Duration,
    /// The highest load since the last trim. Load is client connections, plus the milliseconds of
    /// CPU since the last look, which stand for the streams on those connections.
    peak: u64,
    /// Whether the cores have been asked for what they have to spare.
    has_asked: bool,
    is_settled: bool,
}

impl Trimmer {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            next_look: now + LOOK_INTERVAL,
            rests_until: [now; 2],
            cpu_time: Duration::ZERO,
            peak: 0,
            has_asked: false,
            is_settled: false,
        }
    }

    /// How soon to call [`Self::tend`] again if every core sleeps. `None` if not before one wakes.
    pub fn patience(&self) -> Option<Duration> {
        (!self.is_settled).then(|| self.next_look.saturating_duration_since(Instant::now()))
    }

    pub fn tend(&mut self, shared: &SharedCores) {
        let now = Instant::now();
        self.is_settled = false;
        if now < self.next_look {
            return;
        }
        self.next_look = now + LOOK_INTERVAL;
        let load = self.load(shared);
        self.peak = self.peak.max(load);
        let is_due = load * 2 + LEAST_PEAK <= self.peak || shared.has_garbage.load(SeqCst);
        if std::mem::take(&mut self.has_asked) {
            ringway_runtime::os::release_free_memory();
            self.rests_until =
                [LEAST_REST, LEAST_REST.max(now.elapsed() * REST_FACTOR)].map(|rest| now + rest);
        } else if !is_due || shared.current.load().generation.config.global.process.keeps_memory {
            self.is_settled = load < LEAST_PEAK + connections(shared);
        } else if now >= self.rests_until[usize::from(load >= LEAST_PEAK)] {
            shared.has_garbage.store(false, SeqCst);
            (self.peak, self.has_asked) = (load, true);
            for inbox in &shared.inboxes {
                // A core whose inbox is full has nothing to spare.
                let _ = inbox.send(Message::Job(Box::new(|core| core.free_spares())));
            }
        }
    }

    fn load(&mut self, shared: &SharedCores) -> u64 {
        let pulses = shared.pulses.iter().filter_map(|pulse| pulse.get());
        let cpu_time: Duration = pulses.map(|pulse| pulse.cpu_time()).sum();
        let used = cpu_time.saturating_sub(std::mem::replace(&mut self.cpu_time, cpu_time));
        connections(shared) + used.as_millis() as u64
    }
}

/// The janitor's life: it frees generations, which may be long after their reload.
pub(super) fn sweep(discarded: mpsc::Receiver<Arc<Generation>>, has_garbage: &AtomicBool) {
    for generation in discarded {
        let ((), growth) = ringway_runtime::heap_growth(|| drop(generation));
        has_garbage.fetch_or(-growth >= LEAST_FREED_BYTES, SeqCst);
    }
}

fn connections(shared: &SharedCores) -> u64 {
    shared.connections.iter().map(|count| u64::from(count.load(Relaxed))).sum()
}
