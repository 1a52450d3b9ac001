//! A QUIC connection on its socket: datagrams in, datagrams out, and its timers.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use ringway_protocols::h3::Code;
use ringway_quic::quiche::{PathEvent, RecvInfo};
use ringway_quic::{Batch, Connection, Meter, Sender, Settings};
use ringway_runtime::{
    Datagram, Datagrams, Instant, Route, TaskId, heap_growth, now, poll_deadline,
};

use crate::counters::Counts;
use crate::stats::Stat;

/// What quiche may hold of a peer's data: so many windows, and this much besides.
const INPUT_WINDOWS: usize = 4;
const INPUT_SLACK_BYTES: usize = 512 << 10;

pub struct Wire {
    pub quic: Connection,
    pub(super) settings: Settings,
    pub(super) socket: Rc<Datagrams>,
    /// The socket's own address, which may be a wildcard.
    bound: SocketAddr,
    pub(super) meter: Meter,
    /// See [`Self::weigh`].
    input_bytes: usize,
    sender: Sender,
    /// When quiche's next timer is due, and when packets that were held back are.
    timer_at: Instant,
    pub(super) resumes_at: Instant,
    /// When the last packet came that was the peer's own.
    pub(super) heard_at: Instant,
    pinged_at: Instant,
    /// Whether the peer has ever changed its address, and whether a timer has run since the last send.
    has_moved: bool,
    has_expired: bool,
    /// The packets that have been counted: received, sent and lost.
    counted: [usize; 3],
}

impl Wire {
    pub fn new(
        quic: Connection,
        settings: Settings,
        socket: Rc<Datagrams>,
        bound: SocketAddr,
    ) -> Self {
        Self {
            quic,
            sender: Sender::new(&settings),
            settings,
            socket,
            bound,
            meter: Meter::default(),
            input_bytes: 0,
            timer_at: Instant::NEVER,
            resumes_at: Instant::NEVER,
            heard_at: now(),
            pinged_at: now(),
            has_moved: false,
            has_expired: false,
            counted: [0; 3],
        }
    }

    /// A fault that matters closes the connection.
    #[inline]
    pub fn receive(&mut self, mut datagram: Datagram) {
        let to = SocketAddr::new(datagram.local.unwrap_or(self.bound.ip()), self.bound.port());
        let info = RecvInfo { from: datagram.peer, to };
        while let Some(mut first) = datagram.split_first() {
            self.receive_one(&mut first.data, info);
        }
        self.receive_one(&mut datagram.data, info);
    }

    #[inline]
    fn receive_one(&mut self, data: &mut [u8], info: RecvInfo) {
        let _ = self.weigh(|quic| quic.recv(data, info));
        let has_streams = self.quic.is_established() || self.quic.is_in_early_data();
        let window = if has_streams { self.settings.receive_bytes as usize } else { 0 };
        if self.input_bytes > INPUT_WINDOWS * window + INPUT_SLACK_BYTES {
            let _ = self.quic.close(true, Code::EXCESSIVE_LOAD.0, b"too many small pieces");
        }
    }

    /// For each call that adds to the peer's data in quiche, or takes from it. Windows count bytes, but
    /// quiche spends 150 more on each piece, and does not say how many it has.
    #[inline]
    pub(super) fn weigh<T>(&mut self, call: impl FnOnce(&mut Connection) -> T) -> T {
        let (outcome, growth) = heap_growth(|| call(&mut self.quic));
        self.input_bytes = self.input_bytes.saturating_add_signed(growth);
        outcome
    }

    /// Whether nothing that it was given was a packet of QUIC.
    pub fn is_void(&self) -> bool {
        self.quic.is_closed() || (self.quic.stats().recv == 0 && self.quic.local_error().is_none())
    }

    /// Runs quiche's timers, and says whether one was due.
    #[inline]
    pub(super) fn expire(&mut self) -> bool {
        let is_due = self.timer_at <= now();
        if is_due {
            self.quic.on_timeout();
            self.has_expired = true;
        }
        is_due
    }

    /// Sends all that the pace allows.
    #[inline]
    pub(super) fn send(&mut self) {
        let (socket, names_source) = (&self.socket, self.bound.ip().is_unspecified());
        let is_connected = !self.quic.is_server();
        let send = |batch: Batch| {
            let local = names_source.then(|| batch.from.ip());
            let route = Route { peer: Some(batch.to).filter(|_| !is_connected), local };
            socket.send_segments(batch.bytes, batch.segment_bytes, route);
        };
        let pause = self.sender.drain(&mut self.quic, send);
        if self.has_moved && std::mem::take(&mut self.has_expired) {
            Sender::probe_old_paths(&mut self.quic, send);
        }
        self.resumes_at = pause.map_or(Instant::NEVER, |pause| Instant::read() + pause);
    }

    /// Has the current task woken when there is something to do.
    #[inline]
    pub(super) fn set_timers(&mut self) {
        self.timer_at = self.quic.timeout().map_or(Instant::NEVER, |left| Instant::read() + left);
        if poll_deadline(self.timer_at.min(self.resumes_at)).is_ready() {
            TaskId::current().wake_next_turn();
        }
    }

    /// Asks for a sign of life once the peer has been silent for `period`.
    #[inline]
    pub(super) fn ping_after(&mut self, period: Option<Duration>) {
        if poll_deadline(self.heard_at.max(self.pinged_at).after(period)).is_ready() {
            (self.pinged_at, self.resumes_at) = (now(), now());
            let _ = self.quic.send_ack_eliciting();
        }
    }

    /// How often to ask, so that neither end forgets a connection whose streams are waiting.
    #[inline]
    pub(super) fn keep_alive_period(&self) -> Option<Duration> {
        const SHORTEST: Duration = Duration::from_millis(100);
        let theirs = self.quic.peer_transport_params().map(|all| all.max_idle_timeout);
        let theirs = theirs.filter(|&ms| ms > 0).map(Duration::from_millis);
        let least = theirs.into_iter().chain(self.settings.side.idle_timeout).min();
        least.map(|timeout| (timeout / 3).max(SHORTEST))
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.quic.path_stats().find(|path| path.active).map_or(Duration::ZERO, |path| path.rtt)
    }

    /// Counts what is new in `stats`, and says whether a packet has been lost.
    #[inline]
    pub(super) fn count(&mut self, stats: &ringway_quic::quiche::Stats, counts: &Counts) -> bool {
        let totals = [stats.recv, stats.sent, stats.lost];
        let before = std::mem::replace(&mut self.counted, totals);
        let kinds = [Stat::QuicPacketsIn, Stat::QuicPacketsOut, Stat::QuicPacketsLost];
        (0..3).for_each(|at| counts.add(kinds[at], totals[at].saturating_sub(before[at]) as u64));
        if totals[0] != before[0] {
            self.heard_at = now();
        }
        while let Some(event) = self.quic.path_event_next() {
            if let PathEvent::PeerMigrated(..) = event {
                counts.increment(Stat::QuicMigrations);
                self.has_moved = true;
            }
        }
        counts.add(Stat::DatagramsDropped, self.socket.take_drops());
        totals[2] != before[2]
    }
}
