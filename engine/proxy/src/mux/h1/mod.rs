//! HTTP/1 on a socket, towards a client or a server. A TCP stream is the same with a tunnel.

mod client;
mod close;
mod preface;
mod serve;
mod server;
mod splice;

use std::cell::RefCell;
use std::task::{Poll, ready};

use ringway_protocols::h1::{self, BodyDecoder, Framing, Limits, Parsed};
use ringway_protocols::message::{Head, Version};
use ringway_runtime::Buf;

use super::{Endpoint, Fault, Output};
use crate::trace;
use crate::tracing::Subject;
use crate::transport::Transport;

pub use serve::serve;

/// A connection, which carries one exchange at a time.
pub struct Connection {
    socket: Transport,
    incoming: BodyDecoder,
    outgoing: Outgoing,
    /// Whether another exchange may follow this one.
    keep_alive: bool,
    /// The version of the last head received.
    peer_version: Version,
    /// Whether the client's request was HEAD.
    asked_head: bool,
    /// Whether the connection is to be dropped without another byte.
    is_cut_off: bool,
    /// Whether the outgoing body was cut short where its framing cannot show that.
    must_reset: bool,
    /// Whether the kernel was told to acknowledge the client's first bytes at once.
    acknowledged: bool,
    /// Whether the server answered early, so that the kernel may still hold part of the request.
    answered_early: bool,
    is_tunnel: bool,
}

/// How the body being sent is framed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outgoing {
    /// No message is being sent.
    Idle,
    Counted,
    Chunked,
    UntilClose,
    Tunnel,
    /// The message has no body on the wire, whatever it came with.
    Discarded,
}

