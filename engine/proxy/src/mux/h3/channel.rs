//! One stream of a connection, as its task sees it.

use std::rc::Rc;
use std::task::{Poll, ready};

use ringway_protocols::h2::Role;
use ringway_protocols::message::Head;
use ringway_rules::{Multiplexing, TcpInfo};
use ringway_runtime::Buf;

use super::input::Item;
use super::link::{Ending, Link, State};
use super::output::OUTBOX_BYTES;
use crate::mux::{Endpoint, Fault, Output};

/// Dropping it resets the stream, unless both its messages are whole.
pub struct Channel {
    pub(super) link: Rc<Link>,
    /// `None` before a request is sent, and for a fault that concerns no stream.
    pub(super) stream: Option<u64>,
    pub(super) body_ended: bool,
    /// Whether the request asks for a tunnel, so that its end must leave the stream open.
    pub(super) awaits_tunnel: bool,
}

impl Channel {
    pub(super) fn new(link: Rc<Link>, stream: Option<u64>) -> Self {
        Self { link, stream, body_ended: false, awaits_tunnel: false }
    }

    /// Looks at the stream, unless it or its connection has failed.
    #[inline]
    pub(super) fn with<T>(&self, look: impl FnOnce(&mut State, u64) -> T) -> Result<T, Fault> {
        let (state, stream) =
            (&mut *self.link.state.borrow_mut(), self.stream.ok_or(Fault::Closed)?);
        let (ending, lane) = (state.ending, state.lane(stream));
        match (lane.failure, lane.reset_code, ending) {
            (None, None, None) => Ok(look(state, stream)),
            (Some(fault), ..) => Err(fault),
            (_, None, Some(Ending::Broken(_))) => Err(Fault::Malformed(400)),
            _ => Err(Fault::Closed),
        }
    }

    /// Writes on the stream. A failure shows in the next poll.
    #[inline]
    pub(super) fn write<T: Default>(&self, write: impl FnOnce(&mut State, u64) -> T) -> T {
        self.link.driver.get().wake();
        self.with(write).unwrap_or_default()
    }

    /// The next part of the message, and whether that ends behind it.
    #[inline]
    pub(super) fn next(&self, head: &mut Head) -> Poll<Result<(Item, bool), Fault>> {
        let (state, stream) =
            (&mut *self.link.state.borrow_mut(), self.stream.ok_or(Fault::Closed)?);
        // Reading opens the peer's windows.
        let opens_window =
            state.lane(stream).pending.is_none() && state.wire.quic.stream_readable(stream);
        let next = state.next(stream, head).map(|item| Ok((item?, state.has_read_all(stream)?)));
        if opens_window
            || matches!(next, Poll::Ready(Err(_)))
            || state.wire.quic.stream_finished(stream)
        {
            state.has_output = true;
            self.link.driver.get().wake();
        }
        next
    }

    #[inline]
    pub(super) fn multiplexing(&self) -> Multiplexing {
        let state = self.link.state.borrow();
        let lane = self.stream.and_then(|stream| state.lanes.get(&stream));
        Multiplexing {
            major_version: 3,
            stream_id: self.stream.unwrap_or(0) as u32,
            streams: state.lanes.len() as u32,
            stream_limit: state.wire.settings.side.max_streams,
            glitches: state.glitches,
            reset_code: lane.and_then(|lane| Some(lane.reset_code? as u32)),
        }
    }
}

impl Endpoint for Channel {
    #[inline]
    fn poll_body(&mut self, trailers: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        if self.body_ended {
            return Poll::Ready(Ok(None));
        } else if self.link.state.borrow().role == Role::Server {
            self.with(|_, _| ())?;
        }
        loop {
            let item;
            (item, self.body_ended) = ready!(self.next(trailers))?;
            match item {
                Item::Data(data) => return Poll::Ready(Ok(Some(data))),
                _ if self.body_ended => return Poll::Ready(Ok(None)),
                _ => {}
            }
        }
    }

    #[inline]
    fn body_ended(&self) -> bool {
        self.body_ended
    }

    /// HTTP/3 has no half-close beyond the end of a message.
    #[inline]
    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        self.with(|_, _| ())?;
        Poll::Pending
    }

    #[inline]
    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        let has_room =
            self.with(|state, stream| state.lane(stream).outbox.bytes() < OUTBOX_BYTES)?;
        if has_room { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    /// What quiche has taken counts as sent, for the link outlives the stream.
    #[inline]
    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        let is_flushed = self.with(|state, stream| state.lane(stream).outbox.is_empty())?;
        if is_flushed { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    #[inline]
    fn send_body(&mut self, data: Buf) {
        self.write(|state, stream| state.send_body(stream, data));
    }

    #[inline]
    fn end_body(&mut self, trailers: &Head) {
        if !self.awaits_tunnel {
            self.write(|state, stream| state.end_body(stream, trailers));
        }
    }

    #[inline]
    fn output(&self) -> Result<Output, Fault> {
        self.with(|state, stream| {
            let lane = state.lane(stream);
            Output { congested: !lane.outbox.is_empty(), progressed_at: lane.progressed_at }
        })
    }

    fn start_tunnel(&mut self) {
        (self.body_ended, self.awaits_tunnel) = (false, false);
    }

    fn socket(&self) -> socket2::SockRef<'_> {
        (&*self.link.socket).into()
    }

    fn subject(&self) -> crate::tracing::Subject<'static> {
        super::traces::subject(self.link.label.0)
    }

    fn path_figures(&self) -> Option<TcpInfo> {
        let state = self.link.state.borrow();
        let path = state.wire.quic.path_stats().find(|path| path.active)?;
        Some(TcpInfo {
            rtt_micros: path.rtt.as_micros() as u32,
            rtt_variance_micros: path.rttvar.as_micros() as u32,
            lost: path.lost as u32,
            retransmitted: path.retrans as u32,
            reordering: state.wire.quic.stats().spurious_lost as u32,
            unacked: 0,
            sacked: 0,
            fackets: 0,
        })
    }
}

impl Drop for Channel {
    #[inline]
    fn drop(&mut self) {
        let Some(stream) = self.stream else { return };
        // The link is borrowed here only while its driver unwinds.
        let Ok(mut state) = self.link.state.try_borrow_mut() else { return };
        state.release(stream);
        drop(state);
        self.link.driver.get().wake();
        if std::thread::panicking() {
            self.link.end(Ending::CutOff);
        }
    }
}
