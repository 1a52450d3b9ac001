//! The sending half of a socket.
//!
//! All that a turn wrote to a socket leaves in one send, which never waits in the kernel: it is over
//! when `io_uring_enter` returns. So the kernel never holds the memory of a slow peer's data, small
//! writes can share one staging block that every turn uses again, and a send that succeeds needs no
//! completion. What does not fit waits here until a poll says that there is room.

mod sender;
mod splice;

use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;
use std::task::Poll;

use rustix::io::Errno;

use super::receive::Receive;
use super::{Pipe, Socket, State};
use crate::buffer::{Buf, BufQueue, SMALL};
use crate::driver::{self, Driver};
use crate::readiness::{PollOp, Pollable};
use crate::task::TaskId;
use crate::time::Instant;
pub(crate) use sender::Sender;

/// A socket is writable while fewer bytes than this are queued.
const HIGH_WATER: usize = 32 << 10;
/// A slice up to this size is cheaper to copy behind the last one than to send as a second vector.
const COPY_LIMIT: usize = 2048;

pub(super) struct Output {
    /// Its bytes go before those of the queue.
    pipe: Option<Pipe>,
    queue: BufQueue,
    /// The bytes that the kernel has taken.
    sent: u64,
    sent_at: Instant,
    /// Woken by any send.
    waiter: TaskId,
    /// Woken by a send that is out of the ordinary.
    watcher: TaskId,
    /// Whether the last send left bytes behind.
    congested: bool,
    /// Present while the socket connects, or has no room.
    blocked: Option<PollOp>,
    connecting: bool,
    /// Whether the socket is on the list for this turn's sends.
    listed: bool,
    ending: Ending,
    error: Option<Errno>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Open,
    /// The stream is to be shut down behind the queue.
    Shutdown,
    /// The stream has been shut down, or is about to be closed.
    Ended,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            pipe: None,
            queue: BufQueue::default(),
            sent: 0,
            sent_at: Instant::default(),
            waiter: TaskId::NONE,
            watcher: TaskId::NONE,
            congested: false,
            blocked: None,
            connecting: false,
            listed: false,
            ending: Ending::Open,
            error: None,
        }
    }
}

impl Socket {
    /// Queues a copy of `bytes`. This never fails: [`Self::poll_writable`] reports errors, and is
    /// what keeps the queue bounded.
    #[inline]
    pub fn write(&self, bytes: &[u8]) {
        self.enqueue(|output, sender| output.push_copy(bytes, sender));
    }

    /// As [`Self::write`], but a large slice is not copied.
    #[inline]
    pub fn send(&self, buf: Buf) {
        self.enqueue(|output, sender| {
            if output.blocked.is_some() {
                output.queue.push_packed(buf);
            } else if buf.len() <= COPY_LIMIT && !output.queue.is_empty() {
                output.push_copy(&buf, sender);
            } else {
                output.queue.push(buf);
            }
        });
    }

    /// Ends the outgoing stream behind what is queued. Later writes are dropped.
    pub fn shutdown(&self) {
        self.enqueue(|output, _| output.ending = Ending::Shutdown);
    }

    /// Announces that the socket will be dropped as soon as it is flushed, and stops receiving. The
    /// last bytes then wait for the close, and share a packet with the FIN.
    pub fn prepare_to_close(&self) {
        let mut output = self.0.output.borrow_mut();
        if output.ending == Ending::Open {
            output.ending = Ending::Ended;
        }
        driver::with(|driver| self.0.stop_receiving(driver));
    }

    /// Ready when fewer than 32 KiB are queued.
    #[inline]
    pub fn poll_writable(&self) -> Poll<Result<(), Errno>> {
        self.poll_output(|output| output.queue.bytes() < HIGH_WATER && output.pipe.is_none())
    }

    /// Ready when the kernel has all that was written, and the shutdown if there was one.
    #[inline]
    pub fn poll_flushed(&self) -> Poll<Result<(), Errno>> {
        self.poll_output(|output| output.is_empty() && output.ending != Ending::Shutdown)
    }

