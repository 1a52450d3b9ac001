//! Receiving a block of fields, and finding what it is: a request, a response or trailers.

use super::flow::Intake;
use super::frame::{self, Header};
use super::receive::Outcome;
use super::streams::{Phase, Stream};
use super::{Code, Connection, Error, Event, Key, Role};
use crate::block::fields::{self, Fields, Flaw, Reading};
use crate::block::request;
use crate::hpack;
use crate::message::{BodySize, Head, Version};

/// A block may be this many times the limit for a head, and be refused on its stream alone.
const MAX_BLOCK_FACTOR: usize = 4;
/// A CONTINUATION frame smaller than this has no reason not to be the last.
const SMALL_FRAGMENT_BYTES: usize = 1024;

/// A block that CONTINUATION frames will complete.
pub(super) struct Block {
    pub stream: u32,
    end: bool,
    depends_on_itself: bool,
    bytes: Vec<u8>,
}

impl<T: Default> Connection<T> {
    #[inline]
    pub(super) fn on_headers(
        &mut self,
        header: Header,
        mut bytes: &[u8],
        head: &mut Head,
    ) -> Outcome {
        let mut padding = 0;
        if header.has(frame::PADDED) {
            padding = usize::from(*bytes.split_off_first().ok_or(Error::FRAME_SIZE)?);
        }
        let mut depends_on_itself = false;
        if header.has(frame::HAS_PRIORITY) {
            let (&[parent @ .., _], rest) =
                bytes.split_first_chunk::<5>().ok_or(Error::FRAME_SIZE)?;
            (depends_on_itself, bytes) = (frame::number(parent) == header.stream, rest);
        }
        let bytes = &bytes[..bytes.len().checked_sub(padding).ok_or(Error::PADDING)?];
        let end = header.has(frame::END_STREAM);
        let block = Block { stream: header.stream, end, depends_on_itself, bytes: Vec::new() };
        if header.has(frame::END_HEADERS) {
            return self.on_block(&block, bytes, head);
        }
        self.block = Some(Block { bytes: bytes.to_vec(), ..block });
        Ok(None)
    }

    pub(super) fn on_continuation(
        &mut self,
        header: Header,
        bytes: &[u8],
        head: &mut Head,
    ) -> Outcome {
        let Some(mut block) = self.block.take() else { return Ok(None) };
        if block.bytes.len() + bytes.len() > self.config.limits.head_bytes() * MAX_BLOCK_FACTOR {
            return Err(Error::excess("a block of fields is too large"));
        }
        block.bytes.extend_from_slice(bytes);
        if header.has(frame::END_HEADERS) {
            return self.on_block(&block, &block.bytes, head);
        }
        if bytes.len() < SMALL_FRAGMENT_BYTES {
            self.conduct.glitch();
        }
        self.block = Some(block);
        Ok(None)
    }

    #[inline]
    fn on_block(&mut self, block: &Block, bytes: &[u8], head: &mut Head) -> Outcome {
        // Even a block that is of no use changes the table that later ones refer to.
        let decode = |text: &mut Vec<u8>, reading: &mut Reading| {
            self.decoder.decode(bytes, text, |text, field| reading.take(text, field))
        };
        let read = fields::read(decode, head, Version::Http2, self.config.limits);
        let mut fields = read.map_err(|error| match error {
            hpack::Error::TooLarge => Error::excess("a block of fields expands too far"),
            _ => Error::new(Code::COMPRESSION_ERROR, "a block of fields cannot be decoded"),
        })?;
        if block.depends_on_itself {
            fields = Err(Flaw::Malformed);
        }
        let id = block.stream;
        if self.is_idle(id) {
            if self.role == Role::Client || id.is_multiple_of(2) {
                return Err(Error::IDLE_STREAM);
            }
            return Ok(self.on_request(block, fields, head));
        }
        let Some(stream) = self.streams.find(id) else {
            self.conduct.spend(1);
            return match id <= self.last_reset_id {
                true => Ok(None),
                false => Err(Error::new(Code::STREAM_CLOSED, "HEADERS names a closed stream")),
            };
        };
        let event = match self.streams[stream].incoming {
            Phase::Head => fields.and_then(|fields| self.on_response(stream, block, &fields, head)),
            Phase::Body => fields.and_then(|fields| self.on_trailers(stream, block, &fields, head)),
            Phase::Ended => Ok(self.violated(stream, Code::STREAM_CLOSED)),
        };
        Ok(Some(event.unwrap_or_else(|_| self.violated(stream, Code::PROTOCOL_ERROR))))
    }

    #[inline]
    fn on_request(
        &mut self,
        block: &Block,
        fields: Result<Fields, Flaw>,
        head: &mut Head,
    ) -> Option<Event> {
        let (id, end) = (block.stream, block.end);
        self.last_id = id;
        if !self.admits(id) {
            self.conduct.spend(1);
            self.turn_away(block, Code::REFUSED_STREAM);
            return None;
        }
        let mut stream = Stream { id, intake: Intake::new(&self.config), ..Stream::default() };
        stream.incoming = if end { Phase::Ended } else { Phase::Body };
        match fields.and_then(|fields| request::assemble(&fields, end, head)) {
            Ok(asked) => {
                stream.asked = asked;
                if let BodySize::Known(length) = head.body {
                    stream.intake.expected = Some(length);
                }
                let stream = self.streams.open(stream);
                self.top_up(stream);
                Some(Event::Head { stream, end })
            }
            Err(flaw) => {
                head.clear();
                // A request that gets an answer costs what any other does, and so is no glitch.
                let Flaw::Status(status) = flaw else {
                    self.conduct.glitch();
                    self.turn_away(block, Code::PROTOCOL_ERROR);
                    return Some(Event::Malformed);
                };
                Some(Event::Rejected { stream: self.streams.open(stream), status })
            }
        }
    }

    /// A stream that the peer has reset no longer counts as open, but its work goes on until it is
    /// released. The second limit keeps rapid resets from piling such work up.
    #[inline]
    fn admits(&mut self, id: u32) -> bool {
        let limit = self.config.max_streams as usize;
        let is_full = self.streams.open_count() >= limit;
        if is_full && self.is_acknowledged {
            self.conduct.glitch();
        }
        !is_full
            && self.streams.held_count() < 2 * limit
            && self.admits_up_to.is_none_or(|admitted| id <= admitted)
    }

    fn turn_away(&mut self, block: &Block, code: Code) {
        self.write_reset(block.stream, code);
        if !block.end {
            self.conduct.expect_strays(self.config.initial_window + self.window_slack() as u32);
        }
    }

    #[inline]
    fn on_response(
        &mut self,
        stream: Key,
        &Block { end, .. }: &Block,
        fields: &Fields,
        head: &mut Head,
    ) -> Result<Event, Flaw> {
        let expected = fields.make_response(self.streams[stream].asked, end, head)?;
        if head.is_interim() {
            self.conduct.spend(1);
            return Ok(Event::Head { stream, end });
        }
        let state = &mut self.streams[stream];
        (state.incoming, state.intake.expected) = (Phase::Body, expected);
        if end {
            self.end_incoming(stream);
        }
        self.top_up(stream);
        Ok(Event::Head { stream, end })
    }

    fn on_trailers(
        &mut self,
        stream: Key,
        block: &Block,
        fields: &Fields,
        head: &mut Head,
    ) -> Result<Event, Flaw> {
        if !block.end {
            return Err(Flaw::Malformed);
        }
        fields.make_trailers(self.streams[stream].intake.expected, head)?;
        self.end_incoming(stream);
        Ok(Event::Trailers { stream })
    }
}
