//! Taking a connection's packets: at the pace of its path, and joined for segmentation offload.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::Connection;

/// What the kernel takes as one: at most 64 packets, and less than 64 KiB.
const BATCH_BYTES: usize = 60_000;
const BATCH_PACKETS: usize = 64;
const PACKET_ROOM_BYTES: usize = 1500;
/// The most that one connection sends before others have their turn.
const TURN_BYTES: usize = 256 << 10;
/// A burst is what the path carries in this time, and at least the initial window.
const BURST: Duration = Duration::from_millis(1);
const MIN_BURST_BYTES: f64 = 15_000.0;
/// A window is sent in this share of its round trip, which leaves room for it to double.
const PACE: f64 = 0.5;

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH_BYTES + PACKET_ROOM_BYTES]);
}

/// Packets for one path.
pub struct Batch<'a> {
    pub bytes: &'a [u8],
    /// The size of each but the last.
    pub segment_bytes: usize,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

pub struct Sender {
    paces: bool,
    segments: bool,
    /// What may be sent at once.
    credit: f64,
    credited_at: Instant,
}

impl Sender {
    pub fn new(settings: &crate::Settings) -> Self {
        let (paces, segments) = (settings.side.paces, settings.side.segments);
        Self { paces, segments, credit: MIN_BURST_BYTES, credited_at: Instant::now() }
    }

    /// Gives `send` what is due. If more is held back, says how soon to come again.
    pub fn drain(
        &mut self,
        quic: &mut Connection,
        mut send: impl FnMut(Batch),
    ) -> Option<Duration> {
        SCRATCH.with_borrow_mut(|scratch| {
            let (mut used, mut sent, mut first) = (0, 0, None);
            let mut flush = |bytes: &[u8], first: Option<(usize, SocketAddr, SocketAddr)>| {
                first.inspect(|&(segment_bytes, from, to)| {
                    send(Batch { bytes, segment_bytes, from, to })
                });
            };
            let pause = loop {
                if let Some(pause) =
                    self.pause(quic).or((sent >= TURN_BYTES).then_some(Duration::ZERO))
                {
                    break Some(pause);
                }
                let (len, path) = match quic.send(&mut scratch[used..used + PACKET_ROOM_BYTES]) {
                    Ok(packet) => packet,
                    Err(quiche::Error::Done) => break None,
                    Err(_) => {
                        const INTERNAL_ERROR: u64 = 1;
                        break quic.close(false, INTERNAL_ERROR, b"").ok().map(|()| Duration::ZERO);
                    }
                };
                (self.credit, sent) = (self.credit - len as f64, sent + len);
                if first.is_some_and(|(size, from, to)| {
                    len > size || (from, to) != (path.from, path.to)
                }) {
                    flush(&scratch[..used], first.take());
                    scratch.copy_within(used..used + len, 0);
                    used = 0;
                }
                let &mut (size, ..) = first.get_or_insert((len, path.from, path.to));
                used += len;
                if !self.segments || len < size || used >= BATCH_BYTES.min(BATCH_PACKETS * size) {
                    flush(&scratch[..std::mem::take(&mut used)], first.take());
                }
            };
            flush(&scratch[..used], first);
            pause
        })
    }

    /// Gives `send` the probes of paths that the peer has left, addressed to where it is now.
    ///
    /// quiche declares a packet lost only once a later one of the same path is acknowledged. Without
    /// this, what was on its way to an address that a NAT has forgotten would never be sent again.
    #[cold]
    pub fn probe_old_paths(quic: &mut Connection, mut send: impl FnMut(Batch)) {
        let (mut current, mut old) = (None, Vec::new());
        for path in quic.path_stats() {
            let ends = (path.local_addr, path.peer_addr);
            match quic.is_path_validated(ends.0, ends.1) {
                Ok(true) if path.active => current = Some(ends),
                Ok(true) => old.push(ends),
                _ => {}
            }
        }
        let (Some((from, to)), mut packet) = (current, [0; PACKET_ROOM_BYTES]) else { return };
        for (local, peer) in old {
            if let Ok((len, _)) = quic.send_on_path(&mut packet, Some(local), Some(peer)) {
                send(Batch { bytes: &packet[..len], segment_bytes: len, from, to });
            }
        }
    }

    /// How long to wait before the next packet.
    #[inline]
    fn pause(&mut self, quic: &Connection) -> Option<Duration> {
        if !self.paces || self.credit > 0.0 || quic.local_error().is_some() {
            return None;
        }
        let (path, now) = (quic.path_stats().find(|path| path.active)?, Instant::now());
        let rate = path.cwnd as f64 / (path.rtt.as_secs_f64() * PACE).max(1e-6);
        let burst = (rate * BURST.as_secs_f64()).max(MIN_BURST_BYTES);
        let waited = now - std::mem::replace(&mut self.credited_at, now);
        self.credit = (self.credit + rate * waited.as_secs_f64()).min(burst);
        // BBR has a pace of its own.
        let own = quic.get_next_release_time().and_then(|decision| decision.time(now));
        let own = own.map(|time| time - now).filter(|&pause| pause > BURST);
        if own.is_some() {
            self.credit = 0.0;
        }
        let lacking = || Duration::from_secs_f64((MIN_BURST_BYTES / 4.0 - self.credit) / rate);
        own.or((self.credit <= 0.0).then(lacking))
    }
}
