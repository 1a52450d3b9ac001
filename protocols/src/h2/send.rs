//! Sending on streams. What a stream's state does not allow, as after a reset, is dropped.

use super::flow::Intake;
use super::frame::{self, DEFAULT_MAX_BYTES, Header};
use super::streams::{Phase, Stream};
use super::{Code, Connection, Key, Reset, Role};
use crate::block::{Asked, write};
use crate::hpack;
use crate::message::Head;

const MAX_PAYLOAD: usize = DEFAULT_MAX_BYTES as usize;

struct Hpack;

impl write::Compression for Hpack {
    const FIELD: fn(&[u8], &[u8], &mut Vec<u8>) = hpack::encode_field;
    const STATUS: fn(u16, &mut Vec<u8>) = hpack::encode_status;
}

impl<T: Default> Connection<T> {
    /// Whether [`Self::send_request`] would open a stream.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.role == Role::Client
            && !self.is_draining()
            && self.streams.open_count() < self.stream_limit() as usize
    }

    /// Opens a stream with a request, if there is room for one. Even a request without a body needs
    /// [`Self::send_end`]. An upgrade needs [`Self::peer_takes_upgrades`].
    #[inline]
    pub fn send_request(&mut self, head: &Head) -> Option<Key> {
        if !self.has_room() {
            return None;
        }
        self.last_id = (self.last_id + 1) | 1;
        let (id, intake) = (self.last_id, Intake::new(&self.config));
        let key = self.streams.open(Stream { id, intake, ..Stream::default() });
        let asked = self.write_block(key, |out| write::request::<Hpack>(head, out));
        (self.streams[key].asked, self.streams[key].outgoing) = (asked, Phase::Body);
        Some(key)
    }

    /// Sends a response, interim or final. A 101 to extended CONNECT becomes a 200. One that can have
    /// no body, as after HEAD, ends the stream; any other needs [`Self::send_end`].
    #[inline]
    pub fn send_response(&mut self, stream: Key, head: &Head) {
        let &Stream { reset: None, outgoing: Phase::Head, asked, .. } = &self.streams[stream]
        else {
            return;
        };
        let status = match (head.status(), asked) {
            (101, Asked::Upgrade) => 200,
            (101, _) => return self.reset(stream, Code::INTERNAL_ERROR),
            (status, _) => status,
        };
        self.write_block(stream, |out| write::response::<Hpack>(head, status, asked, out));
        if status >= 200 {
            self.streams[stream].outgoing = Phase::Body;
            if asked.ends_with_head(status) {
                self.send_end(stream);
            }
        }
    }

    /// Whether body may be sent on the stream, now or when the windows allow.
    #[inline]
    pub fn sends_body(&self, stream: Key) -> bool {
        self.streams[stream].sends_body()
    }

    /// What the stream's own window allows. It can be negative.
    #[inline]
    pub fn stream_window(&self, stream: Key) -> i64 {
        self.streams[stream].credit + i64::from(self.peer.initial_window)
    }

    /// What the connection's window allows, over all streams.
    #[inline]
    pub fn connection_window(&self) -> i64 {
        self.send_window
    }

    /// Sends as much of `data` as the windows allow, and says how much that was.
    #[inline]
    pub fn send_data(&mut self, stream: Key, data: &[u8]) -> usize {
        let mut sent = 0;
        while let len @ 1.. = self.send_data_header(stream, data.len() - sent) {
            self.out.extend_from_slice(&data[sent..sent + len]);
            sent += len;
        }
        sent
    }

    /// Begins one frame with as many of `available` bytes as it can take, and says how many. If that
    /// is not zero, the caller must now take the output, and send those bytes right behind it.
    #[inline]
    pub fn send_data_header(&mut self, stream: Key, available: usize) -> usize {
        let window = self.stream_window(stream).min(self.send_window).max(0) as usize;
        let len = available.min(window).min(MAX_PAYLOAD) as u32;
        if len == 0 || !self.sends_body(stream) {
            return 0;
        }
        self.send_window -= i64::from(len);
        self.streams[stream].credit -= i64::from(len);
        self.conduct.sent_data(len, (len as usize) < available);
        self.note_frame(stream);
        let header = Header { len, kind: frame::DATA, flags: 0, stream: stream.id() };
        self.out.extend_from_slice(&header.to_bytes());
        len as usize
    }

    /// Ends this end's message. If its last frame is still in the output, that costs no other.
    #[inline]
    pub fn send_end(&mut self, stream: Key) {
        if !self.sends_body(stream) {
            return;
        }
        let state = &mut self.streams[stream];
        match state.last_flags_at.and_then(|at| at.checked_sub(self.out_offset)) {
            Some(at) => self.out[at as usize] |= frame::END_STREAM,
            None => frame::write(frame::DATA, frame::END_STREAM, stream.id(), &[], &mut self.out),
        }
        state.outgoing = Phase::Ended;
        self.streams.settle(stream);
    }

    /// Ends this end's message with trailers, which need no window. They may be empty.
    #[inline]
    pub fn send_trailers(&mut self, stream: Key, trailers: &Head) {
        if trailers.field_count() > 0 && self.sends_body(stream) {
            self.write_block(stream, |out| write::trailers::<Hpack>(trailers, out));
        }
        self.send_end(stream);
    }

    /// Ends a stream early, unless it has closed.
    #[inline]
    pub fn reset(&mut self, stream: Key, code: Code) {
        let slack = self.window_slack();
        let state = &mut self.streams[stream];
        if state.is_closed() {
            return;
        }
        state.reset = Some(Reset::Local);
        if state.incoming != Phase::Ended {
            self.conduct.expect_strays((state.intake.window + slack).max(0) as u32);
        }
        self.streams.settle(stream);
        self.write_reset(stream.id(), code);
    }

    /// Cancels the request that a new connection was opened for, unsent, as HAProxy does when a server
    /// cannot take an upgrade. A server may take this reset of an idle stream for a fault of the
    /// connection, so the connection takes no request after it. One that has had streams is left alone.
    pub fn withdraw_first_request(&mut self) {
        if self.role == Role::Client && self.last_id == 0 && !self.is_reversed {
            self.last_id = 1;
            self.write_reset(1, Code::CANCEL);
            self.drain();
        }
    }

    pub(super) fn write_reset(&mut self, id: u32, code: Code) {
        self.last_reset_id = self.last_reset_id.max(id);
        frame::write(frame::RST_STREAM, 0, id, &code.0.to_be_bytes(), &mut self.out);
    }

    #[inline]
    fn note_frame(&mut self, stream: Key) {
        let at = self.out_offset + (self.out.len() + Header::FLAGS_AT) as u64;
        self.streams[stream].last_flags_at = Some(at);
    }

    #[inline]
    fn write_block<R>(&mut self, stream: Key, encode: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        self.conduct.sent_head();
        self.note_frame(stream);
        let (out, id) = (&mut self.out, stream.id());
        let start = out.len() + Header::BYTES;
        out.resize(start, 0);
        if std::mem::take(&mut self.peer.awaits_table_size) {
            hpack::encode_table_size(0, out);
        }
        let result = encode(out);
        let len = (out.len() - start).min(MAX_PAYLOAD);
        let rest = out.split_off(start + len);
        let flags = |is_last| if is_last { frame::END_HEADERS } else { 0 };
        let header = Header {
            len: len as u32,
            kind: frame::HEADERS,
            flags: flags(rest.is_empty()),
            stream: id,
        };
        out[start - Header::BYTES..start].copy_from_slice(&header.to_bytes());
        let mut fragments = rest.chunks(MAX_PAYLOAD);
        while let Some(fragment) = fragments.next() {
            frame::write(frame::CONTINUATION, flags(fragments.len() == 0), id, fragment, out);
        }
        result
    }
}
