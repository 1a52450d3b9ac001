//! Short ways to run the codecs on text.

use ringway_protocols::h1::{self, BodyDecoder, Error, Limits, Parsed};
use ringway_protocols::message::{Head, Method};

/// Parses a whole request head.
pub fn request(text: &str) -> Result<(Head, Parsed), Error> {
    let mut head = Head::new();
    let parsed = h1::parse_request(text.as_bytes(), &mut head, Limits::default())?;
    Ok((head, parsed.expect("a whole head")))
}

/// Parses a POST with these field lines.
pub fn post(fields: &str) -> Result<(Head, Parsed), Error> {
    request(&format!("POST / HTTP/1.1\r\n{fields}\r\n\r\n"))
}

/// Parses a whole response head.
pub fn response(method: Method, text: &str) -> Result<(Head, Parsed), Error> {
    let mut head = Head::new();
    let parsed = h1::parse_response(text.as_bytes(), method, &mut head, Limits::default())?;
    Ok((head, parsed.expect("a whole head")))
}

/// The fields as `name: value` lines.
pub fn fields(head: &Head) -> Vec<String> {
    head.fields()
        .map(|(name, value)| format!("{}: {}", name.escape_ascii(), value.escape_ascii()))
        .collect()
}

/// All that a decoder made of some input.
#[derive(Debug, Default, PartialEq)]
pub struct Decoded {
    pub data: Vec<u8>,
    pub trailers: Vec<String>,
    pub consumed: usize,
    pub ended: bool,
    pub eof_is_clean: bool,
}

/// Feeds `input` to `decoder` at most `piece` bytes at a time.
pub fn decode(mut decoder: BodyDecoder, input: &[u8], piece: usize) -> Result<Decoded, Error> {
    let (mut decoded, mut trailers) = (Decoded::default(), Head::new());
    while !decoder.is_done() && decoded.consumed < input.len() {
        let rest = &input[decoded.consumed..];
        let rest = &rest[..rest.len().min(piece)];
        let step = decoder.decode(rest, &mut trailers)?;
        assert!(step.skip + step.data > 0, "the decoder made no progress");
        assert_eq!(step.end, decoder.is_done());
        decoded.data.extend_from_slice(&rest[step.skip..][..step.data]);
        decoded.consumed += step.skip + step.data;
    }
    let (ended, eof_is_clean) = (decoder.is_done(), decoder.eof_is_clean());
    Ok(Decoded { trailers: fields(&trailers), ended, eof_is_clean, ..decoded })
}
