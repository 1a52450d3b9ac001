//! What has been added to a table, or taken from it, since it was loaded.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arc_swap::ArcSwap;

/// The most keys of one table that may differ from its file,
pub const MAX_EDITS: usize = 100_000;
/// and the most bytes of such a key with its value.
const MAX_EDIT_BYTES: usize = 4096;
const SHARDS: usize = 256;

/// Readers take no lock. An edit copies the list of one shard.
pub struct Edits {
    shards: Vec<ArcSwap<Vec<Arc<Edit>>>>,
    hasher: RandomState,
    count: AtomicUsize,
}

pub struct Edit {
    pub key: Box<[u8]>,
    /// `None` hides the file's entry.
    pub value: Option<Box<[u8]>>,
}

impl Edits {
    pub fn new() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| ArcSwap::default()).collect(),
            hasher: RandomState::new(),
            count: 0.into(),
        }
    }

    /// Keys that differ only in case share a shard.
    fn shard(&self, key: &[u8]) -> &ArcSwap<Vec<Arc<Edit>>> {
        let seed = self.hasher.hash_one(());
        let folded = key.iter().fold(seed, |hash, byte| {
            (hash ^ u64::from(byte.to_ascii_lowercase())).wrapping_mul(0x100_0000_01b3)
        });
        &self.shards[self.hasher.hash_one(folded) as usize % SHARDS]
    }

    /// The first result of `read` for an edit whose key may be `key`, in any case.
    pub fn near<T>(&self, key: &[u8], read: impl FnMut(&Edit) -> Option<T>) -> Option<T> {
        self.shard(key).load().iter().map(|edit| &**edit).find_map(read)
    }

    /// The first result of `read` for any edit.
    pub fn scan<T>(&self, mut read: impl FnMut(&Edit) -> Option<T>) -> Option<T> {
        self.shards.iter().find_map(|shard| shard.load().iter().find_map(|edit| read(edit)))
    }

    /// Replaces the edit of `key` with `edit`, unless that would pass a limit.
    pub fn put(&self, key: &[u8], edit: Option<Edit>) {
        if key.len()
            + edit.as_ref().and_then(|edit| edit.value.as_ref()).map_or(0, |value| value.len())
            > MAX_EDIT_BYTES
        {
            return;
        }
        let (edit, mut grew) = (edit.map(Arc::new), 0);
        self.shard(key).rcu(|old| {
            let mut new: Vec<_> = old.iter().filter(|other| *other.key != *key).cloned().collect();
            if new.len() < old.len() || self.count.load(Relaxed) < MAX_EDITS {
                new.extend(edit.clone());
            }
            grew = new.len().wrapping_sub(old.len());
            new
        });
        self.count.fetch_add(grew, Relaxed);
    }
}
