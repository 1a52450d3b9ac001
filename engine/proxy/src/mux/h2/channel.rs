//! One stream of a connection, as its task sees it.

use std::rc::Rc;
use std::task::Poll;

use ringway_protocols::h2::{Code, Key, Reset};
use ringway_protocols::message::Head;
use ringway_rules::Multiplexing;
use ringway_runtime::{Buf, BufQueue, TaskId};

use super::heads;
use super::link::{Ending, Link, State};
use crate::mux::{Endpoint, Fault, Output};

/// Dropping it resets the stream, unless both its messages are whole.
pub struct Channel {
    pub(super) link: Rc<Link>,
    /// `None` before a request is sent, and for a fault that concerns no stream.
    pub(super) stream: Option<Key>,
    pub(super) body_ended: bool,
    /// Whether the request asks for a tunnel, so that its end must leave the stream open.
    pub(super) awaits_tunnel: bool,
    /// Whether what has arrived is still of use after a reset, as a response is.
    pub(super) outlives_reset: bool,
}

impl Channel {
    pub(super) fn new(link: Rc<Link>, stream: Option<Key>) -> Self {
        Self { link, stream, body_ended: false, awaits_tunnel: false, outlives_reset: false }
    }

    /// Has the current task woken by all that happens on the stream.
    #[inline]
    pub(super) fn attach(&self) {
        if let Some(stream) = self.stream {
            self.link.state.borrow_mut().lane(stream).task = TaskId::current();
        }
    }

    /// Looks at the stream, unless it or its connection has failed.
    #[inline]
    pub(super) fn with<T>(&self, look: impl FnOnce(&mut State, Key) -> T) -> Result<T, Fault> {
        let (state, stream) =
            (&mut *self.link.state.borrow_mut(), self.stream.ok_or(Fault::Closed)?);
        state.check(stream).map(|()| look(state, stream))
    }

    /// Writes on the stream, and says how many bytes that added. A failure shows in the next poll.
    #[inline]
    pub(super) fn write(&self, write: impl FnOnce(&mut State, Key)) -> usize {
        self.link.driver.get().wake();
        let added = self.with(|state, stream| {
            let before = state.connection.output().len();
            write(state, stream);
            state.connection.output().len().saturating_sub(before)
        });
        added.unwrap_or(0)
    }

    pub(super) fn reset(&self, code: Code) {
        self.write(|state, stream| state.connection.reset(stream, code));
    }

    pub(super) fn reset_by_peer(&self) -> Option<Code> {
        match self.link.state.borrow().connection.reset_of(self.stream?)? {
            Reset::ByPeer(code) => Some(code),
            Reset::Violation(_) | Reset::Local => None,
        }
    }

    #[inline]
    pub(super) fn multiplexing(&self) -> Multiplexing {
        let connection = &self.link.state.borrow().connection;
        Multiplexing {
            major_version: 2,
            stream_id: self.stream.map_or(0, Key::id),
            streams: connection.stream_count() as u32,
            stream_limit: connection.stream_limit(),
            glitches: connection.glitches(),
            reset_code: self.reset_by_peer().map(|code| code.0),
        }
    }
}

impl State {
    #[inline]
    pub(super) fn check(&self, stream: Key) -> Result<(), Fault> {
        match (self.connection.reset_of(stream), self.ending) {
            (None, None) => Ok(()),
            (Some(Reset::Violation(_)), _) | (None, Some(Ending::Broken(_))) => {
                Err(Fault::Malformed(400))
            }
            _ => Err(Fault::Closed),
        }
    }
}

impl Endpoint for Channel {
    #[inline]
    fn poll_body(&mut self, trailers: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        if self.body_ended {
            return Poll::Ready(Ok(None));
        }
        let (state, stream) =
            (&mut *self.link.state.borrow_mut(), self.stream.ok_or(Fault::Closed)?);
        let (health, has_end) = (state.check(stream), state.connection.has_received_end(stream));
        if !self.outlives_reset {
            health?;
        }
        let lane = state.lane(stream);
        let data = lane.inbox.pop();
        if has_end && lane.inbox.is_empty() {
            self.body_ended = true;
            if let Some(last) = lane.heads.pop_front() {
                heads::give(std::mem::replace(trailers, last));
            }
        } else if let Some(data) = &data {
            state.connection.consume(stream, data.len());
            if !state.connection.output().is_empty() {
                self.link.driver.get().wake();
            }
        } else {
            health?;
            return Poll::Pending;
        }
        Poll::Ready(Ok(data))
    }

    #[inline]
    fn body_ended(&self) -> bool {
        self.body_ended
    }

    /// HTTP/2 has no half-close beyond the end of a message.
    #[inline]
    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        self.with(|_, _| ())?;
        Poll::Pending
    }

    /// This does not wait for a window, or the end of a body that fills it exactly would not be read.
    #[inline]
    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        let is_writable = self.with(|state, stream| {
            let is_backlogged = state.is_backlogged();
            state.writer.has_waiters |= is_backlogged;
            !is_backlogged && state.lane(stream).outbox.is_empty()
        })?;
        if is_writable { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    /// What the link has taken counts as sent, for the link outlives the stream.
    #[inline]
    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        let is_flushed = self.with(|state, stream| state.lane(stream).outbox.is_empty())?;
        if is_flushed { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    #[inline]
    fn send_body(&mut self, data: Buf) {
        self.write(|state, stream| state.send_body(&self.link.transport, stream, data));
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
            let (shared, is_backlogged) = (state.writer.progressed_at, state.is_backlogged());
            let lane = state.lane(stream);
            let congested = !lane.outbox.is_empty();
            // A stream that waits behind others is not stalled while they move.
            let progressed_at = match (lane.is_in_line, is_backlogged) {
                (true, _) => lane.progressed_at.max(shared),
                (false, true) if !congested => self.link.transport.sent_at(),
                (false, _) => lane.progressed_at,
            };
            Output { congested: congested || is_backlogged, progressed_at }
        })
    }

    fn start_tunnel(&mut self) {
        (self.body_ended, self.awaits_tunnel) = (false, false);
    }

    fn socket(&self) -> socket2::SockRef<'_> {
        self.link.transport.options()
    }
}

impl Drop for Channel {
    #[inline]
    fn drop(&mut self) {
        let Some(stream) = self.stream else { return };
        // The link is borrowed here only while its driver unwinds.
        let Ok(mut state) = self.link.state.try_borrow_mut() else { return };
        let lane = state.lane(stream);
        lane.heads.drain(..).for_each(heads::give);
        (lane.task, lane.last) = (TaskId::NONE, None);
        if !lane.inbox.is_empty() || !lane.outbox.is_empty() {
            (lane.inbox, lane.outbox) = (BufQueue::default(), BufQueue::default());
        }
        if std::mem::take(&mut lane.is_in_line) {
            state.writer.leave_line(stream);
        }
        state.connection.release(stream);
        drop(state);
        self.link.driver.get().wake();
        if std::thread::panicking() {
            self.link.end(Ending::CutOff);
        }
    }
}
