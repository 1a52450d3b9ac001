//! One core's part of a table: a hash index, the order of use, and a journal of changes.
//!
//! The owner makes a version number odd while it changes a bucket or an entry in it. A reader
//! reads again if that number has moved, but only so often: it never waits for an owner that has
//! lost its CPU.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use crate::entry::key_words;
use crate::layout::{HASH, KEY, NEWER, NEXT, OLDER, TOUCHED, USE, VERSION};
use crate::{Entry, Key, Millis, Table};

const PAGE_WORDS: usize = 1024;
const MAX_JOURNAL: usize = 1 << 16;
const MAX_READS: usize = 200;

/// The lengths of a shard's parts, in the order in which they lie.
pub struct Geometry {
    versions: usize,
    journal: usize,
    buckets: usize,
    slots: usize,
    pub words: usize,
}

/// Links are a slot plus one, or 0.
#[derive(Default)]
pub struct State {
    oldest: AtomicU32,
    newest: AtomicU32,
    free: AtomicU32,
    /// How many slots have ever been used.
    pub extent: AtomicU32,
    /// The number of the last change that this node has made.
    pub head: AtomicU64,
    pub evictions: AtomicU64,
    pub refusals: AtomicU64,
}

/// A shard at one moment. Only its owner may call the methods that change it.
#[derive(Clone, Copy)]
pub struct Shard<'a> {
    pub(crate) table: &'a Table,
    pub(crate) state: &'a State,
    words: &'a [AtomicU32],
    now: Millis,
}

impl Geometry {
    pub fn new(size: usize, shards: usize, entry_words: usize) -> Self {
        let share = size.div_ceil(shards);
        let (buckets, slots) = (share.next_power_of_two(), size.min(2 * share));
        let (versions, journal) = (buckets.min(PAGE_WORDS), buckets.clamp(256, MAX_JOURNAL));
        let words = versions + journal + buckets + slots * entry_words;
        Self { versions, journal, buckets, slots, words: words.next_multiple_of(PAGE_WORDS) }
    }
}

impl<'a> Shard<'a> {
    #[inline]
    pub(crate) fn new(table: &'a Table, index: usize, now: Millis) -> Self {
        let len = table.geometry.words;
        Self { table, state: &table.states[index], words: &table.memory[index * len..][..len], now }
    }

    #[inline]
    pub(crate) fn read<T>(self, key: Key, read: impl FnMut(Entry) -> T) -> Option<T> {
        let find = || Some(self.entry(self.find(key)?)).filter(|entry| entry.is_live());
        self.steadily(key.hash, find, read)
    }

    /// Reads the entry in `slot`, if there is one.
    #[inline]
    pub fn read_slot<T>(self, slot: u32, read: impl FnMut(Entry) -> T) -> Option<T> {
        let entry = (slot < self.extent()).then(|| self.entry(slot))?;
        let hash = entry.word(HASH);
        self.steadily(hash, || (entry.is_live() && entry.word(HASH) == hash).then_some(entry), read)
    }

    /// All entries lie in the slots below this.
    #[inline]
    pub fn extent(self) -> u32 {
        self.state.extent.load(Acquire)
    }

    /// The slot of `key`, whose time may be over.
    #[inline]
    pub fn find(self, key: Key) -> Option<u32> {
        let mut slot = self.bucket(key.hash).load(Relaxed).checked_sub(1)?;
        // A reader that meets a change can be led in a circle.
        for _ in 0..PAGE_WORDS {
            let entry = self.entry(slot);
            if entry.word(HASH) == key.hash && entry.has_key(key.bytes) {
                return Some(slot);
            }
            slot = entry.word(NEXT).checked_sub(1)?;
        }
        None
    }

