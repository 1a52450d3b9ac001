//! Latencies in buckets. A row gets them with its first observation.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::{Counts, Row};

/// For each core: its buckets, and then its sum in microseconds.
pub(super) type Buckets = Box<[CachePadded<[AtomicU64; BUCKETS + 1]>]>;

const BUCKETS: usize = Histogram::BOUNDS_MICROS.len() + 1;

#[derive(Default)]
pub struct Histogram {
    /// How many took no longer than each bound; and last, how many there are.
    pub cumulative: [u64; BUCKETS],
    pub sum: Duration,
}

impl Histogram {
    pub const BOUNDS_MICROS: [u64; 14] = [
        500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
        2_500_000, 5_000_000, 10_000_000,
    ];
}

impl Counts {
    #[inline]
    pub fn observe(&self, core: usize, nanos: u64) {
        let make = || (0..self.row.cores()).map(|_| CachePadded::default()).collect();
        let (own, micros) = (&self.row.0.buckets.get_or_init(make)[core], nanos / 1000);
        let bucket = Histogram::BOUNDS_MICROS.iter().take_while(|&&bound| bound < micros).count();
        for (slot, amount) in [(&own[bucket], 1), (&own[BUCKETS], micros)] {
            slot.store(slot.load(Relaxed).wrapping_add(amount), Relaxed);
        }
    }
}

impl Row {
    pub fn histogram(&self) -> Histogram {
        let mut histogram = Histogram::default();
        for core in self.0.buckets.get().into_iter().flatten() {
            let mut below = 0;
            for (total, bucket) in histogram.cumulative.iter_mut().zip(core.iter()) {
                below += bucket.load(Relaxed);
                *total += below;
            }
            histogram.sum += Duration::from_micros(core[BUCKETS].load(Relaxed));
        }
        histogram
    }
}
