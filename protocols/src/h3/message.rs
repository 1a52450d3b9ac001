//! Reading a request or a response from its stream.

use std::ops::Range;

use super::frames::{self, DATA, Frames, HEADERS, PUSH_PROMISE};
use super::{Asked, Code, Error, qpack};
use crate::block::fields::{self, Fields, Flaw, Reading};
use crate::block::request;
use crate::h1::Limits;
use crate::hpack;
use crate::message::{BodySize, Head, Version};

const MALFORMED: Error = Error::of_stream(Code::MESSAGE_ERROR, "a head is malformed");
const WRONG_LENGTH: Error =
    Error::of_stream(Code::MESSAGE_ERROR, "a body differs from its content-length");

/// What the peer has sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The head holds a request; or a response, interim or final.
    Head,
    /// A request cannot be served, and is to be answered with this status. Nothing more is read.
    Rejected(u16),
    /// This range of the input is body. It is never empty.
    Data(Range<usize>),
    /// The head holds trailers.
    Trailers,
}

/// One message, as it arrives.
pub struct Incoming {
    frames: Frames,
    phase: Phase,
    is_request: bool,
    asked: Asked,
    /// The body that its length still promises.
    expected: Option<u64>,
    limits: Limits,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Head,
    Body,
    Trailed,
    Rejected,
}

impl Incoming {
    pub fn request(limits: Limits) -> Self {
        Self { is_request: true, ..Self::response(Asked::Plain, limits) }
    }

    pub fn response(asked: Asked, limits: Limits) -> Self {
        let frames = Frames::default();
        Self { frames, phase: Phase::Head, is_request: false, asked, expected: None, limits }
    }

    /// What the request on this stream was.
    pub fn asked(&self) -> Asked {
        self.asked
    }

    /// Reads up to the next event, and says how many bytes that took: all of them if there is none.
    /// `is_last` says that the stream ends behind `input`.
    #[inline]
    pub fn receive(
        &mut self,
        input: &[u8],
        is_last: bool,
        head: &mut Head,
    ) -> Result<(usize, Option<Event>), Error> {
        let mut at = 0;
        while at < input.len() && self.phase != Phase::Rejected {
            let Some((kind, left, is_new)) = self.frames.header(input, &mut at) else { break };
            let event = match (kind, self.phase) {
                (DATA, Phase::Body) => {
                    if is_new && let Some(expected) = &mut self.expected {
                        *expected = expected.checked_sub(left).ok_or(WRONG_LENGTH)?;
                    }
                    let range = self.frames.piece(input, &mut at);
                    (!range.is_empty()).then_some(Event::Data(range))
                }
                (HEADERS, Phase::Body) if self.is_tunnel() => return Err(frames::UNEXPECTED),
                (HEADERS, Phase::Head | Phase::Body) if left > self.limits.head_bytes() as u64 => {
                    Some(self.refuse(Flaw::Status(431), head)?)
                }
                (HEADERS, Phase::Head | Phase::Body) => {
                    let limits = self.limits;
                    let read = self.frames.whole(input, &mut at, |block| read(block, head, limits));
                    let Some(fields) = read.transpose()? else { break };
                    let end = is_last && at == input.len();
                    let event = fields.and_then(|fields| self.take(&fields, end, head));
                    Some(event.or_else(|flaw| self.refuse(flaw, head))?)
                }
                (PUSH_PROMISE, _) if !self.is_request => {
                    return Err(Error::fatal(Code::ID_ERROR, "no push was allowed"));
                }
                _ if frames::is_known(kind) => return Err(frames::UNEXPECTED),
                _ => {
                    self.frames.piece(input, &mut at);
                    None
                }
            };
            if event.is_some() {
                return Ok((at, event));
            }
        }
        Ok((input.len(), None))
    }

    /// The stream has ended, and all of it has been received. Says whether the message is whole.
    #[inline]
    pub fn end(&self) -> Result<(), Error> {
        match self.phase {
            Phase::Rejected => Ok(()),
            _ if !self.frames.is_between_frames() => Err(frames::TRUNCATED),
            Phase::Head => Err(Error::of_stream(Code::REQUEST_INCOMPLETE, "a stream has no head")),
            _ if matches!(self.expected, Some(1..)) => Err(WRONG_LENGTH),
            _ => Ok(()),
        }
    }

    fn is_tunnel(&self) -> bool {
        self.is_request && matches!(self.asked, Asked::Connect | Asked::Upgrade)
    }

    #[inline]
    fn take(&mut self, fields: &Fields, end: bool, head: &mut Head) -> Result<Event, Flaw> {
        if self.phase == Phase::Body {
            fields.make_trailers(self.expected, head)?;
            self.phase = Phase::Trailed;
            return Ok(Event::Trailers);
        } else if self.is_request {
            self.asked = request::assemble(fields, end, head)?;
            if let BodySize::Known(length) = head.body {
                self.expected = Some(length);
            }
        } else {
            self.expected = fields.make_response(self.asked, end, head)?;
        }
        if !head.is_interim() {
            self.phase = Phase::Body;
        }
        Ok(Event::Head)
    }

    #[cold]
    fn refuse(&mut self, flaw: Flaw, head: &mut Head) -> Result<Event, Error> {
        head.clear();
        match flaw {
            Flaw::Status(status) if self.is_request && self.phase == Phase::Head => {
                self.phase = Phase::Rejected;
                Ok(Event::Rejected(status))
            }
            _ => Err(MALFORMED),
        }
    }
}

#[inline]
fn read(block: &[u8], head: &mut Head, limits: Limits) -> Result<Result<Fields, Flaw>, Error> {
    let decode = |text: &mut Vec<u8>, reading: &mut Reading| {
        qpack::decode(block, text, |text, field| reading.take(text, field))
    };
    fields::read(decode, head, Version::Http3, limits).or_else(|error| match error {
        // No table has to stay in step, so this costs only its stream.
        hpack::Error::TooLarge => Ok(Err(Flaw::Status(431))),
        _ => Err(Error::fatal(
            Code::QPACK_DECOMPRESSION_FAILED,
            "a block of fields cannot be decoded",
        )),
    })
}