    /// Ready when the attempt that [`Self::connect`] began has ended.
    pub fn poll_connected(&self) -> Poll<Result<(), Errno>> {
        self.poll_output(|output| !output.connecting)
    }

    /// Whether queued bytes wait for the peer, rather than only for the end of this turn.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.0.output.borrow().congested
    }

    /// Has the current task woken if what is queued blocks, fails or, once blocked, makes progress.
    /// Unlike [`Self::poll_flushed`], this costs no wake-up when the send simply succeeds.
    #[inline]
    pub fn watch_output(&self) -> Result<(), Errno> {
        let mut output = self.0.output.borrow_mut();
        output.watcher = TaskId::current();
        output.error.map_or(Ok(()), Err)
    }

    /// Whether nothing is queued.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.0.output.borrow().is_empty()
    }

    /// When the kernel last took bytes, or congestion began. A write timeout counts from here.
    #[inline]
    pub fn sent_at(&self) -> Instant {
        self.0.output.borrow().sent_at
    }

    /// How many bytes the kernel has taken.
    #[inline]
    pub fn bytes_sent(&self) -> u64 {
        self.0.output.borrow().sent
    }

    pub(super) fn await_connection(&self) {
        let mut output = self.0.output.borrow_mut();
        output.connecting = true;
        driver::with(|driver| block(&self.0, driver, &mut output));
    }

    #[inline]
    fn enqueue(&self, change: impl FnOnce(&mut Output, &Sender)) {
        let output = &mut *self.0.output.borrow_mut();
        if output.ending == Ending::Open && output.error.is_none() {
            driver::with(|driver| {
                change(output, &driver.sender);
                driver.sender.list(&self.0, output);
            });
        }
    }

    #[inline]
    fn poll_output(&self, ready: impl FnOnce(&Output) -> bool) -> Poll<Result<(), Errno>> {
        let mut output = self.0.output.borrow_mut();
        if let Some(error) = output.error {
            return Poll::Ready(Err(error));
        }
        if ready(&output) {
            return Poll::Ready(Ok(()));
        }
        output.waiter = TaskId::current();
        Poll::Pending
    }
}

impl Output {
    #[inline]
    fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.pipe.is_none()
    }

    #[inline]
    fn push_copy(&mut self, bytes: &[u8], sender: &Sender) {
        if self.blocked.is_some() {
            self.queue.push_copy(bytes, || Buf::with_capacity(SMALL));
        } else {
            self.queue.push_copy(bytes, || sender.staging_space());
        }
    }

    fn fail(&mut self, error: Errno) {
        self.error = Some(error);
        self.pipe = None;
        self.queue = BufQueue::default();
    }

    #[inline]
    fn wake(&mut self, driver: &Driver) {
        driver.tasks.wake(std::mem::replace(&mut self.waiter, TaskId::NONE));
    }

    pub fn abandon(&mut self) {
        self.fail(Errno::PIPE);
        self.waiter = TaskId::NONE;
        self.blocked = None;
    }
}

fn block(state: &Rc<State>, driver: &Driver, output: &mut Output) {
    output.queue.pack();
    output.blocked = Some(PollOp::start(driver, state.clone(), libc::EPOLLOUT as u32));
}

impl Pollable for State {
    fn fd(&self) -> RawFd {
        self.fd.as_raw_fd()
    }

    fn ready(self: Rc<Self>, driver: &Driver) {
        let output = &mut *self.output.borrow_mut();
        output.blocked = None;
        if output.error.is_some() {
            return;
        }
        if std::mem::take(&mut output.connecting) {
            if let Err(error) | Ok(Err(error)) = rustix::net::sockopt::socket_error(&*self.fd) {
                output.fail(error);
            }
            output.wake(driver);
        }
        driver.sender.list(&self, output);
    }
}
