//! Asking a FastCGI application.

use std::task::{Poll, ready};

use ringway_protocols::fcgi::{self, Decoder, Piece};
use ringway_protocols::h1::{Framing, Limits};
use ringway_protocols::message::{Head, Method};
use ringway_runtime::{Buf, TaskId};

use super::{Endpoint, Fault, Output};
use crate::transport::{Detached, Transport};

/// What an application says on stderr during one request is cut after this many bytes.
const MAX_ERROR_BYTES: usize = 16 << 10;

/// A connection, which carries one exchange at a time.
pub struct Connection {
    pub socket: Transport,
    state: Box<State>,
}

#[derive(Default)]
struct State {
    decoder: Decoder,
    keep_alive: bool,
    is_sent: bool,
    has_ended: bool,
    /// Body that came with the head.
    early: Option<Buf>,
    /// What its length says is still to come of the body.
    left: Option<u64>,
    errors: Vec<u8>,
}

impl Connection {
    pub fn new(socket: Transport) -> Self {
        Self {
            socket,
            state: Box::new(State {
                keep_alive: true,
                is_sent: true,
                has_ended: true,
                ..State::default()
            }),
        }
    }

    /// Begins an exchange with all that precedes the body.
    pub fn send_request(&mut self, records: &[u8], keep_alive: bool) {
        *self.state = State { keep_alive, ..State::default() };
        self.socket.write(records);
    }

    /// Reads the response's head. `partial` keeps what has arrived of it between calls.
    pub fn poll_response(
        &mut self,
        method: Method,
        head: &mut Head,
        partial: &mut Vec<u8>,
        limits: Limits,
    ) -> Poll<Result<(), Fault>> {
        loop {
            let (mut buf, seen) =
                (ready!(self.poll_output())?.ok_or(Fault::Malformed(502))?, partial.len());
            partial.extend_from_slice(&buf[..buf.len().min(limits.max_head_bytes - seen)]);
            let parsed = fcgi::parse_head((partial, seen), method, head, limits);
            let Some(parsed) = parsed.map_err(|_| Fault::Malformed(502))? else { continue };
            partial.clear();
            buf.advance(parsed.consumed - seen);
            self.state.early = Some(buf);
            self.state.left = match parsed.framing {
                Framing::None => Some(0),
                Framing::Length(len) => Some(len),
                _ => None,
            };
            return Poll::Ready(Ok(()));
        }
    }

    /// The next bytes of stdout, or `None` once the application has ended the request.
    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        let state = &mut *self.state;
        while !state.has_ended {
            let mut buf = ready!(self.socket.poll_receive()).ok().flatten().ok_or(Fault::Closed)?;
            while !buf.is_empty() && !state.has_ended {
                let (len, piece) = state.decoder.decode(&buf).map_err(|_| Fault::Malformed(502))?;
                match piece {
                    Piece::Output => {
                        let data = buf.split_to(len);
                        self.socket.unread(buf);
                        return Poll::Ready(Ok(Some(data)));
                    }
                    Piece::Errors => {
                        state.errors.extend_from_slice(
                            &buf[..len.min(MAX_ERROR_BYTES - state.errors.len())],
                        );
                    }
                    // The rest of a body would be taken for the next request.
                    Piece::End => {
                        (state.has_ended, state.keep_alive) =
                            (true, state.keep_alive && state.is_sent)
                    }
                    Piece::Framing => {}
                }
                buf.advance(len);
            }
            self.socket.unread(buf);
        }
        Poll::Ready(Ok(None))
    }

    /// What the application has said on stderr.
    pub fn take_errors(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.state.errors)
    }

    /// Whether the application still reads the request.
    pub fn stays_open(&self) -> bool {
        !self.state.has_ended
    }

    pub fn retire(&mut self) {
        self.state.keep_alive = false;
    }

    pub fn is_reusable(&self) -> bool {
        self.state.keep_alive
            && self.state.has_ended
            && self.socket.is_quiet()
            && self.socket.is_flushed()
    }

    pub fn wake_on_close(&self, task: TaskId) {
        self.socket.wake_when_readable(task);
    }

    /// Takes an idle connection off this core.
    pub async fn detach(self) -> Option<Detached> {
        self.socket.detach().await
    }
}

impl Endpoint for Connection {
    fn poll_body(&mut self, _: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        loop {
            let early = self.state.early.take();
            let next = if early.is_some() { early } else { ready!(self.poll_output())? };
            let Some(mut buf) = next else {
                return Poll::Ready(if self.body_ended() { Ok(None) } else { Err(Fault::Closed) });
            };
            // What passes the length would be taken for the client's next response.
            if let Some(left) = &mut self.state.left {
                buf.truncate(buf.len().min(usize::try_from(*left).unwrap_or(usize::MAX)));
                *left -= buf.len() as u64;
            }
            if !buf.is_empty() {
                return Poll::Ready(Ok(Some(buf)));
            }
        }
    }

    fn body_ended(&self) -> bool {
        self.state.has_ended && self.state.left.is_none_or(|left| left == 0)
    }

    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        self.socket.poll_peer_closed().map_err(|_| Fault::Closed)
    }

    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        self.socket.poll_writable().map_err(|_| Fault::Closed)
    }

    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        self.socket.poll_flushed().map_err(|_| Fault::Closed)
    }

    fn send_body(&mut self, mut data: Buf) {
        while !data.is_empty() {
            let content = data.split_to(data.len().min(fcgi::MAX_CONTENT));
            self.socket.write(&fcgi::body_header(content.len()));
            self.socket.send(content);
        }
    }

    fn end_body(&mut self, _: &Head) {
        self.state.is_sent = true;
        self.socket.write(&fcgi::body_header(0));
    }

    fn output(&self) -> Result<Output, Fault> {
        self.socket.watch_output().map_err(|_| Fault::Closed)?;
        Ok(Output { congested: self.socket.is_congested(), progressed_at: self.socket.sent_at() })
    }

    /// No response of an application opens one.
    fn start_tunnel(&mut self) {}

    fn socket(&self) -> socket2::SockRef<'_> {
        self.socket.options()
    }
}
