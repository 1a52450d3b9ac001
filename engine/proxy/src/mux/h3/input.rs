//! What arrives: datagrams for the connection, and frames for its streams.

use std::cell::RefCell;
use std::task::Poll;

use ringway_protocols::h2::Role;
use ringway_protocols::h3::{Code, Error, Event};
use ringway_protocols::message::Head;
use ringway_quic::quiche;
use ringway_runtime::{Buf, BufMut, Datagram, TaskId, now};

use super::link::{Ending, Link, Sending, State};
use super::wire::Wire;
use crate::mux::Fault;
use crate::stats::Stat;
use crate::trace;

const TOO_MANY_GLITCHES: Error = Error::fatal(Code::EXCESSIVE_LOAD, "there are too many glitches");

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; BufMut::POOLED_BYTES]);
}

/// The next part of a message.
pub(super) enum Item {
    Head,
    Rejected(u16),
    Data(Buf),
    Trailers,
    End,
}

/// What a driver has taken in.
#[derive(Clone, Copy, Default)]
pub(super) struct Intake {
    pub datagrams: usize,
    pub requests: usize,
}

impl Link {
    /// Takes in datagrams and time. `unclaimed` hears of each stream that has news and no task.
    #[inline]
    pub(super) fn take_in(
        &self,
        datagrams: impl Iterator<Item = Datagram>,
        mut unclaimed: impl FnMut(&mut State, u64),
    ) -> Result<Intake, Ending> {
        let state = &mut *self.state.borrow_mut();
        state.ending.map_or(Ok(()), Err)?;
        let (mut intake, held, glitches) =
            (Intake::default(), state.wire.meter.bytes(), state.glitches);
        for datagram in datagrams {
            trace!(
                Quic,
                Data,
                Frame,
                state.subject(),
                "{} bytes from {}",
                datagram.data.len(),
                datagram.peer
            );
            state.wire.receive(datagram);
            intake.datagrams += 1;
        }
        state.has_output |= state.wire.expire();
        let stats = state.wire.quic.stats();
        state.has_output |= state.wire.count(&stats, &self.counts);
        if state.wire.meter.bytes() < held {
            state.progressed_at = now();
        }
        let quic = &state.wire.quic;
        if quic.is_timed_out() {
            return Err(Ending::Stalled);
        } else if quic.is_closed() || quic.is_draining() || quic.local_error().is_some() {
            return Err(Ending::Closed);
        } else if !state.is_established {
            self.follow_handshake(state)?;
            return Ok(intake);
        }
        let aborts = stats.reset_stream_count_remote + stats.stopped_stream_count_remote;
        intake.requests = self.take_streams(state, aborts, &mut unclaimed)?;
        self.counts.add(Stat::Glitches, (state.glitches - glitches).into());
        Ok(intake)
    }

    /// The same for streams alone, while the handshake is not over or has only just ended.
    pub(super) fn take_early(
        &self,
        mut unclaimed: impl FnMut(&mut State, u64),
    ) -> Result<(), Ending> {
        let state = &mut *self.state.borrow_mut();
        let stats = state.wire.quic.stats();
        let aborts = stats.reset_stream_count_remote + stats.stopped_stream_count_remote;
        self.take_streams(state, aborts, &mut unclaimed).map(drop)
    }

    fn follow_handshake(&self, state: &mut State) -> Result<(), Ending> {
        let quic = &mut state.wire.quic;
        let (is_over, is_early) = (quic.is_established(), quic.is_in_early_data());
        if (is_over || is_early) && self.facts.terms().is_none() {
            let (terms, verdict) = ringway_quic::terms(quic);
            self.facts.settle(|| terms, is_early && quic.is_server());
            verdict.map_err(|error| self.facts.fail(&error)).map_err(|()| Ending::Done)?;
        }
        if is_over {
            self.facts.complete();
            self.trace_handshake();
            self.counts.increment(Stat::TlsHandshakes);
            self.counts.add(Stat::TlsResumptions, quic.is_resumed().into());
        }
        (state.is_established, state.has_output) = (is_over, true);
        self.watcher.get().wake();
        Ok(())
    }

    /// Returns how often `unclaimed` was called.
    #[inline]
    fn take_streams(
        &self,
        state: &mut State,
        aborts: u64,
        unclaimed: &mut impl FnMut(&mut State, u64),
    ) -> Result<usize, Ending> {
        let mut count = 0;
        if std::mem::replace(&mut state.aborts_seen, aborts) != aborts {
            trace!(
                Quic,
                Proto,
                Frame,
                state.subject(),
                "RESET_STREAM or STOP_SENDING, {aborts} so far"
            );
            self.counts.add(Stat::H3Resets, state.find_aborts());
            state.free_stopped();
        }
        if !state.unread.is_empty() {
            state.review_unread();
            if state.is_spent
                && state.role == Role::Client
                && !std::mem::replace(&mut state.is_draining, true)
            {
                self.watcher.get().wake();
            }
        }
        while let Some(stream) = state.wire.quic.stream_readable_next() {
            let task = state.lanes.get(&stream).map_or(TaskId::NONE, |lane| lane.task);
            if stream & 2 != 0 {
                state.read_control(stream).map_err(Ending::Broken)?;
                self.watcher.get().wake();
            } else if task == TaskId::NONE {
                unclaimed(state, stream);
                count += 1;
            } else {
                task.wake();
            }
        }
        if state.wire.settings.side.glitches_threshold.is_some_and(|most| state.glitches >= most) {
            return Err(Ending::Broken(TOO_MANY_GLITCHES));
        }
        state.ending.map_or(Ok(count), Err)
    }
}

