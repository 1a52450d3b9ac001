//! Sending from a pipe. The ring would hand that to a worker thread, so these are plain calls that
//! never wait, made when the turn's sends are queued.

use std::rc::Rc;

use rustix::io::Errno;
use rustix::net::{SendFlags, send};
use rustix::pipe::{SpliceFlags, splice};

use super::{Output, block};
use crate::driver::Driver;
use crate::socket::pipe::Ends;
use crate::socket::{Pipe, Socket, State};

impl Socket {
    /// Queues the bytes of `pipe`. The socket must be [writable](Self::poll_writable), and is not so
    /// again until they have left.
    pub fn send_pipe(&self, mut pipe: Pipe) {
        self.enqueue(|output, _| {
            assert!(output.pipe.is_none(), "a socket sends from one pipe at a time");
            std::mem::swap(&mut pipe.ends().before, &mut output.queue);
            output.pipe = Some(pipe);
        });
    }
}

/// Sends what it can of the socket's pipe, and says whether the queue behind that may follow.
pub(super) fn drain(state: &Rc<State>, driver: &Driver, output: &mut Output) -> bool {
    let Some(mut pipe) = output.pipe.take() else { return true };
    let before = output.sent;
    let outcome = send_all(state, pipe.ends(), &mut output.sent);
    if output.sent > before || !output.congested {
        output.sent_at = driver.now.get();
    }
    if std::mem::replace(&mut output.congested, outcome.is_err()) || outcome.is_err() {
        driver.tasks.wake(output.watcher);
    }
    match outcome {
        Ok(()) => {}
        Err(Errno::AGAIN | Errno::INTR) => {
            pipe.ends().before.pack();
            output.pipe = Some(pipe);
            block(state, driver, output);
        }
        Err(error) => output.fail(error),
    }
    output.wake(driver);
    outcome.is_ok()
}

fn send_all(state: &State, ends: &mut Ends, sent: &mut u64) -> Result<(), Errno> {
    let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL | SendFlags::MORE;
    while !ends.before.is_empty() {
        let len = ends.before.iter().next().map_or(Ok(0), |buf| send(&*state.fd, buf, flags))?;
        ends.before.advance(len);
        *sent += len as u64;
    }
    while ends.len > 0 {
        match splice(&ends.reader, None, &*state.fd, None, ends.len, SpliceFlags::NONBLOCK)? {
            0 => return Err(Errno::PIPE),
            len => (ends.len, *sent) = (ends.len - len, *sent + len as u64),
        }
    }
    Ok(())
}
