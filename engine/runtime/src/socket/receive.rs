//! The receiving half of a socket.
//!
//! A socket starts with one multishot receive into small blocks, which costs no submission per
//! message but cannot be paced. Once [`QUEUE_LIMIT`] bytes wait, it changes to one receive at a time
//! into large blocks, each asked for only when the reader has taken the last. That is both the
//! back-pressure and the bulk path. It changes back when the messages are small again.

mod splice;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::task::Poll;

use io_uring::squeue::Flags;
use io_uring::{cqueue, opcode};
use rustix::io::Errno;

use super::{Socket, State, errno};
use crate::buffer::{Buf, BufQueue, LARGE, ProvidedRing, SMALL};
use crate::driver::{self, Driver};
use crate::readiness::PollOp;
use crate::ring::{Completion, Op, Ring};
use crate::task::TaskId;
use splice::Splicing;

/// No receive starts while this many bytes wait for the reader.
const QUEUE_LIMIT: usize = 16 << 10;
/// Where the kernel can, it ends a multishot receive after this many bytes. Where it cannot, the
/// bound on what one turn delivers is the small ring.
const MULTISHOT_BYTES: u32 = 32 << 10;
/// This many small messages in a row end bulk mode.
const BULK_CREDIT: u8 = 3;
const SMALL_RING_ENTRIES: u16 = 128;
const LARGE_RING_ENTRIES: u16 = 32;

pub(super) struct Input {
    queue: BufQueue,
    waiter: TaskId,
    operation: Operation,
    /// Which ring the receive in flight draws from.
    group: Group,
    /// Above zero in bulk mode.
    bulk: u8,
    splicing: Splicing,
    /// Present while a splice waits for bytes.
    readiness: Option<PollOp>,
    /// How the stream ended, behind the queue.
    end: Option<Result<(), Errno>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    None,
    Armed,
    Cancelling,
    /// The ring was empty, and the socket waits its turn to try again.
    Starved,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Group {
    Small,
    Large,
}

impl Default for Input {
    fn default() -> Self {
        Self {
            queue: BufQueue::default(),
            waiter: TaskId::NONE,
            operation: Operation::None,
            group: Group::Small,
            bulk: 0,
            splicing: Splicing::Off,
            readiness: None,
            end: None,
        }
    }
}

impl Socket {
    /// The next bytes received, never empty, or `None` at the end of the stream.
    #[inline]
    pub fn poll_receive(&self) -> Poll<Result<Option<Buf>, Errno>> {
        let mut input = self.0.input.borrow_mut();
        input.splicing = Splicing::Off;
        if let Some(buf) = input.queue.pop() {
            return Poll::Ready(Ok(Some(buf)));
        }
        self.poll_end(&mut input).map_ok(|()| None)
    }

    /// Ready when [`Self::poll_receive`] would be.
    #[inline]
    pub fn poll_readable(&self) -> Poll<()> {
        let mut input = self.0.input.borrow_mut();
        if input.queue.is_empty() { self.poll_end(&mut input).map(drop) } else { Poll::Ready(()) }
    }

    /// Ready when the peer has closed or reset, even if bytes still wait to be read. An end that
    /// lies behind more than 16 KiB of them is not seen until they are read.
    #[inline]
    pub fn poll_peer_closed(&self) -> Poll<Result<(), Errno>> {
        self.poll_end(&mut self.0.input.borrow_mut())
    }

    /// Puts back bytes that were received but not used, to be received first.
    #[inline]
    pub fn unread(&self, buf: Buf) {
        self.0.input.borrow_mut().queue.push_front(buf);
    }

    /// Whether received bytes wait to be read.
    #[inline]
    pub fn has_input(&self) -> bool {
        !self.0.input.borrow().queue.is_empty()
    }

    /// Whether nothing waits to be read and the peer has not closed.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        let input = self.0.input.borrow();
        input.queue.is_empty() && input.end.is_none()
    }

    /// Has `task`, rather than the last reader, woken when the socket stops being quiet.
    #[inline]
    pub fn wake_when_readable(&self, task: TaskId) {
        let mut input = self.0.input.borrow_mut();
        input.waiter = task;
        if input.wants_operation() {
            driver::with(|driver| self.0.arm(driver, &mut input));
        }
    }

