//! The datagrams that wait for one connection's task, or one flow's.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use ringway_runtime::{Datagram, TaskId};

/// The most memory that waits in one mailbox, and in all of a core's.
const MAX_BYTES: usize = 8 << 20;
const MAX_CORE_BYTES: usize = 32 << 20;
/// An emptied mailbox keeps room for this many.
const KEPT_PLACES: usize = 4;

thread_local! {
    static CORE_BYTES: Cell<usize> = const { Cell::new(0) };
}

pub struct Mailbox {
    pub task: Cell<TaskId>,
    queue: RefCell<VecDeque<Datagram>>,
    bytes: Cell<usize>,
}

impl Default for Mailbox {
    fn default() -> Self {
        Self { task: Cell::new(TaskId::NONE), queue: RefCell::default(), bytes: Cell::new(0) }
    }
}

impl Mailbox {
    /// Says whether there was room. An empty one always has some, so those that are full starve no other.
    #[inline]
    pub fn push(&self, datagram: Datagram) -> bool {
        let (own, all) =
            (self.bytes.get() + weight(&datagram), CORE_BYTES.get() + weight(&datagram));
        let has_room = self.is_empty() || (own <= MAX_BYTES && all <= MAX_CORE_BYTES);
        if has_room {
            self.bytes.set(own);
            CORE_BYTES.set(all);
            self.queue.borrow_mut().push_back(datagram);
            self.task.get().wake();
        }
        has_room
    }

    #[inline]
    pub fn pop(&self) -> Option<Datagram> {
        let mut queue = self.queue.borrow_mut();
        let Some(datagram) = queue.pop_front() else {
            queue.shrink_to(KEPT_PLACES);
            return None;
        };
        self.bytes.update(|bytes| bytes - weight(&datagram));
        CORE_BYTES.set(CORE_BYTES.get() - weight(&datagram));
        Some(datagram)
    }

    #[inline]
    pub fn drain(&self) -> impl Iterator<Item = Datagram> {
        std::iter::from_fn(|| self.pop())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.borrow().is_empty()
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        CORE_BYTES.set(CORE_BYTES.get() - self.bytes.get());
    }
}

/// About the size of the block that it keeps.
#[inline]
fn weight(datagram: &Datagram) -> usize {
    if datagram.data.len() <= 4 << 10 { 4 << 10 } else { 64 << 10 }
}
