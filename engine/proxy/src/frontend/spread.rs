//! Which core serves a new connection.
//!
//! The kernel shares connections out by hash, which is even only over many of them. So a core
//! passes some on. It does that for a bounded number in each interval: a few long-lived connections
//! all end up where they should, and a flood of short ones stays where it lands.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ringway_config::MultiQueue;
use ringway_runtime::{Instant, now};

use crate::core::Core;

const INTERVAL: Duration = Duration::from_millis(100);
const PLACED_PER_INTERVAL: u32 = 64;
/// The most cores whose load is read for one connection.
const SAMPLE: usize = 32;

pub struct Spread {
    mode: MultiQueue,
    cores: Arc<[usize]>,
    cursor: Cell<usize>,
    interval_end: Cell<Instant>,
    placed: Cell<u32>,
}

impl Default for Spread {
    fn default() -> Self {
        Self::new(MultiQueue::Off, Arc::new([0]))
    }
}

impl Spread {
    pub fn new(mode: MultiQueue, cores: Arc<[usize]>) -> Self {
        Self {
            mode: if cores.len() > 1 { mode } else { MultiQueue::Off },
            cursor: Cell::new(fastrand::usize(..cores.len())),
            cores,
            interval_end: Cell::default(),
            placed: Cell::new(0),
        }
    }

    pub fn choose(&self, core: &Core) -> usize {
        match self.mode {
            MultiQueue::Fair => self.next(),
            MultiQueue::On if self.may_place() => {
                let load = |&index: &usize| core.shared.connections[index].load(Relaxed);
                let others = (0..self.cores.len().min(SAMPLE)).map(|_| self.next());
                // Of equals the first wins, and that is this core.
                std::iter::once(core.index).chain(others).min_by_key(load).unwrap_or(core.index)
            }
            MultiQueue::On | MultiQueue::Off => core.index,
        }
    }

    fn next(&self) -> usize {
        self.cursor.set((self.cursor.get() + 1) % self.cores.len());
        self.cores[self.cursor.get()]
    }

    fn may_place(&self) -> bool {
        if now() >= self.interval_end.get() {
            self.interval_end.set(now() + INTERVAL);
            self.placed.set(0);
        }
        self.placed.update(|placed| placed.saturating_add(1));
        self.placed.get() <= PLACED_PER_INTERVAL
    }
}
