//! The load generator's side of an HTTP/1 connection.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h1::{self, Connection, Framing};
use ringway_protocols::message::{Head, Method};
use ringway_runtime::{Buf, now, timeout_at, until};

use super::plan::{Request, Response};
use super::tally::Failure;
use super::target::{Target, establish};
use crate::link::{BAD_TLS, Link, UNTRUSTED};
use crate::wire::{self, LIMITS, ReadError};

/// How long a server that said it would close is given to do so.
const CLOSE_WAIT: Duration = Duration::from_secs(1);

/// Sends one request again and again, connecting whenever it has to.
pub(super) struct Client {
    target: Target,
    method: Method,
    keep_alive: bool,
    /// The encoded request, shared by the clients of a thread.
    message: Buf,
    response: Head,
    /// A connection that is ready for a request.
    idle: Option<Link>,
    /// A connection that the server is about to close.
    closing: Option<Link>,
    /// Whether the newest connection has yet to be counted.
    fresh: bool,
    opened: u64,
}

impl Client {
    /// Any number of clients for `request`, none of them connected.
    pub fn for_request(request: &Request) -> impl Iterator<Item = Self> {
        let framing =
            request.body.as_ref().map_or(Framing::None, |body| Framing::Length(body.len() as u64));
        let connection = if request.keep_alive { Connection::Omit } else { Connection::Close };
        let mut message = Vec::new();
        h1::encode_request(&request.head, framing, connection, &mut message);
        message.extend_from_slice(request.body.as_deref().unwrap_or_default());
        std::iter::repeat(Buf::copy_from(&message)).map(|message| Self {
            target: request.target.clone(),
            method: request.head.method(),
            keep_alive: request.keep_alive,
            message,
            response: Head::new(),
            idle: None,
            closing: None,
            fresh: false,
            opened: 0,
        })
    }

    /// Does what should not be timed as part of the next request: it lets the server close first,
    /// so that `TIME_WAIT` uses up no port here, and starts to open a keep-alive connection.
    pub async fn prepare(&mut self) {
        if let Some(link) = self.closing.take() {
            timeout_at(now() + CLOSE_WAIT, until(|| link.socket.poll_peer_closed())).await;
        }
        if self.keep_alive && self.idle.is_none() {
            // The exchange will meet the same failure, and report it.
            self.idle = self.connect().ok();
        }
    }

    /// Sends the request and reads the whole final response. If this fails or is dropped, the
    /// connection is closed.
    pub async fn exchange(&mut self) -> Result<Response, Failure> {
        let link = match self.idle.take() {
            Some(link) if self.fresh || is_open(&link)? => link,
            _ => self.connect()?,
        };
        link.send(self.message.clone());
        establish(&link).await?;
        self.opened += u64::from(std::mem::take(&mut self.fresh));
        let parsed = loop {
            let parse =
                |input: &[u8]| h1::parse_response(input, self.method, &mut self.response, LIMITS);
            let parsed = wire::read_head(&link, parse).await?;
            if !self.response.is_interim() {
                break parsed;
            }
        };
        if parsed.framing == Framing::Tunnel {
            return Err(Failure::Status(self.response.status()));
        }
        let body_bytes = wire::drain_body(&link, parsed.framing).await?;
        // After an early response, part of the request may still be unsent.
        if is_open(&link)? && link.socket.is_flushed() {
            let slot = if self.keep_alive && parsed.keep_alive {
                &mut self.idle
            } else {
                &mut self.closing
            };
            *slot = Some(link);
        }
        Ok(Response { status: self.response.status(), body_bytes })
    }

    /// How many connections were opened since the last call.
    pub fn take_opened(&mut self) -> u64 {
        std::mem::take(&mut self.opened)
    }

    /// The connection, if it was kept alive.
    pub fn into_link(self) -> Option<Link> {
        self.idle
    }

    fn connect(&mut self) -> Result<Link, Failure> {
        self.fresh = true;
        self.target.connect()
    }
}

/// Whether a connection with no request outstanding is still open. It must have sent nothing.
fn is_open(link: &Link) -> Result<bool, Failure> {
    match link.poll_receive() {
        Poll::Pending => Ok(true),
        Poll::Ready(Ok(Some(_))) => Err(Failure::Excess),
        Poll::Ready(Err(errno @ (UNTRUSTED | BAD_TLS))) => Err(ReadError::Io(errno).into()),
        Poll::Ready(_) => Ok(false),
    }
}