    /// The slot of `key`, which is added if need be. `None` if there is no room.
    #[inline]
    pub fn obtain(self, key: Key) -> Option<u32> {
        match self.find(key) {
            Some(slot) if self.entry(slot).is_live() => return Some(slot),
            Some(slot) => self.vacate(slot),
            None if self.make_room() => {}
            None => {
                self.state.refusals.fetch_add(1, Relaxed);
                return None;
            }
        }
        let slot = self.take_slot();
        let (entry, bucket) = (self.entry(slot), self.bucket(key.hash));
        self.writing(key.hash, || {
            entry.words.iter().for_each(|word| word.store(0, Relaxed));
            key_words(key.bytes).zip(KEY..).for_each(|(word, at)| entry.set_word(at, word));
            entry.set_word(HASH, key.hash);
            entry.set_word(TOUCHED, self.now.0);
            entry.set_word(USE, 1);
            entry.set_word(NEXT, bucket.load(Relaxed));
            bucket.store(slot + 1, Relaxed);
        });
        self.link(slot);
        Some(slot)
    }

    /// Changes an entry, which renews it. Peers and the store hear only of changes that are `own`.
    #[inline]
    pub(crate) fn change<T>(self, slot: u32, is_own: bool, change: impl FnOnce(Entry) -> T) -> T {
        let entry = self.entry(slot);
        if entry.holders() == 0 {
            self.unlink(slot);
        }
        let number = self.state.head.load(Relaxed) + 1;
        let outcome = self.writing(entry.word(HASH), || {
            entry.set_word(TOUCHED, self.now.0);
            if is_own {
                entry.set_wide(VERSION, number);
            }
            change(entry)
        });
        if is_own {
            self.journal(number).store(slot, Relaxed);
            self.state.head.store(number, Release);
        }
        if entry.holders() == 0 {
            self.link(slot);
        }
        outcome
    }

    /// Makes changes of this node's own, as a command does.
    pub fn apply(self, slot: u32, changes: &[crate::Change]) {
        self.change(slot, true, |entry| changes.iter().for_each(|&change| _ = entry.apply(change)));
    }

    /// Removes the entry in `slot`, unless it is held. Says whether the slot is now free.
    pub fn remove(self, slot: u32) -> bool {
        let usage = self.entry(slot).word(USE);
        if usage == 1 {
            self.vacate(slot);
            self.table.used.fetch_sub(1, Relaxed);
        }
        usage <= 1
    }

    /// Removes up to `limit` entries whose time is over. Says how long the oldest then has left.
    pub(crate) fn sweep(self, limit: usize) -> Option<u32> {
        for _ in 0..limit {
            let slot = self.oldest().filter(|_| self.table.layout.expire_ms > 0)?;
            if self.entry(slot).is_live() {
                return Some(self.entry(slot).expires_in_ms());
            }
            self.remove(slot);
        }
        Some(0)
    }

