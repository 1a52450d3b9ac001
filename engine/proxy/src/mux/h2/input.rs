//! Reading frames, and handing them to their streams.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h2::{Code, Error, Event, Key, Reset, Role};
use ringway_protocols::message::Head;
use ringway_runtime::{Buf, Instant, now};

use super::heads;
use super::link::{Ending, Link, State};
use super::settings::Batch;
use crate::stats::Stat;
use crate::tracing::{TraceLevel, TraceSource, is_on};

/// The most heads that wait for one stream: interim responses, the final one, and trailers.
const MAX_WAITING_HEADS: usize = 16;
/// A peer's allowance of frames that carry nothing is renewed no more often than this.
const RENEWAL_INTERVAL: Duration = Duration::from_millis(100);

/// What a client has sent that no stream is waiting for.
pub(super) enum Arrival<'h> {
    /// A request, whose head took this many bytes.
    Request {
        stream: Key,
        head: &'h mut Head,
        bytes: usize,
    },
    /// A request that is to be answered with this status.
    Rejected {
        stream: Key,
        status: u16,
    },
    Malformed,
}

pub(super) struct Reader {
    pub role: Role,
    batch: Batch,
    /// When the peer last sent anything.
    pub heard_at: Instant,
    renewed_at: Instant,
    /// Since when a head has been arriving, and how much has.
    pub head_since: Instant,
    head_bytes: usize,
    pub has_pong: bool,
    counted_glitches: u32,
}

impl Reader {
    pub fn new(batch: Batch, role: Role) -> Self {
        Self {
            role,
            batch,
            heard_at: now(),
            renewed_at: now(),
            head_since: Instant::NEVER,
            head_bytes: 0,
            has_pong: false,
            counted_glitches: 0,
        }
    }
}

impl Link {
    /// Reads and writes all that can be now. The driver calls this whenever it is woken.
    /// `arrived` must not use the link.
    #[inline]
    pub(super) fn advance(&self, mut arrived: impl FnMut(Arrival)) -> Result<(), Ending> {
        let state = &mut *self.state.borrow_mut();
        if let Some(ending) = state.ending {
            return Err(ending);
        }
        state.measure_room(&self.transport)?;
        let mut allowance = state.reader.batch;
        while !state.is_backlogged()
            && let Poll::Ready(received) = self.transport.poll_receive()
        {
            let mut buf = received.ok().flatten().ok_or(Ending::PeerClosed)?;
            let outcome = self.read(state, &mut buf, &mut allowance, &mut arrived);
            let (glitches, counted) =
                (state.connection.glitches(), &mut state.reader.counted_glitches);
            self.counts
                .add(Stat::Glitches, (glitches - std::mem::replace(counted, glitches)).into());
            outcome
                .inspect_err(|_| self.counts.increment(Stat::H2Errors))
                .map_err(Ending::Broken)?;
            if allowance.frames == 0 || allowance.resets == 0 {
                self.transport.unread(buf);
                self.driver.get().wake();
                break;
            }
        }
        let was_backlogged = state.is_backlogged();
        state.write(&self.transport)?;
        if was_backlogged && !state.is_backlogged() {
            self.driver.get().wake();
        }
        Ok(())
    }

    /// Reads `buf` to its end, or to that of the `allowance`.
    #[inline]
    fn read(
        &self,
        state: &mut State,
        buf: &mut Buf,
        allowance: &mut Batch,
        arrived: &mut impl FnMut(Arrival),
    ) -> Result<(), Error> {
        let (now, mut head) = (now(), heads::take());
        state.reader.heard_at = now;
        if now >= state.reader.renewed_at + RENEWAL_INTERVAL {
            let then = std::mem::replace(&mut state.reader.renewed_at, now);
            state.connection.time_passed(now.since(then));
        }
        while state.connection.is_abused()
            || (!buf.is_empty() && allowance.frames > 0 && allowance.resets > 0)
        {
            let (used, event) = state.connection.receive(buf, &mut head)?;
            if is_on(TraceSource::H2, TraceLevel::Error) {
                self.trace_event(state, event.clone());
            }
            let (reader, mut read) = (&mut state.reader, buf.split_to(used));
            let bytes = reader.head_bytes + used;
            (reader.head_since, reader.head_bytes) = match state.connection.is_reading_head() {
                true => (reader.head_since.min(now), bytes),
                false => (Instant::NEVER, 0),
            };
            allowance.frames -= 1;
            match event {
                None => {}
                Some(Event::Head { stream, .. }) if reader.role == Role::Server => {
                    arrived(Arrival::Request { stream, head: &mut head, bytes });
                }
                Some(Event::Rejected { stream, status }) => {
                    arrived(Arrival::Rejected { stream, status })
                }
                Some(Event::Malformed) => arrived(Arrival::Malformed),
                Some(Event::Head { stream, .. } | Event::Trailers { stream }) => {
                    state.deliver_head(stream, std::mem::replace(&mut head, heads::take()));
                }
                Some(Event::Data { stream, range, .. }) => {
                    read.truncate(range.end);
                    read.advance(range.start);
                    state.deliver_body(stream, read);
                }
                Some(Event::Reset { stream }) => {
                    allowance.resets -= 1;
                    let by_peer =
                        matches!(state.connection.reset_of(stream), Some(Reset::ByPeer(_)));
                    self.counts.add(Stat::H2Resets, by_peer.into());
                    state.lane(stream).task.wake();
                }
                Some(Event::Window { stream }) => {
                    stream.into_iter().for_each(|key| state.line_up(key))
                }
                Some(Event::Settings) => {
                    state.line_up_all();
                    self.watcher.get().wake();
                }
                Some(Event::GoAway(_)) if reader.role == Role::Client => {
                    state.wake_all();
                    self.watcher.get().wake();
                }
                Some(Event::GoAway(_)) => self.watcher.get().wake(),
                Some(Event::Pong) => reader.has_pong = true,
            }
        }
        heads::give(head);
        Ok(())
    }
}

impl State {
    #[inline]
    fn deliver_head(&mut self, stream: Key, head: Head) {
        let lane = self.lane(stream);
        lane.task.wake();
        if lane.heads.len() >= MAX_WAITING_HEADS - 2 && head.is_interim() {
            return self.connection.reset(stream, Code::ENHANCE_YOUR_CALM);
        }
        lane.heads.push_back(head);
    }

    #[inline]
    fn deliver_body(&mut self, stream: Key, data: Buf) {
        let lane = self.lane(stream);
        lane.task.wake();
        if lane.inbox.is_empty() { lane.inbox.push(data) } else { lane.inbox.push_packed(data) }
    }
}
