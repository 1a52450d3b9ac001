//! Per-thread free lists of fixed-size blocks, so that steady traffic never calls the allocator.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::cell::Cell;
use std::ptr::NonNull;

use crate::warm::Region;

/// The alignment of every block: a cache line.
pub(crate) const ALIGN: usize = 64;
/// The most that a thread keeps on one free list.
const KEPT_BYTES: usize = 4 << 20;

/// A stack of free blocks of one size. The last one freed is the next one used, while it is warm.
pub(crate) struct FreeList {
    size: usize,
    head: Cell<Option<NonNull<u8>>>,
    kept_bytes: Cell<usize>,
}

impl FreeList {
    pub const fn new(size: usize) -> Self {
        assert!(size >= ALIGN && size <= KEPT_BYTES);
        Self { size, head: Cell::new(None), kept_bytes: Cell::new(0) }
    }

    /// An uninitialised block of this list's size. The first `hot_bytes` of the next are fetched.
    #[inline]
    pub fn take(&self, hot_bytes: usize) -> NonNull<u8> {
        let Some(block) = self.head.get() else { return allocate(self.size) };
        // SAFETY: `give` wrote the link at the start of every block on the list.
        self.head.set(unsafe { block.cast().read() });
        self.head.get().inspect(|next| Region::at(next.as_ptr(), hot_bytes).fetch());
        self.kept_bytes.set(self.kept_bytes.get() - self.size);
        block
    }

    /// # Safety
    /// `block` came from a list of this size, and nothing uses it any more.
    #[inline]
    pub unsafe fn give(&self, block: NonNull<u8>) {
        if self.kept_bytes.get() >= KEPT_BYTES {
            // SAFETY: the caller's promise.
            return unsafe { free(block, self.size) };
        }
        // SAFETY: the block is ours again, and is large and aligned enough for a pointer.
        unsafe { block.cast().write(self.head.replace(Some(block))) };
        self.kept_bytes.set(self.kept_bytes.get() + self.size);
    }

    pub fn count(&self) -> usize {
        self.kept_bytes.get() / self.size
    }

    /// Returns every free block to the allocator.
    pub fn clear(&self) {
        while self.head.get().is_some() {
            // SAFETY: a block just taken from the list has no other user.
            unsafe { free(self.take(0), self.size) };
        }
    }
}

/// Empties a thread's lists as it ends. They have no destructor, which would cost each use a test.
struct Sweeper;

thread_local! {
    static SWEEPER: Sweeper = const { Sweeper };
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        clear_free_lists();
    }
}

/// Gives up the memory that this thread's runtime keeps for use again.
pub fn free_spare_blocks() {
    clear_free_lists();
    crate::driver::with(|driver| {
        driver.receiver.shed_pages();
        driver.intake.shed_pages(driver);
    });
}

fn clear_free_lists() {
    crate::buffer::clear_free_lists();
    crate::recycled::clear_free_lists();
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size.max(ALIGN), ALIGN).expect("a block fits the address space")
}

#[cold]
pub(crate) fn allocate(size: usize) -> NonNull<u8> {
    // This fails only while the thread is ending.
    let _ = SWEEPER.try_with(|_| ());
    // SAFETY: the layout's size is never zero.
    NonNull::new(unsafe { alloc(layout(size)) }).unwrap_or_else(|| handle_alloc_error(layout(size)))
}

/// # Safety
/// `block` came from `allocate(size)`, and nothing uses it any more.
#[cold]
pub(crate) unsafe fn free(block: NonNull<u8>, size: usize) {
    // SAFETY: the caller's promise.
    unsafe { dealloc(block.as_ptr(), layout(size)) }
}