    /// Takes the socket off this ring. `None` if anything has arrived on it, or is still to be sent.
    pub async fn detach(self) -> Option<std::os::fd::OwnedFd> {
        let operation = crate::until(|| {
            let mut input = self.0.input.borrow_mut();
            input.waiter = TaskId::current();
            match input.operation {
                Operation::Armed => driver::with(|driver| self.0.cancel(driver, &mut input)),
                Operation::Cancelling => {}
                settled => return Poll::Ready(settled),
            }
            Poll::Pending
        });
        let is_free = operation.await == Operation::None && self.is_quiet() && self.is_flushed();
        // The original closes with the last operation that names it.
        is_free.then(|| self.0.fd.try_clone().ok())?
    }

    #[inline]
    fn poll_end(&self, input: &mut Input) -> Poll<Result<(), Errno>> {
        if let Some(end) = input.end {
            return Poll::Ready(end);
        }
        driver::with(|driver| {
            input.waiter = driver.tasks.current();
            driver.tasks.noted.borrow_mut().add(crate::Region::of(&*self.0));
            if input.wants_operation() {
                self.0.arm(driver, input);
            }
        });
        Poll::Pending
    }
}

impl Input {
    #[inline]
    fn wants_operation(&self) -> bool {
        self.operation == Operation::None
            && self.end.is_none()
            && self.queue.bytes() < QUEUE_LIMIT
            && self.splicing == Splicing::Off
    }

    #[inline]
    fn deliver(&mut self, buf: Buf) {
        if self.group == Group::Large {
            self.bulk = if buf.len() < SMALL { self.bulk.saturating_sub(1) } else { BULK_CREDIT };
        }
        if self.queue.is_empty() {
            self.queue.push(buf);
        } else {
            self.queue.push_packed(buf);
        }
    }
}

/// The state's `Rc` is needed, to lend the kernel a reference.
pub(super) trait Receive {
    fn arm(&self, driver: &Driver, input: &mut Input);
    fn cancel(&self, driver: &Driver, input: &mut Input);
    /// Ends the stream here and now, and drops what was not read.
    fn stop_receiving(&self, driver: &Driver);
}

impl Receive for Rc<State> {
    fn arm(&self, driver: &Driver, input: &mut Input) {
        let mut ring = driver.ring.borrow_mut();
        input.operation = Operation::Armed;
        input.group = if input.bulk > 0 { Group::Large } else { Group::Small };
        let entry = match input.group {
            Group::Small => opcode::RecvMulti::new(self.target(), Group::Small as u16)
                .total_len(if ring.limits_multishot { MULTISHOT_BYTES } else { 0 })
                .build(),
            Group::Large => {
                driver.receiver.large_receives.update(|count| count + 1);
                opcode::Recv::new(self.target(), std::ptr::null_mut(), 0)
                    .buf_group(Group::Large as u16)
                    .build()
                    .flags(Flags::BUFFER_SELECT)
            }
        };
        driver.in_flight.update(|count| count + 1);
        // SAFETY: the operation holds a reference to the state, and writes only to provided blocks.
        unsafe {
            ring.push(&entry.user_data(Op::Receive.with_address(Rc::into_raw(self.clone()))))
        };
    }

    fn cancel(&self, driver: &Driver, input: &mut Input) {
        input.operation = Operation::Cancelling;
        let entry = opcode::AsyncCancel::new(Op::Receive.with_address(Rc::as_ptr(self)))
            .build()
            .user_data(Op::CancelReceive.with_address(Rc::into_raw(self.clone())));
        driver.in_flight.update(|count| count + 1);
        // SAFETY: the operation holds a reference to the state, and names no other memory.
        unsafe { driver.ring.borrow_mut().push(&entry) };
    }

    fn stop_receiving(&self, driver: &Driver) {
        let mut input = self.input.borrow_mut();
        input.queue = BufQueue::default();
        input.waiter = TaskId::NONE;
        input.end = Some(Ok(()));
        input.readiness = None;
        if input.operation == Operation::Armed {
            self.cancel(driver, &mut input);
        }
    }
}

/// # Safety
/// `completion` is that of an operation queued by [`Receive::cancel`].
pub(crate) unsafe fn receive_cancelled(driver: &Driver, completion: &Completion) {
    driver.in_flight.update(|count| count - 1);
    // SAFETY: a cancel completes once, and this takes back the reference that it held.
    let state = unsafe { Rc::from_raw(completion.address::<State>()) };
    let mut input = state.input.borrow_mut();
    // The kernel cannot find a multishot receive that is between two rounds of its work.
    if completion.result < 0 && input.operation == Operation::Cancelling {
        state.cancel(driver, &mut input);
    }
}

