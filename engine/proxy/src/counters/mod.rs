//! Where counts lie: a row for each object, with a copy of it for each core.
//!
//! Rows come from chunks that are mapped as they are needed. A chunk has a block for each core, and
//! one more for what the control core adds: counts from an earlier process, or a clearing.

mod file;
mod histogram;
mod history;
mod recent;
mod rows;

use std::sync::{Arc, Mutex, OnceLock};

use crossbeam_queue::SegQueue;
use ringway_runtime::{Counter, CounterSegment, CounterWindow};

use crate::stats::Stat;

pub use file::{Predecessor, StatsFile, Totals};
pub use histogram::Histogram;
pub use history::{CheckReport, History, note_states};
pub use recent::{Phase, Rate};
pub use rows::Rows;

/// A whole number of cache lines.
const SLOTS: usize = Stat::ALL.len().next_multiple_of(8);
const ROWS_PER_CHUNK: usize = 256;

/// What kind of object a row counts for. A `listen` section has a row of two kinds under one guid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Frontend = b'F' as isize,
    Listener = b'L' as isize,
    Backend = b'B' as isize,
    Server = b'S' as isize,
}

/// One object's counts on all cores. Its place is used again once every copy and [`Counts`] has gone.
#[derive(Clone)]
pub struct Row(Arc<Held>);

struct Held {
    place: Place,
    guid: Option<Box<str>>,
    vacant: Arc<SegQueue<Place>>,
    buckets: OnceLock<histogram::Buckets>,
    history: Mutex<History>,
}

#[derive(Clone)]
struct Place {
    chunk: Arc<CounterSegment>,
    index: usize,
    /// Its chunk's number in the stats file, if it lies there.
    filed: Option<usize>,
    is_used: bool,
}

impl Row {
    /// A count over all cores.
    #[inline]
    pub fn total(&self, stat: Stat) -> u64 {
        self.0.place.chunk.sum(self.0.place.index * SLOTS + stat as usize)
    }

    /// One core's counts, by [`Stat`].
    #[inline]
    pub fn of_core(&self, core: usize) -> &[Counter] {
        self.0.place.slots(core)
    }

    /// How many cores there are.
    pub fn cores(&self) -> usize {
        self.0.place.chunk.blocks() - 1
    }

    /// Adds to a total, wrapping around. Only the control core may.
    pub fn adjust(&self, stat: Stat, amount: u64) {
        if amount != 0 {
            self.of_core(self.cores())[stat as usize].add(amount);
        }
    }

    /// Its name in the `shm-stats-file`, if it lies there.
    pub fn guid(&self) -> Option<&str> {
        self.0.guid.as_deref()
    }

    /// Whether it lies in the `shm-stats-file`.
    pub fn is_filed(&self) -> bool {
        self.0.place.filed.is_some()
    }

    /// The same for all copies, and different from that of any other row that exists.
    #[inline]
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

impl Place {
    #[inline]
    fn slots(&self, block: usize) -> &[Counter] {
        &self.chunk.block(block)[self.index * SLOTS..][..SLOTS]
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.vacant.push(Place { is_used: true, ..self.place.clone() });
    }
}

/// One core's counts for one object.
#[derive(Clone)]
pub struct Counts {
    slots: CounterWindow,
    /// Keeps the place from being used again.
    row: Row,
}

impl Counts {
    pub(crate) fn new(row: &Row, core: usize) -> Self {
        let Place { chunk, index, .. } = &row.0.place;
        Self { slots: chunk.window(core, index * SLOTS..(index + 1) * SLOTS), row: row.clone() }
    }

    #[inline]
    pub fn add(&self, stat: Stat, amount: u64) {
        self.slots[stat as usize].add(amount);
    }

    #[inline]
    pub fn increment(&self, stat: Stat) {
        self.add(stat, 1);
    }

    #[inline]
    pub fn decrement(&self, stat: Stat) {
        self.slots[stat as usize].subtract(1);
    }

    /// Counts a connection or a stream that begins. Its end decrements [`Stat::Active`].
    #[inline]
    pub fn begin(&self) {
        self.keep_time();
        self.increment(Stat::Active);
        self.increment(Stat::Total);
        self.note_peak();
    }

    #[inline]
    pub fn begin_request(&self) {
        self.keep_time();
        self.increment(Stat::Requests);
    }

    /// Raises a gauge until the result is dropped.
    #[inline]
    pub fn hold(&self, stat: Stat) -> Raised<'_> {
        self.increment(stat);
        if stat == Stat::Queued {
            self.raise(Stat::MaxQueued, self.row.gauge(stat));
        }
        Raised(self, stat)
    }
}

pub struct Raised<'a>(&'a Counts, Stat);

impl Drop for Raised<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.decrement(self.1);
    }
}
