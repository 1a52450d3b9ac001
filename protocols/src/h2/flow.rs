//! How much the peer may send.
//!
//! Only stream windows hold it back. The connection's window is kept wide open, so a stream whose
//! reader has stalled takes nothing from the others. Each stream has a quota for the bytes that are
//! in flight or unconsumed: the initial window, and for a large body a share of the receive buffer.
//! So a connection holds at most that buffer, plus one initial window for each stream.

use super::Config;
use super::frame::MAX_31_BITS;
use super::settings::DEFAULT_WINDOW;

/// A body of unknown length starts with this quota, which then doubles with each round trip. A quota
/// cannot be taken back, and many such streams stay open for hours and carry little.
const FIRST_QUOTA: u64 = 128 << 10;

/// The receiving side of one stream.
#[derive(Default)]
pub(super) struct Intake {
    /// What the peer may still send. It is negative if the peer used the default window before it
    /// had read of a smaller one.
    pub window: i64,
    unconsumed: i64,
    consumed: u64,
    /// Zero until the body begins, and again when the stream is released.
    quota: u32,
    /// The bytes that `content-length` still promises.
    pub expected: Option<u64>,
}

impl Intake {
    pub fn new(config: &Config) -> Self {
        Self { window: config.initial_window.into(), ..Self::default() }
    }

    /// Accounts for a frame of `len` bytes, of which `body` are not padding.
    #[inline]
    pub fn receive(&mut self, len: u32, body: u32) {
        self.window -= i64::from(len);
        self.unconsumed += i64::from(body);
    }

    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.unconsumed = (self.unconsumed - bytes as i64).max(0);
        self.consumed += bytes as u64;
    }
}

/// The receiving side of the connection.
pub(super) struct Budget {
    window: i64,
    /// The sum of the streams' quotas, and how many have one.
    granted: u64,
    holders: u64,
}

impl Budget {
    pub const NEW: Self = Self { window: DEFAULT_WINDOW as i64, granted: 0, holders: 0 };

    #[inline]
    pub fn receive(&mut self, len: u32) {
        self.window -= i64::from(len);
    }

    /// The increment that opens the connection's window again, if one is due.
    #[inline]
    pub fn reopen(&mut self) -> Option<u32> {
        let full = i64::from(MAX_31_BITS);
        (self.window < full / 2).then(|| (full - std::mem::replace(&mut self.window, full)) as u32)
    }

    /// The increment of a stream's window, if one is worth a frame.
    pub fn top_up(&mut self, intake: &mut Intake, config: &Config) -> Option<u32> {
        let wanted = match intake.expected {
            // Padding also takes from the window, so one that is only just enough still gets more.
            Some(left) if intake.window > 0 && left <= intake.window as u64 => return None,
            Some(left) => left.saturating_add(intake.unconsumed as u64),
            None => FIRST_QUOTA + intake.consumed,
        };
        let held = intake.window + intake.unconsumed;
        self.release(intake);
        let buffer = u64::from(config.receive_buffer);
        let free = buffer.saturating_sub(self.granted) / 8 * 7;
        let quota = wanted.min(free).min(buffer / (self.holders + 1));
        let quota = (quota as u32).max(config.initial_window);
        let increment = (i64::from(quota) - held).min(MAX_31_BITS.into());
        let is_due = increment > 0 && (increment >= i64::from(quota / 4) || intake.window <= 0);
        intake.quota = if is_due { quota } else { held.max(1) as u32 };
        self.granted += u64::from(intake.quota);
        self.holders += 1;
        is_due.then(|| {
            intake.window += increment;
            increment as u32
        })
    }

    #[inline]
    pub fn release(&mut self, intake: &mut Intake) {
        self.holders -= u64::from(intake.quota > 0);
        self.granted -= u64::from(std::mem::take(&mut intake.quota));
    }
}
