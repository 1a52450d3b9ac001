//! Counters in a mapped segment: one block for each core, which only that core writes.

use std::fs::File;
use std::io;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};

/// Blocks begin on a page, so each lies on the NUMA node of the core that first writes it, and a
/// page that is never written costs nothing.
pub struct CounterSegment {
    map: MmapRaw,
    blocks: usize,
    slots_per_block: usize,
}

const SLOTS_PER_PAGE: usize = 4096 / size_of::<Counter>();

impl CounterSegment {
    /// Maps `blocks` blocks of at least `slots` counters, all zero.
    pub fn new(blocks: usize, slots: usize) -> io::Result<Self> {
        Self::map(blocks, slots, |size| {
            Ok(MmapOptions::new().len(size).no_reserve_swap().map_anon()?.into())
        })
    }

    /// The same in `file` from `offset` on, where each block is padded to 4 KiB. The file
    /// must have that much room, and `offset` must be a multiple of 8.
    pub fn in_file(file: &File, offset: u64, blocks: usize, slots: usize) -> io::Result<Self> {
        assert!(offset.is_multiple_of(8));
        Self::map(blocks, slots, |size| MmapOptions::new().offset(offset).len(size).map_raw(file))
    }

    fn map(
        blocks: usize,
        slots: usize,
        map: impl FnOnce(usize) -> io::Result<MmapRaw>,
    ) -> io::Result<Self> {
        let slots_per_block = slots.max(1).next_multiple_of(SLOTS_PER_PAGE);
        let size = blocks
            .checked_mul(slots_per_block)
            .and_then(|slots| slots.checked_mul(size_of::<Counter>()))
            .ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { map: map(size)?, blocks, slots_per_block })
    }

    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// Some slots of one block, to be reached with no further look-up.
    pub fn window(self: &Arc<Self>, block: usize, slots: Range<usize>) -> CounterWindow {
        CounterWindow { slots: NonNull::from(&self.block(block)[slots]), _segment: self.clone() }
    }

    /// One core's counters.
    #[inline]
    pub fn block(&self, index: usize) -> &[Counter] {
        assert!(index < self.blocks);
        // SAFETY: the block lies within the mapping, which is aligned, and only ever
        // accessed as atomics.
        unsafe {
            let first = self.map.as_ptr().cast::<Counter>().add(index * self.slots_per_block);
            std::slice::from_raw_parts(first, self.slots_per_block)
        }
    }

    /// The total of one slot over all blocks. A gauge may go up on one core and down on another.
    pub fn sum(&self, slot: usize) -> u64 {
        (0..self.blocks).fold(0, |sum, index| sum.wrapping_add(self.block(index)[slot].get()))
    }
}

/// A part of a segment, which it keeps mapped. It stays on its thread.
#[derive(Clone)]
pub struct CounterWindow {
    slots: NonNull<[Counter]>,
    _segment: Arc<CounterSegment>,
}

impl Deref for CounterWindow {
    type Target = [Counter];

    #[inline]
    fn deref(&self) -> &[Counter] {
        // SAFETY: the slots lie in the segment's mapping, which lasts as long as this does.
        unsafe { self.slots.as_ref() }
    }
}

/// A count with a single writer, so a change needs no locked instruction.
#[repr(transparent)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Ordering::Relaxed);
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    #[inline]
    pub fn subtract(&self, amount: u64) {
        self.add(amount.wrapping_neg());
    }
}
