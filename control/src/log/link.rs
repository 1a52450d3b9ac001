//! One connection to a syslog server, by TCP, TLS or a Unix stream. Every call here may block.
//!
//! Syslog has no acknowledgement but TCP's. Lines that lack even that when a connection fails are lost.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::Shutdown;
use std::time::{Duration, Instant};

use ringway_runtime::os::unacknowledged_bytes;
use ringway_tls::{Handshake, Session};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{SockAddr, Socket};

/// The lines of one TLS record arrive together or not at all.
const RECORD_BYTES: usize = 8 << 10;
/// The longest wait, after which a write is tried anyway: `poll` is silent until much room is free.
const TICK: Duration = Duration::from_millis(100);
/// How long a server gets to take the last lines and to close.
const FAREWELL: Duration = Duration::from_secs(1);
/// The most reads of what a server says, before each write.
const MAX_READS: usize = 16;

pub struct Link {
    socket: Socket,
    tls: Option<Session>,
    is_tcp: bool,
    /// What has yet to be written, and how much has been.
    output: Vec<u8>,
    written: u64,
    /// For what may not have arrived: where it ends in the stream, and how many lines it is.
    marks: VecDeque<(u64, u32)>,
}

impl Link {
    /// `socket` is non-blocking.
    pub fn open(
        (socket, address): (Socket, SockAddr),
        handshake: Option<Handshake>,
        timeout: Duration,
    ) -> io::Result<Self> {
        let deadline = Instant::now() + timeout;
        socket.connect_timeout(&address, timeout)?;
        socket.set_nonblocking(true)?;
        let (tls, is_tcp) = (handshake.map(Session::new), !address.is_unix());
        let mut link =
            Self { socket, tls, is_tcp, output: Vec::new(), written: 0, marks: <_>::default() };
        while link.tls.as_ref().is_some_and(|tls| !tls.is_established()) {
            link.flush(&|_| Instant::now() >= deadline)?;
            if Instant::now() >= deadline {
                return Err(io::Error::other("the TLS handshake has timed out"));
            }
            link.wait(PollFlags::IN);
            link.listen()?;
        }
        Ok(link)
    }

    /// Reads and drops what the server has said. It is an error if that has closed.
    pub fn listen(&mut self) -> io::Result<()> {
        let mut buffer = [0; 4096];
        for _ in 0..MAX_READS {
            match ((&self.socket).read(&mut buffer), &mut self.tls) {
                (Err(error), _) if error.kind() == io::ErrorKind::WouldBlock => break,
                (Err(error), _) => return Err(error),
                (Ok(1..), None) => {}
                (Ok(len @ 1..), Some(tls)) => {
                    tls.receive(&buffer[..len], &mut Vec::new()).map_err(refusal)?;
                    if tls.has_peer_closed() {
                        return Err(closed());
                    }
                }
                (Ok(_), _) => return Err(closed()),
            }
        }
        Ok(())
    }

    /// Frames `lines` for the next [`Self::flush`], by their newlines or else by their lengths.
    pub fn queue<'a>(
        &mut self,
        lines: impl Iterator<Item = &'a [u8]>,
        counts_octets: bool,
    ) -> io::Result<()> {
        let (mut lines, mut plain, mut count) = (lines.peekable(), Vec::new(), 0);
        self.tls.iter_mut().for_each(|tls| self.output.append(&mut tls.output));
        while let Some(line) = lines.next() {
            let out = if self.tls.is_some() { &mut plain } else { &mut self.output };
            // A length cannot be 0, so an empty line keeps its newline.
            let message = if counts_octets { &line[..(line.len() - 1).max(1)] } else { line };
            if counts_octets {
                io::Write::write_fmt(out, format_args!("{} ", message.len()))?;
            }
            out.extend_from_slice(message);
            count += 1;
            if let Some(tls) = &mut self.tls {
                if plain.len() < RECORD_BYTES && lines.peek().is_some() {
                    continue;
                }
                tls.send(&plain).map_err(refusal)?;
                self.output.append(&mut tls.output);
                plain.clear();
            }
            self.marks
                .push_back((self.written + self.output.len() as u64, std::mem::take(&mut count)));
        }
        Ok(())
    }

    /// Has the line that was queued last not count if it is lost.
    pub fn discount_last(&mut self) {
        self.marks.back_mut().into_iter().for_each(|(_, count)| *count = 0);
    }

    /// Writes all that is queued. `gives_up` is asked, with how long the server has taken nothing.
    pub fn flush(&mut self, gives_up: &dyn Fn(Duration) -> bool) -> io::Result<()> {
        self.tls.iter_mut().for_each(|tls| self.output.append(&mut tls.output));
        let (mut done, mut progressed_at) = (0, Instant::now());
        while done < self.output.len() {
            match self.socket.send_with_flags(&self.output[done..], nix::libc::MSG_NOSIGNAL) {
                Ok(len) => {
                    (done, progressed_at) = (done + len, Instant::now());
                    self.written += len as u64;
                }
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                Err(_) if gives_up(progressed_at.elapsed()) => {
                    return Err(io::Error::other("it takes nothing"));
                }
                Err(_) => self.wait(PollFlags::OUT),
            }
        }
        self.output.clear();
        self.forget_acknowledged();
        Ok(())
    }

    /// Ends the connection by a reset, so that the server does not take part of a line for a whole one.
    /// Returns how many of the last lines have not arrived.
    pub fn abandon(mut self) -> u64 {
        self.forget_acknowledged();
        // Without this, it is closed in the ordinary way.
        let _ = self.socket.set_linger(Some(Duration::ZERO));
        self.marks.iter().map(|&(_, count)| u64::from(count)).sum()
    }

    /// Ends the connection in good order, and returns the same. To close it with input unread would reset
    /// it, so this waits for the server's own close. The kernel goes on for one that is merely slow.
    pub fn close(mut self) -> u64 {
        let deadline = Instant::now() + FAREWELL;
        self.tls.iter_mut().for_each(Session::close);
        // A failure shows in the reading below.
        let _ = self.flush(&|_| Instant::now() >= deadline);
        let _ = self.socket.shutdown(Shutdown::Write);
        while Instant::now() < deadline {
            match self.listen() {
                Ok(()) => self.wait(PollFlags::IN),
                Err(_) => return self.abandon(),
            }
        }
        0
    }

    fn forget_acknowledged(&mut self) {
        let pending = self.is_tcp.then(|| unacknowledged_bytes(&self.socket).ok()).flatten();
        let arrived = self.written.saturating_sub(pending.unwrap_or(0) as u64);
        self.marks.drain(..self.marks.partition_point(|&(end, _)| end <= arrived));
    }

    fn wait(&self, events: PollFlags) {
        let tick = Timespec { tv_sec: 0, tv_nsec: TICK.subsec_nanos().into() };
        // Whatever has ended the wait, the caller tries again.
        let _ = poll(&mut [PollFd::new(&self.socket, events)], Some(&tick));
    }
}

fn closed() -> io::Error {
    io::Error::other("it has closed the connection")
}

pub fn refusal(error: ringway_tls::Error) -> io::Error {
    io::Error::other(error.explain())
}
