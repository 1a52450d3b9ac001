//! The life of an HTTP/3 client connection, and of each of its streams.

use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_protocols::h3::{Code, Incoming};
use ringway_protocols::message::BodySize;
use ringway_rules::Transaction;
use ringway_runtime::{Datagram, Instant, Recycled, TaskId, now, poll_deadline, spawn, until};

use super::Channel;
use super::input::Item;
use super::link::{Ending, Lane, Link, State};
use crate::frontend::{Hold, Session};
use crate::mux::Fault;
use crate::mux::jobs::{FAREWELL_TIMEOUT, Jobs, StreamClient};
use crate::stats::Stat;
use crate::stream::{Failure, Workspace, flush};

/// A GOAWAY with this ID turns nothing away, and asks for no more requests.
const NO_STREAM_YET: u64 = (1 << 62) - 4;
/// How long requests that were on their way get to arrive: four round trips, within these bounds.
const WARNING: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(1));

/// Serves the requests of one connection.
pub struct Driver {
    jobs: Jobs,
    link: Rc<Link>,
    /// How many streams have been let in.
    streams: u64,
    /// Since when it has had no stream.
    idle_since: Instant,
    /// When the oldest request whose head is not whole began.
    head_since: Instant,
    /// When its last GOAWAY is due, or was sent; and that one's ID.
    farewell_at: Instant,
    first_refused: Option<u64>,
    malformed: u32,
}

impl Driver {
    pub fn new(session: Rc<Session>, link: Rc<Link>) -> Self {
        Self {
            jobs: Jobs::new(session),
            link,
            streams: 0,
            idle_since: now(),
            head_since: Instant::NEVER,
            farewell_at: Instant::NEVER,
            first_refused: None,
            malformed: 0,
        }
    }

    /// Moves a handshake on. Ready once requests may come.
    pub fn poll_handshake(
        link: &Link,
        datagrams: impl Iterator<Item = Datagram>,
    ) -> Poll<Result<(), Ending>> {
        let intake = link.take_in(datagrams, |_, _| ())?;
        if link.is_open() {
            return Poll::Ready(Ok(()));
        }
        link.put_out(intake, None)?;
        Poll::Pending
    }

    /// `before_send` may give quiche more to send. Ready when the connection is to close.
    #[inline]
    pub fn poll(
        &mut self,
        datagrams: impl Iterator<Item = Datagram>,
        before_send: impl FnOnce(&Link),
    ) -> Poll<Ending> {
        let (link, frontend) = (self.link.clone(), self.jobs.session.hold());
        let was_established = link.is_established();
        let step = || {
            let intake = link.take_in(datagrams, |state, stream| self.read_head(state, stream))?;
            if !was_established {
                link.take_early(|state, stream| self.read_head(state, stream))?;
            }
            before_send(&link);
            if let Poll::Ready(ending) = self.poll_timers(&frontend, &mut link.state.borrow_mut()) {
                return Err(ending);
            }
            link.put_out(intake, frontend.bind().and_then(|bind| bind.mux.idle_ping))
        };
        let outcome = step();
        let glitches = link.state.borrow().glitches;
        self.jobs.count_glitches(glitches);
        let is_broken = matches!(outcome, Err(Ending::Broken(_)));
        for _ in 0..std::mem::take(&mut self.malformed).max(is_broken.into()) {
            self.jobs.record(Failure::BadRequest(400), Some(Channel::new(link.clone(), None)));
        }
        outcome.err().map_or(Poll::Pending, Poll::Ready)
    }

    /// Reads on in a stream that has no task, and gives it one if its head is whole.
    #[inline]
    fn read_head(&mut self, state: &mut State, stream: u64) {
        if !state.lanes.contains_key(&stream) && !self.admit(state, stream) {
            return;
        }
        let workspaces = &self.jobs.session.core().workspaces;
        let mut workspace = workspaces.take();
        let before = state.lane(stream).progressed_at;
        let refusal = match state.next(stream, &mut workspace.txn.request.head) {
            Poll::Ready(Ok(Item::Head)) => None,
            Poll::Ready(Ok(Item::Rejected(status))) => Some(Failure::BadRequest(status)),
            Poll::Pending => {
                self.head_since = self.head_since.min(before);
                return workspaces.give(workspace);
            }
            Poll::Ready(other) => {
                self.malformed += u32::from(matches!(other, Err(Fault::Malformed(_))));
                state.release(stream);
                return workspaces.give(workspace);
            }
        };
        self.start(state, stream, workspace, refusal);
    }

