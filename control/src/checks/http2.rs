//! An HTTP check over HTTP/2.

use std::io;

use ringway_config::{CheckRequest, HttpCheck};
use ringway_protocols::h1::Limits;
use ringway_protocols::h2::{Code, Config, Connection, Event, Key, Reset, Role};
use ringway_protocols::message::{BodySize, Head, HeadError};

use super::channel::Channel;
use super::http::Judge;
use super::outcome::{Outcome, Status};

/// Sends the check's request once the server's settings have arrived, and judges the response.
/// `authority` stands in for a `host` field, since servers refuse HTTP/2 that has neither.
pub async fn exchange(
    channel: &mut Channel,
    check: &HttpCheck,
    limits: Limits,
    authority: &str,
) -> io::Result<Outcome> {
    let request = match head(&check.request, authority) {
        Ok(request) => request,
        Err(error) => return Ok(bad(format!("the request cannot be sent in HTTP/2: {error}"))),
    };
    let mut exchange = Exchange {
        connection: Connection::new(Role::Client, Config { limits, ..Config::default() }),
        request,
        unsent: check.request.body.as_deref().unwrap_or_default().as_bytes(),
        stream: None,
        judge: Judge::new(check, limits),
    };
    loop {
        channel.write_all(exchange.connection.output()).await?;
        exchange.connection.clear_output();
        let bytes = channel.read().await?;
        if bytes.is_empty() {
            return Ok(exchange.judge.closed());
        }
        if let Some(outcome) = exchange.receive(&bytes) {
            exchange.connection.go_away(Code::NO_ERROR);
            // The verdict stands even if the server has gone.
            let _ = channel.write_all(exchange.connection.output()).await;
            return Ok(outcome);
        }
    }
}

struct Exchange<'a> {
    connection: Connection<()>,
    request: Head,
    /// The part of the request's body that waits for a window.
    unsent: &'a [u8],
    stream: Option<Key>,
    judge: Judge<'a>,
}

impl Exchange<'_> {
    fn receive(&mut self, mut input: &[u8]) -> Option<Outcome> {
        let (mut head, len) = (Head::new(), input.len());
        while !input.is_empty() {
            let (used, event) = match self.connection.receive(input, &mut head) {
                Ok(step) => step,
                Err(error) => return Some(bad(error)),
            };
            let verdict = match event {
                Some(Event::Head { .. }) if head.is_interim() => None,
                Some(Event::Head { end, .. }) => self
                    .judge
                    .take_head(std::mem::take(&mut head))
                    .or_else(|| self.judge.take_body(&[], end)),
                Some(Event::Data { stream, range, end }) => {
                    self.connection.consume(stream, range.len());
                    self.judge.take_body(&input[range], end)
                }
                Some(Event::Trailers { .. }) => self.judge.take_body(&[], true),
                _ => None,
            };
            if verdict.is_some() {
                return verdict;
            }
            input = &input[used..];
        }
        self.send().or_else(|| self.judge.count(len))
    }

    /// Sends what can be sent of the request, unless its stream has failed.
    fn send(&mut self) -> Option<Outcome> {
        if self.stream.is_none() && self.connection.is_established() {
            self.stream = self.connection.send_request(&self.request);
            if self.stream.is_none() {
                return Some(bad("the server takes no streams"));
            }
        }
        let stream = self.stream?;
        self.unsent = &self.unsent[self.connection.send_data(stream, self.unsent)..];
        if self.unsent.is_empty() {
            self.connection.send_end(stream);
        }
        Some(match self.connection.reset_of(stream)? {
            Reset::ByPeer(Code(code)) => {
                bad(format!("the server reset the stream with code {code}"))
            }
            Reset::Violation(_) | Reset::Local => bad("the response is malformed"),
        })
    }
}

fn head(request: &CheckRequest, authority: &str) -> Result<Head, HeadError> {
    let mut head = Head::new();
    head.set_method(&request.method)?;
    head.set_target(&request.uri)?;
    request.headers.iter().try_for_each(|(name, value)| head.append(name, value))?;
    if head.get("host").is_none() {
        head.append("host", authority)?;
    }
    head.body =
        request.body.as_ref().map_or(BodySize::None, |body| BodySize::Known(body.len() as u64));
    Ok(head)
}

fn bad(info: impl std::fmt::Display) -> Outcome {
    Outcome::with_info(Status::BadResponse, info)
}
