//! A counter that gives each number to one core, such as the round-robin turn.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::Pace;

const BLOCK: u64 = 64;

#[derive(Default)]
pub struct SharedTurns(CachePadded<AtomicU64>);

/// The turns that one core holds.
#[derive(Default)]
pub struct Turns {
    next: Cell<u64>,
    end: Cell<u64>,
    pace: Pace,
}

impl Turns {
    #[inline]
    pub fn take(&self, shared: &SharedTurns) -> u64 {
        let (heavy, next, end) = (self.pace.tick(), self.next.get(), self.end.get());
        if next == end || !heavy {
            if next != end {
                // Unused turns can go back only if no core has taken later ones.
                let _ = shared.0.compare_exchange(end, next, Relaxed, Relaxed);
            }
            let count = if heavy { BLOCK } else { 1 };
            self.next.set(shared.0.fetch_add(count, Relaxed));
            self.end.set(self.next.get() + count);
        }
        self.next.replace(self.next.get() + 1)
    }
}
