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
use socket2::{Domain, SockAddr, Socket, Type};

use super::sink::Lines;

const DATAGRAMS_PER_CALL: usize = 64;

/// An open target.
pub struct Output {
    pub target: LogTarget,
    /// `None` for standard output and error, which are used in place so that a daemon lets go.
    fd: Option<OwnedFd>,
    framing: Framing,
    /// Where a syslog socket has yet to connect to.
    pending: Option<SockAddr>,
    /// Whether it connected before any chroot, which will do if it cannot inside.
    has_fallback: bool,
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
        let socket = |domain| Socket::new(domain, Type::DGRAM, None).map(OwnedFd::from);
        let fd = match target {
            LogTarget::Fd(1 | 2) => None,
            LogTarget::Fd(fd) => Some(inherited_descriptor(*fd)?),
            LogTarget::File(_) => Some(file.ok_or(io::ErrorKind::NotFound)?),
            LogTarget::Udp(address) => Some(socket(Domain::for_address(*address))?),
            LogTarget::Unix(_) => Some(socket(Domain::UNIX)?),
        };
        let (framing, pending) = (Framing::Stream, server(target)?);
        let mut output = Self { target: target.clone(), fd, framing, pending, has_fallback: false };
        output.framing = match FileType::from_raw_mode(rustix::fs::fstat(output.fd())?.st_mode) {
            FileType::Fifo => Framing::Pipe,
            FileType::Socket if socket_type(output.fd())? != SocketType::STREAM => {
                Framing::Datagrams
            }
            _ => Framing::Stream,
        };
        output.has_fallback = output.connect().is_ok();
        output.pending = server(target)?;
        Ok(output)
    }

    fn fd(&self) -> BorrowedFd<'_> {
        match (&self.fd, &self.target) {
            (Some(fd), _) => fd.as_fd(),
            (None, LogTarget::Fd(1)) => rustix::stdio::stdout(),
            (None, _) => rustix::stdio::stderr(),
        }
    }

    /// The same for two descriptors of one pipe, terminal or file, as after `2>&1`.
    pub fn identity(&self) -> Option<(u64, u64)> {
        let status = rustix::fs::fstat(self.fd()).ok()?;
        matches!(self.target, LogTarget::Fd(_)).then_some((status.st_dev, status.st_ino))
    }

    pub fn replace_file(&mut self, file: OwnedFd) {
        self.fd = Some(file);
    }

    /// Makes one call for the bytes from `offset` on, and returns the offset that it reached.
    pub fn write(&mut self, lines: &Lines, offset: usize) -> io::Result<usize> {
        self.connect()?;
        let ends = lines.ends_after(offset);
        let write =
            |end| rustix::io::write(self.fd(), &lines.bytes[offset..end]).map(|n| offset + n);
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
                poll(&mut [PollFd::new(&self.fd(), PollFlags::OUT)], None)?;
                Ok(offset)
            }
            Err(error) => {
                self.pending = server(&self.target)?;
                Err(error.into())
            }
            Ok(reached) => Ok(reached),
        }
    }

    /// Whether `error` tells of a line that was sent earlier and did not arrive.
    pub fn has_lost_one(&self, error: &io::Error) -> bool {
        matches!(self.target, LogTarget::Udp(_)) && error.kind() == io::ErrorKind::ConnectionRefused
    }

    fn connect(&mut self) -> io::Result<()> {
        if let Some(address) = &self.pending {
            let result = socket2::SockRef::from(&self.fd()).connect(address);
            if !std::mem::take(&mut self.has_fallback) {
                result?;
            }
            self.pending = None;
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
        let sent = sendmmsg(self.fd(), &mut messages, SendFlags::NOSIGNAL)?;
        Ok(ends[..sent].last().copied().unwrap_or(offset))
    }
}

fn server(target: &LogTarget) -> io::Result<Option<SockAddr>> {
    match target {
        LogTarget::Udp(address) => Ok(Some((*address).into())),
        LogTarget::Unix(path) => SockAddr::unix(path).map(Some),
        LogTarget::Fd(_) | LogTarget::File(_) => Ok(None),
    }
}
