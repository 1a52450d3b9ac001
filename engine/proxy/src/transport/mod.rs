//! A connection's bytes, as multiplexers see them.

mod handshake;
mod limits;
mod tls;

use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::task::Poll;

use ringway_runtime::{Buf, Errno, Instant, Socket, TaskId};
use ringway_tls::Facts;
use socket2::SockRef;

pub use handshake::{EarlyData, Shaking};
pub use limits::{SharedTlsLimits, TlsLimits};
use tls::Layer;

/// A socket, and any layer on it. Each method does what that of [`Socket`] does.
///
/// With TLS, [`Self::shutdown`] and [`Self::prepare_to_close`] send close_notify, and a drop does
/// not: the peer can tell a stream that was cut short.
pub struct Transport {
    socket: Socket,
    tls: Option<Rc<Layer>>,
}

/// An idle transport between two cores.
pub struct Detached(OwnedFd, Option<tls::Kept>);

impl Detached {
    /// `None` at `maxsslconn`.
    pub fn attach(self, limits: &TlsLimits) -> Option<Transport> {
        let tls = match self.1 {
            Some(kept) => Some(Layer::restore(kept, limits.record_bytes, limits.take_slot()?)),
            None => None,
        };
        Some(Transport { socket: Socket::new(self.0), tls })
    }
}

/// Calls the layer's method, or else the socket's.
macro_rules! by_layer {
    ($self:ident.$method:ident($($argument:ident),*)) => {
        match &$self.tls {
            None => $self.socket.$method($($argument),*),
            Some(layer) => layer.$method(&$self.socket, $($argument),*),
        }
    };
}

impl Transport {
    pub fn new(socket: Socket) -> Self {
        Self { socket, tls: None }
    }

    /// Takes an idle transport off this core. `None` if it has turned out not to be idle.
    pub async fn detach(self) -> Option<Detached> {
        let tls = match self.tls {
            Some(layer) => Some(layer.keep()?),
            None => None,
        };
        Some(Detached(self.socket.detach().await?, tls))
    }

    #[inline]
    pub fn tls(&self) -> Option<&Rc<Facts>> {
        self.tls.as_ref().map(|layer| &layer.facts)
    }

    /// The socket, if no layer is on it.
    #[inline]
    pub fn plain(&self) -> Option<&Socket> {
        self.tls.is_none().then_some(&self.socket)
    }

    /// The protocol that a TLS handshake agreed on.
    pub fn alpn(&self) -> Option<&[u8]> {
        self.tls()?.terms()?.alpn.as_deref()
    }

    /// Whether the stream ended between two records but without close_notify, so that someone on
    /// the way may have cut it short. Many peers end that way; only the framing above can tell.
    pub fn may_be_truncated(&self) -> bool {
        self.tls.as_ref().is_some_and(|layer| layer.may_be_truncated())
    }

    /// Sends close_notify at once if it can, for a connection that is about to be dropped.
    pub fn take_leave(&self) {
        self.tls.iter().for_each(|layer| layer.take_leave(&self.socket));
    }

    #[inline]
    pub fn poll_receive(&self) -> Poll<Result<Option<Buf>, Errno>> {
        by_layer!(self.poll_receive())
    }

    #[inline]
    pub fn poll_peer_closed(&self) -> Poll<Result<(), Errno>> {
        by_layer!(self.poll_peer_closed())
    }

    #[inline]
    pub fn unread(&self, buf: Buf) {
        match &self.tls {
            None => self.socket.unread(buf),
            Some(layer) => layer.unread(buf),
        }
    }

    #[inline]
    pub fn has_input(&self) -> bool {
        by_layer!(self.has_input())
    }

    #[inline]
    pub fn is_quiet(&self) -> bool {
        by_layer!(self.is_quiet())
    }

    #[inline]
    pub fn wake_when_readable(&self, task: TaskId) {
        self.socket.wake_when_readable(task);
    }

    #[inline]
    pub fn write(&self, bytes: &[u8]) {
        by_layer!(self.write(bytes))
    }

    #[inline]
    pub fn send(&self, buf: Buf) {
        match &self.tls {
            None => self.socket.send(buf),
            Some(layer) => layer.write(&self.socket, &buf),
        }
    }

    #[inline]
    pub fn shutdown(&self) {
        by_layer!(self.shutdown())
    }

    #[inline]
    pub fn prepare_to_close(&self) {
        by_layer!(self.prepare_to_close())
    }

    #[inline]
    pub fn reset_on_close(&self) {
        self.socket.reset_on_close();
    }

    #[inline]
    pub fn poll_writable(&self) -> Poll<Result<(), Errno>> {
        by_layer!(self.poll_writable())
    }

    #[inline]
    pub fn poll_flushed(&self) -> Poll<Result<(), Errno>> {
        by_layer!(self.poll_flushed())
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.socket.is_congested()
    }

    #[inline]
    pub fn watch_output(&self) -> Result<(), Errno> {
        by_layer!(self.watch_output())
    }

    #[inline]
    pub fn is_flushed(&self) -> bool {
        by_layer!(self.is_flushed())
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
