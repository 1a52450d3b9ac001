//! Handing a turn's sends to the kernel, and applying their outcomes.

use std::cell::{Cell, RefCell};
use std::net::Shutdown;
use std::rc::Rc;

use io_uring::opcode;
use io_uring::squeue::{Entry, Flags};
use socket2::SockRef;

use super::{Ending, Output, block, splice};
use crate::buffer::{Buf, LARGE};
use crate::driver::Driver;
use crate::ring::{Completion, Op};
use crate::socket::{State, errno};
use crate::task::TaskId;
use crate::warm::Region;

/// The most slices in one send.
const MAX_SLICES: usize = 32;
/// The most bytes in one send, so that the count fits a completion and one socket cannot hog a turn.
const MAX_SEND_BYTES: usize = 4 << 20;

/// The sends of one turn.
pub(crate) struct Sender {
    listed: RefCell<Vec<Rc<State>>>,
    batch: RefCell<Vec<Send>>,
    /// Boxed, because the kernel reads them after the vector may have grown.
    #[expect(clippy::vec_box)]
    messages: RefCell<Vec<Box<Message>>>,
    messages_used: Cell<usize>,
    staging: RefCell<Buf>,
}

struct Send {
    state: Rc<State>,
    len: usize,
    /// Starts as success, which the kernel does not always report.
    result: i32,
}

struct Message {
    header: libc::msghdr,
    slices: [libc::iovec; MAX_SLICES],
}

impl Sender {
    pub fn new() -> Self {
        Self {
            listed: RefCell::default(),
            batch: RefCell::default(),
            messages: RefCell::default(),
            messages_used: Cell::new(0),
            staging: RefCell::new(Buf::with_capacity(LARGE)),
        }
    }

    #[inline]
    pub(super) fn list(&self, state: &Rc<State>, output: &mut Output) {
        if !output.listed && output.blocked.is_none() {
            output.listed = true;
            self.listed.borrow_mut().push(state.clone());
        }
    }

    pub fn forget_listed(&self) {
        for state in self.listed.take() {
            state.output.borrow_mut().listed = false;
        }
    }

    #[inline]
    pub(super) fn staging_space(&self) -> Buf {
        let mut staging = self.staging.borrow_mut();
        let tail = staging.tail();
        if tail.spare() > 0 {
            return tail;
        }
        *staging = Buf::with_capacity(LARGE);
        staging.clone()
    }

    /// Queues one send for each socket that was written to. No task may run from here until
    /// [`Self::settle`], for the kernel reads the sockets' queues.
    #[inline]
    pub fn submit(&self, driver: &Driver) {
        let mut batch = self.batch.borrow_mut();
        for state in self.listed.borrow_mut().drain(..) {
            let mut output = state.output.borrow_mut();
            output.listed = false;
            if output.pipe.is_some() && !splice::drain(&state, driver, &mut output) {
                continue;
            }
            if output.queue.is_empty() {
                finish(&state, driver, &mut output);
                continue;
            }
            let (mut entry, len) = self.entry(&state, &output);
            // A completion ends the sleep, and only these cases have more to do after a success.
            let followed = output.waiter != TaskId::NONE
                || output.congested
                || output.ending == Ending::Shutdown
                || len < output.queue.bytes();
            if !followed {
                entry = entry.flags(Flags::SKIP_SUCCESS);
            }
            drop(output);
            // SAFETY: the send is over when it has been submitted, and until `settle` the batch
            // keeps the descriptor, the queue and the message as they are.
            unsafe {
                driver.ring.borrow_mut().push(&entry.user_data(Op::Send.with_index(batch.len())))
            };
            batch.push(Send { state, len, result: len as i32 });
        }
    }

    #[inline]
    fn entry(&self, state: &State, output: &Output) -> (Entry, usize) {
        // MSG_WAITALL makes a short send count as failed, so that it is reported with its length.
        let mut flags = libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL;
        if output.ending != Ending::Open {
            flags |= libc::MSG_MORE;
        }
        if let Some(buf) = output.queue.only() {
            let len = buf.len().min(MAX_SEND_BYTES);
            let send = opcode::Send::new(state.target(), buf.as_ptr(), len as u32);
            return (send.flags(flags).build(), len);
        }
        let mut messages = self.messages.borrow_mut();
        let index = self.messages_used.replace(self.messages_used.get() + 1);
        if index == messages.len() {
            // SAFETY: a message is integers and pointers, for which zero is valid.
            messages.push(Box::new(unsafe { std::mem::zeroed() }));
        }
        let message = &mut *messages[index];
        let (mut count, mut len) = (0, 0);
        for (slice, buf) in message.slices.iter_mut().zip(output.queue.iter()) {
            let iov_len = buf.len().min(MAX_SEND_BYTES - len);
            *slice = libc::iovec { iov_base: buf.as_ptr().cast_mut().cast(), iov_len };
            count += 1;
            len += iov_len;
        }
        message.header.msg_iov = message.slices.as_mut_ptr();
        message.header.msg_iovlen = count;
        (opcode::SendMsg::new(state.target(), &message.header).flags(flags as u32).build(), len)
    }

    #[inline]
    pub fn record(&self, completion: &Completion) {
        self.batch.borrow_mut()[completion.index()].result = completion.result;
    }

    /// Applies the outcome of each send, once every completion has been recorded.
    #[inline]
    pub fn settle(&self, driver: &Driver) {
        self.batch.borrow().iter().for_each(|send| Region::of(&*send.state).fetch());
        for Send { state, len, result } in self.batch.borrow_mut().drain(..) {
            let output = &mut *state.output.borrow_mut();
            let sent = result.max(0) as usize;
            output.queue.advance(sent);
            output.sent += sent as u64;
            if sent > 0 || !output.congested {
                output.sent_at = driver.now.get();
            }
            if result < 0 && result != -libc::EAGAIN {
                output.fail(errno(result));
            }
            if std::mem::replace(&mut output.congested, sent < len) || sent < len {
                driver.tasks.wake(output.watcher);
            }
            if output.queue.is_empty() {
                finish(&state, driver, output);
            } else if sent < len {
                block(&state, driver, output);
            } else {
                self.list(&state, output);
            }
            output.wake(driver);
        }
        self.messages_used.set(0);
        self.staging.borrow_mut().rewind();
    }
}

/// Carries out a shutdown that waited for the queue to empty.
#[inline]
fn finish(state: &State, driver: &Driver, output: &mut Output) {
    if output.ending == Ending::Shutdown && output.error.is_none() {
        output.ending = Ending::Ended;
        // The ring would hand this to a worker thread. A failure shows on the receiving side.
        let _ = SockRef::from(&*state.fd).shutdown(Shutdown::Write);
        output.wake(driver);
    }
}
