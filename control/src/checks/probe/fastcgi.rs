//! A check's one request to a FastCGI application.

use ringway_protocols::fcgi::{self, Decoder, Piece};
use ringway_protocols::h1::Limits;
use ringway_protocols::message::Method;
use ringway_rules::Message;

pub struct FastCgi {
    method: Method,
    pub unsent: Vec<u8>,
    decoder: Decoder,
    /// How much of the output is known not to end the head.
    seen: usize,
}

impl FastCgi {
    /// `records` are all that precedes the body.
    pub fn new(method: Method, mut records: Vec<u8>, body: &[u8]) -> Self {
        for part in body.chunks(fcgi::MAX_CONTENT).chain([&[][..]]) {
            records.extend(fcgi::body_header(part.len()).iter().chain(part));
        }
        Self { method, unsent: records, decoder: Decoder::default(), seen: 0 }
    }

    /// Until its head is whole, the output gathers in the response's data.
    pub fn receive(
        &mut self,
        mut input: &[u8],
        response: &mut Message,
        limits: Limits,
    ) -> Result<(), fcgi::Error> {
        while !input.is_empty() && !response.is_whole {
            let (len, piece) = self.decoder.decode(input)?;
            if piece == Piece::Output {
                response.data.extend_from_slice(&input[..len]);
            }
            if !response.has_head {
                let output =
                    (&response.data[..], std::mem::replace(&mut self.seen, response.data.len()));
                match fcgi::parse_head(output, self.method, &mut response.head, limits)? {
                    Some(parsed) => {
                        response.data.drain(..parsed.consumed);
                        response.has_head = true;
                    }
                    None if piece == Piece::End => return Err(fcgi::Error::Head),
                    None => {}
                }
            }
            (response.is_whole, input) = (piece == Piece::End, &input[len..]);
        }
        Ok(())
    }
}
