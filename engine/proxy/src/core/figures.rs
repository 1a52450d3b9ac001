//! The figures that rules and logs read: totals over all cores, rates, and the time of day.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use ringway_runtime::{Instant, now};

use super::SharedCores;
use crate::counters::Row;
use crate::stats::Stat;

/// How old the other cores' part of a total may be. Reading it moves their cache lines.
const MAX_AGE: Duration = Duration::from_millis(2);
const CACHED_TOTALS: usize = 61;
const SECOND: Duration = Duration::from_secs(1);

pub struct Figures {
    core: usize,
    cores: usize,
    /// By slot, modulo the size: the slot, until when it holds, and the other cores' sum.
    others: [Cell<(usize, Instant, u64)>; CACHED_TOTALS],
    /// By slot: two earlier readings, the newer one less than a second old.
    readings: RefCell<HashMap<usize, [(Instant, u64); 2]>>,
    /// Until when it holds, and what turns the monotonic clock into the time of day.
    wall_offset: Cell<(Instant, u64)>,
    streams: Cell<u32>,
}

impl Figures {
    pub fn new(core: usize, shared: &SharedCores) -> Self {
        Self {
            core,
            cores: shared.inboxes.len(),
            others: std::array::from_fn(|_| Cell::default()),
            readings: RefCell::default(),
            wall_offset: Cell::default(),
            streams: Cell::new(core as u32),
        }
    }

    /// A count over all cores. This core's part is current.
    #[inline]
    pub fn total(&self, row: &Row, stat: Stat) -> u64 {
        let slot = slot_of(row, stat);
        let own = row.of_core(self.core)[stat as usize].get();
        if self.cores == 1 {
            return row.total(stat);
        }
        let cached = &self.others[slot % CACHED_TOTALS];
        if cached.get().0 != slot || cached.get().1 <= now() {
            cached.set((slot, now() + MAX_AGE, row.total(stat).wrapping_sub(own)));
        }
        own.wrapping_add(cached.get().2)
    }

    /// How much a count grows in a second, over the last one or two in which it was asked for.
    pub fn rate(&self, total: u64, row: &Row, stat: Stat) -> u64 {
        let (mut readings, now) = (self.readings.borrow_mut(), now());
        let [older, newer] = readings.entry(slot_of(row, stat)).or_insert([(now, total); 2]);
        if now >= newer.0 + SECOND {
            *older = std::mem::replace(newer, (now, total));
        }
        (total.saturating_sub(older.1) as f64 / now.since(older.0).max(SECOND).as_secs_f64()) as u64
    }

    /// The start of this turn, in nanoseconds since 1970.
    #[inline]
    pub fn unix_nanos(&self) -> u64 {
        if self.wall_offset.get().0 <= now() {
            let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
            self.wall_offset.set((now() + SECOND, wall.wrapping_sub(Instant::read().as_nanos())));
        }
        now().as_nanos().wrapping_add(self.wall_offset.get().1)
    }

    /// A number for a new stream, which no other core gives.
    #[inline]
    pub fn next_stream(&self) -> u32 {
        self.streams.replace(self.streams.get().wrapping_add(self.cores as u32))
    }
}

fn slot_of(row: &Row, stat: Stat) -> usize {
    row.identity().wrapping_mul(Stat::ALL.len()).wrapping_add(stat as usize)
}
