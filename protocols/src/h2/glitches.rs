//! Keeping the work that a peer causes in proportion to the work that is done for it.
//!
//! A frame that moves no message forward spends credit: PING, SETTINGS, PRIORITY, a reset, an empty
//! frame, a stream that is refused. Heads and data that this end sends earn credit, and so does
//! time. A peer that runs out is flooding, and its connection ends.

use std::time::Duration;

use super::Error;

/// The most credit, which is also what a connection starts with.
const BURST: u32 = 1000;
const EARNED_PER_SECOND: u128 = 100;
const EARNED_PER_FRAME: u32 = 4;
/// A peer may answer each of this many bytes of DATA with a WINDOW_UPDATE.
const BYTES_PER_UPDATE: u32 = 512;
const MAX_UPDATES_DUE: u32 = 1 << 20;
/// DATA that a window cut shorter than this earns nothing: the peer is asking for a dribble.
const DRIBBLE_BYTES: u32 = 256;

pub(super) struct Conduct {
    /// Faults of the peer that did not have to end the connection.
    pub glitches: u32,
    /// `None` once it has run out.
    credit: Option<u32>,
    /// The WINDOW_UPDATE frames that sent data accounts for.
    updates_due: u32,
    /// The bytes that may still be on their way on streams that this end has reset.
    strays_due: u32,
}

impl Conduct {
    pub const NEW: Self = Self { glitches: 0, credit: Some(BURST), updates_due: 0, strays_due: 0 };

    #[inline]
    pub fn check(&self, glitch_limit: Option<u32>) -> Result<(), Error> {
        if glitch_limit.is_some_and(|limit| self.glitches >= limit) {
            return Err(Error::excess("too many glitches"));
        }
        self.credit.map(drop).ok_or(Error::excess("too many frames that carry nothing"))
    }

    #[inline]
    pub fn spend(&mut self, amount: u32) {
        self.credit = self.credit.and_then(|credit| credit.checked_sub(amount));
    }

    pub fn glitch(&mut self) {
        self.glitches = self.glitches.saturating_add(1);
        self.spend(1);
    }

    pub fn time_passed(&mut self, time: Duration) {
        self.earn((time.as_millis() * EARNED_PER_SECOND / 1000).min(BURST.into()) as u32);
    }

    #[inline]
    pub fn sent_head(&mut self) {
        self.earn(EARNED_PER_FRAME);
    }

    #[inline]
    pub fn sent_data(&mut self, len: u32, was_cut_short: bool) {
        if !was_cut_short || len >= DRIBBLE_BYTES {
            self.earn(EARNED_PER_FRAME);
            self.updates_due = (self.updates_due + 2 + len / BYTES_PER_UPDATE).min(MAX_UPDATES_DUE);
        }
    }

    #[inline]
    pub fn got_window_update(&mut self) {
        match self.updates_due.checked_sub(1) {
            Some(left) => self.updates_due = left,
            None => self.spend(1),
        }
    }

    /// A stream was reset while the peer could still send `window` bytes on it.
    pub fn expect_strays(&mut self, window: u32) {
        self.strays_due = self.strays_due.saturating_add(window);
    }

    pub fn got_stray_data(&mut self, len: u32) {
        match self.strays_due.checked_sub(len) {
            Some(left) => self.strays_due = left,
            None => self.spend(1),
        }
    }

    #[inline]
    fn earn(&mut self, amount: u32) {
        self.credit = self.credit.map(|credit| (credit + amount).min(BURST));
    }
}
