//! Following the changes that this node makes to a table, from any thread.

use std::collections::HashSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::fence;

use crate::{Entry, Millis, Shard, Table};

/// The most slots of one shard that one call looks at.
const MAX_STEPS: usize = 16384;

/// How far someone has followed one table. It costs the table nothing, however far behind it is.
#[derive(Clone)]
pub struct Follower {
    shards: Vec<Progress>,
    /// The shard that goes first next time.
    turn: usize,
}

#[derive(Clone, Default)]
struct Progress {
    /// The number of the last change that has been seen.
    seen: u64,
    scan: Option<Scan>,
}

/// A walk through all slots, for when the journal does not reach back far enough.
#[derive(Clone)]
struct Scan {
    slot: u32,
    /// The last change before it began.
    head: u64,
    takes_all: bool,
}

impl Follower {
    /// It will see every entry that this node has ever changed.
    pub fn of_changes(table: &Table) -> Self {
        Self { shards: vec![Progress::default(); table.shards()], turn: 0 }
    }

    /// It will see every entry, and then each change.
    pub fn of_all(table: &Table) -> Self {
        let start = |state: &crossbeam_utils::CachePadded<crate::shard::State>| Progress {
            seen: 0,
            scan: Some(Scan { slot: 0, head: state.head.load(Acquire), takes_all: true }),
        };
        Self { shards: table.states.iter().map(start).collect(), turn: 0 }
    }

    /// Whether it has yet to see some of the entries that [`Self::of_all`] began with.
    pub fn is_listing(&self) -> bool {
        self.shards.iter().any(|shard| shard.scan.as_ref().is_some_and(|scan| scan.takes_all))
    }

    /// Whether [`Self::next`] may have more.
    pub fn is_behind(&self, table: &Table) -> bool {
        let mut shards = self.shards.iter().zip(&table.states);
        shards.any(|(own, state)| own.scan.is_some() || own.seen < state.head.load(Relaxed))
    }

    /// What `read` makes of up to `limit` entries that it has not seen as they are now.
    pub fn next<T>(&mut self, table: &Table, limit: usize, read: impl Fn(Entry) -> T) -> Vec<T> {
        let (mut found, mut steps, now) = (Vec::new(), 0, Millis::read());
        for _ in 0..table.shards() {
            let (progress, shard) = (&mut self.shards[self.turn], table.shard(self.turn, now));
            self.turn = (self.turn + 1) % table.shards();
            let (head, mut taken) = (shard.state.head.load(Acquire), HashSet::new());
            while let Some((slot, versions)) = progress.step(shard, head) {
                // An entry that has changed since `head` may never stop changing, so it goes now.
                let is_due = |version| versions.contains(&version) || version > head;
                let item = shard.read_slot(slot, |entry| {
                    (is_due(entry.version()) && !taken.contains(&slot)).then(|| read(entry))
                });
                found.extend(item.flatten().inspect(|_| _ = taken.insert(slot)));
                steps += 1;
                if found.len() == limit || steps == MAX_STEPS {
                    return found;
                }
            }
        }
        found
    }
}

impl Progress {
    /// The next slot to look at, and the versions in which its entry is news.
    fn step(&mut self, shard: Shard, head: u64) -> Option<(u32, std::ops::RangeInclusive<u64>)> {
        match &mut self.scan {
            Some(scan) if scan.slot < shard.extent() => {
                scan.slot += 1;
                Some((scan.slot - 1, if scan.takes_all { 0 } else { self.seen + 1 }..=u64::MAX))
            }
            Some(scan) => {
                *self = Self { seen: scan.head, scan: None };
                None
            }
            None if self.seen >= head => None,
            None => {
                let slot = shard.journal(self.seen + 1).load(Relaxed);
                fence(Acquire);
                // The owner writes the journal one change ahead of `head`.
                if shard.state.head.load(Relaxed) - self.seen >= shard.journal_len() {
                    self.scan = Some(Scan { slot: 0, head, takes_all: false });
                    return self.step(shard, head);
                }
                self.seen += 1;
                Some((slot, self.seen..=self.seen))
            }
        }
    }
}
