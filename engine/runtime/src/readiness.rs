//! Waiting until a descriptor can be read or written.

use std::cell::Cell;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::rc::Rc;
use std::task::Poll;

use io_uring::opcode;
use io_uring::types::Fd;

use crate::driver::{self, Driver};
use crate::ring::{Completion, Op};
use crate::task::TaskId;

/// Tells when a descriptor that is not a stream, such as a listening socket, can be read.
pub struct Watch<T: AsFd + 'static>(Rc<Watched<T>>, Option<PollOp>);

struct Watched<T> {
    source: T,
    events: u32,
    ready: Cell<bool>,
    waiter: Cell<TaskId>,
}

impl<T: AsFd + 'static> Watch<T> {
    pub fn new(source: T) -> Self {
        Self::of_events(source, libc::EPOLLIN)
    }

    /// For a descriptor that many threads watch in this way. An event wakes only one of them, and the
    /// others hear nothing of it.
    pub fn in_turns(source: T) -> Self {
        Self::of_events(source, libc::EPOLLIN | libc::EPOLLEXCLUSIVE)
    }

    fn of_events(source: T, events: i32) -> Self {
        let (ready, waiter) = (Cell::new(false), Cell::new(TaskId::NONE));
        Self(Rc::new(Watched { source, events: events as u32, ready, waiter }), None)
    }

    pub fn source(&self) -> &T {
        &self.0.source
    }

    /// Ready once for each time that the kernel was asked and found the descriptor readable.
    pub fn poll_readable(&mut self) -> Poll<()> {
        if self.0.ready.take() {
            self.1 = None;
            return Poll::Ready(());
        }
        driver::with(|driver| {
            self.0.waiter.set(driver.tasks.current());
            if self.1.is_none() {
                self.1 = Some(PollOp::start(driver, self.0.clone(), self.0.events));
            }
        });
        Poll::Pending
    }

    /// Stops watching, and returns once the kernel has: until then, an event may wake only this.
    pub async fn stop(&mut self) {
        if self.1.take().is_some() {
            self.0.waiter.set(TaskId::current());
            crate::until(|| if self.0.ready.take() { Poll::Ready(()) } else { Poll::Pending })
                .await;
        }
    }
}

impl<T: AsFd> Pollable for Watched<T> {
    fn fd(&self) -> RawFd {
        self.source.as_fd().as_raw_fd()
    }

    fn ready(self: Rc<Self>, driver: &Driver) {
        self.ready.set(true);
        driver.tasks.wake(self.waiter.get());
    }
}

/// The owner of a descriptor. It is kept alive until its poll completes.
pub(crate) trait Pollable {
    fn fd(&self) -> RawFd;

    /// The poll has ended: by the event, by an error on the descriptor, or by being cancelled.
    fn ready(self: Rc<Self>, driver: &Driver);
}

/// One poll in the kernel. Dropping it cancels the poll.
pub(crate) struct PollOp(Rc<Target>);

/// Empty once the poll has completed.
struct Target(Cell<Option<Rc<dyn Pollable>>>);

impl PollOp {
    pub fn start(driver: &Driver, owner: Rc<dyn Pollable>, events: u32) -> Self {
        let fd = Fd(owner.fd());
        let target = Rc::new(Target(Cell::new(Some(owner))));
        let user_data = Op::Ready.with_address(Rc::into_raw(target.clone()));
        let entry = opcode::PollAdd::new(fd, events).build().user_data(user_data);
        driver.in_flight.update(|count| count + 1);
        // SAFETY: the operation holds a reference to the target, which keeps the descriptor open.
        unsafe { driver.ring.borrow_mut().push(&entry) };
        Self(target)
    }
}

impl Drop for PollOp {
    fn drop(&mut self) {
        if Rc::strong_count(&self.0) > 1 {
            let user_data = Op::Ready.with_address(Rc::as_ptr(&self.0));
            let cancel = opcode::AsyncCancel::new(user_data).build();
            // SAFETY: the operation names no memory. If the address is used again, that is for a
            // poll queued behind this entry, which it cannot hit.
            driver::try_with(|driver| unsafe { driver.ring.borrow_mut().push(&cancel) });
        }
    }
}

/// # Safety
/// `completion` is that of an operation queued by [`PollOp::start`].
pub(crate) unsafe fn completed(driver: &Driver, completion: &Completion) {
    driver.in_flight.update(|count| count - 1);
    // SAFETY: a poll completes once, and this takes back the reference that it held.
    let owner = unsafe { Rc::from_raw(completion.address::<Target>()) }.0.take();
    if let Some(owner) = owner {
        owner.ready(driver);
    }
}
