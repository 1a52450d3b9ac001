//! A connection's state, and its life as a whole.

use std::time::Duration;

use super::block::Block;
use super::flow::Budget;
use super::frame::{self, MAX_31_BITS};
use super::glitches::Conduct;
use super::receive::Reading;
use super::settings::{DEFAULT_WINDOW, Peer};
use super::streams::{Phase, Streams};
use super::{Code, Config, Key, PREFACE, Reset, Role};
use crate::hpack;

/// The payloads of our two kinds of PING.
pub(super) const PROBE: [u8; 8] = *b"ringway?";
pub(super) const FAREWELL: [u8; 8] = *b"ringway.";

/// One end of a connection. The caller may attach a `T` to each stream.
pub struct Connection<T> {
    pub(super) role: Role,
    /// Whether the server is the end that has connected.
    pub(super) is_reversed: bool,
    pub(super) config: Config,
    pub(super) peer: Peer,
    /// Whether the peer has acknowledged our settings.
    pub(super) is_acknowledged: bool,
    pub(super) streams: Streams<T>,
    /// The number of the newest stream, whatever became of it.
    pub(super) last_id: u32,
    /// The highest stream that this end has reset. Frames on closed streams up to it may have
    /// crossed a reset, and are dropped without complaint.
    pub(super) last_reset_id: u32,
    /// The last stream that our GOAWAY admits.
    pub(super) admits_up_to: Option<u32>,
    pub(super) peer_is_leaving: bool,
    pub(super) send_window: i64,
    pub(super) budget: Budget,
    pub(super) conduct: Conduct,
    pub(super) reading: Reading,
    /// What has arrived of a frame's header, or of a payload that is needed whole.
    pub(super) partial: Vec<u8>,
    pub(super) block: Option<Block>,
    pub(super) decoder: hpack::Decoder,
    pub(super) out: Vec<u8>,
    /// The bytes that were output before `out`.
    pub(super) out_offset: u64,
}

impl<T: Default> Connection<T> {
    /// A new connection, whose preface is in the output.
    pub fn new(role: Role, config: Config) -> Self {
        Self::begin_as(role, false, config)
    }

    /// The same for reverse HTTP, where the server has connected, and so sends the client's preface.
    pub fn reversed(role: Role, config: Config) -> Self {
        Self::begin_as(role, true, config)
    }

    fn begin_as(role: Role, is_reversed: bool, config: Config) -> Self {
        let has_connected = (role == Role::Client) != is_reversed;
        let mut out = if has_connected { PREFACE.to_vec() } else { Vec::new() };
        config.announce(role, &mut out);
        Self {
            role,
            is_reversed,
            config,
            peer: Peer::UNHEARD,
            is_acknowledged: false,
            streams: Streams::new(),
            last_id: 0,
            last_reset_id: 0,
            admits_up_to: None,
            peer_is_leaving: false,
            send_window: DEFAULT_WINDOW.into(),
            budget: Budget::NEW,
            conduct: Conduct::NEW,
            reading: if has_connected { Reading::Header } else { Reading::Preface(0) },
            partial: Vec::new(),
            block: None,
            decoder: hpack::Decoder::new(config.header_table_bytes),
            out,
            out_offset: 0,
        }
    }

    /// The bytes to send. Input causes output, so stop receiving while too much of it waits.
    #[inline]
    pub fn output(&self) -> &[u8] {
        &self.out
    }

    /// Forgets the output, all of which the caller has taken.
    #[inline]
    pub fn clear_output(&mut self) {
        self.out_offset += self.out.len() as u64;
        self.out.clear();
    }

    /// The caller's own state for a stream. That of a new stream is what an earlier one left.
    #[inline]
    pub fn attached(&mut self, stream: Key) -> &mut T {
        self.streams.attached(stream)
    }

    /// The same for every stream that has not been released.
    pub fn all_attached(&mut self) -> impl Iterator<Item = &mut T> {
        self.streams.all_attached()
    }

    /// The number of the newest stream, or 0.
    #[inline]
    pub fn last_stream_id(&self) -> u32 {
        self.last_id
    }

    /// Ends the use of a stream, and resets it if it is still open. Every stream must be released:
    /// those that are not count towards a limit, even when the peer has reset them.
    #[inline]
    pub fn release(&mut self, stream: Key) {
        let is_answered = self.role == Role::Server && self.has_sent_end(stream);
        self.reset(stream, if is_answered { Code::NO_ERROR } else { Code::CANCEL });
        self.budget.release(&mut self.streams[stream].intake);
        self.streams.release(stream);
    }

