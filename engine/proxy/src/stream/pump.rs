//! Moving one body from one end of a stream to the other.

use std::task::Poll;

use ringway_protocols::message::Head;

use super::clock::Clock;
use crate::mux::{Endpoint, Fault};

/// What a pump stopped for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// It waits for the source to send.
    Starved,
    /// It waits for the sink to take what it has.
    Blocked,
    /// The whole body has been passed on.
    Done,
    /// The sink takes no more.
    Refused,
}

impl Flow {
    #[inline]
    pub fn is_over(self) -> bool {
        matches!(self, Self::Done | Self::Refused)
    }

    /// Moves all that can move now, showing each piece to `observe`. The source is read only while
    /// the sink has room, so memory is bounded whatever their speeds. An error is the source's.
    #[inline]
    pub fn pump(
        &mut self,
        (source, source_clock): (&mut impl Endpoint, &mut Clock),
        sink: &mut impl Endpoint,
        (trailers, drops_trailers): (&mut Head, bool),
        mut observe: impl FnMut(&[u8]),
    ) -> Result<(), Fault> {
        while !self.is_over() {
            if source.body_ended() {
                if drops_trailers {
                    trailers.clear();
                }
                sink.end_body(trailers);
                *self = Self::Done;
                break;
            }
            *self = match sink.poll_writable() {
                Poll::Ready(Ok(())) => Self::Starved,
                Poll::Ready(Err(_)) => Self::Refused,
                Poll::Pending => Self::Blocked,
            };
            if *self != Self::Starved {
                break;
            }
            let Poll::Ready(data) = source.poll_body(trailers)? else { break };
            source_clock.heard();
            if let Some(data) = data {
                observe(&data);
                sink.send_body(data);
            }
        }
        Ok(())
    }
}