    /// The slot that change `number` was made to, while that is among the last [`Self::journal_len`].
    #[inline]
    pub(crate) fn journal(self, number: u64) -> &'a AtomicU32 {
        let geometry = &self.table.geometry;
        &self.words[geometry.versions + (number as usize & (geometry.journal - 1))]
    }

    pub(crate) fn journal_len(self) -> u64 {
        self.table.geometry.journal as u64
    }

    /// Has one more entry counted in the table, or one fewer in this shard.
    fn make_room(self) -> bool {
        let (table, state) = (self.table, self.state);
        let has_slot =
            state.free.load(Relaxed) != 0 || (self.extent() as usize) < table.geometry.slots;
        let grow = |used| (used < table.config.size).then_some(used + 1);
        if has_slot && table.used.fetch_update(Relaxed, Relaxed, grow).is_ok() {
            return true;
        }
        let Some(slot) = self.oldest() else { return false };
        if self.entry(slot).is_live() {
            if table.config.nopurge {
                return false;
            }
            state.evictions.store(state.evictions.load(Relaxed) + 1, Relaxed);
        }
        self.vacate(slot);
        true
    }

    fn take_slot(self) -> u32 {
        let Some(slot) = self.state.free.load(Relaxed).checked_sub(1) else {
            return self.state.extent.fetch_add(1, Release);
        };
        self.state.free.store(self.entry(slot).word(NEXT), Relaxed);
        slot
    }

    /// Frees the slot of an entry that is not held.
    fn vacate(self, slot: u32) {
        let entry = self.entry(slot);
        self.unlink(slot);
        self.writing(entry.word(HASH), || {
            let mut link = self.bucket(entry.word(HASH));
            while link.load(Relaxed) != slot + 1 {
                link = &self.entry(link.load(Relaxed) - 1).words[NEXT];
            }
            link.store(entry.word(NEXT), Relaxed);
            entry.set_word(USE, 0);
            entry.set_word(NEXT, self.state.free.load(Relaxed));
        });
        self.state.free.store(slot + 1, Relaxed);
    }

    fn oldest(self) -> Option<u32> {
        self.state.oldest.load(Relaxed).checked_sub(1)
    }

    /// Makes it the newest.
    #[inline]
    fn link(self, slot: u32) {
        let (entry, older) = (self.entry(slot), self.state.newest.load(Relaxed));
        entry.set_word(OLDER, older);
        entry.set_word(NEWER, 0);
        self.neighbour(older, NEWER, &self.state.oldest).store(slot + 1, Relaxed);
        self.state.newest.store(slot + 1, Relaxed);
    }

    #[inline]
    fn unlink(self, slot: u32) {
        let [older, newer] = [OLDER, NEWER].map(|at| self.entry(slot).word(at));
        self.neighbour(older, NEWER, &self.state.oldest).store(newer, Relaxed);
        self.neighbour(newer, OLDER, &self.state.newest).store(older, Relaxed);
    }

    /// A word of the entry at `link`, or the list's `end` if there is none.
    #[inline]
    fn neighbour(self, link: u32, at: usize, end: &'a AtomicU32) -> &'a AtomicU32 {
        link.checked_sub(1).map_or(end, |slot| &self.entry(slot).words[at])
    }

    #[inline]
    pub(crate) fn entry(self, slot: u32) -> Entry<'a> {
        let (layout, geometry) = (&self.table.layout, &self.table.geometry);
        let start = geometry.versions + geometry.journal + geometry.buckets;
        let words = &self.words[start + slot as usize * layout.words..][..layout.words];
        Entry { layout, words, now: self.now }
    }

    #[inline]
    fn bucket(self, hash: u32) -> &'a AtomicU32 {
        let geometry = &self.table.geometry;
        &self.words[geometry.versions + geometry.journal + (hash as usize & (geometry.buckets - 1))]
    }

    #[inline]
    fn version(self, hash: u32) -> &'a AtomicU32 {
        &self.words[hash as usize & (self.table.geometry.versions - 1)]
    }

    #[inline]
    fn writing<T>(self, hash: u32, write: impl FnOnce() -> T) -> T {
        let version = self.version(hash);
        let odd = version.load(Relaxed) | 1;
        version.store(odd, Relaxed);
        fence(Release);
        let outcome = write();
        version.store(odd.wrapping_add(1), Release);
        outcome
    }

    #[inline]
    fn steadily<T>(
        self,
        hash: u32,
        find: impl Fn() -> Option<Entry<'a>>,
        mut read: impl FnMut(Entry) -> T,
    ) -> Option<T> {
        let version = self.version(hash);
        for _ in 1..MAX_READS {
            let before = version.load(Acquire);
            if before.is_multiple_of(2) {
                let outcome = find().map(&mut read);
                fence(Acquire);
                if version.load(Relaxed) == before {
                    return outcome;
                }
            }
            std::hint::spin_loop();
        }
        // Its values may be of two moments, but its slot must not have gone to another key meanwhile.
        let entry = find()?;
        let outcome = read(entry);
        fence(Acquire);
        find().is_some_and(|again| std::ptr::eq(again.words, entry.words)).then_some(outcome)
    }
}
