//! Sharing the socket and the connection's window among the streams that have body to send.

use std::collections::VecDeque;
use std::task::Poll;

use ringway_protocols::h2::Key;
use ringway_protocols::message::Head;
use ringway_runtime::{Buf, Instant, now};

use super::link::{Ending, State};
use crate::transport::Transport;

/// The body bytes that streams may add each time that the socket is found writable.
const ROOM_BYTES: usize = 64 << 10;
/// No window holds back heads and answers to control frames. Once this much has been added to a
/// socket that is not writable, no input is read, so that no more of them come about.
const MAX_BACKLOG_BYTES: usize = 256 << 10;
/// Body up to this size is copied among the other frames, and the rest is sent from where it lies.
const COPY_LIMIT: usize = 2048;

pub(super) struct Writer {
    /// The streams that wait for the socket or the connection's window. Each gets a frame in turn.
    line: VecDeque<Key>,
    room: usize,
    /// What the socket has been given since it was last writable.
    backlog: usize,
    /// Whether a stream waits for the backlog to clear.
    pub has_waiters: bool,
    /// When the line last moved.
    pub progressed_at: Instant,
}

impl Default for Writer {
    fn default() -> Self {
        let (line, progressed_at) = (VecDeque::new(), Instant::default());
        Self { line, room: ROOM_BYTES, backlog: 0, has_waiters: false, progressed_at }
    }
}

impl Writer {
    pub fn leave_line(&mut self, stream: Key) {
        self.line.retain(|&other| other != stream);
    }

    pub fn shrink(&mut self) {
        self.line.shrink_to_fit();
    }
}

impl State {
    #[inline]
    pub fn is_backlogged(&self) -> bool {
        self.backlog() >= MAX_BACKLOG_BYTES
    }

    /// Whether new requests had better take another connection. They must never stop its input, or
    /// a server that does the same would wait for us as we wait for it.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.backlog() >= MAX_BACKLOG_BYTES / 2
    }

    #[inline]
    fn backlog(&self) -> usize {
        self.writer.backlog + self.connection.output().len()
    }

    /// Sends what can be sent of a stream's body now, and keeps the rest.
    #[inline]
    pub fn send_body(&mut self, transport: &Transport, stream: Key, mut data: Buf) {
        if !self.connection.sends_body(stream) {
            return;
        }
        let is_first = self.lane(stream).outbox.is_empty();
        while is_first
            && self.writer.line.is_empty()
            && self.send_frame(transport, stream, &mut data)
        {}
        let lane = self.lane(stream);
        if is_first {
            lane.progressed_at = now();
        }
        if !data.is_empty() {
            lane.outbox.push_packed(data);
            self.line_up(stream);
        }
    }

    /// Ends a stream's message, behind what it has waiting.
    #[inline]
    pub fn end_body(&mut self, stream: Key, trailers: &Head) {
        let lane = self.lane(stream);
        if lane.outbox.is_empty() {
            self.connection.send_trailers(stream, trailers);
        } else {
            lane.last =
                Some(if trailers.field_count() > 0 { trailers.clone() } else { Head::new() });
        }
    }

    /// Puts a stream in the line, if it has body that its own window allows.
    #[inline]
    pub fn line_up(&mut self, stream: Key) {
        let may_send =
            self.connection.sends_body(stream) && self.connection.stream_window(stream) > 0;
        let lane = self.lane(stream);
        if may_send && !lane.outbox.is_empty() && !std::mem::replace(&mut lane.is_in_line, true) {
            self.writer.line.push_back(stream);
        }
    }

    pub fn line_up_all(&mut self) {
        let streams: Vec<_> = self.connection.streams().collect();
        streams.into_iter().for_each(|stream| self.line_up(stream));
    }

    /// Serves the line, and gives the socket all the output. Only the driver may call this, for
    /// the socket wakes whoever asked it last.
    #[inline]
    pub fn write(&mut self, transport: &Transport) -> Result<(), Ending> {
        loop {
            while self.can_serve_line()
                && let Some(stream) = self.writer.line.pop_front()
            {
                self.serve(transport, stream);
            }
            self.flush(transport);
            self.measure_room(transport)?;
            if !self.can_serve_line() {
                return transport.watch_output().map_err(|_| Ending::PeerClosed);
            }
        }
    }

    #[inline]
    pub fn measure_room(&mut self, transport: &Transport) -> Result<(), Ending> {
        match transport.poll_writable().map_err(|_| Ending::PeerClosed)? {
            Poll::Ready(()) => {
                (self.writer.room, self.writer.backlog) = (ROOM_BYTES, 0);
                if std::mem::take(&mut self.writer.has_waiters) {
                    self.wake_all();
                }
            }
            Poll::Pending => self.writer.room = 0,
        }
        Ok(())
    }

    #[inline]
    pub fn flush(&mut self, transport: &Transport) {
        let output = self.connection.output();
        if !output.is_empty() {
            self.writer.backlog += output.len();
            transport.write(output);
            self.connection.clear_output();
        }
    }

    #[inline]
    fn can_serve_line(&self) -> bool {
        !self.writer.line.is_empty()
            && self.writer.room > 0
            && self.connection.connection_window() > 0
    }

    fn serve(&mut self, transport: &Transport, stream: Key) {
        let lane = self.lane(stream);
        lane.is_in_line = false;
        let Some(mut data) = lane.outbox.pop() else { return };
        if self.send_frame(transport, stream, &mut data) {
            (self.writer.progressed_at, self.lane(stream).progressed_at) = (now(), now());
        }
        let lane = self.lane(stream);
        lane.outbox.push_front(data);
        if !lane.outbox.is_empty() {
            return self.line_up(stream);
        }
        lane.task.wake();
        if let Some(trailers) = lane.last.take() {
            self.connection.send_trailers(stream, &trailers);
        }
    }

    /// Sends one frame from the front of `data`, and says whether there was room for any.
    #[inline]
    fn send_frame(&mut self, transport: &Transport, stream: Key, data: &mut Buf) -> bool {
        if self.writer.room == 0 || data.is_empty() {
            return false;
        }
        let len;
        if data.len() <= COPY_LIMIT {
            len = self.connection.send_data(stream, data);
            data.advance(len);
        } else {
            len = self.connection.send_data_header(stream, data.len());
            if len > 0 {
                self.flush(transport);
                transport.send(data.split_to(len));
            }
        }
        self.writer.room = self.writer.room.saturating_sub(len);
        len > 0
    }
}
