//! One multishot receive for each socket, into blocks that hold any datagram. Each datagram is
//! copied out at once, so a small one keeps little memory and the ring is never short for long.

use std::cell::{OnceCell, RefCell};
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::task::Poll;

use io_uring::types::{Fd, RecvMsgOut};
use io_uring::{cqueue, opcode};
use rustix::io::Errno;

use super::control::{self, CONTROL_BYTES, NAME_BYTES};
use super::{Datagram, Datagrams, State};
use crate::buffer::{ProvidedRing, SMALL};
use crate::driver::{self, Driver};
use crate::ring::{Completion, Op};
use crate::{BufMut, TaskId};

/// The groups before it belong to stream sockets.
const GROUP: u16 = 2;
const RING_ENTRIES: u16 = 256;
const BLOCK_BYTES: usize = (64 << 10) + 256;
/// The most memory that waits for one socket's reader.
const QUEUE_BYTES: usize = 4 << 20;

impl Datagrams {
    /// The next datagram; or an error that an earlier one met, such as a refused port.
    #[inline]
    pub fn poll_receive(&self) -> Poll<Result<Datagram, Errno>> {
        let state = &self.0;
        if let Some(datagram) = state.queue.borrow_mut().pop_front() {
            state.queued_bytes.update(|bytes| bytes - weight(datagram.data.len()));
            return Poll::Ready(Ok(datagram));
        } else if let Some(error) = state.error.take() {
            return Poll::Ready(Err(error));
        }
        driver::with(|driver| {
            state.waiter.set(driver.tasks.current());
            if !state.is_stopped.get() && !state.is_armed.replace(true) {
                driver.intake.arm(driver, state);
            }
        });
        Poll::Pending
    }

    /// Whether it is receiving, and nothing has come that has not been taken.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        let State { is_armed, is_stopped, queue, error, .. } = &*self.0;
        is_armed.get() && !is_stopped.get() && queue.borrow().is_empty() && error.get().is_none()
    }

    /// Leaves what arrives from now on to the socket's other users. Sending goes on.
    pub fn stop_receiving(&self) {
        if !self.0.is_stopped.replace(true) && self.0.is_armed.get() {
            driver::try_with(|driver| cancel(driver, &self.0));
        }
    }

    /// Whether nothing more can come of [`Self::poll_receive`]. The task is woken when that is so.
    pub fn has_stopped(&self) -> bool {
        self.0.waiter.set(TaskId::current());
        self.0.is_stopped.get() && !self.0.is_armed.get() && self.0.queue.borrow().is_empty()
    }
}

/// A runtime's blocks for datagrams. It has none until it has a socket.
pub(crate) struct Intake {
    ring: OnceCell<RefCell<ProvidedRing>>,
    /// Says only how much of each block is for the address and for control messages.
    layout: libc::msghdr,
}

impl Intake {
    /// # Safety
    /// The result is not dropped or moved while a receive is in flight.
    pub unsafe fn new() -> Self {
        // SAFETY: the structure is integers and pointers, for which zero is valid.
        let mut layout: libc::msghdr = unsafe { std::mem::zeroed() };
        (layout.msg_namelen, layout.msg_controllen) = (NAME_BYTES as _, CONTROL_BYTES as _);
        Self { ring: OnceCell::new(), layout }
    }

    pub(super) fn prepare(&self, driver: &Driver) -> io::Result<()> {
        if self.ring.get().is_none() {
            let ring = driver.ring.borrow();
            // SAFETY: the promise that was made to `new`.
            let blocks = unsafe {
                ProvidedRing::register(ring.submitter(), GROUP, RING_ENTRIES, BLOCK_BYTES)?
            };
            self.ring.get_or_init(|| blocks.into());
        }
        Ok(())
    }

    /// Frees the memory that large datagrams have left in the blocks, unless one may wait there.
    pub fn shed_pages(&self, driver: &Driver) {
        if let Some(ring) = self.ring.get().filter(|_| !driver.ring.borrow_mut().has_completions())
        {
            // SAFETY: a multishot receive fills a block only while this thread is in the kernel,
            // and posts its completion then.
            unsafe { ring.borrow_mut().shed_pages() };
        }
    }

