//! Receiving the frames that carry no part of a message.

use super::connection::{FAREWELL, PROBE};
use super::frame::{self, Header, MAX_31_BITS};
use super::receive::Outcome;
use super::{Code, Connection, Error, Event, Key, Reset, Role};

const MAX_WINDOW: i64 = MAX_31_BITS as i64;
const WINDOW_OVERFLOW: Error = Error::new(Code::FLOW_CONTROL_ERROR, "a window is too large");

impl<T: Default> Connection<T> {
    pub(super) fn on_control(&mut self, header: Header, payload: &[u8]) -> Outcome {
        if header.kind == frame::WINDOW_UPDATE {
            self.conduct.got_window_update();
            return self.on_window_update(header.stream, frame::number(exactly(payload)?));
        }
        self.conduct.spend(1 + header.len / 64);
        match header.kind {
            frame::SETTINGS => self.on_settings(header, payload),
            frame::PING => Ok(self.on_ping(header, exactly(payload)?)),
            frame::RST_STREAM => {
                self.on_reset(header.stream, Code(u32::from_be_bytes(exactly(payload)?)))
            }
            frame::GOAWAY => {
                let ([last, code, ..], _) = payload.as_chunks() else {
                    return Err(Error::FRAME_SIZE);
                };
                Ok(Some(self.on_go_away(frame::number(*last), Code(u32::from_be_bytes(*code)))))
            }
            _ => self.on_priority(header.stream, payload),
        }
    }

    /// Resets a stream on which the peer broke the protocol.
    #[cold]
    pub(super) fn violated(&mut self, stream: Key, code: Code) -> Event {
        self.conduct.glitch();
        self.reset(stream, code);
        self.streams[stream].reset = Some(Reset::Violation(code));
        Event::Reset { stream }
    }

    fn on_settings(&mut self, header: Header, payload: &[u8]) -> Outcome {
        if header.has(frame::ACK) {
            exactly::<0>(payload)?;
            if std::mem::replace(&mut self.is_acknowledged, true) {
                self.conduct.glitch();
            }
            return Ok(None);
        }
        self.peer.apply(payload, self.role)?;
        if self.streams.held().any(|stream| self.stream_window(stream) > MAX_WINDOW) {
            return Err(WINDOW_OVERFLOW);
        }
        frame::write(frame::SETTINGS, frame::ACK, 0, &[], &mut self.out);
        Ok(Some(Event::Settings))
    }

    fn on_ping(&mut self, header: Header, payload: [u8; 8]) -> Option<Event> {
        match (header.has(frame::ACK), payload) {
            (false, _) => frame::write(frame::PING, frame::ACK, 0, &payload, &mut self.out),
            (true, PROBE) => return Some(Event::Pong),
            (true, FAREWELL) if self.admits_up_to.is_some() => self.go_away(Code::NO_ERROR),
            (true, _) => self.conduct.glitch(),
        }
        None
    }

    fn on_window_update(&mut self, id: u32, increment: u32) -> Outcome {
        if id == 0 {
            self.send_window += i64::from(increment);
            return match increment {
                0 => Err(Error::protocol("a window grows by nothing")),
                _ if self.send_window > MAX_WINDOW => Err(WINDOW_OVERFLOW),
                _ => Ok(Some(Event::Window { stream: None })),
            };
        }
        let Some(stream) = self.find_unless_idle(id)? else { return Ok(None) };
        Ok(Some(if increment == 0 {
            self.violated(stream, Code::PROTOCOL_ERROR)
        } else if self.stream_window(stream) + i64::from(increment) > MAX_WINDOW {
            self.violated(stream, Code::FLOW_CONTROL_ERROR)
        } else {
            self.streams[stream].credit += i64::from(increment);
            Event::Window { stream: Some(stream) }
        }))
    }

    fn on_reset(&mut self, id: u32, code: Code) -> Outcome {
        let Some(stream) = self.find_unless_idle(id)? else { return Ok(None) };
        self.streams[stream].reset = Some(Reset::ByPeer(code));
        self.streams.settle(stream);
        Ok(Some(Event::Reset { stream }))
    }

    fn on_go_away(&mut self, last: u32, code: Code) -> Event {
        self.peer_is_leaving = true;
        while self.role == Role::Client
            && let Some(stream) = self.streams.newest_open().filter(|stream| stream.id() > last)
        {
            self.last_reset_id = self.last_reset_id.max(stream.id());
            self.streams[stream].reset = Some(Reset::ByPeer(Code::REFUSED_STREAM));
            self.streams.settle(stream);
        }
        Event::GoAway(code)
    }

    /// Priorities are checked and then ignored, as RFC 9113 allows.
    fn on_priority(&mut self, id: u32, payload: &[u8]) -> Outcome {
        let error = match exactly::<5>(payload) {
            Ok([parent @ .., _]) if frame::number(parent) != id => return Ok(None),
            Ok(_) => Error::protocol("a stream depends on itself"),
            Err(error) => error,
        };
        match self.streams.find(id) {
            Some(stream) => Ok(Some(self.violated(stream, error.code))),
            // A stream that was never opened cannot be reset.
            None if self.is_idle(id) => Err(error),
            None => {
                self.conduct.glitch();
                self.write_reset(id, error.code);
                Ok(None)
            }
        }
    }

    fn find_unless_idle(&self, id: u32) -> Result<Option<Key>, Error> {
        if self.is_idle(id) { Err(Error::IDLE_STREAM) } else { Ok(self.streams.find(id)) }
    }
}

fn exactly<const BYTES: usize>(payload: &[u8]) -> Result<[u8; BYTES], Error> {
    payload.try_into().map_err(|_| Error::FRAME_SIZE)
}
