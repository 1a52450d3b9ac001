//! Messages between threads: one bounded lock-free queue for each receiver.

use std::cell::RefCell;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::task::Poll;

use crossbeam_queue::ArrayQueue;
use crossbeam_utils::CachePadded;
use rustix::event::{EventfdFlags, eventfd};

use crate::driver;
use crate::readiness::Watch;
use crate::task::{TaskId, Tasks, until};

/// Makes an inbox that holds `capacity` messages.
pub fn inbox<M: Send>(capacity: usize) -> io::Result<(Outbox<M>, Inbox<M>)> {
    let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
    let doorbell = Arc::new(Doorbell { state: CachePadded::new(AtomicU8::new(ASLEEP)), event });
    let queue = Arc::new(ArrayQueue::new(capacity));
    Ok((Outbox { queue: queue.clone(), doorbell: doorbell.clone() }, Inbox { queue, doorbell }))
}

/// The sending end, for any number of threads.
pub struct Outbox<M> {
    queue: Arc<ArrayQueue<M>>,
    doorbell: Arc<Doorbell>,
}

impl<M> Outbox<M> {
    /// Queues `message`, or gives it back if the inbox is full.
    ///
    /// A runtime tells the receiver once, at the end of its turn; any other thread tells it at once.
    /// Either makes a system call only if the receiver sleeps.
    pub fn send(&self, message: M) -> Result<(), M> {
        self.queue.push(message)?;
        if driver::try_with(|driver| driver.doorbells.ring_later(&self.doorbell)).is_none() {
            self.doorbell.ring();
        }
        Ok(())
    }
}

impl<M> Clone for Outbox<M> {
    fn clone(&self) -> Self {
        Self { queue: self.queue.clone(), doorbell: self.doorbell.clone() }
    }
}

/// The receiving end. A thread without a [`crate::Runtime`] polls its descriptor.
pub struct Inbox<M> {
    queue: Arc<ArrayQueue<M>>,
    doorbell: Arc<Doorbell>,
}

impl<M> Inbox<M> {
    /// The next message. After `None`, the descriptor becomes readable when there is another.
    pub fn try_receive(&self) -> Option<M> {
        self.queue.pop().or_else(|| {
            self.doorbell.silence();
            self.doorbell.state.swap(ASLEEP, Ordering::AcqRel);
            self.queue.pop()
        })
    }

    /// Makes this the inbox of the current task. A runtime has at most one.
    pub fn attach(self) -> AttachedInbox<M> {
        driver::with(|driver| {
            let own = (self.doorbell.clone(), driver.tasks.current());
            assert!(driver.doorbells.own.replace(Some(own)).is_none(), "a second inbox");
        });
        self.doorbell.state.swap(AWAKE, Ordering::AcqRel);
        AttachedInbox { queue: self.queue, watch: Watch::new(self.doorbell) }
    }
}

impl<M> AsFd for Inbox<M> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }
}

/// An inbox that wakes a task of this thread's runtime.
pub struct AttachedInbox<M> {
    queue: Arc<ArrayQueue<M>>,
    watch: Watch<Arc<Doorbell>>,
}

impl<M> AttachedInbox<M> {
    pub async fn receive(&mut self) -> M {
        until(|| self.poll_receive()).await
    }

    pub fn poll_receive(&mut self) -> Poll<M> {
        if let Some(message) = self.queue.pop() {
            return Poll::Ready(message);
        }
        while self.watch.poll_readable().is_ready() {
            self.watch.source().silence();
        }
        Poll::Pending
    }
}

impl<M> Drop for AttachedInbox<M> {
    fn drop(&mut self) {
        driver::try_with(|driver| driver.doorbells.own.take());
    }
}

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const RUNG: u8 = 2;

struct Doorbell {
    state: CachePadded<AtomicU8>,
    event: OwnedFd,
}

impl Doorbell {
    fn ring(&self) {
        if self.state.swap(RUNG, Ordering::AcqRel) == ASLEEP {
            // This fails only if the count is about to overflow, and then it is readable anyway.
            let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }

    fn silence(&self) {
        // This fails only if it was silent.
        let _ = rustix::io::read(&self.event, &mut [0; 8]);
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

/// A runtime's own doorbell, and those it is to ring at the end of this turn.
#[derive(Default)]
pub(crate) struct Doorbells {
    own: RefCell<Option<(Arc<Doorbell>, TaskId)>>,
    due: RefCell<Vec<Arc<Doorbell>>>,
}

impl Doorbells {
    fn ring_later(&self, doorbell: &Arc<Doorbell>) {
        let mut due = self.due.borrow_mut();
        if !due.iter().any(|other| Arc::ptr_eq(other, doorbell)) {
            due.push(doorbell.clone());
        }
    }

    #[inline]
    pub fn ring_others(&self) {
        self.due.borrow_mut().drain(..).for_each(|doorbell| doorbell.ring());
    }

    /// Announces that the thread is about to sleep. False if a message has come in the meantime.
    #[inline]
    pub fn fall_asleep(&self) -> bool {
        self.own.borrow().as_ref().is_none_or(|(doorbell, _)| {
            let state = &doorbell.state;
            state.compare_exchange(AWAKE, ASLEEP, Ordering::AcqRel, Ordering::Acquire).is_ok()
        })
    }

    #[inline]
    pub fn wake_up(&self, tasks: &Tasks) {
        if let Some((doorbell, task)) = &*self.own.borrow()
            && doorbell.state.swap(AWAKE, Ordering::AcqRel) == RUNG
        {
            tasks.wake(*task);
        }
    }
}
