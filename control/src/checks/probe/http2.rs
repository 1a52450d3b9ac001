//! A check's one stream of HTTP/2.

use ringway_protocols::h1::Limits;
use ringway_protocols::h2::{Code, Config, Connection, Event, Key, Reset, Role};
use ringway_protocols::message::Head;
use ringway_rules::Message;

use super::http::bad;
use crate::checks::outcome::Outcome;

/// It sends its request once the server's settings have arrived.
pub struct Http2 {
    connection: Connection<()>,
    request: Head,
    /// The part of the request's body that waits for a window.
    unsent: Vec<u8>,
    stream: Option<Key>,
}

impl Http2 {
    pub fn new(request: Head, body: Vec<u8>, limits: Limits) -> Self {
        let connection = Connection::new(Role::Client, Config { limits, ..Config::default() });
        Self { connection, request, unsent: body, stream: None }
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        let output = self.connection.output().to_vec();
        self.connection.clear_output();
        output
    }

    pub fn farewell(mut self) -> Vec<u8> {
        self.connection.go_away(Code::NO_ERROR);
        self.take_output()
    }

    pub fn receive(
        &mut self,
        mut input: &[u8],
        response: &mut Message,
        trailers: &mut Head,
    ) -> Result<(), Outcome> {
        let mut head = Head::new();
        while !input.is_empty() && !response.is_whole {
            let (used, event) = self.connection.receive(input, &mut head).map_err(bad)?;
            match event {
                Some(Event::Head { end, .. }) if !head.is_interim() => {
                    (response.head, response.has_head, response.is_whole) =
                        (std::mem::take(&mut head), true, end);
                }
                Some(Event::Data { stream, range, end }) => {
                    self.connection.consume(stream, range.len());
                    response.data.extend_from_slice(&input[range]);
                    response.is_whole = end;
                }
                Some(Event::Trailers { .. }) => {
                    (*trailers, response.is_whole) = (std::mem::take(&mut head), true)
                }
                _ => {}
            }
            input = &input[used..];
        }
        if response.is_whole { Ok(()) } else { self.send() }
    }

    /// Sends what can be sent of the request, unless its stream has failed.
    fn send(&mut self) -> Result<(), Outcome> {
        if self.stream.is_none() && self.connection.is_established() {
            let stream = self.connection.send_request(&self.request);
            self.stream = Some(stream.ok_or_else(|| bad("the server takes no streams"))?);
        }
        let Some(stream) = self.stream else { return Ok(()) };
        let sent = self.connection.send_data(stream, &self.unsent);
        self.unsent.drain(..sent);
        if self.unsent.is_empty() {
            self.connection.send_end(stream);
        }
        match self.connection.reset_of(stream) {
            None => Ok(()),
            Some(Reset::ByPeer(Code(code))) => {
                Err(bad(format!("the server reset the stream with code {code}")))
            }
            Some(Reset::Violation(_) | Reset::Local) => Err(bad("the response is malformed")),
        }
    }
}
