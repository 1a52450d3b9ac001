//! Moving one body from one end of a stream to the other.

use std::task::Poll;

use ringway_protocols::message::Head;

use super::clock::Clock;
use super::splice::Splicer;
use crate::filter::Chain;
use crate::mux::{Endpoint, Fault};

/// What a pump stopped for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// It waits for the source to send.
    Starved,
    /// It waits for the sink to take what it has, or for a filter.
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

    /// What a pump would stop for, given only the state of `sink`.
    #[inline]
    pub fn toward(sink: &impl Endpoint) -> Self {
        match sink.poll_writable() {
            Poll::Ready(Ok(())) => Self::Starved,
            Poll::Ready(Err(_)) => Self::Refused,
            Poll::Pending => Self::Blocked,
        }
    }

    /// Moves all that can move now, showing each piece to `observe`. The source is read only while
    /// the sink has room, so memory is bounded whatever their speeds. An error is the source's.
    /// `observe` gets only the length of what a splicer moves.
    #[inline]
    pub fn pump(
        &mut self,
        (source, source_clock): (&mut impl Endpoint, &mut Clock),
        (sink, splicer, filters): (&mut impl Endpoint, Option<&Splicer>, Option<&mut Chain>),
        (trailers, drops_trailers): (&mut Head, bool),
        mut observe: impl FnMut(usize, Option<&[u8]>),
    ) -> Result<(), Fault> {
        if let Some(chain) = filters.filter(|_| !self.is_over()) {
            let read = |may_read: bool| match source.body_ended() {
                true => Poll::Ready(Ok(None)),
                false if !may_read => Poll::Pending,
                false => {
                    source.poll_body(trailers).map(|data| data.inspect(|_| source_clock.heard()))
                }
            };
            *self = chain.drive(read, sink, |data| observe(data.len(), Some(data)))?;
            if *self == Self::Done {
                end_body(sink, trailers, drops_trailers);
            }
            return Ok(());
        }
        while !self.is_over() {
            if source.body_ended() {
                end_body(sink, trailers, drops_trailers);
                *self = Self::Done;
                break;
            }
            *self = Self::toward(sink);
            if *self != Self::Starved {
                if let (Self::Blocked, Some(splicer)) = (*self, splicer) {
                    splicer.pause(source, sink);
                }
                break;
            }
            if let Some(splicer) = splicer {
                let Poll::Ready(moved) = splicer.poll_move(source, sink) else { break };
                if let Some(len) = moved {
                    source_clock.heard();
                    observe(len, None);
                    continue;
                }
            }
            let Poll::Ready(data) = source.poll_body(trailers)? else { break };
            source_clock.heard();
            if let Some(data) = data {
                observe(data.len(), Some(&data));
                sink.send_body(data);
            }
        }
        Ok(())
    }
}

#[inline]
fn end_body(sink: &mut impl Endpoint, trailers: &mut Head, drops_trailers: bool) {
    if drops_trailers {
        trailers.clear();
    }
    sink.end_body(trailers);
}
