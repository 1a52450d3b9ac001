//! One request of a check, and its response, which is read only as far as the rules need.

use std::fmt::Display;

use ringway_config::script::Status;
use ringway_config::{Address, Protocol};
use ringway_protocols::h1::{self, BodyDecoder, Limits};
use ringway_protocols::message::{Head, Method};
use ringway_rules::Message;

use super::channel::broken;
use super::fastcgi::FastCgi;
use super::http2::Http2;
use super::request::Request;
use crate::checks::outcome::Outcome;
use crate::connection::Connection;

/// A verdict must come within this many times `tune.bufsize` of input. Interim responses and
/// chunk framing could otherwise go on for ever.
const MAX_INPUT_BUFFERS: usize = 16;

pub struct Exchange {
    codec: Codec,
    limits: Limits,
    received: usize,
    pub trailers: Head,
}

enum Codec {
    Http1(Http1),
    Http2(Box<Http2>),
    FastCgi(FastCgi),
}

struct Http1 {
    method: Method,
    unsent: Vec<u8>,
    unparsed: Vec<u8>,
    /// Set once the final head is in.
    decoder: Option<BodyDecoder>,
}

impl Exchange {
    pub fn new(
        protocol: Protocol,
        request: &Request,
        address: &Address,
        limits: Limits,
    ) -> Result<Self, Outcome> {
        let codec = if protocol == Protocol::Http2 {
            let body = request.body.clone().unwrap_or_default();
            Codec::Http2(Box::new(Http2::new(request.head(address)?, body, limits)))
        } else {
            let method = Method::from_bytes(request.method.as_bytes());
            Codec::Http1(Http1 {
                method,
                unsent: request.encode(),
                unparsed: Vec::new(),
                decoder: None,
            })
        };
        Ok(Self { codec, limits, received: 0, trailers: Head::new() })
    }

    pub fn fastcgi(codec: FastCgi, limits: Limits) -> Self {
        Self { codec: Codec::FastCgi(codec), limits, received: 0, trailers: Head::new() }
    }

    /// Sends what it has to, reads once, and adds what has come to `response`. That counts as whole once
    /// it has `tune.bufsize` of its body.
    pub async fn advance(
        &mut self,
        channel: &mut Connection,
        response: &mut Message,
    ) -> Result<(), Outcome> {
        let output = match &mut self.codec {
            Codec::Http1(own) => std::mem::take(&mut own.unsent),
            Codec::Http2(own) => own.take_output(),
            Codec::FastCgi(own) => std::mem::take(&mut own.unsent),
        };
        if !output.is_empty() {
            channel.write_all(&output).await.map_err(broken)?;
        }
        self.receive(&channel.read().await.map_err(broken)?, response)
    }

    /// Takes its leave of an HTTP/2 server.
    pub async fn finish(self, channel: &mut Connection) -> Result<(), Outcome> {
        let Codec::Http2(own) = self.codec else { return Ok(()) };
        channel.write_all(&own.farewell()).await.map_err(broken)
    }

    /// No bytes are the end of the stream.
    fn receive(&mut self, bytes: &[u8], response: &mut Message) -> Result<(), Outcome> {
        match &mut self.codec {
            Codec::Http1(Http1 { decoder: Some(own), .. })
                if bytes.is_empty() && own.eof_is_clean() =>
            {
                response.is_whole = true;
            }
            _ if bytes.is_empty() && self.received == 0 => {
                return Err(bad("the server closed without answering"));
            }
            _ if bytes.is_empty() => return Err(bad("the response was cut short")),
            _ if self.received > MAX_INPUT_BUFFERS * self.limits.max_head_bytes => {
                return Err(bad("the response is too long"));
            }
            Codec::Http1(own) => {
                own.receive(bytes, response, &mut self.trailers, self.limits).map_err(bad)?
            }
            Codec::Http2(own) => own.receive(bytes, response, &mut self.trailers)?,
            Codec::FastCgi(own) => own.receive(bytes, response, self.limits).map_err(bad)?,
        }
        self.received += bytes.len();
        response.is_whole |= response.data.len() >= self.limits.max_head_bytes;
        response.data.truncate(self.limits.max_head_bytes);
        Ok(())
    }
}