/// The provided-buffer rings of one runtime.
pub(crate) struct Receiver {
    rings: [RefCell<ProvidedRing>; 2],
    starved: [RefCell<VecDeque<Rc<State>>>; 2],
    /// Those in flight. With none, the kernel cannot be writing to a large block.
    large_receives: Cell<usize>,
    wants_shedding: Cell<bool>,
}

impl Receiver {
    /// # Safety
    /// The result is not dropped while a receive is in flight.
    pub unsafe fn new(ring: &Ring) -> io::Result<Self> {
        let register = |group: Group, entries, size| {
            // SAFETY: the caller's promise.
            unsafe { ProvidedRing::register(ring.submitter(), group as u16, entries, size) }
        };
        let small = register(Group::Small, SMALL_RING_ENTRIES, SMALL)?;
        let large = register(Group::Large, LARGE_RING_ENTRIES, LARGE)?;
        let (starved, large_receives, wants_shedding) = Default::default();
        Ok(Self { rings: [small.into(), large.into()], starved, large_receives, wants_shedding })
    }

    /// Frees the memory that bulk transfers have left in the blocks, as soon as none is under way.
    pub fn shed_pages(&self) {
        self.wants_shedding.set(self.large_receives.get() > 0);
        if !self.wants_shedding.get() {
            // SAFETY: each receive that drew from this ring has completed, and its block was taken.
            unsafe { self.rings[Group::Large as usize].borrow_mut().shed_pages() };
        }
    }

    /// # Safety
    /// `completion` is that of an operation queued by [`Receive::arm`].
    #[inline]
    pub unsafe fn received(&self, driver: &Driver, completion: &Completion) {
        // SAFETY: the operation holds this reference, and it is released with the last completion.
        let state = ManuallyDrop::new(unsafe { Rc::from_raw(completion.address::<State>()) });
        let mut input = state.input.borrow_mut();
        let group = input.group as usize;
        if let Some(id) = cqueue::buffer_select(completion.flags) {
            let len = completion.result.max(0) as usize;
            // SAFETY: the completion says that the kernel filled this block of that ring.
            let buf = unsafe { self.rings[group].borrow_mut().take(id, len) };
            if input.end.is_none() {
                input.deliver(buf);
            }
        }
        driver.tasks.wake(input.waiter);
        if input.queue.bytes() >= QUEUE_LIMIT {
            input.bulk = BULK_CREDIT;
            if completion.has_more() && input.operation == Operation::Armed {
                state.cancel(driver, &mut input);
            }
        }
        if completion.has_more() {
            return;
        }
        input.operation = Operation::None;
        if input.group == Group::Large {
            self.large_receives.update(|count| count - 1);
            if self.wants_shedding.get() {
                self.shed_pages();
            }
        }
        match -completion.result {
            ..0 | libc::ECANCELED | libc::EINTR | libc::EAGAIN => {}
            libc::ENOBUFS => {
                input.operation = Operation::Starved;
                self.rings[group].borrow_mut().grow();
                self.starved[group].borrow_mut().push_back(Rc::clone(&state));
            }
            0 => input.end = input.end.or(Some(Ok(()))),
            _ => input.end = input.end.or(Some(Err(errno(completion.result)))),
        }
        drop(input);
        driver.in_flight.update(|count| count - 1);
        drop(ManuallyDrop::into_inner(state));
    }

    /// Gives starved sockets another try, oldest first and no more than there are blocks for.
    /// Says whether some are still waiting.
    #[inline]
    pub fn rearm_starved(&self, driver: &Driver) -> bool {
        let mut waiting = false;
        for (ring, starved) in self.rings.iter().zip(&self.starved) {
            let mut starved = starved.borrow_mut();
            if starved.is_empty() {
                continue;
            }
            let count = starved.len().min(ring.borrow().stocked());
            for state in starved.drain(..count) {
                let mut input = state.input.borrow_mut();
                input.operation = Operation::None;
                if input.wants_operation() {
                    state.arm(driver, &mut input);
                } else if input.splicing != Splicing::Off {
                    driver.tasks.wake(input.waiter);
                }
            }
            waiting |= !starved.is_empty();
        }
        waiting
    }

    pub fn forget_starved(&self) {
        for state in self.starved.iter().flat_map(RefCell::take) {
            state.input.borrow_mut().operation = Operation::None;
        }
    }
}
