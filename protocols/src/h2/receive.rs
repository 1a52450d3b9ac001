//! Finding frames in input that is split anywhere.

use super::data::Payload;
use super::frame::{self, Header};
use super::{Connection, Error, Event, PREFACE};
use crate::message::Head;

/// What the next byte of input belongs to.
#[derive(Clone, Copy)]
pub(super) enum Reading {
    /// The client's preface, of which this much has come.
    Preface(usize),
    Header,
    /// A payload that is handled whole.
    Whole(Header),
    /// The padding length of a DATA frame.
    Padding(Header),
    Data(Payload),
    /// This many bytes that mean nothing.
    Ignored(u32),
    Failed(Error),
}

pub(super) type Outcome = Result<Option<Event>, Error>;

impl<T: Default> Connection<T> {
    /// Reads `input` up to the next event or the end of a frame, and says how many bytes that took.
    /// Call it again with the rest. No byte is needed twice, and an error is final.
    ///
    /// `head` is overwritten, and means something only after an event that says so.
    #[inline]
    pub fn receive(
        &mut self,
        input: &[u8],
        head: &mut Head,
    ) -> Result<(usize, Option<Event>), Error> {
        if let Reading::Failed(error) = self.reading {
            return Err(error);
        }
        let mut rest = input;
        let outcome = self.read(input.len(), &mut rest, head);
        let event = outcome.inspect_err(|&error| self.fail(error))?;
        if self.config.glitch_limit.is_some_and(|limit| self.glitches() >= limit - limit / 4) {
            self.drain();
        }
        Ok((input.len() - rest.len(), event))
    }

    /// Whether a head has begun to arrive and is not yet whole.
    #[inline]
    pub fn is_reading_head(&self) -> bool {
        self.block.is_some()
            || matches!(self.reading, Reading::Whole(Header { kind: frame::HEADERS, .. }))
    }

    /// Whether the peer has used up what it is allowed, so that the next input ends the connection.
    /// Calling [`Self::receive`] with no input ends it now.
    #[inline]
    pub fn is_abused(&self) -> bool {
        self.conduct.check(self.config.glitch_limit).is_err()
    }

    #[cold]
    fn fail(&mut self, error: Error) {
        self.conduct.glitch();
        self.reading = Reading::Failed(error);
        self.go_away(error.code);
    }

    /// Moves `rest`, the end of `total` bytes of input, past what it reads.
    #[inline]
    fn read(&mut self, total: usize, rest: &mut &[u8], head: &mut Head) -> Outcome {
        self.conduct.check(self.config.glitch_limit)?;
        if let Reading::Header = self.reading {
            let Some(header) = self.read_header(rest) else { return Ok(None) };
            if let Some(event) = self.begin(header)? {
                return Ok(Some(event));
            }
        }
        match self.reading {
            Reading::Header => {}
            Reading::Preface(seen) => {
                let bytes = take(rest, PREFACE.len() - seen);
                if !PREFACE[seen..].starts_with(bytes) {
                    return Err(Error::protocol("the preface is wrong"));
                }
                let seen = seen + bytes.len();
                self.reading =
                    if seen == PREFACE.len() { Reading::Header } else { Reading::Preface(seen) };
            }
            Reading::Whole(header) => return self.read_whole(header, rest, head),
            Reading::Padding(header) => {
                if let Some(&padding) = rest.split_off_first() {
                    return self.begin_data(header, Some(padding));
                }
            }
            Reading::Data(payload) => {
                let start = total - rest.len();
                let len = take(rest, payload.left as usize).len();
                return Ok(self.read_data(payload, start..start + len));
            }
            Reading::Ignored(left) => self.ignore(left - take(rest, left as usize).len() as u32),
            Reading::Failed(error) => return Err(error),
        }
        Ok(None)
    }

    #[inline]
    fn read_header(&mut self, rest: &mut &[u8]) -> Option<Header> {
        if self.partial.is_empty()
            && let Some((bytes, after)) = rest.split_first_chunk()
        {
            *rest = after;
            return Some(Header::parse(bytes));
        }
        self.partial.extend_from_slice(take(rest, Header::BYTES - self.partial.len()));
        let header = Header::parse(self.partial.first_chunk()?);
        self.partial.clear();
        Some(header)
    }

    /// Checks what a header alone can show, and decides how its payload is read.
    #[inline]
    fn begin(&mut self, header: Header) -> Outcome {
        if !self.peer.has_spoken && (header.kind != frame::SETTINGS || header.has(frame::ACK)) {
            return Err(Error::protocol("the first frame is not SETTINGS"));
        }
        if header.len > self.config.max_frame_bytes {
            return Err(Error::FRAME_SIZE);
        }
        let continued = (header.kind == frame::CONTINUATION).then_some(header.stream);
        if continued != self.block.as_ref().map(|block| block.stream) {
            return Err(Error::protocol("CONTINUATION is missing or out of place"));
        }
        match (header.kind, header.stream) {
            (frame::DATA | frame::HEADERS | frame::PRIORITY | frame::RST_STREAM, 0)
            | (frame::SETTINGS | frame::PING | frame::GOAWAY, 1..) => {
                return Err(Error::protocol("a frame is on the wrong stream"));
            }
            (frame::PUSH_PROMISE, _) => return Err(Error::protocol("push is not allowed")),
            (frame::DATA, _) if !header.has(frame::PADDED) => return self.begin_data(header, None),
            (frame::DATA, _) if header.len == 0 => return Err(Error::FRAME_SIZE),
            (frame::DATA, _) => self.reading = Reading::Padding(header),
            (..=frame::CONTINUATION, _) => self.reading = Reading::Whole(header),
            _ => {
                self.conduct.spend(1);
                self.ignore(header.len);
            }
        }
        Ok(None)
    }

    /// A payload that arrives in one piece is not gathered first.
    #[inline]
    fn read_whole(&mut self, header: Header, rest: &mut &[u8], head: &mut Head) -> Outcome {
        let len = header.len as usize;
        let bytes = take(rest, len - self.partial.len());
        if bytes.len() == len {
            return self.handle(header, bytes, head);
        }
        self.partial.extend_from_slice(bytes);
        if self.partial.len() < len {
            return Ok(None);
        }
        let mut payload = std::mem::take(&mut self.partial);
        let outcome = self.handle(header, &payload, head);
        payload.clear();
        self.partial = payload;
        outcome
    }

    #[inline]
    fn handle(&mut self, header: Header, payload: &[u8], head: &mut Head) -> Outcome {
        self.reading = Reading::Header;
        match header.kind {
            frame::HEADERS => self.on_headers(header, payload, head),
            frame::CONTINUATION => self.on_continuation(header, payload, head),
            _ => self.on_control(header, payload),
        }
    }

    #[inline]
    pub(super) fn ignore(&mut self, bytes: u32) {
        self.reading = if bytes == 0 { Reading::Header } else { Reading::Ignored(bytes) };
    }

    /// Whether a stream with this number has yet to be opened. Without push, even ones never are.
    #[inline]
    pub(super) fn is_idle(&self, id: u32) -> bool {
        id > self.last_id || id.is_multiple_of(2)
    }
}

/// Takes at most `most` bytes from the front of `rest`.
#[inline]
fn take<'a>(rest: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (front, after) = rest.split_at(most.min(rest.len()));
    *rest = after;
    front
}
