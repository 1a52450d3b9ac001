//! A boxed future whose memory is used again.

use std::future::Future;
use std::marker::PhantomData;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

use crate::pool::{ALIGN, FreeList};
use crate::warm::Region;

/// A future kept outside its parent, in memory from this thread's free lists.
///
/// An `async fn` is as large as its deepest state. Awaiting the busy part of a connection through
/// this keeps an idle connection small, and a request still allocates nothing.
pub struct Recycled<F> {
    future: NonNull<F>,
    owned: PhantomData<F>,
}

thread_local! {
    static LISTS: [FreeList; 4] = const {
        // The odd cache line keeps the same field of many futures out of one cache set.
        [
            FreeList::new(1024 + ALIGN),
            FreeList::new(2048 + ALIGN),
            FreeList::new(4096 + ALIGN),
            FreeList::new(16384 + ALIGN),
        ]
    };
}

impl<F: Future> Recycled<F> {
    /// Boxes the future that `make` returns. It must be no larger than 16 KiB.
    #[inline]
    pub fn new(make: impl FnOnce() -> F) -> Self {
        let future = LISTS.with(|lists| lists[Self::LIST].take(size_of::<F>())).cast::<F>();
        // SAFETY: the block is unused, and `LIST` has checked its size and alignment.
        unsafe { future.write(make()) };
        Self { future, owned: PhantomData }
    }
}

impl<F> Recycled<F> {
    const LIST: usize = {
        assert!(align_of::<F>() <= ALIGN);
        match size_of::<F>() {
            0..=1024 => 0,
            1025..=2048 => 1,
            2049..=4096 => 2,
            4097..=16384 => 3,
            _ => panic!("this future is too large to recycle"),
        }
    };
}

impl<F: Future> Future for Recycled<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context) -> Poll<F::Output> {
        // SAFETY: the future is ours alone, and stays in its block until it is dropped there.
        let outcome = unsafe { Pin::new_unchecked(&mut *self.future.as_ptr()) }.poll(context);
        if outcome.is_pending() {
            Region::at(self.future.as_ptr().cast(), size_of::<F>()).fetch_on_wake();
        }
        outcome
    }
}

impl<F> Drop for Recycled<F> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `new` initialised the future in a block of this list, and this is its last use.
        unsafe {
            self.future.drop_in_place();
            LISTS.with(|lists| lists[Self::LIST].give(self.future.cast()));
        }
    }
}

pub(crate) fn clear_free_lists() {
    LISTS.with(|lists| lists.iter().for_each(FreeList::clear));
}
