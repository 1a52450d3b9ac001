//! A connection's bytes, as multiplexers see them.

use std::task::Poll;

use ringway_runtime::{Buf, Errno, Instant, Socket, TaskId};
use socket2::SockRef;

/// A socket, and any layer on it. Each method does what that of [`Socket`] does.
pub struct Transport {
    socket: Socket,
}

impl Transport {
    pub fn new(socket: Socket) -> Self {
        Self { socket }
    }

    /// The protocol that a TLS handshake agreed on.
    #[expect(dead_code)]
    pub fn alpn(&self) -> Option<&[u8]> {
        None
    }

    #[inline]
    pub fn poll_receive(&self) -> Poll<Result<Option<Buf>, Errno>> {
        self.socket.poll_receive()
    }

    #[inline]
    pub fn poll_peer_closed(&self) -> Poll<Result<(), Errno>> {
        self.socket.poll_peer_closed()
    }

    #[inline]
    pub fn unread(&self, buf: Buf) {
        self.socket.unread(buf);
    }

    #[inline]
    pub fn has_input(&self) -> bool {
        self.socket.has_input()
    }

    #[inline]
    pub fn is_quiet(&self) -> bool {
        self.socket.is_quiet()
    }

    #[inline]
    pub fn wake_when_readable(&self, task: TaskId) {
        self.socket.wake_when_readable(task);
    }

    #[inline]
    pub fn write(&self, bytes: &[u8]) {
        self.socket.write(bytes);
    }

    #[inline]
    pub fn send(&self, buf: Buf) {
        self.socket.send(buf);
    }

    #[inline]
    pub fn shutdown(&self) {
        self.socket.shutdown();
    }

    #[inline]
    pub fn prepare_to_close(&self) {
        self.socket.prepare_to_close();
    }

    #[inline]
    pub fn reset_on_close(&self) {
        self.socket.reset_on_close();
    }

    #[inline]
    pub fn poll_writable(&self) -> Poll<Result<(), Errno>> {
        self.socket.poll_writable()
    }

    #[inline]
    pub fn poll_flushed(&self) -> Poll<Result<(), Errno>> {
        self.socket.poll_flushed()
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.socket.is_congested()
    }

    #[inline]
    pub fn watch_output(&self) -> Result<(), Errno> {
        self.socket.watch_output()
    }

    #[inline]
    pub fn is_flushed(&self) -> bool {
        self.socket.is_flushed()
    }

    #[inline]
    pub fn sent_at(&self) -> Instant {
        self.socket.sent_at()
    }

    #[inline]
    pub fn options(&self) -> SockRef<'_> {
        self.socket.options()
    }
}
