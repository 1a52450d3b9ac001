//! Asking an HTTP/2 server.

use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Tune;
use ringway_protocols::h2::{Code, Role};
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_rules::{Multiplexing, reason_phrase};
use ringway_runtime::{Instant, Recycled, TaskId, now, until};

use super::link::{Driving, Ending, Idle, Link};
use super::{Channel, heads};
use crate::counters::Counts;
use crate::mux::Fault;
use crate::stats::Stat;
use crate::transport::Transport;

/// How long a server gets to take the last output of a connection that has no streams.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

impl Link {
    /// A new connection to a server, which [`Self::drive`] must then drive.
    pub fn to_server(transport: Transport, tune: &Tune, counts: Counts) -> Rc<Self> {
        Self::new(transport, Role::Client, tune, counts)
    }

    /// The same for a connection that the server has opened, as a client would.
    pub fn attached(transport: Transport, tune: &Tune, counts: Counts) -> Rc<Self> {
        Self::reversed(transport, Role::Client, tune, counts)
    }

    /// Drives a connection to a server until it has ended.
    pub async fn drive(&self, idle_ping: Option<Duration>) {
        let _driving = Driving::begin(self);
        let mut idle: Option<(Idle, u32)> = None;
        let ending = until(|| {
            if let Err(ending) = self.advance(|_| ()) {
                return Poll::Ready(ending);
            }
            let state = self.state.borrow();
            let last = state.connection.last_stream_id();
            if state.connection.is_drained() {
                return Poll::Ready(Ending::Done);
            } else if state.connection.stream_count() > 0 {
                return Poll::Pending;
            }
            drop(state);
            idle.take_if(|(_, before)| *before != last);
            idle.get_or_insert_with(|| (Idle::new(), last)).0.poll(self, idle_ping)
        })
        .await;
        Recycled::new(|| self.close(ending, Some(CLOSE_TIMEOUT))).await;
    }

    /// Ready when the server's settings have arrived.
    pub fn poll_established(&self) -> Poll<Result<(), Fault>> {
        let state = self.state.borrow();
        self.watcher.set(TaskId::current());
        match state.ending {
            _ if state.connection.is_established() => Poll::Ready(Ok(())),
            Some(Ending::Broken(_)) => Poll::Ready(Err(Fault::Malformed(502))),
            Some(_) => Poll::Ready(Err(Fault::Closed)),
            None => Poll::Pending,
        }
    }

    /// Whether it can take more requests, now or once others have ended.
    #[inline]
    pub fn is_usable(&self) -> bool {
        let state = self.state.borrow();
        state.ending.is_none()
            && state.connection.is_established()
            && !state.connection.is_draining()
    }

    /// Ready when it is not usable. The task is also woken by new settings.
    pub fn poll_spent(&self) -> Poll<()> {
        self.watcher.set(TaskId::current());
        if self.is_usable() { Poll::Pending } else { Poll::Ready(()) }
    }

    pub fn stream_limit(&self) -> u32 {
        self.state.borrow().connection.stream_limit()
    }

    /// Whether it can take one now.
    #[inline]
    pub fn has_room(&self) -> bool {
        let state = self.state.borrow();
        state.ending.is_none() && state.connection.has_room() && !state.is_crowded()
    }

    #[inline]
    pub fn tls(&self) -> Option<&Rc<ringway_tls::Facts>> {
        self.transport.tls()
    }

    /// Has it take no more requests, and close after those that it has.
    pub fn retire(&self) {
        self.state.borrow_mut().connection.drain();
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
        let mut channel = Channel::new(link, None);
        channel.outlives_reset = true;
        Self { channel, sent_at: Instant::NEVER }
    }

    #[inline]
    pub fn link(&self) -> &Link {
        &self.channel.link
    }

    /// Whether the server has announced extended CONNECT.
    pub fn takes_upgrades(&self) -> bool {
        self.link().state.borrow().connection.peer_takes_upgrades()
    }

    /// Gives up a request that the server cannot take.
    pub fn withdraw(&self) {
        self.link().state.borrow_mut().connection.withdraw_first_request();
        self.link().driver.get().wake();
    }

    /// Opens the stream. If the connection has no room after all, the request counts as refused.
    #[inline]
    pub fn send_request(&mut self, head: &Head) {
        let Channel { link, stream, awaits_tunnel, .. } = &mut self.channel;
        let mut state = link.state.borrow_mut();
        *stream = state.ending.is_none().then(|| state.connection.send_request(head)).flatten();
        *awaits_tunnel = head.upgrade || head.method() == Method::Connect;
        drop(state);
        link.counts.increment(Stat::H2Streams);
        link.driver.get().wake();
        self.channel.attach();
        self.sent_at = now();
    }

    /// Takes the next response head, interim or final, and says whether a tunnel follows it.
    #[inline]
    pub fn poll_response(&mut self, head: &mut Head) -> Poll<Result<bool, Fault>> {
        let Channel { link, stream, awaits_tunnel, body_ended, .. } = &mut self.channel;
        let (state, stream) = (&mut *link.state.borrow_mut(), stream.ok_or(Fault::Closed)?);
        let Some(next) = state.lane(stream).heads.pop_front() else {
            state.check(stream)?;
            return Poll::Pending;
        };
        heads::give(std::mem::replace(head, next));
        let _ = head.set_reason(reason_phrase(head.status()));
        *body_ended = !head.is_interim() && head.body == BodySize::None;
        Poll::Ready(Ok(*awaits_tunnel && (200..300).contains(&head.status())))
    }

    /// Whether the server has promised that it did nothing with the request.
    pub fn was_refused(&self) -> bool {
        self.channel.stream.is_none() || self.channel.reset_by_peer() == Some(Code::REFUSED_STREAM)
    }

    /// Whether it was the connection that failed, rather than this stream.
    pub fn lost_connection(&self) -> bool {
        self.link().state.borrow().ending.is_some() && self.channel.reset_by_peer().is_none()
    }

    /// Notes that the server timed out. If it has said nothing at all since, it may be gone.
    pub fn note_timeout(&self) {
        if self.link().state.borrow().reader.heard_at <= self.sent_at {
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
}
