//! Accepting connections.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Poll, ready};

use socket2::{SockAddr, Socket};

use crate::driver;
use crate::readiness::Watch;

/// Accepts from a non-blocking listening socket, which other threads may share.
///
/// The ring only reports that a connection waits, and `accept4` takes it. A multishot accept would
/// empty the backlog whatever the limit on connections, and cannot give the peer's address.
pub struct Listener {
    watch: Watch<Arc<Socket>>,
    max_batch: u32,
    /// How many accepts to try on each report. A failed accept makes and frees a socket, so this
    /// grows only while connections keep waiting.
    batch: u32,
    left: u32,
    reported_turn: u64,
}

impl Listener {
    /// At most `max_batch` connections are accepted before the loop takes a turn.
    pub fn new(socket: Arc<Socket>, max_batch: u32) -> Self {
        Self::watching(Watch::new(socket), max_batch)
    }

    /// The same for a socket that many threads accept from. A connection wakes only one of them.
    pub fn in_turns(socket: Arc<Socket>, max_batch: u32) -> Self {
        Self::watching(Watch::in_turns(socket), max_batch)
    }

    fn watching(watch: Watch<Arc<Socket>>, max_batch: u32) -> Self {
        Self { watch, max_batch: max_batch.max(1), batch: 1, left: 0, reported_turn: 0 }
    }

    /// Ready when a connection probably waits. It stays in the backlog until [`Self::accept`].
    pub fn poll_ready(&mut self) -> Poll<()> {
        if self.left == 0 {
            ready!(self.watch.poll_readable());
            let turn = driver::with(|driver| driver.turn.get());
            if std::mem::replace(&mut self.reported_turn, turn) + 1 == turn {
                self.batch = self.batch.saturating_add(1).min(self.max_batch);
            }
            self.left = self.batch;
        }
        Poll::Ready(())
    }

    /// Leaves later connections to the socket's other users. If they take turns, none hears of one
    /// that waits by now, so the caller must then accept those.
    pub async fn stop_watching(&mut self) {
        self.watch.stop().await;
    }

    /// Takes a waiting connection, non-blocking, with its peer's address; `None` if none waits.
    /// After an error, such as a lack of descriptors, the caller should pause.
    pub fn accept(&mut self) -> io::Result<Option<(OwnedFd, SockAddr)>> {
        self.left = self.left.saturating_sub(1);
        let error = match self.watch.source().accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) {
            Ok((socket, peer)) => return Ok(Some((socket.into(), peer))),
            Err(error) => error,
        };
        (self.batch, self.left) = (self.batch.div_ceil(2), 0);
        match error.raw_os_error() {
            Some(libc::EAGAIN | libc::EINTR | libc::ECONNABORTED | libc::EPROTO) => Ok(None),
            _ => Err(error),
        }
    }

    /// Ready with the next connection, for a caller that has no limit to check first.
    pub fn poll_accept(&mut self) -> Poll<io::Result<(OwnedFd, SockAddr)>> {
        loop {
            ready!(self.poll_ready());
            if let Some(accepted) = self.accept().transpose() {
                return Poll::Ready(accepted);
            }
        }
    }
}
