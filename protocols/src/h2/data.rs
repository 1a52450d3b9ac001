//! Receiving DATA, and granting room for more.

use std::ops::Range;

use super::frame::{self, Header};
use super::receive::{Outcome, Reading};
use super::settings::DEFAULT_WINDOW;
use super::streams::Phase;
use super::{Code, Connection, Error, Event, Key};

/// The rest of a DATA frame.
#[derive(Clone, Copy)]
pub(super) struct Payload {
    stream: u32,
    /// The bytes of body still to come.
    pub left: u32,
    padding: u8,
    end: bool,
}

impl<T: Default> Connection<T> {
    /// Reports that `bytes` of a stream's body have been passed on, so that the peer may send more.
    #[inline]
    pub fn consume(&mut self, stream: Key, bytes: usize) {
        self.streams[stream].intake.consume(bytes);
        self.top_up(stream);
    }

    /// Whether the peer can send the rest of its body without more being consumed, as far as known.
    pub fn has_room_for_body(&self, stream: Key) -> bool {
        let intake = &self.streams[stream].intake;
        intake.window > 0 && intake.expected.is_none_or(|left| left <= intake.window as u64)
    }

    /// The whole frame is judged and accounted for here, before any of its body is reported.
    #[inline]
    pub(super) fn begin_data(&mut self, header: Header, padding: Option<u8>) -> Outcome {
        let rest = header.len - u32::from(padding.is_some());
        let (padding, end) = (padding.unwrap_or(0), header.has(frame::END_STREAM));
        let body = rest.checked_sub(padding.into()).ok_or(Error::PADDING)?;
        self.budget.receive(header.len);
        self.reopen_connection();
        self.ignore(rest);
        if body == 0 && !end {
            self.conduct.spend(1);
        }
        let Some(key) = self.streams.find(header.stream) else {
            return self.on_stray_data(header);
        };
        let slack = self.window_slack();
        let stream = &mut self.streams[key];
        let left = stream.intake.expected.map(|left| left.checked_sub(body.into()));
        let violation = match (stream.incoming, left) {
            (Phase::Ended, _) => Some(Code::STREAM_CLOSED),
            (Phase::Head, _) | (_, Some(None)) => Some(Code::PROTOCOL_ERROR),
            (_, Some(Some(1..))) if end => Some(Code::PROTOCOL_ERROR),
            _ if i64::from(header.len) > (stream.intake.window + slack).max(0) => {
                Some(Code::FLOW_CONTROL_ERROR)
            }
            _ => None,
        };
        if let Some(code) = violation {
            return Ok(Some(self.violated(key, code)));
        }
        stream.intake.expected = left.flatten();
        stream.intake.receive(header.len, body);
        if body < header.len && !end {
            self.top_up(key);
        }
        let payload = Payload { stream: header.stream, left: body, padding, end };
        self.reading = Reading::Data(payload);
        Ok(if body == 0 { self.read_data(payload, 0..0) } else { None })
    }

    #[inline]
    pub(super) fn read_data(&mut self, mut payload: Payload, range: Range<usize>) -> Option<Event> {
        payload.left -= range.len() as u32;
        match payload.left {
            0 => self.ignore(payload.padding.into()),
            _ => self.reading = Reading::Data(payload),
        }
        // The stream may have been reset since the frame began.
        let stream = self.streams.find(payload.stream)?;
        let end = payload.end && payload.left == 0;
        if end {
            self.end_incoming(stream);
        }
        (end || !range.is_empty()).then_some(Event::Data { stream, range, end })
    }

    #[inline]
    pub(super) fn end_incoming(&mut self, stream: Key) {
        self.streams[stream].incoming = Phase::Ended;
        self.streams.settle(stream);
    }

    #[inline]
    pub(super) fn top_up(&mut self, key: Key) {
        let stream = &mut self.streams[key];
        if stream.incoming == Phase::Body
            && stream.reset.is_none()
            && let Some(increment) = self.budget.top_up(&mut stream.intake, &self.config)
        {
            self.reopen_connection();
            self.write_window_update(key.id(), increment);
        }
    }

    /// How far a peer that has not yet read our settings may overrun a stream's window.
    pub(super) fn window_slack(&self) -> i64 {
        let slack = DEFAULT_WINDOW.saturating_sub(self.config.initial_window);
        if self.is_acknowledged { 0 } else { slack.into() }
    }

    #[inline]
    fn reopen_connection(&mut self) {
        if let Some(increment) = self.budget.reopen() {
            self.write_window_update(0, increment);
        }
    }

    fn write_window_update(&mut self, id: u32, increment: u32) {
        frame::write(frame::WINDOW_UPDATE, 0, id, &increment.to_be_bytes(), &mut self.out);
    }

    #[cold]
    fn on_stray_data(&mut self, header: Header) -> Outcome {
        if self.is_idle(header.stream) {
            return Err(Error::IDLE_STREAM);
        }
        if header.stream > self.last_reset_id {
            self.conduct.glitch();
            self.write_reset(header.stream, Code::STREAM_CLOSED);
        } else {
            self.conduct.got_stray_data(header.len.max(1));
        }
        Ok(None)
    }
}
