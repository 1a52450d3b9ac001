//! Receiving into a pipe. The calls never wait; a poll on the ring says when to try again.

use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;
use std::task::Poll;

use rustix::io::Errno;
use rustix::pipe::{SpliceFlags, splice};

use super::{BULK_CREDIT, Group, Input, Operation, Receive};
use crate::buffer::SMALL;
use crate::driver::{self, Driver};
use crate::readiness::{PollOp, Pollable};
use crate::socket::{Pipe, PipeLimits, Socket, State};

/// The most bytes that one call asks for.
const MAX_SPLICE_BYTES: u64 = 1 << 30;

/// While it is not `Off`, no receive starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Splicing {
    Off,
    On,
    /// A poll has just found the socket readable.
    Readable,
}

impl Socket {
    /// Whether the peer has been sending much at a time.
    #[inline]
    pub fn is_bulky(&self) -> bool {
        self.0.input.borrow().bulk > 0
    }

    /// Starts no receive until [`Self::poll_receive`] is called, so that the next bytes can be spliced.
    pub fn expect_splice(&self) {
        self.0.input.borrow_mut().splicing = Splicing::On;
    }

    /// The next bytes received, at least one and at most `most`, in a pipe. `None` says that
    /// [`Self::poll_receive`] must be called instead: it has bytes or the end, or there is no pipe.
    pub fn poll_splice(&self, most: u64, limits: PipeLimits) -> Poll<Option<Pipe>> {
        let input = &mut *self.0.input.borrow_mut();
        if !input.queue.is_empty() || input.end.is_some() || input.operation == Operation::Starved {
            return Poll::Ready(None);
        }
        let Some(pipe) = Pipe::take(limits) else { return Poll::Ready(None) };
        driver::with(|driver| {
            input.waiter = driver.tasks.current();
            let was = std::mem::replace(&mut input.splicing, Splicing::On);
            match input.operation {
                Operation::None if input.readiness.is_none() => {
                    return self.fill(driver, input, (pipe, most), was);
                }
                // A receive into a large block ends by itself.
                Operation::Armed if input.group == Group::Small => self.0.cancel(driver, input),
                _ => {}
            }
            Poll::Pending
        })
    }

    fn fill(
        &self,
        driver: &Driver,
        input: &mut Input,
        (mut pipe, most): (Pipe, u64),
        was: Splicing,
    ) -> Poll<Option<Pipe>> {
        let (ends, asked) = (pipe.ends(), most.min(MAX_SPLICE_BYTES) as usize);
        match splice(self, None, &ends.writer, None, asked, SpliceFlags::NONBLOCK) {
            Ok(len @ 1..) => {
                ends.len = len;
                input.bulk = if len < SMALL { input.bulk.saturating_sub(1) } else { BULK_CREDIT };
                if len as u64 == most {
                    (input.splicing, input.bulk) = (Splicing::Off, input.bulk.min(1));
                }
                return Poll::Ready(Some(pipe));
            }
            Err(Errno::AGAIN) if was != Splicing::Readable => {
                let owner = Rc::new(Reader(self.0.clone()));
                input.readiness = Some(PollOp::start(driver, owner, libc::EPOLLIN as u32));
                return Poll::Pending;
            }
            // A splice stops at urgent data as if nothing more had come, or the stream had ended. Only
            // a receive can tell.
            Ok(0)
            | Err(Errno::AGAIN | Errno::INVAL | Errno::INTR | Errno::NOMEM | Errno::NOSYS) => {}
            // The kernel reports a reset once, and after that a clean end.
            Err(error) => input.end = Some(Err(error)),
        }
        Poll::Ready(None)
    }
}

struct Reader(Rc<State>);

impl Pollable for Reader {
    fn fd(&self) -> RawFd {
        self.0.fd.as_raw_fd()
    }

    fn ready(self: Rc<Self>, driver: &Driver) {
        let mut input = self.0.input.borrow_mut();
        input.readiness = None;
        if input.splicing != Splicing::Off {
            input.splicing = Splicing::Readable;
            driver.tasks.wake(input.waiter);
        }
    }
}
