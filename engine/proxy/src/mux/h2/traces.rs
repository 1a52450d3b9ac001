//! The events of the trace source `h2` that tell of a peer's frames.

use ringway_protocols::h2::{Event, Key, Reset};

use super::link::{Link, State};
use crate::trace;

impl Link {
    #[cold]
    pub(super) fn trace_event(&self, state: &State, event: Option<Event>) {
        let (connection, Some(event)) = (&state.connection, event) else { return };
        let (id, it) = (Key::id, || self.subject());
        let flag = |end| if end { " END_STREAM" } else { "" };
        match event {
            Event::Head { stream, end } => {
                trace!(H2, Proto, Frame, it(), "HEADERS id={}{}", id(stream), flag(end))
            }
            Event::Trailers { stream } => {
                trace!(H2, Proto, Frame, it(), "HEADERS id={} trailers", id(stream))
            }
            Event::Data { stream, range, end } => {
                trace!(
                    H2,
                    Data,
                    Data,
                    it(),
                    "DATA id={} {} bytes{}",
                    id(stream),
                    range.len(),
                    flag(end)
                )
            }
            Event::Rejected { stream, status } => {
                trace!(
                    H2,
                    Error,
                    Error,
                    it(),
                    "the request id={} is refused with {status}",
                    id(stream)
                )
            }
            Event::Malformed => trace!(H2, Error, Error, it(), "a malformed request is reset"),
            Event::Reset { stream } => match connection.reset_of(stream) {
                Some(Reset::Violation(code)) => {
                    trace!(
                        H2,
                        Error,
                        Error,
                        it(),
                        "id={} breaks the protocol: code {}",
                        id(stream),
                        code.0
                    )
                }
                Some(Reset::ByPeer(code)) => {
                    trace!(H2, Proto, Frame, it(), "RST_STREAM id={} code {}", id(stream), code.0)
                }
                Some(Reset::Local) | None => {}
            },
            Event::Window { stream } => {
                trace!(H2, Data, Frame, it(), "WINDOW_UPDATE id={}", stream.map_or(0, id))
            }
            Event::Settings => trace!(H2, Proto, Frame, it(), "SETTINGS"),
            Event::GoAway(code) => trace!(H2, Proto, Frame, it(), "GOAWAY code {}", code.0),
            Event::Pong => trace!(H2, Proto, Frame, it(), "PING ACK"),
        }
    }
}