impl Http1 {
    fn receive(
        &mut self,
        bytes: &[u8],
        response: &mut Message,
        trailers: &mut Head,
        limits: Limits,
    ) -> Result<(), h1::Error> {
        self.unparsed.extend_from_slice(bytes);
        let decoder = loop {
            if let Some(decoder) = &mut self.decoder {
                break decoder;
            }
            let parsed =
                h1::parse_response(&self.unparsed, self.method, &mut response.head, limits)?;
            let Some(parsed) = parsed else { return Ok(()) };
            self.unparsed.drain(..parsed.consumed);
            if !response.head.is_interim() {
                // What follows a 101 is no body.
                let framing = if parsed.framing == h1::Framing::Tunnel {
                    h1::Framing::None
                } else {
                    parsed.framing
                };
                (response.has_head, self.decoder) =
                    (true, Some(BodyDecoder::with_limits(framing, limits)));
            }
        };
        let mut rest = &self.unparsed[..];
        while !decoder.is_done() && !rest.is_empty() {
            let step = decoder.decode(rest, trailers)?;
            response.data.extend_from_slice(&rest[step.skip..][..step.data]);
            rest = &rest[step.skip + step.data..];
        }
        self.unparsed.clear();
        response.is_whole = decoder.is_done();
        Ok(())
    }
}

pub fn bad(info: impl Display) -> Outcome {
    Outcome::with_info(Status::BadResponse, info)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const CHUNKED: &str = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\
                           transfer-encoding: chunked\r\n\r\n2\r\nre\r\n3\r\nady\r\n0\r\nx: y\r\n\r\n";

    /// The status and the length of the body, or the status of the check that has failed.
    fn read(method: &str, input: &[u8], piece_bytes: usize) -> Result<(u16, usize), Status> {
        let request = Request {
            method,
            uri: "/".into(),
            version: "HTTP/1.1",
            fields: Vec::new(),
            body: None,
        };
        let mut exchange =
            Exchange::new(Protocol::Http1, &request, &Address::default(), Limits::default())
                .unwrap();
        let (mut response, mut pieces) = (Message::default(), input.chunks(piece_bytes));
        while !response.is_whole {
            exchange
                .receive(pieces.next().unwrap_or_default(), &mut response)
                .map_err(|own| own.status)?;
        }
        Ok((response.head.status(), response.data.len()))
    }

    #[test]
    fn a_response_does_not_depend_on_how_it_is_split() {
        let long = format!("HTTP/1.0 200 OK\r\n\r\n{}ready", "x".repeat(16384));
        let endless = "HTTP/1.1 100 Continue\r\n\r\n".repeat(12_000) + "HTTP/1.1 200 OK\r\n\r\n";
        for (method, response, expected) in [
            ("GET", "HTTP/1.1 404 Not Found\r\n\r\n", Ok((404, 0))),
            ("GET", "SSH-2.0-OpenSSH\r\n", Err(Status::BadResponse)),
            ("GET", "", Err(Status::BadResponse)),
            ("GET", &endless, Err(Status::BadResponse)),
            ("GET", CHUNKED, Ok((200, 5))),
            ("GET", "HTTP/1.0 500 Oops\r\n\r\nready", Ok((500, 5))),
            ("GET", &long, Ok((200, 16384))),
            ("GET", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nab", Err(Status::BadResponse)),
            ("HEAD", "HTTP/1.1 200 OK\r\n\r\nx", Ok((200, 0))),
        ] {
            for piece_bytes in [1, 7, 4096] {
                assert_eq!(
                    read(method, response.as_bytes(), piece_bytes),
                    expected,
                    "{response:.60}"
                );
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_damaged_response_gets_a_verdict(at in 0..CHUNKED.len(), byte: u8, piece in 1..50usize) {
            let mut response = CHUNKED.as_bytes().to_vec();
            response[at] = byte;
            prop_assert!(matches!(read("GET", &response, piece), Ok(_) | Err(Status::BadResponse)));
        }
    }
}
