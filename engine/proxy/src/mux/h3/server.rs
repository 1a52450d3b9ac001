//! Asking an HTTP/3 server.

use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_protocols::h3::{Asked, Code, Incoming, write};
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_rules::{ConnectionError, Multiplexing, reason_phrase};
use ringway_runtime::{Errno, Instant, TaskId, now, poll_deadline, until};

use super::Channel;
use super::input::Item;
use super::link::{Driving, Ending, Lane, Link, Sending};
use crate::mux::Fault;
use crate::stats::Stat;

/// How long a server gets to take the last output of a connection that has no streams.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
/// quiche's own.
const USUAL_URGENCY: u8 = 127;

impl Link {
    /// Drives a connection to a server until it has ended.
    pub async fn drive(self: &Rc<Self>, idle_ping: Option<Duration>) {
        let (_driving, mut has_ticket) = (Driving::begin(self), false);
        let ending = until(|| match self.step(idle_ping, &mut has_ticket) {
            Ok(()) => Poll::Pending,
            Err(ending) => Poll::Ready(ending),
        });
        self.close(ending.await);
    }

    #[inline]
    fn step(&self, idle_ping: Option<Duration>, has_ticket: &mut bool) -> Result<(), Ending> {
        let (socket, mut error) = (self.state.borrow().wire.socket.clone(), None);
        let datagrams = std::iter::from_fn(|| {
            loop {
                let Poll::Ready(received) = socket.poll_receive() else { return None };
                match received {
                    Ok(datagram) => return Some(datagram),
                    Err(errno) => error = Some(errno),
                }
            }
        });
        let was_established = self.is_established();
        let intake = self.take_in(datagrams, |_, _| ())?;
        // Once the server has been heard, only a refused port is worth believing.
        match error {
            Some(Errno::CONNREFUSED) => return Err(Ending::Unreachable(ConnectionError::Refused)),
            Some(_) if !was_established => {
                return Err(Ending::Unreachable(ConnectionError::Unreachable));
            }
            _ if !was_established && self.is_established() => self.take_early(|_, _| ())?,
            _ => {}
        }
        let mut state = self.state.borrow_mut();
        *has_ticket = *has_ticket || ringway_quic::keep_session(&mut state.wire.quic);
        if state.is_draining
            && state.lanes.is_empty()
            && (state.wire.meter.bytes() == 0
                || !state.is_established
                || poll_deadline(state.progressed_at + CLOSE_TIMEOUT).is_ready())
        {
            return Err(Ending::Done);
        }
        drop(state);
        self.put_out(intake, idle_ping)?;
        // It is sending the hello that lets early data follow.
        if !self.is_open() && self.state.borrow().wire.quic.is_in_early_data() {
            TaskId::current().wake();
        }
        Ok(())
    }

    /// Ready when a request may be sent. An upgrade `needs_settings`.
    pub fn poll_open(&self, needs_settings: bool) -> Poll<Result<(), ConnectionError>> {
        self.watcher.set(TaskId::current());
        let state = self.state.borrow();
        let (ending, has_settings) = (state.ending, state.control.has_settings());
        drop(state);
        match ending {
            Some(ending) => Poll::Ready(Err(self.handshake_error(ending))),
            None if self.is_open() && (has_settings || !needs_settings) => Poll::Ready(Ok(())),
            None => Poll::Pending,
        }
    }

    /// Whether it can take more requests, now or once others have ended.
    #[inline]
    pub fn is_usable(&self) -> bool {
        let state = self.state.borrow();
        state.ending.is_none() && state.is_established && !state.is_draining
    }

    /// Whether it can take one now.
    #[inline]
    pub fn has_room(&self) -> bool {
        let state = self.state.borrow();
        self.is_usable()
            && state.lanes.len() < state.wire.settings.side.max_streams as usize
            && state.wire.quic.peer_streams_left_bidi() > 0
    }

    /// Has it take no more requests, and close after those that it has.
    pub fn retire(&self) {
        self.state.borrow_mut().is_draining = true;
        self.driver.get().wake();
        self.watcher.get().wake();
    }
}

/// One request on a connection to a server, and its response.
pub struct Exchange {
    pub(in crate::mux) channel: Channel,
    sent_at: Instant,
}

impl Exchange {
    #[inline]
    pub fn new(link: Rc<Link>) -> Self {
        Self { channel: Channel::new(link, None), sent_at: Instant::NEVER }
    }

    #[inline]
    pub fn link(&self) -> &Link {
        &self.channel.link
    }

    /// Whether the server has announced extended CONNECT.
    pub fn takes_upgrades(&self) -> bool {
        self.link().state.borrow().control.takes_upgrades()
    }

    /// Opens the stream. If the connection has no room after all, the request counts as refused.
    #[inline]
    pub fn send_request(&mut self, head: &Head) {
        let Channel { link, stream, awaits_tunnel, .. } = &mut self.channel;
        let state = &mut *link.state.borrow_mut();
        let id = state.next_stream;
        if state.ending.is_some()
            || state.is_draining
            || state.wire.quic.stream_priority(id, USUAL_URGENCY, true).is_err()
        {
            return;
        }
        let mut lane = Lane::new(Incoming::response(Asked::Plain, state.limits));
        let (asked, _) = lane.write(|out| write::request(head, out));
        (lane.incoming, lane.sending) = (Incoming::response(asked, state.limits), Sending::Body);
        lane.task = TaskId::current();
        state.lanes.insert(id, lane);
        state.offer(id);
        (*stream, state.next_stream, self.sent_at) = (Some(id), id + 4, now());
        *awaits_tunnel = head.upgrade || head.method() == Method::Connect;
        link.counts.increment(Stat::H3Streams);
        link.driver.get().wake();
    }

    /// Takes the next response head, interim or final, and says whether a tunnel follows it.
    #[inline]
    pub fn poll_response(&mut self, head: &mut Head) -> Poll<Result<bool, Fault>> {
        let (Item::Head, has_all) = ready!(self.channel.next(head))? else {
            return Poll::Ready(Err(Fault::Malformed(502)));
        };
        let _ = head.set_reason(reason_phrase(head.status()));
        self.channel.body_ended = has_all || (!head.is_interim() && head.body == BodySize::None);
        Poll::Ready(Ok(self.channel.awaits_tunnel && (200..300).contains(&head.status())))
    }

    /// Whether the server has promised that it did nothing with the request.
    pub fn was_refused(&self) -> bool {
        self.channel.stream.is_none() || self.reset_code() == Some(Code::REQUEST_REJECTED.0)
    }

    /// Whether it was the connection that failed, rather than this stream.
    pub fn lost_connection(&self) -> bool {
        self.link().state.borrow().ending.is_some() && self.reset_code().is_none()
    }

    /// Notes that the server timed out. If it has said nothing at all since, it may be gone.
    pub fn note_timeout(&self) {
        if self.link().state.borrow().wire.heard_at <= self.sent_at {
            self.link().retire();
        }
    }

    /// Has `task` woken when the connection ends.
    #[inline]
    pub fn wake_on_close(&self, task: TaskId) {
        self.link().watcher.set(task);
    }

    #[inline]
    pub fn multiplexing(&self) -> Multiplexing {
        self.channel.multiplexing()
    }

    fn reset_code(&self) -> Option<u64> {
        self.link().state.borrow().lanes.get(&self.channel.stream?)?.reset_code
    }
}
