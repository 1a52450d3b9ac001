//! Counting a cache's memory. What is still arriving counts, and so does what is evicted but still
//! being sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// The bytes in use.
pub(super) type Meter = Arc<CachePadded<AtomicUsize>>;

/// Some of them, until it is dropped.
pub(super) struct Charge {
    meter: Meter,
    bytes: usize,
}

impl Charge {
    pub fn new(meter: &Meter) -> Self {
        Self { meter: meter.clone(), bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// False if the meter would pass `limit`.
    pub fn grow(&mut self, bytes: usize, limit: usize) -> bool {
        let add = |used: usize| used.checked_add(bytes).filter(|&sum| sum <= limit);
        let has_room = self.meter.fetch_update(Relaxed, Relaxed, add).is_ok();
        self.bytes += if has_room { bytes } else { 0 };
        has_room
    }

    fn shrink_to(&mut self, bytes: usize) {
        self.meter.fetch_sub(self.bytes - bytes, Relaxed);
        self.bytes = bytes;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// The bytes of a response, paid for.
pub struct Body {
    pub(super) bytes: Vec<u8>,
    pub(super) charge: Charge,
}

impl Body {
    pub(super) fn charged_bytes(&self) -> usize {
        self.charge.bytes
    }

    /// Gives back the room that it has not needed.
    pub fn finish(mut self) -> Arc<Self> {
        self.bytes.shrink_to_fit();
        self.charge.shrink_to(self.bytes.len());
        Arc::new(self)
    }
}

impl std::ops::Deref for Body {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}