    /// A stream that the peer has reset no longer counts for QUIC, but its work goes on until it is
    /// released. The second limit keeps rapid resets from piling such work up.
    #[inline]
    fn admit(&mut self, state: &mut State, stream: u64) -> bool {
        let settings = state.wire.settings;
        let is_crowded = state.lanes.len() >= 2 * settings.side.max_streams as usize;
        let past_total = settings.total_streams.map(|total| u64::from(total) * 4);
        if is_crowded
            || self.first_refused.into_iter().chain(past_total).any(|first| stream >= first)
        {
            state.glitches = state.glitches.saturating_add(is_crowded.into());
            state.abort(stream, Code::REQUEST_REJECTED);
            return false;
        }
        state.lanes.insert(stream, Lane::new(Incoming::request(state.limits)));
        (state.next_stream, self.streams) = (state.next_stream.max(stream + 4), self.streams + 1);
        if past_total == Some(state.next_stream) && self.first_refused.is_none() {
            self.say_farewell(state);
        }
        true
    }

    #[inline]
    fn start(
        &mut self,
        state: &mut State,
        stream: u64,
        workspace: Box<Workspace>,
        refusal: Option<Failure>,
    ) {
        self.link.counts.increment(Stat::H3Streams);
        let client = Channel::new(self.link.clone(), Some(stream));
        let job = self.jobs.next(client, workspace, refusal);
        state.lane(stream).task = spawn(Recycled::new(|| job.run()));
    }

    fn say_farewell(&mut self, state: &mut State) {
        (self.first_refused, self.farewell_at) = (Some(state.next_stream), now());
        state.is_draining = true;
        state.go_away(state.next_stream);
    }

    /// Each stream has timeouts of its own. These are for the connection as a whole.
    #[inline]
    fn poll_timers(&mut self, frontend: &Hold, state: &mut State) -> Poll<Ending> {
        let timeouts = &frontend.timeouts;
        let head_timeout = timeouts.http_request.or(timeouts.client);
        while poll_deadline(self.head_since.after(head_timeout)).is_ready() {
            self.expire_heads(state, head_timeout);
        }
        if !state.lanes.is_empty() || state.wire.meter.bytes() > 0 {
            self.idle_since = Instant::NEVER;
        } else if self.idle_since == Instant::NEVER {
            self.idle_since = now();
        }
        let keep_alive = timeouts.http_keep_alive.filter(|_| self.streams > 0);
        let idle_until = match (keep_alive.or(timeouts.http_request), frontend.bind()) {
            // An answer to a ping is a sign of life.
            (None, Some(bind)) if bind.mux.idle_ping.is_some() => {
                self.idle_since.max(state.wire.heard_at).after(timeouts.client)
            }
            (timeout, _) => self.idle_since.after(timeout.or(timeouts.client)),
        };
        if !state.is_draining
            && (state.is_spent
                || poll_deadline(self.jobs.session.closes_at().min(idle_until)).is_ready())
        {
            self.farewell_at = now() + (state.wire.round_trip() * 4).clamp(WARNING.0, WARNING.1);
            state.is_draining = true;
            state.go_away(NO_STREAM_YET);
        }
        if self.first_refused.is_none() && poll_deadline(self.farewell_at).is_ready() {
            self.say_farewell(state);
        }
        let farewell = timeouts.client_fin.unwrap_or(FAREWELL_TIMEOUT);
        if !state.lanes.is_empty() {
            return Poll::Pending;
        } else if state.wire.meter.bytes() > 0 || !state.announcements.is_empty() {
            // A GOAWAY alone is not worth the wait for a client that has gone.
            let is_farewell = state.is_draining && state.wire.meter.bytes() <= 32;
            let timeout = if is_farewell { Some(farewell) } else { timeouts.client };
            return poll_deadline(state.progressed_at.after(timeout)).map(|()| Ending::Stalled);
        }
        let Some(first) = self.first_refused else { return Poll::Pending };
        if self.streams < first / 4 {
            ready!(poll_deadline(self.farewell_at + farewell));
        }
        Poll::Ready(Ending::Done)
    }

    /// Answers the requests whose heads are late with 408.
    #[cold]
    fn expire_heads(&mut self, state: &mut State, timeout: Option<Duration>) {
        let waiting = state.lanes.iter().filter(|(_, lane)| lane.task == TaskId::NONE);
        let waiting: Vec<_> = waiting.map(|(&stream, lane)| (stream, lane.progressed_at)).collect();
        self.head_since = Instant::NEVER;
        for (stream, since) in waiting {
            if since.after(timeout) <= now() {
                let workspace = self.jobs.session.core().workspaces.take();
                self.start(state, stream, workspace, Some(Failure::ClientTimeout));
            } else {
                self.head_since = self.head_since.min(since);
            }
        }
    }
}

impl StreamClient for Channel {
    #[inline]
    fn begin(&mut self, txn: &mut Transaction) -> Result<(), Fault> {
        let head = &txn.request.head;
        let text_bytes: usize = head.fields().map(|(name, value)| name.len() + value.len()).sum();
        txn.facts.bytes_in = (text_bytes + head.target().len()) as u64;
        self.body_ended = head.body == BodySize::None;
        self.body_ended |= self.with(State::has_read_all).flatten()?;
        Ok(())
    }

    #[inline]
    async fn finish(&mut self, timeout: Option<Duration>) {
        let start = now();
        until(|| flush(self, start, timeout)).await;
    }
}