    fn arm(&self, driver: &Driver, state: &Rc<State>) {
        let entry = opcode::RecvMsgMulti::new(Fd(state.socket.as_raw_fd()), &self.layout, GROUP);
        let user_data = Op::ReceiveDatagram.with_address(Rc::into_raw(state.clone()));
        driver.in_flight.update(|count| count + 1);
        // SAFETY: the operation holds a reference to the state, which keeps the descriptor open. It
        // reads the layout, and writes only to provided blocks.
        unsafe { driver.ring.borrow_mut().push(&entry.build().user_data(user_data)) };
    }

    /// # Safety
    /// `completion` is that of an operation queued by [`Self::arm`].
    pub unsafe fn received(&self, driver: &Driver, completion: &Completion) {
        // SAFETY: the operation holds this reference, and it is released with the last completion.
        let state = ManuallyDrop::new(unsafe { Rc::from_raw(completion.address::<State>()) });
        let mut ring = self.ring.get().expect("a socket has prepared it").borrow_mut();
        if let Some(id) = cqueue::buffer_select(completion.flags) {
            let len = completion.result.max(0) as usize;
            // SAFETY: the completion says that the kernel filled this block of that ring.
            unsafe { ring.read(id, len, |block| self.deliver(block, &state)) };
        }
        driver.tasks.wake(state.waiter.get());
        if completion.has_more() {
            return;
        }
        state.is_armed.set(false);
        match -completion.result {
            ..=0 | libc::ECANCELED | libc::EINTR | libc::EAGAIN => {}
            libc::ENOBUFS => ring.grow(),
            code => state.error.set(Some(Errno::from_raw_os_error(code))),
        }
        driver.in_flight.update(|count| count - 1);
        drop(ManuallyDrop::into_inner(state));
    }

    #[inline]
    fn deliver(&self, block: &[u8], state: &State) {
        let Ok(message) = RecvMsgOut::parse(block, &self.layout) else { return };
        let (payload, peer) = (message.payload_data(), control::read_address(message.name_data()));
        let queued = state.queued_bytes.get() + weight(payload.len());
        let Some(peer) = peer.filter(|_| queued <= QUEUE_BYTES && !message.is_payload_truncated())
        else {
            return state.drops.update(|count| count + 1);
        };
        let (local, segment) = control::read(message.control_data());
        let mut data = BufMut::with_capacity(payload.len());
        data.extend(payload);
        let segment_bytes = segment.unwrap_or(payload.len());
        state.queued_bytes.set(queued);
        state.queue.borrow_mut().push_back(Datagram { data, peer, local, segment_bytes });
    }
}

/// About the size of the block that holds so many bytes.
#[inline]
fn weight(len: usize) -> usize {
    if len <= SMALL { SMALL } else { 64 << 10 }
}

fn cancel(driver: &Driver, state: &Rc<State>) {
    let entry = opcode::AsyncCancel::new(Op::ReceiveDatagram.with_address(Rc::as_ptr(state)))
        .build()
        .user_data(Op::CancelDatagram.with_address(Rc::into_raw(state.clone())));
    driver.in_flight.update(|count| count + 1);
    // SAFETY: the operation holds a reference to the state, and names no other memory.
    unsafe { driver.ring.borrow_mut().push(&entry) };
}

/// # Safety
/// `completion` is that of an operation queued by [`cancel`].
pub(crate) unsafe fn cancelled(driver: &Driver, completion: &Completion) {
    driver.in_flight.update(|count| count - 1);
    // SAFETY: a cancel completes once, and this takes back the reference that it held.
    let state = unsafe { Rc::from_raw(completion.address::<State>()) };
    // The kernel cannot find a multishot receive that is between two rounds of its work.
    if completion.result < 0 && state.is_armed.get() {
        cancel(driver, &state);
    }
}
