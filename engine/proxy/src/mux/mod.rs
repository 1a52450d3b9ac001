//! Multiplexers: they turn a connection's bytes into version-neutral messages, and back.
//!
//! A stream sees its two ends only through the traits here. A head is a [`Head`], and a body is a
//! series of [`Buf`]s that may end in trailers.

pub mod fcgi;
pub mod h1;
pub mod h2;
#[cfg(feature = "http3")]
pub mod h3;
mod jobs;
mod server;
pub mod shared;

use std::task::Poll;

use ringway_config::Protocol;
use ringway_protocols::message::Head;
use ringway_rules::Facts;
use ringway_runtime::{Buf, Instant, spawn};
use socket2::SockRef;

use crate::frontend::{Hold, Session};
use crate::stream::Workspace;

pub use server::Server;

/// Serves a client in the version that `proto` or ALPN names, and else as HTTP/1 until it shows
/// otherwise. `inspected` is the workspace of a connection that began as TCP.
pub fn serve_http(
    session: Session,
    frontend: &Hold,
    mut client: h1::Connection,
    inspected: Option<Box<Workspace>>,
) {
    let switched =
        inspected.as_ref().and_then(|workspace| workspace.txn.directives.as_ref()?.protocol);
    let agreed = (client.transport().alpn() == Some(b"h2")).then_some(Protocol::Http2);
    let forced = frontend
        .bind()
        .and_then(|bind| bind.mux.protocol)
        .filter(|&protocol| protocol != Protocol::Bytes);
    frontend.counts.increment(crate::stats::Stat::HttpConnections);
    match switched.or(forced).or(agreed) {
        Some(Protocol::Http2) => h2::start(session, client.into_transport()),
        _ => _ = spawn(h1::serve(session, client, inspected)),
    }
}

/// Why one end of a stream cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The peer closed or reset before its message was whole, or takes no more.
    Closed,
    /// The peer broke the protocol. A client is answered with this status.
    Malformed(u16),
}

/// How what was sent to an end is faring.
#[derive(Clone, Copy)]
pub struct Output {
    /// Whether bytes are waiting for the peer to take them.
    pub congested: bool,
    /// When it last took some.
    pub progressed_at: Instant,
}

/// One end of a stream, after the heads. Each `poll_*` that is pending wakes the current task.
pub trait Endpoint {
    /// The next bytes of the body, or `None` at its end, when `trailers` holds any that it had.
    fn poll_body(&mut self, trailers: &mut Head) -> Poll<Result<Option<Buf>, Fault>>;

    /// Whether [`Self::poll_body`] has nothing more to give.
    fn body_ended(&self) -> bool;

    /// Ready when the peer has sent all that it ever will: with an error if it is gone for certain.
    fn poll_closed(&self) -> Poll<Result<(), Fault>>;

    /// Ready when more may be sent. This is the back-pressure.
    fn poll_writable(&self) -> Poll<Result<(), Fault>>;

    /// Ready when all that was sent has left this process.
    fn poll_flushed(&self) -> Poll<Result<(), Fault>>;

    fn send_body(&mut self, data: Buf);

    /// Ends the outgoing body. For a tunnel, that is a half-close.
    fn end_body(&mut self, trailers: &Head);

    /// The state of the output. The current task is woken when that changes.
    fn output(&self) -> Result<Output, Fault>;

    /// How many of the next bytes on its socket are body, just as it is to be passed on.
    #[inline]
    fn plain_bytes_ahead(&self) -> u64 {
        0
    }

    /// Its connection, if it has one to itself.
    fn plain(&mut self) -> Option<&mut h1::Connection> {
        None
    }

    /// From here on, both bodies are plain bytes until the peer closes.
    fn start_tunnel(&mut self);

    /// The socket underneath, for its addresses and options.
    fn socket(&self) -> SockRef<'_>;

    /// Its connection, as traces name it.
    fn subject(&self) -> crate::tracing::Subject<'static> {
        crate::tracing::Subject::of_socket(&self.socket())
    }

    /// The round trip and the losses of its connection.
    fn path_figures(&self) -> Option<ringway_rules::TcpInfo> {
        crate::stream::tcp_info(&self.socket())
    }
}

/// Whoever waits for a connection to a server, and may give up.
pub trait Presence {
    /// As [`Endpoint::poll_closed`].
    fn poll_gone(&self) -> Poll<Result<(), Fault>>;
}

impl<E: Endpoint> Presence for E {
    #[inline]
    fn poll_gone(&self) -> Poll<Result<(), Fault>> {
        self.poll_closed()
    }
}

/// The end of a stream that sent the request.
pub trait Client: Endpoint {
    /// Sends an interim response, and says how many bytes that took.
    fn send_interim(&mut self, head: &Head) -> usize;

    /// The same for the final response's head. A body that the client must not get, as after HEAD,
    /// is dropped when it is sent.
    fn send_response(&mut self, head: &Head) -> usize;

    /// Sends a 101, or a 2xx to CONNECT.
    fn send_tunnel_response(&mut self, head: &Head) -> usize;

    /// Takes no request after this one. Called before the response, it is announced there.
    fn refuse_more(&mut self);

    /// Ends the stream so that the client sees that its response is not whole.
    fn abort(&mut self);

    /// As [`Self::abort`], and what the client has not yet taken is dropped.
    fn drop_stream(&mut self) {
        self.abort();
    }

    /// Closes the connection, with no answer to this stream or any other.
    fn reject(&mut self) {
        self.abort();
    }

    /// Brings up to date what `facts` say of this end, if it is one stream of many.
    #[inline]
    fn describe(&self, _facts: &mut Facts) {}

    /// Ends the connection at once: nothing more is sent or read.
    fn cut_off(&mut self);
}
