//! Finding a body's data among its framing, without copying it.

use super::{Error, Framing, Limits};
use crate::message::{Field, Head, Span, syntax};

/// The longest chunk-size line, extensions and CRLF included.
pub const MAX_CHUNK_LINE_BYTES: u16 = 4096;

/// Reads one body. Input may be split at any byte, and is never needed again once consumed.
///
/// Chunk lines and trailers must end in CRLF: peers disagree on what a bare LF means there.
/// Chunk extensions are checked and dropped.
#[derive(Clone, Debug)]
pub struct BodyDecoder {
    /// The data left in the body or chunk; in trailers, the arena offset of the current line.
    count: u64,
    trailer_bytes_left: u32,
    trailer_fields_left: u16,
    line_bytes: u16,
    state: State,
}

/// What the front of some input holds: `skip` bytes of framing, then `data` bytes of body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// Bytes to discard.
    pub skip: usize,
    /// Bytes of body that follow them.
    pub data: usize,
    /// The body ends after these. Any further input belongs to the next message.
    pub end: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Length,
    UntilClose,
    SizeStart,
    Size,
    AfterSize,
    Extension,
    Quoted,
    Escaped,
    SizeLf,
    Data,
    DataCr,
    DataLf,
    TrailerLine,
    TrailerLf,
    Done,
    Failed(Error),
}

impl BodyDecoder {
    /// A decoder whose trailers are bounded by the default [`Limits`].
    #[inline]
    pub fn new(framing: Framing) -> Self {
        Self::with_limits(framing, Limits::default())
    }

    /// A decoder whose trailers are bounded as a head is by `limits`.
    #[inline]
    pub fn with_limits(framing: Framing, limits: Limits) -> Self {
        let (state, count) = match framing {
            Framing::None | Framing::Length(0) => (State::Done, 0),
            Framing::Length(length) => (State::Length, length),
            Framing::Chunked => (State::SizeStart, 0),
            Framing::UntilClose | Framing::Tunnel => (State::UntilClose, 0),
        };
        Self {
            count,
            trailer_bytes_left: limits.head_bytes() as u32,
            trailer_fields_left: u16::try_from(limits.max_fields).unwrap_or(u16::MAX),
            line_bytes: 0,
            state,
        }
    }

    /// Whether the whole body has been read. True from the start if there is none.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    /// Whether the connection closing here would end the body rather than cut it short.
    #[inline]
    pub fn eof_is_clean(&self) -> bool {
        matches!(self.state, State::Done | State::UntilClose)
    }

    /// How many of the next bytes are sure to be data: `u64::MAX` if all are, until the close.
    #[inline]
    pub fn data_ahead(&self) -> u64 {
        match self.state {
            State::Length | State::Data => self.count,
            State::UntilClose => u64::MAX,
            _ => 0,
        }
    }

    /// Takes note of `len` bytes, at most [`Self::data_ahead`], that have gone by unseen.
    pub fn pass(&mut self, len: usize) {
        match self.state {
            State::Length => _ = self.take(len, State::Done),
            State::Data => _ = self.take(len, State::DataCr),
            _ => {}
        }
    }

    /// Consumes `skip + data` bytes from the front of `input`. Call again with the rest: each call
    /// on non-empty input consumes some or reports the end. An error is final.
    ///
    /// Only a chunked body touches `trailers`. Its last chunk clears them, and by its end they hold
    /// its trailer fields, less those that frame or route a message. Pass the same head each time.
    #[inline]
    pub fn decode(&mut self, input: &[u8], trailers: &mut Head) -> Result<Step, Error> {
        match self.state {
            State::Length => {
                let data = self.take(input.len(), State::Done);
                Ok(Step { skip: 0, data, end: self.is_done() })
            }
            State::UntilClose => Ok(Step { skip: 0, data: input.len(), end: false }),
            State::Done => Ok(Step { skip: 0, data: 0, end: true }),
            State::Failed(error) => Err(error),
            _ => self
                .chunked(input, trailers)
                .inspect_err(|&error| self.state = State::Failed(error)),
        }
    }

    #[inline]
    fn take(&mut self, available: usize, then: State) -> usize {
        let taken = self.count.min(available as u64);
        self.count -= taken;
        if self.count == 0 {
            self.state = then;
        }
        taken as usize
    }