thread_local! {
    /// Where a head is put together. One for the whole core stays in the CPU's cache.
    static ENCODED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Connection {
    pub fn new(socket: Transport) -> Self {
        Self {
            socket,
            incoming: BodyDecoder::new(Framing::None),
            outgoing: Outgoing::Idle,
            keep_alive: true,
            peer_version: Version::Http11,
            asked_head: false,
            is_cut_off: false,
            must_reset: false,
            acknowledged: false,
            answered_early: false,
            is_tunnel: false,
        }
    }

    /// For the handshakes that precede the first exchange.
    pub fn transport(&mut self) -> &mut Transport {
        &mut self.socket
    }

    #[inline]
    pub fn tls(&self) -> Option<&std::rc::Rc<ringway_tls::Facts>> {
        self.socket.tls()
    }

    /// Makes a tunnel that has sent nothing an HTTP connection, whose first bytes are `inspected`.
    pub fn restart_as_http(self, inspected: &[u8]) -> Self {
        self.socket.unread(Buf::copy_from(inspected));
        Self::new(self.socket)
    }

    /// Takes in `buf`, which follows the bytes in `partial`, and says whether `head` is now whole.
    /// A head that arrives in one piece is not gathered first.
    #[inline]
    fn read_head(
        &mut self,
        mut buf: Buf,
        partial: &mut Vec<u8>,
        head: &mut Head,
        limits: Limits,
        parse: impl FnOnce(&[u8], &mut Head) -> Result<Option<Parsed>, h1::Error>,
    ) -> Result<Option<Parsed>, Fault> {
        let seen = partial.len();
        let within_limit = &buf[..buf.len().min(limits.max_head_bytes.saturating_sub(seen))];
        let parsed = if seen == 0 {
            parse(&buf, head)
        } else {
            partial.extend_from_slice(within_limit);
            if h1::worth_parsing(partial, seen, limits) { parse(partial, head) } else { Ok(None) }
        };
        if parsed.is_err() && seen == 0 {
            // For `show errors`.
            partial.extend_from_slice(within_limit);
        }
        let Some(parsed) = parsed.map_err(|error| self.malformed(error))? else {
            if seen == 0 {
                partial.extend_from_slice(within_limit);
            }
            return Ok(None);
        };
        partial.clear();
        buf.advance(parsed.consumed.saturating_sub(seen));
        self.socket.unread(buf);
        self.incoming = BodyDecoder::with_limits(parsed.framing, limits);
        self.peer_version = head.version;
        self.keep_alive &= parsed.keep_alive || head.is_interim();
        Ok(Some(parsed))
    }

    #[cold]
    fn malformed(&self, error: h1::Error) -> Fault {
        trace!(H1, Error, Error, Subject::of_socket(&self.socket()), "malformed message: {error}");
        Fault::Malformed(error.status())
    }

    #[inline]
    fn write_with(&self, encode: impl FnOnce(&mut Vec<u8>)) -> usize {
        ENCODED.with_borrow_mut(|encoded| {
            encoded.clear();
            encode(encoded);
            self.socket.write(encoded);
            encoded.len()
        })
    }

    #[inline]
    fn start_body(&mut self, framing: Framing) {
        self.outgoing = match framing {
            Framing::None | Framing::Length(_) => Outgoing::Counted,
            Framing::Chunked => Outgoing::Chunked,
            Framing::UntilClose => Outgoing::UntilClose,
            Framing::Tunnel => Outgoing::Tunnel,
        };
    }

    /// The `connection` option for a head of `version`, to a peer whose default is that of `peer`.
    #[inline]
    fn connection_option(&self, version: Version, peer: Version) -> h1::Connection {
        match self.keep_alive {
            false => h1::Connection::Close,
            true if version.min(peer) == Version::Http10 => h1::Connection::KeepAlive,
            true => h1::Connection::Omit,
        }
    }

    /// Whether both messages are complete, and another exchange may follow.
    #[inline]
    fn is_between_exchanges(&self) -> bool {
        self.keep_alive && self.incoming.is_done() && self.outgoing == Outgoing::Idle
    }
}

impl Endpoint for Connection {
    #[inline]
    fn poll_body(&mut self, trailers: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        while !self.incoming.is_done() {
            let Some(mut buf) = ready!(self.socket.poll_receive()).map_err(|_| Fault::Closed)?
            else {
                // A response that only the close ends must end with close_notify (RFC 9112, 9.8).
                let is_doubtful = !self.is_tunnel && self.socket.may_be_truncated();
                if !self.incoming.eof_is_clean() || is_doubtful {
                    return Poll::Ready(Err(Fault::Closed));
                }
                self.incoming = BodyDecoder::new(Framing::None);
                break;
            };
            let step =
                self.incoming.decode(&buf, trailers).map_err(|error| self.malformed(error))?;
            buf.advance(step.skip);
            if step.data < buf.len() {
                let data = buf.split_to(step.data);
                self.socket.unread(std::mem::replace(&mut buf, data));
            }
            if !buf.is_empty() {
                let len = buf.len();
                trace!(H1, Data, Data, Subject::of_socket(&self.socket()), "received {len} bytes");
                return Poll::Ready(Ok(Some(buf)));
            }
        }
        Poll::Ready(Ok(None))
    }

    #[inline]
    fn body_ended(&self) -> bool {
        self.incoming.is_done()
    }

    #[inline]
    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        ready!(self.socket.poll_peer_closed()).map_err(|_| Fault::Closed)?;
        // A close behind pipelined requests concerns the last of them.
        if self.incoming.is_done() && self.socket.has_input() {
            Poll::Pending
        } else {
            Poll::Ready(Ok(()))
        }
    }

    #[inline]
    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        self.socket.poll_writable().map_err(|_| Fault::Closed)
    }

    #[inline]
    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        self.socket.poll_flushed().map_err(|_| Fault::Closed)
    }

    #[inline]
    fn send_body(&mut self, data: Buf) {
        match self.outgoing {
            Outgoing::Discarded => {}
            Outgoing::Chunked if data.is_empty() => {}
            Outgoing::Chunked => {
                self.write_with(|out| h1::encode_chunk_header(data.len(), out));
                self.socket.send(data);
                self.socket.write(h1::CHUNK_END);
            }
            _ => self.socket.send(data),
        }
    }

    #[inline]
    fn end_body(&mut self, trailers: &Head) {
        match std::mem::replace(&mut self.outgoing, Outgoing::Idle) {
            Outgoing::Chunked => {
                _ = self.write_with(|out| h1::encode_last_chunk(Some(trailers), out))
            }
            Outgoing::Tunnel => self.socket.shutdown(),
            Outgoing::Idle | Outgoing::Counted | Outgoing::UntilClose | Outgoing::Discarded => {}
        }
    }

    #[inline]
    fn output(&self) -> Result<Output, Fault> {
        self.socket.watch_output().map_err(|_| Fault::Closed)?;
        Ok(Output { congested: self.socket.is_congested(), progressed_at: self.socket.sent_at() })
    }

    #[inline]
    fn plain_bytes_ahead(&self) -> u64 {
        self.socket.plain().map_or(0, |_| self.incoming.data_ahead())
    }

    fn plain(&mut self) -> Option<&mut Self> {
        Some(self)
    }

    fn start_tunnel(&mut self) {
        self.incoming = BodyDecoder::new(Framing::Tunnel);
        self.outgoing = Outgoing::Tunnel;
        (self.keep_alive, self.is_tunnel) = (false, true);
    }

    fn socket(&self) -> socket2::SockRef<'_> {
        self.socket.options()
    }
}
