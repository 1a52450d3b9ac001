//! Reference-counted byte slices over pooled blocks.

mod exclusive;
mod provided;
mod queue;

use std::cell::Cell;
use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;

use crate::pool::{self, ALIGN, FreeList};

pub use exclusive::BufMut;
pub(crate) use provided::ProvidedRing;
pub use queue::BufQueue;

/// The block size for heads and small bodies.
pub(crate) const SMALL: usize = 4 << 10;
/// The block size for bulk transfers. It fits one segmentation-offload packet. A full 64 KiB leaves
/// a second, tiny packet on every send, and costs a fifth more CPU per byte.
pub(crate) const LARGE: usize = 63 << 10;

/// An immutable slice of bytes. Cloning and splitting it copies nothing, and its block returns to
/// the pool with the last slice. It stays on its thread.
pub struct Buf {
    block: NonNull<Header>,
    start: u32,
    len: u32,
}

/// Precedes a block's bytes, which begin one cache line in.
struct Header {
    references: Cell<usize>,
    capacity: u32,
    /// Bytes before this offset are initialised and never change while they are shared.
    filled: Cell<u32>,
}

thread_local! {
    static SMALL_BLOCKS: FreeList = const { FreeList::new(ALIGN + SMALL) };
    static LARGE_BLOCKS: FreeList = const { FreeList::new(ALIGN + LARGE) };
}

impl Buf {
    /// A copy of `bytes`, which must be shorter than 4 GiB.
    pub fn copy_from(bytes: &[u8]) -> Self {
        let mut buf = Self::with_capacity(bytes.len().max(SMALL));
        buf.extend(bytes);
        buf
    }

    /// Drops the first `count` bytes. Panics if there are fewer.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        assert!(count <= self.len as usize);
        self.start += count as u32;
        self.len -= count as u32;
    }

    /// Keeps at most the first `len` bytes.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = len.min(self.len as usize) as u32;
    }

    /// Takes the first `count` bytes away and returns them. Panics if there are fewer.
    #[inline]
    pub fn split_to(&mut self, count: usize) -> Self {
        let mut front = self.clone();
        self.advance(count);
        front.len = count as u32;
        front
    }

    /// An empty slice at the start of a new block.
    #[inline]
    pub(crate) fn with_capacity(size: usize) -> Self {
        let capacity = u32::try_from(size).expect("a buffer is shorter than 4 GiB");
        let block = match size {
            SMALL => SMALL_BLOCKS.with(|list| list.take(ALIGN)),
            LARGE => LARGE_BLOCKS.with(|list| list.take(ALIGN)),
            _ => pool::allocate(ALIGN + size),
        }
        .cast::<Header>();
        // SAFETY: the block is unused, and its first cache line is for the header.
        unsafe { block.write(Header { references: Cell::new(1), capacity, filled: Cell::new(0) }) };
        Self { block, start: 0, len: 0 }
    }

    /// How many bytes `extend` would take: the rest of the block, if no other slice follows this.
    #[inline]
    pub(crate) fn spare(&self) -> usize {
        let header = self.header();
        let end = self.start + self.len;
        if end == header.filled.get() { (header.capacity - end) as usize } else { 0 }
    }

    /// Appends as much of `bytes` as fits, and says how much that was.
    #[inline]
    pub(crate) fn extend(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(self.spare());
        // SAFETY: the target lies past `filled` and within the block, so no slice covers it.
        unsafe {
            self.end().copy_from_nonoverlapping(bytes.as_ptr(), count);
            self.assume_filled(count);
        }
        count
    }

    /// An empty slice where the block's unused part begins.
    #[inline]
    pub(crate) fn tail(&self) -> Self {
        let mut tail = self.clone();
        (tail.start, tail.len) = (self.header().filled.get(), 0);
        tail
    }

    /// Empties the block, if this is the only slice of it.
    #[inline]
    pub(crate) fn rewind(&mut self) {
        if self.header().references.get() == 1 {
            self.header().filled.set(0);
            (self.start, self.len) = (0, 0);
        }
    }

    /// Whether keeping this slice would hold on to more than four times its size.
    #[inline]
    pub(crate) fn is_wasteful(&self) -> bool {
        let capacity = self.header().capacity as usize;
        capacity <= LARGE && (self.len as usize) < capacity / 4
    }

    /// The address just past this slice.
    #[inline]
    fn end(&self) -> *mut u8 {
        // SAFETY: `start + len` never passes the block's capacity.
        unsafe { self.block.cast::<u8>().add(ALIGN + (self.start + self.len) as usize).as_ptr() }
    }

    /// # Safety
    /// `count` is at most `spare()`, and that many bytes were written at `end()`.
    #[inline]
    unsafe fn assume_filled(&mut self, count: usize) {
        self.len += count as u32;
        self.header().filled.set(self.header().filled.get() + count as u32);
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the block lives as long as any slice of it.
        unsafe { self.block.as_ref() }
    }
}

impl Deref for Buf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        let len = self.len as usize;
        // SAFETY: a slice lies before `filled`, where bytes are initialised and do not change.
        unsafe { std::slice::from_raw_parts(self.end().sub(len), len) }
    }
}

impl Clone for Buf {
    #[inline]
    fn clone(&self) -> Self {
        self.header().references.update(|count| count + 1);
        Self { block: self.block, start: self.start, len: self.len }
    }
}

impl Drop for Buf {
    #[inline]
    fn drop(&mut self) {
        self.header().references.update(|count| count - 1);
        if self.header().references.get() != 0 {
            return;
        }
        let (block, capacity) = (self.block.cast(), self.header().capacity as usize);
        // SAFETY: this was the last slice, and the block goes back where `with_capacity` got it.
        unsafe {
            match capacity {
                SMALL => SMALL_BLOCKS.with(|list| list.give(block)),
                LARGE => LARGE_BLOCKS.with(|list| list.give(block)),
                _ => pool::free(block, ALIGN + capacity),
            }
        }
    }
}

impl fmt::Debug for Buf {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "\"{}\"", self.escape_ascii())
    }
}

pub(crate) fn clear_free_lists() {
    SMALL_BLOCKS.with(FreeList::clear);
    LARGE_BLOCKS.with(FreeList::clear);
}

/// Each size, and how many blocks of it this thread has to spare.
pub(crate) fn spare_blocks() -> [(usize, usize); 2] {
    [(SMALL, SMALL_BLOCKS.with(FreeList::count)), (LARGE, LARGE_BLOCKS.with(FreeList::count))]
}
