//! Writing lines to a descriptor, a file or a syslog socket. Every call here may block.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use ringway_config::LogTarget;
use ringway_runtime::os::inherited_descriptor;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::FileType;
use rustix::io::Errno;
use rustix::net::sockopt::socket_type;
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketType, sendmmsg};
use socket2::{SockAddr, Socket, Type};

use super::lines::Lines;
use super::sink::{Manner, Outlet, Sink};

const DATAGRAMS_PER_CALL: usize = 64;

/// An open target.
pub struct Output {
    fd: Descriptor,
    framing: Framing,
    /// Of a syslog socket: where it leads, and whether it has yet to connect there.
    server: Option<SockAddr>,
    is_pending: bool,
    /// Whether it connected before any chroot, which will do if it cannot inside.
    has_fallback: bool,
    lost: u64,
}

enum Descriptor {
    Own(OwnedFd),
    /// Standard output and error are used in place, so that a daemon lets go.
    Standard(BorrowedFd<'static>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    Stream,
    /// Writes stay within `PIPE_BUF`, so that those of another process never split a line.
    Pipe,
    Datagrams,
}

impl Output {
    /// A syslog server need not be there yet. A target that is a file comes with it.
    pub fn open(target: &LogTarget, file: Option<OwnedFd>) -> io::Result<Self> {
        let server: Option<SockAddr> = match target {
            LogTarget::Udp(address) => Some((*address).into()),
            LogTarget::Unix(path) => Some(SockAddr::unix(path)?),
            _ => None,
        };
        let fd = match (target, server) {
            (_, Some(server)) => {
                let mut output =
                    Self::of_socket((Socket::new(server.domain(), Type::DGRAM, None)?, server));
                output.has_fallback = output.connect().is_ok();
                return Ok(Self { is_pending: true, ..output });
            }
            (LogTarget::Fd(1), _) => Descriptor::Standard(rustix::stdio::stdout()),
            (LogTarget::Fd(2), _) => Descriptor::Standard(rustix::stdio::stderr()),
            (LogTarget::Fd(fd), _) => Descriptor::Own(inherited_descriptor(*fd)?),
            _ => Descriptor::Own(file.ok_or(io::ErrorKind::NotFound)?),
        };
        let framing = match FileType::from_raw_mode(rustix::fs::fstat(&fd)?.st_mode) {
            FileType::Fifo => Framing::Pipe,
            FileType::Socket if socket_type(&fd)? != SocketType::STREAM => Framing::Datagrams,
            _ => Framing::Stream,
        };
        Ok(Self { fd, framing, server: None, is_pending: false, has_fallback: false, lost: 0 })
    }

    /// A datagram socket, and where it is to lead.
    pub fn of_socket((socket, server): (Socket, SockAddr)) -> Self {
        let (fd, framing) = (Descriptor::Own(socket.into()), Framing::Datagrams);
        Self { fd, framing, server: Some(server), is_pending: true, has_fallback: false, lost: 0 }
    }

    /// The same for two descriptors of one pipe, terminal or file, as after `2>&1`.
    pub fn identity(&self) -> Option<(u64, u64)> {
        rustix::fs::fstat(&self.fd).ok().map(|status| (status.st_dev, status.st_ino))
    }

    pub(super) fn manner(&self) -> Manner {
        Manner { keeps_frames: self.framing == Framing::Datagrams, ..Manner::default() }
    }

    fn connect(&mut self) -> io::Result<()> {
        if let Some(address) = self.server.as_ref().filter(|_| self.is_pending) {
            let result = socket2::SockRef::from(&self.fd).connect(address);
            if !std::mem::take(&mut self.has_fallback) {
                result?;
            }
            self.is_pending = false;
        }
        Ok(())
    }

    fn send(&self, bytes: &[u8], offset: usize, ends: &[usize]) -> rustix::io::Result<usize> {
        let ends = &ends[..ends.len().min(DATAGRAMS_PER_CALL)];
        let starts = [offset].into_iter().chain(ends.iter().copied());
        let slices: Vec<_> =
            starts.zip(ends).map(|(at, &end)| [IoSlice::new(&bytes[at..end])]).collect();
        let mut controls: Vec<_> = ends.iter().map(|_| SendAncillaryBuffer::default()).collect();
        let messages = slices.iter().zip(&mut controls);
        let mut messages: Vec<_> =
            messages.map(|(slice, control)| MMsgHdr::new(slice, control)).collect();
        let sent = sendmmsg(&self.fd, &mut messages, SendFlags::NOSIGNAL)?;
        Ok(ends[..sent].last().copied().unwrap_or(offset))
    }
}

impl Outlet for Output {
    /// Makes one call.
    fn write(&mut self, lines: &Lines, offset: usize, _: &Sink) -> io::Result<usize> {
        self.connect()?;
        let ends = lines.ends_after(offset);
        let write =
            |end| rustix::io::write(&self.fd, &lines.bytes[offset..end]).map(|n| offset + n);
        let result = match self.framing {
            Framing::Stream => write(lines.bytes.len()),
            Framing::Pipe => {
                let fitting = ends.partition_point(|&end| end - offset <= rustix::pipe::PIPE_BUF);
                write(ends[fitting.saturating_sub(1)])
            }
            Framing::Datagrams => self.send(&lines.bytes, offset, ends),
        };
        match result {
            // Whoever passed the descriptor on may have made it non-blocking.
            Err(Errno::AGAIN) => {
                poll(&mut [PollFd::new(&self.fd, PollFlags::OUT)], None)?;
                Ok(offset)
            }
            Err(error) => {
                // Over UDP, this tells of a line that was sent earlier.
                let is_udp = self.server.as_ref().is_some_and(|server| !server.is_unix());
                self.lost += u64::from(is_udp && error == Errno::CONNREFUSED);
                self.is_pending = true;
                Err(error.into())
            }
            Ok(reached) => Ok(reached),
        }
    }

    fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    fn replace_file(&mut self, file: OwnedFd) {
        self.fd = Descriptor::Own(file);
    }
}

impl AsFd for Descriptor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Own(fd) => fd.as_fd(),
            Self::Standard(fd) => *fd,
        }
    }
}
