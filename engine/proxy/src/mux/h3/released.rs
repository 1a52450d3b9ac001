//! Streams that quiche still holds after their lanes have gone.
//!
//! It frees one that the peer has stopped only when it is asked about it. It never frees one that this
//! end has stopped reading, if the peer's end comes after the last acknowledgement. Each such stream
//! costs memory and, for a client, one of its places. So a connection with many is replaced.

use ringway_protocols::h3::Code;
use ringway_quic::quiche::{self, Shutdown};

use super::link::State;

/// The most streams on which a peer may leave a STOP_SENDING unanswered.
const MAX_UNREAD: usize = 1024;

impl State {
    pub(super) fn stop_reading(&mut self, stream: u64, code: Code) {
        let outcome = self.wire.weigh(|quic| quic.stream_shutdown(stream, Shutdown::Read, code.0));
        if outcome.is_ok() && !self.wire.quic.stream_finished(stream) && !self.is_spent {
            self.unread.push(stream);
        }
        self.has_output = true;
    }

    /// For when the peer has sent a reset or STOP_SENDING.
    #[cold]
    pub(super) fn free_stopped(&mut self) {
        for stream in self.wire.quic.writable().filter(|own| !self.lanes.contains_key(own)) {
            let _ = self.wire.weigh(|quic| quic.stream_capacity(stream));
        }
    }

    /// Frees what it can of the streams that are no longer read, and decides whether too many are left.
    #[cold]
    pub(super) fn review_unread(&mut self) {
        let wire = &mut self.wire;
        let mut is_held = |stream| {
            let capacity = wire.weigh(|quic| quic.stream_capacity(stream));
            !matches!(capacity, Err(quiche::Error::InvalidStreamState(_)))
        };
        // The first question may be what frees it.
        self.unread.retain(|&stream| is_held(stream) && is_held(stream));
        let stranded = self.unread.iter().filter(|&&own| wire.quic.stream_finished(own)).count();
        let most = (wire.settings.side.max_streams as usize).div_ceil(2);
        self.is_spent |= stranded >= most || self.unread.len() > MAX_UNREAD;
    }
}
