//! The peer's one-way streams: its settings, its GOAWAY, and those of QPACK.

use super::frames::{self, CANCEL_PUSH, Frames, GOAWAY, MAX_PUSH_ID, SETTINGS};
use super::{Code, Error};
use crate::h2::Role;
use crate::quic::read_varint;

pub(super) const CONTROL_STREAM: u64 = 0;
const PUSH_STREAM: u64 = 1;
const ENCODER_STREAM: u64 = 2;
const DECODER_STREAM: u64 = 3;

pub(super) const MAX_FIELD_SECTION_SIZE: u64 = 6;
pub(super) const ENABLE_CONNECT_PROTOCOL: u64 = 8;

const MAX_FRAME_BYTES: u64 = 1024;
/// QPACK's one instruction that suits a table of no size.
const SET_CAPACITY_ZERO: u8 = 0x20;

/// What the peer has said of the connection as a whole. QUIC bounds how many streams it holds.
pub struct Control {
    role: Role,
    /// Each open stream's ID, its type once that is known, and its frames.
    streams: Vec<(u64, Option<u64>, Frames)>,
    said: Said,
}

#[derive(Default)]
struct Said {
    has_settings: bool,
    takes_upgrades: bool,
    goaway: Option<u64>,
}

impl Control {
    /// `role` is that of this end.
    pub fn new(role: Role) -> Self {
        Self { role, streams: Vec::new(), said: Said::default() }
    }

    pub fn has_settings(&self) -> bool {
        self.said.has_settings
    }

    /// Whether the peer has announced extended CONNECT.
    pub fn takes_upgrades(&self) -> bool {
        self.said.takes_upgrades
    }

    /// From a server: the first stream that it will not serve.
    pub fn goaway(&self) -> Option<u64> {
        self.said.goaway
    }

    /// Takes in the next bytes of the stream `id`.
    pub fn receive(&mut self, id: u64, input: &[u8]) -> Result<(), Error> {
        let index = self.streams.iter().position(|(own, ..)| *own == id).unwrap_or_else(|| {
            self.streams.push((id, None, Frames::default()));
            self.streams.len() - 1
        });
        let mut at = 0;
        if self.streams[index].1.is_none() {
            let Some(kind) = self.streams[index].2.numbers(input, &mut at, read_varint) else {
                return Ok(());
            };
            self.admit(kind)?;
            self.streams[index].1 = Some(kind);
        }
        match &mut self.streams[index] {
            (_, Some(CONTROL_STREAM), frames) => self.said.read(self.role, frames, &input[at..]),
            (_, Some(ENCODER_STREAM), _)
                if input[at..].iter().any(|&own| own != SET_CAPACITY_ZERO) =>
            {
                Err(Error::fatal(Code::QPACK_ENCODER_STREAM_ERROR, "no dynamic table was allowed"))
            }
            _ => Ok(()),
        }
    }

    /// The stream `id` has ended, or been reset.
    pub fn end(&mut self, id: u64) -> Result<(), Error> {
        match self.streams.extract_if(.., |(own, ..)| *own == id).next() {
            Some((_, Some(..=DECODER_STREAM), _)) => {
                Err(Error::fatal(Code::CLOSED_CRITICAL_STREAM, "a control stream has closed"))
            }
            _ => Ok(()),
        }
    }

    fn admit(&self, kind: u64) -> Result<(), Error> {
        let is_second = || self.streams.iter().any(|(_, own, _)| *own == Some(kind));
        match kind {
            PUSH_STREAM if self.role == Role::Client => {
                Err(Error::fatal(Code::ID_ERROR, "no push was allowed"))
            }
            ..=DECODER_STREAM if kind == PUSH_STREAM || is_second() => {
                Err(Error::fatal(Code::STREAM_CREATION_ERROR, "a stream of this type has no place"))
            }
            _ => Ok(()),
        }
    }
}

impl Said {
    fn read(&mut self, role: Role, frames: &mut Frames, input: &[u8]) -> Result<(), Error> {
        let mut at = 0;
        while at < input.len()
            && let Some((kind, left, _)) = frames.header(input, &mut at)
        {
            match (kind, self.has_settings) {
                (SETTINGS, false) | (GOAWAY | CANCEL_PUSH, true) => {}
                (MAX_PUSH_ID, true) if role == Role::Server => {}
                (_, false) => {
                    return Err(Error::fatal(Code::MISSING_SETTINGS, "SETTINGS must come first"));
                }
                _ if frames::is_known(kind) => return Err(frames::UNEXPECTED),
                _ => {
                    frames.piece(input, &mut at);
                    continue;
                }
            }
            if left > MAX_FRAME_BYTES {
                return Err(Error::fatal(Code::EXCESSIVE_LOAD, "a control frame is too large"));
            }
            frames.whole(input, &mut at, |payload| self.take(role, kind, payload)).transpose()?;
        }
        Ok(())
    }

    fn take(&mut self, role: Role, kind: u64, mut payload: &[u8]) -> Result<(), Error> {
        if kind == SETTINGS {
            return self.take_settings(payload);
        }
        let id =
            read_varint(&mut payload).filter(|_| payload.is_empty()).ok_or(frames::TRUNCATED)?;
        let is_wrong = match kind {
            GOAWAY => {
                (role == Role::Client && id % 4 != 0)
                    || self.goaway.replace(id).is_some_and(|earlier| id > earlier)
            }
            _ => kind == CANCEL_PUSH,
        };
        if is_wrong { Err(Error::fatal(Code::ID_ERROR, "a frame has a wrong ID")) } else { Ok(()) }
    }

    fn take_settings(&mut self, mut payload: &[u8]) -> Result<(), Error> {
        while !payload.is_empty() {
            let pair = read_varint(&mut payload).zip(read_varint(&mut payload));
            match pair.ok_or(frames::TRUNCATED)? {
                // Those of HTTP/2.
                (0 | 2..=5, _) | (ENABLE_CONNECT_PROTOCOL, 2..) => {
                    return Err(Error::fatal(Code::SETTINGS_ERROR, "a setting is not allowed"));
                }
                (ENABLE_CONNECT_PROTOCOL, value) => self.takes_upgrades = value == 1,
                _ => {}
            }
        }
        self.has_settings = true;
        Ok(())
    }
}
