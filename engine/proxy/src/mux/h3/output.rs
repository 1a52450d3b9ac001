//! What is sent: each lane's outbox, in turns, as far as the windows allow.

use std::cell::RefCell;
use std::time::Duration;

use ringway_protocols::h2::Role;
use ringway_protocols::h3::{Code, Error, write};
use ringway_protocols::message::Head;
use ringway_quic::{Meter, quiche};
use ringway_runtime::{Buf, now};

use super::input::Intake;
use super::link::{Ending, Lane, Link, Sending, State};

/// A stream's source is not read while this much waits in its outbox.
pub(super) const OUTBOX_BYTES: usize = 8 << 10;
/// What the lanes in the line share in one round, and the least that each gets.
const ROUND_BYTES: usize = 64 << 10;
const MIN_TURN_BYTES: usize = 2400;
/// What a connection may hold while its core holds more than `tune.quic.mem.tx-max` allows.
const SCARCE_BYTES: usize = 2400;
/// How long the acknowledgement of a few requests waits, to go with their responses.
const ACK_DELAY: Duration = Duration::from_millis(2);
const MAX_UNACKNOWLEDGED: usize = 4;

thread_local! {
    static FRAMES: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Link {
    /// Sends what is due, and sets the timers. An idle connection is pinged after `idle_ping`.
    #[inline]
    pub(super) fn put_out(
        &self,
        intake: Intake,
        idle_ping: Option<Duration>,
    ) -> Result<(), Ending> {
        let state = &mut *self.state.borrow_mut();
        if self.is_open() {
            state.announce().map_err(Ending::Broken)?;
            state.serve_line();
            let is_busy = !state.lanes.is_empty();
            state.wire.ping_after(if is_busy { state.wire.keep_alive_period() } else { idle_ping });
        }
        let may_wait = intake.requests > 0 && intake.datagrams <= MAX_UNACKNOWLEDGED;
        if std::mem::take(&mut state.has_output)
            || state.wire.resumes_at <= now()
            || (intake.datagrams > 0 && !may_wait)
        {
            state.wire.send();
        } else if may_wait {
            state.wire.resumes_at = state.wire.resumes_at.min(now() + ACK_DELAY);
        }
        state.wire.set_timers();
        Ok(())
    }
}

impl Lane {
    /// Appends what `frames` writes to the outbox, and says how many bytes that was.
    #[inline]
    pub fn write<T>(&mut self, frames: impl FnOnce(&mut Vec<u8>) -> T) -> (T, usize) {
        FRAMES.with_borrow_mut(|out| {
            out.clear();
            let result = frames(out);
            if self.outbox.is_empty() {
                self.progressed_at = now();
            }
            self.outbox.push(Buf::copy_from(out));
            (result, out.len())
        })
    }
}

impl State {
    #[inline]
    pub fn send_body(&mut self, stream: u64, data: Buf) {
        let lane = self.lane(stream);
        if lane.sending == Sending::Body && !data.is_empty() {
            lane.write(|out| write::data_header(data.len(), out));
            lane.outbox.push(data);
            self.offer(stream);
        }
    }

    #[inline]
    pub fn end_body(&mut self, stream: u64, trailers: &Head) {
        let lane = self.lane(stream);
        if lane.sending != Sending::Body {
            return;
        } else if trailers.field_count() > 0 {
            lane.write(|out| write::trailers(trailers, out));
        } else if lane.outbox.is_empty() {
            // quiche forgets a stream once its bytes are acknowledged, even if a bare FIN is not.
            lane.write(|out| write::data_header(0, out));
        }
        lane.sending = Sending::Ending;
        self.offer(stream);
    }

    /// Hands a lane's output on if that is worth it and fair, and else has it wait in the line.
    #[inline]
    pub fn offer(&mut self, stream: u64) {
        let is_alone = self.line.iter().all(|&own| own == stream);
        let lane = self.lane(stream);
        let is_large = lane.outbox.bytes() >= OUTBOX_BYTES;
        if if is_large { is_alone } else { lane.sending == Sending::Ending } {
            self.push(stream, usize::MAX);
        }
        let lane = self.lane(stream);
        if !lane.outbox.is_empty() && !std::mem::replace(&mut lane.is_in_line, true) {
            self.line.push_back(stream);
        }
    }

    /// Those that got a turn go to the back, so none starves behind the others.
    #[inline]
    fn serve_line(&mut self) {
        let lanes = &mut self.lanes;
        self.line.retain(|stream| {
            lanes.get_mut(stream).is_some_and(|lane| {
                lane.is_in_line = !lane.outbox.is_empty();
                lane.is_in_line
            })
        });
        let (turn_bytes, mut at) = ((ROUND_BYTES / self.line.len().max(1)).max(MIN_TURN_BYTES), 0);
        while let Some(&stream) = self.line.get(at) {
            if !self.push(stream, turn_bytes) {
                at += 1;
                continue;
            }
            self.line.remove(at);
            let lane = self.lane(stream);
            lane.is_in_line = !lane.outbox.is_empty();
            if lane.is_in_line {
                self.line.push_back(stream);
            } else {
                lane.task.wake();
            }
        }
    }

    /// Gives quiche at most `most` bytes of a lane, and says whether it took any.
    #[inline]
    fn push(&mut self, stream: u64, most: usize) -> bool {
        let (Some(lane), wire) = (self.lanes.get_mut(&stream), &mut self.wire) else {
            return false;
        };
        let capacity = wire.quic.stream_capacity(stream).map_err(|error| lane.fail(error));
        let Ok(capacity) = capacity else { return false };
        let is_scarce = Meter::thread_bytes() >= self.core_bytes;
        let window = if is_scarce { SCARCE_BYTES } else { wire.settings.side.max_window as usize };
        let len = lane
            .outbox
            .bytes()
            .min(most)
            .min(capacity)
            .min(window.saturating_sub(wire.meter.bytes()));
        if len == 0 {
            if !std::mem::replace(&mut lane.is_blocked, true) {
                // That tells the peer, if its window is the cause.
                let _ = wire.quic.stream_writable(stream, 1);
                self.has_output = true;
                lane.task.wake();
            }
            return false;
        }
        if wire.meter.bytes() == 0 {
            self.progressed_at = now();
        }
        let chunk = wire.meter.chunk(len, |mut room| {
            for data in lane.outbox.iter() {
                let count = data.len().min(room.len());
                let (front, rest) = room.split_at_mut(count);
                front.copy_from_slice(&data[..count]);
                room = rest;
            }
        });
        lane.outbox.advance(len);
        (lane.is_blocked, lane.progressed_at, self.has_output) = (false, now(), true);
        let is_last = lane.sending == Sending::Ending && lane.outbox.is_empty();
        match wire.quic.stream_send_zc(stream, chunk, is_last) {
            Ok((sent, _)) if sent == len && is_last => lane.sending = Sending::Ended,
            Ok((sent, _)) if sent == len => {}
            outcome => lane.fail(outcome.err().unwrap_or(quiche::Error::InvalidState)),
        }
        true
    }

    /// From a server, `first` is the first stream that it will not serve.
    pub fn go_away(&mut self, first: u64) {
        crate::trace!(H3, Proto, Frame, self.subject(), "sent GOAWAY {first}");
        write::goaway(first, &mut self.announcements);
    }

    /// Sends what waits for the control stream.
    #[inline]
    fn announce(&mut self) -> Result<(), Error> {
        if self.announcements.is_empty() {
            return Ok(());
        }
        let (stream, bytes) =
            (if self.role == Role::Server { 3 } else { 2 }, &mut self.announcements);
        let chunk = self.wire.meter.chunk(bytes.len(), |room| room.copy_from_slice(bytes));
        let quic = &mut self.wire.quic;
        match quic
            .stream_priority(stream, 0, false)
            .and_then(|()| quic.stream_send_zc(stream, chunk, false))
        {
            Ok((sent, _)) => {
                bytes.drain(..sent);
                (self.has_output, self.progressed_at) = (true, now());
            }
            Err(quiche::Error::Done | quiche::Error::StreamLimit) => {}
            Err(_) => {
                return Err(Error::fatal(
                    Code::CLOSED_CRITICAL_STREAM,
                    "the control stream was stopped",
                ));
            }
        }
        Ok(())
    }
}