    /// Why the stream ended early, if it did.
    #[inline]
    pub fn reset_of(&self, stream: Key) -> Option<Reset> {
        self.streams[stream].reset
    }

    /// Whether the peer's message has arrived whole.
    #[inline]
    pub fn has_received_end(&self, stream: Key) -> bool {
        self.streams[stream].incoming == Phase::Ended
    }

    /// Whether this end's message is whole in the output.
    #[inline]
    pub fn has_sent_end(&self, stream: Key) -> bool {
        self.streams[stream].outgoing == Phase::Ended
    }

    /// The streams that have not been released.
    pub fn streams(&self) -> impl Iterator<Item = Key> {
        self.streams.held()
    }

    /// How many those are.
    #[inline]
    pub fn stream_count(&self) -> usize {
        self.streams.held_count()
    }

    /// The most streams that may be open at once.
    #[inline]
    pub fn stream_limit(&self) -> u32 {
        match self.role {
            Role::Client => self.config.max_streams.min(self.peer.max_streams),
            Role::Server => self.config.max_streams,
        }
    }

    /// Whether the peer's settings have arrived.
    #[inline]
    pub fn is_established(&self) -> bool {
        self.peer.has_spoken
    }

    /// Whether the server has announced extended CONNECT.
    pub fn peer_takes_upgrades(&self) -> bool {
        self.peer.extended_connect
    }

    /// Whether either end has announced that the connection will close.
    #[inline]
    pub fn is_draining(&self) -> bool {
        self.admits_up_to.is_some() || self.peer_is_leaving || self.last_id > MAX_31_BITS - 2
    }

    /// Whether no stream is open, and none can follow.
    pub fn is_drained(&self) -> bool {
        let may_follow = self.role == Role::Server
            && self.admits_up_to.is_some_and(|admitted| admitted > self.last_id);
        self.is_draining() && (self.peer_is_leaving || !may_follow) && self.stream_count() == 0
    }

    /// How many faults of the peer have been counted.
    #[inline]
    pub fn glitches(&self) -> u32 {
        self.conduct.glitches
    }

    /// Renews the peer's allowance of frames that carry nothing, by a hundred for each second.
    pub fn time_passed(&mut self, time: Duration) {
        self.conduct.time_passed(time);
    }

    /// Asks for an [`Event::Pong`](super::Event::Pong).
    pub fn ping(&mut self) {
        frame::write(frame::PING, 0, 0, &PROBE, &mut self.out);
    }

    /// Lets the connection wind down without failing a request. A server admits those that may be
    /// on their way, and closes the door when a PING shows that the client has heard.
    pub fn drain(&mut self) {
        if self.admits_up_to.is_some() {
            return;
        }
        if self.role == Role::Client && self.is_reversed {
            // Only the server can open the next connection, so it must hear of this now.
            return self.write_go_away(MAX_31_BITS, Code::NO_ERROR);
        } else if self.role == Role::Client {
            // Some servers take a client's GOAWAY for the end of its open streams too.
            self.admits_up_to = Some(MAX_31_BITS);
            return;
        }
        let in_flight = self.config.max_streams.saturating_mul(2);
        self.write_go_away(self.last_id.max(1).saturating_add(in_flight), Code::NO_ERROR);
        frame::write(frame::PING, 0, 0, &FAREWELL, &mut self.out);
    }

    /// Tells the peer that no stream after the present ones will be processed.
    pub fn go_away(&mut self, code: Code) {
        let last = if self.role == Role::Server { self.last_id } else { 0 };
        if code != Code::NO_ERROR || self.admits_up_to.is_none_or(|admitted| admitted > last) {
            self.write_go_away(last, code);
        }
    }

    /// Frees the memory that a connection without streams does not need.
    pub fn shrink(&mut self) {
        if self.stream_count() == 0 {
            self.streams = Streams::new();
            self.out.shrink_to_fit();
            self.partial.shrink_to_fit();
        }
    }

    fn write_go_away(&mut self, last: u32, code: Code) {
        let last = last.min(self.admits_up_to.unwrap_or(MAX_31_BITS));
        self.admits_up_to = Some(last);
        let payload = [last.to_be_bytes(), code.0.to_be_bytes()];
        frame::write(frame::GOAWAY, 0, 0, payload.as_flattened(), &mut self.out);
    }
}
