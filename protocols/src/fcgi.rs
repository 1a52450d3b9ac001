//! FastCGI, as a web server speaks it to a responder: one request at a time on a connection.

use crate::h1::{self, Limits, Parsed};
use crate::message::{Head, Method};

/// The most bytes in one record.
pub const MAX_CONTENT: usize = u16::MAX as usize;

const VERSION: u8 = 1;
const REQUEST_ID: u16 = 1;
const RESPONDER: u8 = 1;
const HEADER_BYTES: usize = 8;

const BEGIN_REQUEST: u8 = 1;
const END_REQUEST: u8 = 3;
const PARAMS: u8 = 4;
const STDIN: u8 = 5;
const STDOUT: u8 = 6;
const STDERR: u8 = 7;

/// Adds one parameter to those of a request.
pub fn put_parameter(out: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    for len in [name.len(), value.len()] {
        match u8::try_from(len) {
            Ok(short @ ..0x80) => out.push(short),
            _ => out.extend((len as u32 | 1 << 31).to_be_bytes()),
        }
    }
    out.extend_from_slice(name);
    out.extend_from_slice(value);
}

/// Writes all that precedes a request's body. `ends` has where each of the `parameters` ends, for PHP
/// cannot read one that spans two records.
pub fn put_request(out: &mut Vec<u8>, keeps_open: bool, parameters: &[u8], ends: &[usize]) {
    out.extend(header(BEGIN_REQUEST, 8));
    out.extend([0, RESPONDER, keeps_open.into(), 0, 0, 0, 0, 0]);
    let mut start = 0;
    while start < parameters.len() {
        let limit = parameters.len().min(start + MAX_CONTENT);
        let end =
            ends.iter().copied().rfind(|end| (start + 1..=limit).contains(end)).unwrap_or(limit);
        out.extend(header(PARAMS, end - start));
        out.extend_from_slice(&parameters[std::mem::replace(&mut start, end)..end]);
    }
    out.extend(header(PARAMS, 0));
}

/// What precedes `len` bytes of body, at most [`MAX_CONTENT`]. With none, it ends the body.
pub fn body_header(len: usize) -> [u8; HEADER_BYTES] {
    header(STDIN, len)
}

fn header(kind: u8, len: usize) -> [u8; HEADER_BYTES] {
    let ([id_high, id_low], [high, low]) = (REQUEST_ID.to_be_bytes(), (len as u16).to_be_bytes());
    [VERSION, kind, id_high, id_low, high, low, 0, 0]
}

/// Reads the records of one response, in pieces of any size.
#[derive(Default)]
pub struct Decoder {
    header: [u8; HEADER_BYTES],
    /// How much of the header has come, and how much content and padding are still to come.
    filled: usize,
    content: usize,
    padding: usize,
}

/// What some bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    Framing,
    Output,
    Errors,
    /// The last of the response.
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("a record is not one of a FastCGI response")]
    Record,
    #[error("the application has refused the request")]
    Refused,
    #[error("the response's head is malformed, or too large")]
    Head,
}

impl Decoder {
    /// How many bytes at the start of `input`, which is not empty, belong together, and what they are.
    pub fn decode(&mut self, input: &[u8]) -> Result<(usize, Piece), Error> {
        let (len, piece) = if self.filled < HEADER_BYTES {
            let len = input.len().min(HEADER_BYTES - self.filled);
            self.header[self.filled..][..len].copy_from_slice(&input[..len]);
            self.filled += len;
            if self.filled < HEADER_BYTES {
                return Ok((len, Piece::Framing));
            }
            self.begin_record()?;
            (len, Piece::Framing)
        } else if self.content > 0 {
            let len = input.len().min(self.content);
            let piece = match self.header[1] {
                STDOUT => Piece::Output,
                STDERR => Piece::Errors,
                // The fifth of its eight bytes says whether the request was carried out.
                _ if self
                    .content
                    .checked_sub(4)
                    .and_then(|at| input.get(at))
                    .is_some_and(|&it| it != 0) =>
                {
                    return Err(Error::Refused);
                }
                _ => Piece::Framing,
            };
            self.content -= len;
            (len, piece)
        } else {
            let len = input.len().min(self.padding);
            self.padding -= len;
            (len, Piece::Framing)
        };
        if self.content + self.padding > 0 {
            return Ok((len, piece));
        }
        self.filled = 0;
        Ok((len, if self.header[1] == END_REQUEST { Piece::End } else { piece }))
    }

    fn begin_record(&mut self) -> Result<(), Error> {
        let [version, kind, id_high, id_low, high, low, padding, _] = self.header;
        (self.content, self.padding) = (u16::from_be_bytes([high, low]).into(), padding.into());
        let is_known = matches!((kind, self.content), (STDOUT | STDERR, _) | (END_REQUEST, 8));
        let is_ours = version == VERSION && u16::from_be_bytes([id_high, id_low]) == REQUEST_ID;
        if is_known && is_ours { Ok(()) } else { Err(Error::Record) }
    }
}

/// Parses the CGI head (RFC 3875) at the start of `output`, if that is whole. The first `seen` bytes
/// are known not to end it.
pub fn parse_head(
    (output, seen): (&[u8], usize),
    method: Method,
    head: &mut Head,
    limits: Limits,
) -> Result<Option<Parsed>, Error> {
    let is_end =
        |&at: &usize| matches!(output[..at], [] | [b'\r'] | [.., b'\n'] | [.., b'\n', b'\r']);
    let end = memchr::memchr_iter(b'\n', &output[seen..]).map(|at| seen + at).find(is_end);
    let Some(end) = end.filter(|&end| end < limits.max_head_bytes) else {
        return if output.len() < limits.max_head_bytes { Ok(None) } else { Err(Error::Head) };
    };
    let (mut status, mut usual, mut fields) = (None, &b"200 OK"[..], Vec::new());
    for line in output[..end].split(|&byte| byte == b'\n') {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let (name, value) = line.split_at(memchr::memchr(b':', line).map_or(0, |colon| colon + 1));
        match &name.to_ascii_lowercase()[..] {
            _ if line.is_empty() => continue,
            b"status:" => {
                status = status.or(Some(value.trim_ascii()));
                continue;
            }
            // The records frame the body, and the connection is not the client's.
            b"transfer-encoding:" | b"connection:" => continue,
            b"location:" => usual = b"302 Found",
            _ => {}
        }
        fields.extend([line, b"\r\n"].concat());
    }
    let text = [b"HTTP/1.1 ", status.unwrap_or(usual), b"\r\n", &fields, b"\r\n"].concat();
    let parsed = h1::parse_response(&text, method, head, limits).ok().flatten();
    let parsed = parsed.filter(|_| head.status() >= 200).ok_or(Error::Head)?;
    head.ends_with_close = false;
    Ok(Some(Parsed { consumed: end + 1, ..parsed }))
}
