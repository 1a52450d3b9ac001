//! Stream sockets on the ring.

mod deferred;
mod pipe;
mod receive;
mod send;

use std::cell::RefCell;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd};
use std::rc::Rc;
use std::time::Duration;

use io_uring::squeue::Flags;
use io_uring::{opcode, types};
use rustix::io::Errno;
use socket2::{SockAddr, SockRef};

use crate::driver;

pub use deferred::BeforeSend;
pub(crate) use deferred::Deferred;
pub(crate) use pipe::spare_pipes;
pub use pipe::{Pipe, PipeLimits, close_spare_pipes, open_pipes};
use receive::Receive;
pub(crate) use receive::{Receiver, receive_cancelled};
pub(crate) use send::Sender;

/// A connected TCP or Unix socket.
///
/// Writing only queues: the runtime sends once per turn, and owns all re-arming in both directions.
/// One task may wait to receive while another waits to send. An idle socket holds no buffer.
/// Dropping it discards what is unsent, so await [`Self::poll_flushed`] first.
pub struct Socket(Rc<State>);

/// Each operation in the kernel holds a reference to this, and the descriptor closes with the last
/// one. So a completion can never reach memory or a descriptor that has been used again.
struct State {
    fd: ManuallyDrop<OwnedFd>,
    input: RefCell<receive::Input>,
    output: RefCell<send::Output>,
}

impl Socket {
    /// Takes over a connected, non-blocking socket.
    pub fn new(fd: OwnedFd) -> Self {
        let fd = ManuallyDrop::new(fd);
        Self(Rc::new(State { fd, input: RefCell::default(), output: RefCell::default() }))
    }

    /// Starts to connect a non-blocking socket. [`Self::poll_connected`] gives the outcome; what is
    /// written before then is sent once it has connected.
    pub fn connect(socket: socket2::Socket, address: &SockAddr) -> io::Result<Self> {
        let pending = match socket.connect(address) {
            Ok(()) => false,
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => true,
            Err(error) => return Err(error),
        };
        let socket = Self::new(socket.into());
        if pending {
            socket.await_connection();
        }
        Ok(socket)
    }

    /// Socket options and addresses.
    pub fn options(&self) -> SockRef<'_> {
        SockRef::from(self)
    }

    /// Makes dropping the socket reset the connection, so that the peer cannot take the end of a
    /// stream that was cut short for a clean one.
    pub fn reset_on_close(&self) {
        // This fails only where there is no connection left to reset.
        let _ = self.options().set_linger(Some(Duration::ZERO));
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.fd.as_fd()
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.0.output.borrow_mut().abandon();
        driver::try_with(|driver| self.0.stop_receiving(driver));
    }
}

impl State {
    #[inline]
    fn target(&self) -> types::Fd {
        types::Fd(self.fd.as_raw_fd())
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let fd = unsafe { ManuallyDrop::take(&mut self.fd) };
        driver::try_with(|driver| {
            let close = opcode::Close::new(types::Fd(fd.into_raw_fd())).build();
            // SAFETY: the descriptor was ours, and no other operation names it any more.
            unsafe { driver.ring.borrow_mut().push(&close.flags(Flags::SKIP_SUCCESS)) };
        });
    }
}

fn errno(result: i32) -> Errno {
    Errno::from_raw_os_error(-result)
}

/// Where the state lies that a receive's completion is for.
#[inline]
pub(crate) fn state_of(completion: &crate::ring::Completion) -> crate::Region {
    crate::Region::at(completion.address(), size_of::<State>())
}
