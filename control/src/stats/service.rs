//! Answering the HTTP requests that the data cores pass on.

use std::io::{self, BufWriter, Write};
use std::rc::Rc;
use std::time::Duration;

use ringway_protocols::message::Method;
use ringway_proxy::ServiceCall;
use ringway_rules::{Service, reason_phrase};

use super::dump::{PIECE_BYTES, Polite};
use super::{Output, Process, page, prometheus};
use crate::executor;
use crate::running::Running;

/// A client that takes nothing for this long loses its answer, so that another can have its place.
const STALL_LIMIT: Duration = Duration::from_secs(30);

type Body = Box<dyn FnOnce(Output) -> io::Result<()> + Send>;

pub struct Response {
    status: u16,
    fields: Vec<(&'static str, String)>,
    body: Body,
}

impl Response {
    pub fn streamed(
        content_type: &str,
        body: impl FnOnce(Output) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self { status: 200, fields: Vec::new(), body: Box::new(body) }
            .with("content-type", content_type)
            .with("cache-control", "no-store")
            .with("x-content-type-options", "nosniff")
    }

    /// A status, and one line that explains it.
    pub fn plain(status: u16, text: impl Into<String>) -> Self {
        let text = text.into();
        Self {
            status,
            ..Self::streamed("text/plain; charset=utf-8", move |out| writeln!(out, "{text}"))
        }
    }

    /// `value` must hold no control character.
    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.fields.push((name, value.into()));
        self
    }

    fn send(self, call: &ServiceCall) -> io::Result<()> {
        let mut socket = &call.answer;
        socket.set_write_timeout(Some(STALL_LIMIT))?;
        let mut head = format!("HTTP/1.1 {} {}\r\n", self.status, reason_phrase(self.status));
        head.extend(self.fields.iter().flat_map(|(name, value)| [name, ": ", value, "\r\n"]));
        socket.write_all((head + "transfer-encoding: chunked\r\n\r\n").as_bytes())?;
        if call.head.method() == Method::Head {
            return Ok(());
        }
        let mut out = BufWriter::with_capacity(PIECE_BYTES, Polite(Chunks(socket)));
        let outcome = (self.body)(&mut out).and_then(|()| out.flush());
        // Dropping it whole would try once more to write what a stalled client has not taken.
        drop(out.into_parts());
        outcome.and_then(|()| socket.write_all(b"0\r\n\r\n"))
    }
}

struct Chunks<W>(W);

impl<W: Write> Write for Chunks<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !bytes.is_empty() {
            self.0.write_all(
                &[format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat(),
            )?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub async fn answer(running: Rc<Running>, call: Box<ServiceCall>) {
    let refusal =
        |allowed| Response::plain(405, "That method is not allowed here.").with("allow", allowed);
    let response = match (&call.service, call.head.method()) {
        (Service::Prometheus, Method::Get | Method::Head) => {
            prometheus::respond(Process::read(&running), call.head.target())
        }
        (Service::Prometheus, _) => refusal("GET, HEAD"),
        (Service::StatsPage { page, proxy, is_admin }, method) => {
            let view = page::View::new(page, proxy, *is_admin, call.head.target());
            match method {
                Method::Get | Method::Head => view.respond(Process::read(&running)),
                Method::Post => page::act(&running, &view, &call).await,
                _ => refusal("GET, HEAD, POST"),
            }
        }
    };
    // The data core sees a failure as a response that is missing or cut short.
    let _ = executor::offload(move || response.send(&call)).await;
}

/// The names and values in a query or a form, decoded.
pub fn parameters(text: &[u8]) -> impl Iterator<Item = (String, Option<String>)> {
    let parts = text.split(|byte| b"&;?".contains(byte)).filter(|part| !part.is_empty());
    parts.map(|part| {
        let mut halves = part.splitn(2, |&byte| byte == b'=').map(decode);
        (halves.next().unwrap_or_default(), halves.next())
    })
}

fn decode(mut text: &[u8]) -> String {
    let mut bytes = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
        match (byte, digit(0).zip(digit(1))) {
            (b'%', Some((high, low))) => {
                bytes.push((high * 16 + low) as u8);
                text = &text[2..];
            }
            (b'+', _) => bytes.push(b' '),
            _ => bytes.push(byte),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
