//! Moving one body from one end of a stream to the other.

use std::task::Poll;

use ringway_protocols::message::Head;

use super::clock::Clock;
use super::splice::Splicer;
use super::throttle::Throttle;
use crate::mux::{Endpoint, Fault};

/// What a pump stopped for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// It waits for the source to send.
    Starved,
    /// It waits for the sink to take what it has, or for a bandwidth limit.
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
    /// `observe` gets only the length of what a splicer moves.
    #[inline]
    pub fn pump(
        &mut self,
        (source, source_clock): (&mut impl Endpoint, &mut Clock),
        (sink, splicer, mut throttle): (
            &mut impl Endpoint,
            Option<&Splicer>,
            Option<&mut Throttle>,
        ),
        (trailers, drops_trailers): (&mut Head, bool),
        mut observe: impl FnMut(usize, Option<&[u8]>),
    ) -> Result<(), Fault> {
        let splicer = splicer.filter(|_| throttle.is_none());
        while !self.is_over() {
            let holding = throttle.as_deref_mut().filter(|throttle| throttle.is_holding());
            if holding.is_none() && source.body_ended() {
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
                if let (Self::Blocked, Some(splicer)) = (*self, splicer) {
                    splicer.pause(source, sink);
                }
                break;
            }
            if let Some(throttle) = holding {
                let Poll::Ready(data) = throttle.poll_release() else {
                    *self = Self::Blocked;
                    break;
                };
                sink.send_body(data);
                continue;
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
                match throttle.as_deref_mut() {
                    Some(throttle) => throttle.hold(Some(data)),
                    None => sink.send_body(data),
                }
            }
        }
        Ok(())
    }
}
