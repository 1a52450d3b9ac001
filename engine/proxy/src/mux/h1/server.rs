//! Asking an HTTP/1 server.

use std::task::{Poll, ready};

use ringway_protocols::h1::{self, Framing, Limits};
use ringway_protocols::message::{BodySize, Head, Method, Version};
use ringway_runtime::TaskId;

use super::{Connection, Outgoing};
use crate::mux::Fault;

impl Connection {
    /// Begins an exchange. Unless `keep_alive`, the server is asked to close after it.
    #[inline]
    pub fn send_request(&mut self, head: &Head, keep_alive: bool) {
        let framing = match head.body {
            BodySize::None => Framing::None,
            BodySize::Known(length) => Framing::Length(length),
            BodySize::Unknown => Framing::Chunked,
        };
        self.keep_alive = keep_alive;
        self.answered_early = false;
        let option = match head.upgrade {
            true => h1::Connection::Omit,
            false => self.connection_option(head.version, Version::Http11),
        };
        self.write_with(|out| h1::encode_request(head, framing, option, out));
        self.start_body(framing);
    }

    /// Reads the next response head, interim or final, and says whether a tunnel follows it.
    /// `partial` keeps what has arrived of it between calls.
    #[inline]
    pub fn poll_response(
        &mut self,
        method: Method,
        head: &mut Head,
        partial: &mut Vec<u8>,
        limits: Limits,
    ) -> Poll<Result<bool, Fault>> {
        loop {
            let buf = ready!(self.socket.poll_receive()).ok().flatten().ok_or(Fault::Closed)?;
            let parse =
                |input: &[u8], head: &mut Head| h1::parse_response(input, method, head, limits);
            if let Some(parsed) = self.read_head(buf, partial, head, limits, parse)? {
                return Poll::Ready(Ok(parsed.framing == Framing::Tunnel));
            }
        }
    }

    /// Whether the server means to keep the connection after its response.
    #[inline]
    pub fn stays_open(&self) -> bool {
        self.keep_alive
    }

    /// Notes that the server answered before it had the whole request.
    pub fn note_early_answer(&mut self) {
        self.answered_early = true;
    }

    /// Keeps the bytes behind a tunnel's head from being read as its body.
    pub fn end_input(&mut self) {
        self.incoming = h1::BodyDecoder::new(Framing::None);
    }

    /// Has the connection closed after this exchange, whatever the server was told.
    pub fn retire(&mut self) {
        self.keep_alive = false;
    }

    /// Tells the server that the client has closed its side.
    pub fn half_close(&mut self) {
        self.keep_alive = false;
        self.socket.shutdown();
    }

    /// Whether another request may be sent. Bytes that nobody asked for rule that out.
    #[inline]
    pub fn is_reusable(&self) -> bool {
        self.is_between_exchanges() && self.socket.is_quiet() && self.socket.is_flushed()
    }

    /// Has `task` woken when the connection stops being reusable.
    #[inline]
    pub fn wake_on_close(&self, task: TaskId) {
        self.socket.wake_when_readable(task);
    }

    /// Takes an idle connection off this core.
    pub async fn detach(self) -> Option<crate::transport::Detached> {
        self.socket.detach().await
    }

    /// Closes a connection that has served its purpose.
    ///
    /// Whoever closes first keeps the port in TIME_WAIT for a minute, which would limit one server
    /// to some 500 new connections a second. So if the server has answered and not closed, this
    /// resets the connection.
    pub fn discard(self) {
        if self.outgoing == Outgoing::Idle && !self.answered_early && self.socket.is_quiet() {
            self.socket.take_leave();
            self.socket.reset_on_close();
        }
    }
}
