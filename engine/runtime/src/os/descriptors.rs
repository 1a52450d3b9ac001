//! Looking at this process's descriptors, with no need of `/proc`.

use std::os::fd::{BorrowedFd, RawFd};

use rustix::fs::{FileType, fstat};
use rustix::net::sockopt::socket_acceptconn;
use socket2::{SockAddr, SockRef};

pub enum Descriptor {
    Listener(SockAddr),
    /// Our address, and the peer's if it is connected.
    Socket(SockAddr, Option<SockAddr>),
    Pipe,
    File,
    /// A ring, an eventfd, a device and the like.
    Other,
}

/// What `fd` is, if it is open. If it is closed meanwhile, the answer may be about its next use.
pub fn describe_descriptor(fd: RawFd) -> Option<Descriptor> {
    // SAFETY: it is not -1, and is only asked about: no call below changes or closes it, and each
    // fails if it is not open.
    let fd = (fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) })?;
    Some(match FileType::from_raw_mode(fstat(fd).ok()?.st_mode) {
        FileType::Socket => {
            let socket = SockRef::from(&fd);
            match socket_acceptconn(fd).ok()? {
                true => Descriptor::Listener(socket.local_addr().ok()?),
                false => Descriptor::Socket(socket.local_addr().ok()?, socket.peer_addr().ok()),
            }
        }
        FileType::Fifo => Descriptor::Pipe,
        FileType::RegularFile => Descriptor::File,
        _ => Descriptor::Other,
    })
}
