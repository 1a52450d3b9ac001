//! The origin's side of an HTTP/1 connection.

use std::rc::Rc;
use std::time::Duration;

use ringway_protocols::h1::{self, Connection, Framing};
use ringway_protocols::message::{Head, Method, Version};
use ringway_runtime::{Errno, now, sleep, timeout_at, until};

use super::content::Content;
use super::order::Order;
use crate::link::Link;
use crate::wire::{self, LIMITS, ReadError};

/// How long a refused client may go on sending before it is cut off.
const LINGER: Duration = Duration::from_secs(1);

/// Answers the requests of one connection, in order.
pub(super) async fn serve(link: Link, content: Rc<Content>) {
    let mut session =
        Session { link, content, head: Head::new(), out: Vec::new(), answered: false };
    let outcome = loop {
        match session.exchange().await {
            Ok(true) => {}
            outcome => break outcome,
        }
    };
    match outcome {
        Err(ReadError::Malformed(error)) if !session.answered => session.refuse(error).await,
        _ => {
            session.link.say_goodbye();
            session.link.socket.prepare_to_close();
        }
    }
    // The connection ends either way.
    let _ = until(|| session.link.socket.poll_flushed()).await;
}

struct Session {
    link: Link,
    content: Rc<Content>,
    /// The request, and then the response.
    head: Head,
    out: Vec<u8>,
    /// Whether the current request has had its response.
    answered: bool,
}

impl Session {
    /// Serves one request, and says whether the connection stays open.
    async fn exchange(&mut self) -> Result<bool, ReadError> {
        self.answered = false;
        let request =
            wire::read_head(&self.link, |input| h1::parse_request(input, &mut self.head, LIMITS))
                .await?;
        let order = match self.head.method() {
            Method::Connect => Order { close: true, ..Order::refusal(501, "this is not a proxy") },
            _ => Order::parse(self.head.target()),
        };
        if self.head.expects_continue {
            self.link.write(b"HTTP/1.1 100 Continue\r\n\r\n");
        }
        if !order.answer_first {
            wire::drain_body(&self.link, request.framing).await?;
        }
        if !order.delay.is_zero() {
            sleep(order.delay).await;
        }
        let keep_alive = !order.close && (request.keep_alive || order.keep_alive);
        self.respond(&order, keep_alive).await?;
        if order.answer_first {
            wire::drain_body(&self.link, request.framing).await?;
        }
        Ok(keep_alive)
    }

    async fn respond(&mut self, order: &Order, keep_alive: bool) -> Result<(), Errno> {
        let (http10, head_only) =
            (self.head.version == Version::Http10, self.head.method() == Method::Head);
        let body = self.content.body(order);
        let framing = match order.status {
            204 | 304 => Framing::None,
            _ if order.chunked && !http10 => Framing::Chunked,
            _ => Framing::Length(body.left),
        };
        let connection = match (keep_alive, http10) {
            (false, _) => Connection::Close,
            (true, true) => Connection::KeepAlive,
            (true, false) => Connection::Omit,
        };
        self.content.head(order, &mut self.head).map_err(|_| Errno::INVAL)?;
        self.out.clear();
        h1::encode_response(&self.head, framing, connection, &mut self.out);

        let has_body = !head_only && framing != Framing::None;
        let has_chunk = has_body && framing == Framing::Chunked && body.left > 0;
        if has_chunk {
            h1::encode_chunk_header(
                usize::try_from(body.left).map_err(|_| Errno::OVERFLOW)?,
                &mut self.out,
            );
        }
        until(|| self.link.socket.poll_writable()).await?;
        self.link.write(&self.out);
        self.answered = true;
        if !has_body {
            return Ok(());
        }
        for slice in body {
            until(|| self.link.socket.poll_writable()).await?;
            self.link.send(slice);
        }
        if framing == Framing::Chunked {
            self.out.clear();
            if has_chunk {
                h1::encode_chunk_end(&mut self.out);
            }
            h1::encode_last_chunk(None, &mut self.out);
            self.link.write(&self.out);
        }
        Ok(())
    }

    /// Says what was wrong, then reads on: closing with input unread could destroy the answer.
    async fn refuse(&mut self, error: h1::Error) {
        self.head.clear();
        if self.respond(&Order::refusal(error.status(), &error.to_string()), false).await.is_ok() {
            self.link.socket.shutdown();
            timeout_at(now() + LINGER, wire::drain_body(&self.link, Framing::UntilClose)).await;
        }
    }
}
