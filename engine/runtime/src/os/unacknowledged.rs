//! How far a connection's peer has taken what was sent.

use std::io;
use std::os::fd::AsRawFd;

use socket2::Socket;

/// The bytes written to a TCP socket that its peer has not acknowledged. It holds after a reset too.
pub fn unacknowledged_bytes(socket: &Socket) -> io::Result<usize> {
    let mut bytes: libc::c_int = 0;
    // SAFETY: this request writes one `int`, and `bytes` is one.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) } {
        0 => Ok(bytes.max(0) as usize),
        _ => Err(io::Error::last_os_error()),
    }
}
