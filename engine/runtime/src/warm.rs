//! Fetching memory into the CPU's cache just before it is needed.
//!
//! Between two polls of a task, the kernel's work on all the other sockets pushes the task's memory out
//! of the nearer caches. So a task notes what it will need as it goes to sleep, and the executor has that
//! fetched while the task before it runs.

use crate::driver;

const LINE_BYTES: usize = 64;
/// The most lines of one region, and the most regions of one task.
const MAX_LINES: usize = 40;
const MAX_REGIONS: usize = 7;

/// Some cache lines. They are never read through this, so they may have been freed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Region {
    /// The address of the first, and in its low bits their number.
    packed: usize,
}

/// What one task has noted in its last poll.
#[derive(Clone, Copy, Default)]
pub(crate) struct Regions {
    all: [Region; MAX_REGIONS],
    len: usize,
}

impl Region {
    #[inline]
    pub fn of<T: ?Sized>(value: &T) -> Self {
        Self::at((&raw const *value).cast(), size_of_val(value))
    }

    #[inline]
    pub fn at(start: *const u8, bytes: usize) -> Self {
        let lead = start.addr() % LINE_BYTES;
        Self { packed: (start.addr() - lead) | (lead + bytes).div_ceil(LINE_BYTES).min(MAX_LINES) }
    }

    /// Starts fetching it, and does not wait.
    #[inline]
    pub fn fetch(self) {
        let lines = self.packed % LINE_BYTES;
        (0..lines).for_each(|line| fetch_line(self.packed - lines + line * LINE_BYTES));
    }

    /// Has it fetched before the current task's next poll.
    #[inline]
    pub fn fetch_on_wake(self) {
        driver::with(|driver| driver.tasks.noted.borrow_mut().add(self));
    }
}

impl Regions {
    #[inline]
    pub fn add(&mut self, region: Region) {
        if self.len < MAX_REGIONS && !self.all[..self.len].contains(&region) {
            self.all[self.len] = region;
            self.len += 1;
        }
    }

    #[inline]
    pub fn fetch(&self) {
        self.all.iter().take(self.len).for_each(|region| region.fetch());
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn fetch_line(address: usize) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 has the instruction, which faults on no address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address)) }
}

#[cfg(not(target_arch = "x86_64"))]
fn fetch_line(_: usize) {}
