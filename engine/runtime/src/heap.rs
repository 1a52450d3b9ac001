//! Learning how much memory a call into a library has taken or given back.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    /// What this thread has allocated, less what it has freed.
    static BALANCE: Cell<usize> = const { Cell::new(0) };
}

/// The system's allocator, with a count for each thread. [`heap_growth`] needs it as the global one.
pub struct CountingAllocator;

/// The result of `work`, and how many more bytes are allocated after it than before.
#[inline]
pub fn heap_growth<T>(work: impl FnOnce() -> T) -> (T, isize) {
    let before = BALANCE.get();
    (work(), BALANCE.get().wrapping_sub(before).cast_signed())
}

#[inline]
fn count(taken: usize, given: usize) {
    BALANCE.set(BALANCE.get().wrapping_add(taken).wrapping_sub(given));
}

// SAFETY: each call goes to `System` unchanged, and the count neither allocates nor panics.
unsafe impl GlobalAlloc for CountingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size());
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the caller's promise.
        unsafe { System.realloc(block, layout, size) }
    }
}