    fn chunked(&mut self, input: &[u8], trailers: &mut Head) -> Result<Step, Error> {
        for (skip, &byte) in input.iter().enumerate() {
            self.state = match (self.state, byte) {
                (State::Data, _) => {
                    let data = self.take(input.len() - skip, State::DataCr);
                    return Ok(Step { skip, data, end: false });
                }
                (State::DataCr, b'\r') => State::DataLf,
                (State::DataLf, b'\n') => State::SizeStart,
                (State::SizeLf, b'\n') if self.count == 0 => {
                    trailers.clear();
                    State::TrailerLine
                }
                (State::SizeLf, b'\n') => {
                    self.line_bytes = 0;
                    State::Data
                }
                (State::DataCr | State::DataLf | State::SizeLf, _) => return Err(Error::ChunkEnd),
                (State::TrailerLine | State::TrailerLf, _) => self.trailer_byte(byte, trailers)?,
                _ => self.size_line_byte(byte)?,
            };
            if self.is_done() {
                return Ok(Step { skip: skip + 1, data: 0, end: true });
            }
        }
        Ok(Step { skip: input.len(), data: 0, end: false })
    }

    fn size_line_byte(&mut self, byte: u8) -> Result<State, Error> {
        self.line_bytes += 1;
        if self.line_bytes >= MAX_CHUNK_LINE_BYTES {
            return Err(Error::ChunkLineTooLong);
        }
        if let (State::SizeStart | State::Size, Some(digit)) =
            (self.state, char::from(byte).to_digit(16))
        {
            // Sizes stay below 2^63, as lengths do.
            if self.count >> 59 != 0 {
                return Err(Error::ChunkSize);
            }
            self.count = self.count << 4 | u64::from(digit);
            return Ok(State::Size);
        }
        Ok(match (self.state, byte) {
            (State::Size | State::AfterSize | State::Extension, b'\r') => State::SizeLf,
            (State::Size | State::AfterSize, b' ' | b'\t') => State::AfterSize,
            (State::Size | State::AfterSize, b';') => State::Extension,
            (State::SizeStart | State::Size | State::AfterSize, _) => return Err(Error::ChunkSize),
            _ if !syntax::is_text_byte(byte) => return Err(Error::ChunkExtension),
            (State::Extension, b'"') | (State::Escaped, _) => State::Quoted,
            (State::Quoted, b'"') => State::Extension,
            (State::Quoted, b'\\') => State::Escaped,
            (state, _) => state,
        })
    }

    /// Gathers a line in the arena of `trailers`, and makes it a field once it is whole.
    fn trailer_byte(&mut self, byte: u8, trailers: &mut Head) -> Result<State, Error> {
        self.trailer_bytes_left =
            self.trailer_bytes_left.checked_sub(1).ok_or(Error::TrailersTooLarge)?;
        match (self.state, byte) {
            (State::TrailerLine, b'\r') => Ok(State::TrailerLf),
            (State::TrailerLine, _) if syntax::is_text_byte(byte) => {
                trailers.arena.push(byte);
                Ok(State::TrailerLine)
            }
            (State::TrailerLf, b'\n') => self.end_trailer_line(trailers),
            _ => Err(Error::Trailer),
        }
    }

    fn end_trailer_line(&mut self, trailers: &mut Head) -> Result<State, Error> {
        let start = self.count as usize;
        let line = trailers.arena.get(start..).ok_or(Error::Trailer)?;
        if line.is_empty() {
            return Ok(State::Done);
        }
        self.trailer_fields_left =
            self.trailer_fields_left.checked_sub(1).ok_or(Error::TrailersTooLarge)?;
        let colon = memchr::memchr(b':', line).filter(|&colon| syntax::is_token(&line[..colon]));
        let colon = colon.ok_or(Error::Trailer)?;
        let name = Span::new(start..start + colon);
        let value = Span::within(&trailers.arena, syntax::trim(&line[colon + 1..]));
        trailers.arena[name.range()].make_ascii_lowercase();
        if is_allowed_in_trailers(trailers.text(name)) {
            trailers.fields.push(Field { name, value });
        }
        self.count = trailers.arena.len() as u64;
        Ok(State::TrailerLine)
    }
}

/// False for the fields that frame or route a message, which a recipient that merges trailers into
/// the head must never find there (RFC 9110, 6.5.1).
pub(crate) fn is_allowed_in_trailers(name: &[u8]) -> bool {
    !matches!(
        name,
        b"content-length"
            | b"transfer-encoding"
            | b"trailer"
            | b"host"
            | b"connection"
            | b"keep-alive"
            | b"proxy-connection"
            | b"te"
            | b"upgrade"
    )
}
