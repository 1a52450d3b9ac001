//! One request on a connection of its own, with both bodies whole in memory. Traffic does not use this.

use super::{BodyDecoder, Framing, Limits, parse_response};
use crate::message::{Head, HeadError, Method};

const LIMITS: Limits = Limits { max_head_bytes: 64 << 10, max_fields: 256 };
const MAX_INTERIM_RESPONSES: usize = 16;
const USER_AGENT: &str = concat!("Ringway/", env!("CARGO_PKG_VERSION"));

/// The bytes of a request with the method and the fields of `head`, whose framing is replaced.
/// `target` and `authority` must come from a parsed URL.
pub fn encode(
    mut head: Head,
    (authority, target): (&str, &str),
    body: &[u8],
) -> Result<Vec<u8>, HeadError> {
    for (name, value) in [("host", authority), ("user-agent", USER_AGENT)] {
        if head.get(name).is_none() {
            head.append(name, value)?;
        }
    }
    head.retain(|name, _| !matches!(name, b"transfer-encoding" | b"content-length"));
    if !body.is_empty() || matches!(head.method_bytes(), b"POST" | b"PUT" | b"PATCH") {
        head.append("content-length", body.len().to_string())?;
    }
    head.set("connection", "close")?;
    let mut out = [head.method_bytes(), b" ", target.as_bytes(), b" HTTP/1.1\r\n"].concat();
    head.fields().for_each(|(name, value)| out.extend([name, b": ", value, b"\r\n"].concat()));
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(body);
    Ok(out)
}

/// Gathers the final response. An error is a sentence for the operator.
pub struct Collector {
    pub head: Head,
    pub body: Vec<u8>,
    method: Method,
    max_body_bytes: usize,
    input: Vec<u8>,
    interim: usize,
    decoder: Option<BodyDecoder>,
    trailers: Head,
}

impl Collector {
    pub fn new(method: Method, max_body_bytes: usize) -> Self {
        let (head, body, input, interim, decoder, trailers) = Default::default();
        Self { head, body, method, max_body_bytes, input, interim, decoder, trailers }
    }

    pub fn has_head(&self) -> bool {
        self.decoder.is_some()
    }

    pub fn is_whole(&self) -> bool {
        self.decoder.as_ref().is_some_and(BodyDecoder::is_done)
    }

    pub fn receive(&mut self, bytes: &[u8]) -> Result<(), String> {
        let malformed = |error| format!("the response is malformed: {error}");
        self.input.extend_from_slice(bytes);
        let decoder = loop {
            if let Some(decoder) = &mut self.decoder {
                break decoder;
            }
            let parsed = parse_response(&self.input, self.method, &mut self.head, LIMITS);
            let Some(parsed) = parsed.map_err(malformed)? else { return Ok(()) };
            self.input.drain(..parsed.consumed);
            if !self.head.is_interim() {
                let framing = Some(parsed.framing).filter(|&own| own != Framing::Tunnel);
                self.decoder =
                    Some(BodyDecoder::with_limits(framing.unwrap_or(Framing::None), LIMITS));
            } else if self.interim == MAX_INTERIM_RESPONSES {
                return Err(format!("more than {MAX_INTERIM_RESPONSES} interim responses came"));
            }
            self.interim += 1;
        };
        let mut rest = &self.input[..];
        while !decoder.is_done() && !rest.is_empty() {
            let step = decoder.decode(rest, &mut self.trailers).map_err(malformed)?;
            self.body.extend_from_slice(&rest[step.skip..][..step.data]);
            rest = &rest[step.skip + step.data..];
        }
        self.input.clear();
        match self.body.len() > self.max_body_bytes {
            true => Err(format!("the response has more than {} bytes", self.max_body_bytes)),
            false => Ok(()),
        }
    }

    /// The server has closed; `is_in_order` unless TLS says that a third party may have done that.
    pub fn end(&self, is_in_order: bool) -> Result<(), String> {
        match &self.decoder {
            Some(decoder) if decoder.eof_is_clean() && is_in_order => Ok(()),
            None if self.input.is_empty() => Err("the server closed without answering".into()),
            _ => Err("the response was cut short".into()),
        }
    }
}
