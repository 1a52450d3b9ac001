//! A bounded map that all cores share. Only handshakes use one; records never do.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Mutex, MutexGuard, PoisonError};

use lru::LruCache;

/// Enough that cores seldom meet: a lock is held for a look-up, once or twice in a handshake.
const MAX_SHARDS: usize = 64;
/// A small map has fewer shards, so that none is too small to be of use.
const MIN_SHARD_WEIGHT: usize = 256;

/// When its weight is used up, the entries that have been idle longest go.
pub(crate) struct Shards<K, V> {
    shards: Box<[Mutex<Shard<K, V>>]>,
    hasher: RandomState,
    shard_weight: usize,
}

struct Shard<K, V> {
    entries: LruCache<K, (V, usize)>,
    weight: usize,
}

impl<K: Hash + Eq, V> Shards<K, V> {
    pub fn new(weight: usize) -> Self {
        let count = (weight / MIN_SHARD_WEIGHT).clamp(1, MAX_SHARDS);
        let shard = |_| Mutex::new(Shard { entries: LruCache::unbounded(), weight: 0 });
        let shards = (0..count).map(shard).collect();
        Self { shards, hasher: RandomState::new(), shard_weight: weight / count }
    }

    /// Says whether there was room.
    pub fn insert(&self, key: K, value: V, weight: usize) -> bool {
        let fits = weight <= self.shard_weight;
        if fits {
            self.shard(&key).insert(key, value, weight, self.shard_weight);
        }
        fits
    }

    pub fn remove(&self, key: &K) -> Option<V> {
        let mut shard = self.shard(key);
        let (value, weight) = shard.entries.pop(key)?;
        shard.weight -= weight;
        Some(value)
    }

    pub fn with<T>(&self, key: &K, action: impl FnOnce(&mut V) -> Option<T>) -> Option<T> {
        action(&mut self.shard(key).entries.get_mut(key)?.0)
    }

    /// Changes an entry, which starts as the default and weighs 1.
    pub fn update(&self, key: K, action: impl FnOnce(&mut V))
    where
        V: Default,
    {
        let mut shard = self.shard(&key);
        if let Some((value, _)) = shard.entries.get_mut(&key) {
            return action(value);
        }
        let mut value = V::default();
        action(&mut value);
        shard.insert(key, value, 1, self.shard_weight);
    }

    fn shard(&self, key: &K) -> MutexGuard<'_, Shard<K, V>> {
        lock(&self.shards[self.hasher.hash_one(key) as usize % self.shards.len()])
    }
}

impl<K: Hash + Eq, V> Shard<K, V> {
    fn insert(&mut self, key: K, value: V, weight: usize, limit: usize) {
        self.weight += weight;
        self.weight -= self.entries.put(key, (value, weight)).map_or(0, |(_, old)| old);
        while self.weight > limit
            && let Some((_, (_, freed))) = self.entries.pop_lru()
        {
            self.weight -= freed;
        }
    }
}

impl<K, V> std::fmt::Debug for Shards<K, V> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Shards").finish_non_exhaustive()
    }
}

/// Takes a lock even after a panic, which must close only its own connection.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idlest_entries_make_room_and_an_oversized_one_is_refused() {
        let map = Shards::new(10);
        assert!(map.insert("a", 1, 4) && map.insert("b", 2, 4));
        assert_eq!(map.with(&"a", |value| Some(*value)), Some(1));
        assert!(map.insert("c", 3, 4) && !map.insert("d", 4, 11));
        assert_eq!(
            ["a", "b", "c", "d"].map(|key| map.remove(&key)),
            [Some(1), None, Some(3), None]
        );
    }
}
