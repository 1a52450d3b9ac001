//! The pipes that spliced bytes wait in.

use std::cell::RefCell;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustix::pipe::{PipeFlags, fcntl_setpipe_size, pipe_with};

use crate::buffer::BufQueue;

/// The most empty pipes that a thread keeps.
const MAX_KEPT: usize = 64;

/// Changes only when a pipe is opened or closed.
static OPEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    #[expect(clippy::vec_box, reason = "a pipe moves in and out as one pointer")]
    static KEPT: RefCell<Vec<Box<Ends>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
pub struct PipeLimits {
    /// In the whole process.
    pub count: usize,
    /// Of each; 0 leaves that to the kernel.
    pub bytes: usize,
}

/// Bytes that have been received, and are still in the kernel.
pub struct Pipe(Option<Box<Ends>>);

pub(super) struct Ends {
    pub reader: OwnedFd,
    pub writer: OwnedFd,
    pub len: usize,
    /// What is to be sent ahead of its bytes.
    pub before: BufQueue,
}

/// The pipes of the whole process, in use or not.
pub fn open_pipes() -> usize {
    OPEN.load(Relaxed)
}

/// Closes this thread's empty pipes.
pub fn close_spare_pipes() {
    KEPT.take();
}

pub(crate) fn spare_pipes() -> usize {
    KEPT.with_borrow(Vec::len)
}

impl Pipe {
    /// An empty one. `None` at the limit, or without descriptors.
    pub(super) fn take(limits: PipeLimits) -> Option<Self> {
        let open = || {
            OPEN.fetch_update(Relaxed, Relaxed, |open| (open < limits.count).then_some(open + 1))
                .ok()?;
            let ends = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK);
            let (reader, writer) = ends.inspect_err(|_| _ = OPEN.fetch_sub(1, Relaxed)).ok()?;
            // A size that the kernel refuses leaves a smaller pipe, which works too.
            let _ = (limits.bytes > 0).then(|| fcntl_setpipe_size(&writer, limits.bytes));
            Some(Box::new(Ends { reader, writer, len: 0, before: BufQueue::default() }))
        };
        KEPT.with_borrow_mut(Vec::pop).or_else(open).map(|ends| Self(Some(ends)))
    }

    /// How many bytes it holds.
    pub fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |ends| ends.len)
    }

    pub(super) fn ends(&mut self) -> &mut Ends {
        self.0.as_mut().expect("they are there until the drop")
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        // One that still holds bytes is closed, so that they can reach no other connection.
        let Some(ends) = self.0.take().filter(|ends| ends.len == 0) else { return };
        let _ = KEPT.try_with(|kept| {
            let mut kept = kept.borrow_mut();
            if kept.len() < MAX_KEPT {
                kept.push(ends);
            }
        });
    }
}

impl Drop for Ends {
    fn drop(&mut self) {
        OPEN.fetch_sub(1, Relaxed);
    }
}
