//! A whole table: its memory, and which core owns which key.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use ringway_config::StickTable;
use ringway_runtime::Words;

use crate::layout::Layout;
use crate::shard::{Geometry, State};
use crate::{Change, Entry, Field, Millis, Shard};

/// A shard evicts only its own entries, so it must be large enough always to have some.
const MIN_SHARD_ENTRIES: usize = 1024;

pub struct Table {
    pub config: StickTable,
    /// Unique in the process.
    pub id: usize,
    /// Of an aggregated table: whether the last exchange with the store succeeded.
    pub is_store_up: AtomicBool,
    pub(crate) layout: Layout,
    pub(crate) geometry: Geometry,
    pub(crate) memory: Words,
    pub(crate) states: Box<[CachePadded<State>]>,
    /// Cores write it only for a key that is new while there is room, or that has gone.
    pub(crate) used: CachePadded<AtomicU32>,
    cores: usize,
    /// Keyed at random, so that clients cannot choose keys that collide.
    hasher: RandomState,
}

/// A key as one table keeps it.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub(crate) hash: u32,
    pub shard: usize,
}

impl Table {
    /// An empty table for so many data cores. It takes memory only as it fills.
    pub fn new(config: &StickTable, cores: usize) -> io::Result<Self> {
        static TABLES: AtomicUsize = AtomicUsize::new(0);
        let (layout, size) = (Layout::new(config), config.size as usize);
        let shards = (size / MIN_SHARD_ENTRIES).clamp(1, cores);
        let geometry = Geometry::new(size, shards, layout.words);
        Ok(Self {
            config: config.clone(),
            id: TABLES.fetch_add(1, Relaxed),
            is_store_up: AtomicBool::new(false),
            memory: Words::new(geometry.words * shards)?,
            layout,
            geometry,
            states: (0..shards).map(|_| <_>::default()).collect(),
            used: <_>::default(),
            cores,
            hasher: RandomState::new(),
        })
    }

    /// Numbers and addresses are in network order. What is too long is cut.
    #[inline]
    pub fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        let bytes = &bytes[..bytes.len().min(self.layout.key_bytes)];
        let bytes = &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
        let mut hasher = self.hasher.build_hasher();
        hasher.write(bytes);
        let hash = hasher.finish();
        Key {
            bytes,
            hash: hash as u32,
            shard: (((hash >> 32) * self.shards() as u64) >> 32) as usize,
        }
    }

    /// Reads the entry of `key`, on any thread.
    #[inline]
    pub fn read<T>(&self, key: Key, now: Millis, read: impl FnMut(Entry) -> T) -> Option<T> {
        self.shard(key.shard, now).read(key, read)
    }

    #[inline]
    pub fn shards(&self) -> usize {
        self.states.len()
    }

    #[inline]
    pub fn shard(&self, index: usize, now: Millis) -> Shard<'_> {
        Shard::new(self, index, now)
    }

    /// The data core that may write to a shard.
    #[inline]
    pub fn owner(&self, shard: usize) -> usize {
        (self.id + shard) % self.cores
    }

    pub fn used(&self) -> u32 {
        self.used.load(Relaxed)
    }

    /// Entries that made room for others before their time.
    pub fn evictions(&self) -> u64 {
        self.total(|state| &state.evictions)
    }

    /// New keys that found no room, and changes that found their owner's queue full.
    pub fn refusals(&self) -> u64 {
        self.total(|state| &state.refusals)
    }

    fn total(&self, counter: fn(&State) -> &AtomicU64) -> u64 {
        self.states.iter().map(|state| counter(state).load(Relaxed)).sum()
    }

    pub fn stores(&self, field: impl Into<Field>) -> bool {
        self.layout.place(field.into()).is_some()
    }

    /// Whether `change` would alter a stored value.
    #[inline]
    pub fn heeds(&self, change: Change) -> bool {
        match change {
            Change::Count(field, _) => {
                self.stores(field) || field.rate().is_some_and(|rate| self.stores(rate))
            }
            Change::Set(field, _) => self.stores(field),
            _ => true,
        }
    }

    /// Every stored value, in order.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        let stored = self.config.stored.iter();
        stored.flat_map(|each| (0..each.count).map(|index| Field { datum: each.datum, index }))
    }
}