impl State {
    /// The next part of the message on `stream`. A head, or trailers, go into `head`.
    #[inline]
    pub fn next(&mut self, stream: u64, head: &mut Head) -> Poll<Result<Item, Fault>> {
        loop {
            if self.has_read_all(stream)? {
                return Poll::Ready(Ok(Item::End));
            }
            let lane = self.lanes.get_mut(&stream).ok_or(Fault::Closed)?;
            let Some(mut input) = lane.pending.take() else {
                match read(&mut self.wire, stream) {
                    Ok(both) => (lane.pending, lane.has_end) = both,
                    Err(quiche::Error::Done) if self.ending.is_none() => return Poll::Pending,
                    Err(error) => lane.fail(error),
                }
                continue;
            };
            let (used, event) = match lane.incoming.receive(&input, lane.has_end, head) {
                Ok(both) => both,
                Err(error) => return Poll::Ready(Err(self.violated(stream, error))),
            };
            let mut front = input.split_to(used);
            lane.pending = Some(input).filter(|rest| !rest.is_empty());
            return Poll::Ready(Ok(match event {
                None => continue,
                Some(Event::Head) => Item::Head,
                Some(Event::Rejected(status)) => Item::Rejected(status),
                Some(Event::Trailers) => Item::Trailers,
                Some(Event::Data(range)) => {
                    trace!(H3, Data, Data, self.subject(), "DATA id={stream} len={}", range.len());
                    front.advance(range.start);
                    Item::Data(front)
                }
            }));
        }
    }

    /// Whether the message on `stream` has been read to its end, and is whole.
    #[inline]
    pub fn has_read_all(&mut self, stream: u64) -> Result<bool, Fault> {
        let lane = self.lanes.get(&stream).ok_or(Fault::Closed)?;
        lane.failure.map_or(Ok(()), Err)?;
        if !lane.has_end || lane.pending.is_some() {
            return Ok(false);
        }
        lane.incoming.end().map(|()| true).map_err(|error| self.violated(stream, error))
    }

    #[cold]
    fn violated(&mut self, stream: u64, error: Error) -> Fault {
        trace!(H3, Error, Error, self.subject(), "id={stream}: {}", error.reason);
        self.glitches = self.glitches.saturating_add(1);
        self.lane(stream).failure = Some(Fault::Malformed(400));
        self.abort(stream, error.code);
        if error.is_fatal {
            self.ending.get_or_insert(Ending::Broken(error));
        }
        Fault::Malformed(400)
    }

    fn read_control(&mut self, stream: u64) -> Result<(), Error> {
        let goaway = self.control.goaway();
        loop {
            match read(&mut self.wire, stream) {
                Ok((data, has_end)) => {
                    self.control.receive(stream, data.as_deref().unwrap_or_default())?;
                    if has_end {
                        return self.control.end(stream);
                    }
                }
                Err(quiche::Error::Done) => break,
                Err(_) => return self.control.end(stream),
            }
        }
        if let Some(first) = self.control.goaway().filter(|&first| Some(first) != goaway)
            && self.role == Role::Client
        {
            trace!(H3, Proto, Frame, self.subject(), "received GOAWAY {first}");
            self.is_draining = true;
            let refusal = quiche::Error::StreamReset(Code::REQUEST_REJECTED.0);
            self.lanes.range_mut(first..).for_each(|(_, lane)| lane.fail(refusal));
        }
        Ok(())
    }

    /// quiche tells of a reset only when the stream is read, and of STOP_SENDING when it is written.
    /// Returns how many lanes have been aborted.
    #[cold]
    fn find_aborts(&mut self) -> u64 {
        let (quic, mut count) = (&mut self.wire.quic, 0);
        for (&stream, lane) in &mut self.lanes {
            let was_aborted = lane.reset_code.is_some();
            if lane.task != TaskId::NONE && !lane.has_end && lane.failure.is_none() {
                match quic.stream_recv(stream, &mut []) {
                    Ok((_, has_end)) => lane.has_end = has_end,
                    Err(quiche::Error::Done) => {}
                    Err(error) => lane.fail(error),
                }
            }
            if lane.sending != Sending::Ended
                && let Err(error) = quic.stream_capacity(stream)
            {
                lane.fail(error);
            }
            if lane.has_end {
                lane.task.wake();
            }
            count += u64::from(!was_aborted && lane.reset_code.is_some());
        }
        count
    }
}

impl super::link::Lane {
    /// Notes what quiche has said of the stream.
    #[cold]
    pub fn fail(&mut self, error: quiche::Error) {
        if let quiche::Error::StreamReset(code) | quiche::Error::StreamStopped(code) = error {
            self.reset_code.get_or_insert(code);
        }
        // A server may stop a request and still answer it.
        if !matches!(error, quiche::Error::StreamStopped(_)) {
            self.failure.get_or_insert(Fault::Closed);
        }
        self.outbox = <_>::default();
        self.task.wake();
    }
}

/// The next bytes of a stream, and whether it ends behind them.
#[inline]
fn read(wire: &mut Wire, stream: u64) -> quiche::Result<(Option<Buf>, bool)> {
    SCRATCH.with_borrow_mut(|scratch| {
        let (len, has_end) = wire.weigh(|quic| quic.stream_recv(stream, scratch))?;
        let copy = || {
            let mut data = BufMut::with_capacity(len);
            data.extend(&scratch[..len]);
            data.freeze()
        };
        match (len, has_end) {
            (0, false) => Err(quiche::Error::Done),
            _ => Ok(((len > 0).then(copy), has_end)),
        }
    })
}
