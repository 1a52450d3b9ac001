//! One cache's objects, for all cores.
//!
//! A reader takes no lock and writes only to its own thread's slot in `arc-swap`. A writer locks one
//! shard for as long as it takes to swap one bucket.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use arc_swap::{ArcSwapOption, Guard};
use crossbeam_utils::CachePadded;
use ringway_protocols::message::Head;

use super::flights::Flights;
use super::memory::{Body, Charge, Meter};
use super::{Description, Object};

const SHARDS: usize = 16;
const BYTES_PER_BUCKET: usize = 4 << 10;
const MAX_BUCKETS: usize = 1 << 22;
/// What an object is charged for its place in the index, and for the allocator's own records.
const OVERHEAD_BYTES: usize = size_of::<Object>() + size_of::<Body>() + 192;
const EPOCH_SLOTS: usize = 1024;
/// The most objects that are evicted for one allocation, beyond those that its size calls for,
const SPARE_EVICTIONS: usize = 4 * SHARDS;
/// and the most that one eviction spares because they have been used.
const MAX_SPARED: usize = 64;

type Bucket = Vec<Arc<Object>>;

pub struct Store {
    pub flights: Arc<Flights>,
    limit: usize,
    /// Keyed, so that clients cannot aim at one bucket.
    hasher: RandomState,
    buckets: Box<[ArcSwapOption<Bucket>]>,
    shards: [CachePadded<Mutex<Shard>>; SHARDS],
    meter: Meter,
    /// The shard to evict from next.
    hand: CachePadded<AtomicUsize>,
    /// By hash: how often a URL has been invalidated.
    epochs: Box<[AtomicU64]>,
}

#[derive(Default)]
struct Shard {
    /// The oldest first, among some that have gone.
    queue: VecDeque<Weak<Object>>,
    count: usize,
}

/// A URL, and its hash in one store.
#[derive(Clone, Copy)]
pub struct Key<'u> {
    url: &'u [u8],
    pub hash: u64,
}

/// An object that is borrowed without a count. It must not be kept over a wait, for a thread has few
/// slots for that.
pub struct Found {
    bucket: Guard<Option<Arc<Bucket>>>,
    index: usize,
}

impl std::ops::Deref for Found {
    type Target = Arc<Object>;

    #[inline]
    fn deref(&self) -> &Arc<Object> {
        &self.bucket.as_deref().map_or(&[][..], Vec::as_slice)[self.index]
    }
}

/// Read before a server is asked. A response is not stored if its URL was invalidated since.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Epoch(u64);

impl Store {
    /// It takes over as many objects of `earlier` as fit in `limit` bytes, the newest first.
    pub fn new(limit: usize, earlier: Option<&Self>) -> Self {
        let buckets = (limit / BYTES_PER_BUCKET).clamp(SHARDS, MAX_BUCKETS).next_power_of_two();
        let store = Self {
            flights: Arc::default(),
            limit,
            hasher: earlier.map(|earlier| earlier.hasher.clone()).unwrap_or_default(),
            buckets: (0..buckets).map(|_| ArcSwapOption::empty()).collect(),
            shards: <_>::default(),
            meter: earlier.map(|earlier| earlier.meter.clone()).unwrap_or_default(),
            hand: <_>::default(),
            epochs: (0..EPOCH_SLOTS).map(|_| AtomicU64::new(0)).collect(),
        };
        let mut objects: Vec<_> = earlier.into_iter().flat_map(Self::objects).collect();
        objects.sort_by_key(|object| object.description.age(std::time::Duration::MAX / 2));
        let mut bytes = 0;
        objects.retain(|object| {
            bytes += object.bytes();
            bytes <= limit
        });
        for object in objects.into_iter().rev() {
            store.link(&mut store.lock(object.hash), object, |_| false);
        }
        store
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn used_bytes(&self) -> usize {
        self.meter.load(Relaxed)
    }

    #[inline]
    pub fn key<'u>(&self, url: &'u [u8]) -> Key<'u> {
        Key { url, hash: self.hasher.hash_one(url) }
    }

    /// The newest response that is for `request`.
    #[inline]
    pub fn find(&self, key: Key, (request, door): (&Head, u8)) -> Option<Found> {
        let bucket = self.bucket(key.hash).load();
        let suits = |object: &Arc<Object>| {
            key.names(object) && object.description.selector.matches(request, door)
        };
        let index = bucket.as_ref()?.iter().rposition(suits)?;
        Some(Found { bucket, index })
    }

    pub fn objects(&self) -> impl Iterator<Item = Arc<Object>> {
        self.buckets.iter().filter_map(ArcSwapOption::load_full).flat_map(|bucket| bucket.to_vec())
    }

    pub fn epoch(&self, key: Key) -> Epoch {
        Epoch(self.epochs[key.hash as usize % EPOCH_SLOTS].load(SeqCst))
    }

    pub fn new_body(&self) -> Body {
        Body { bytes: Vec::new(), charge: Charge::new(&self.meter) }
    }

    /// Appends to a body that will have at most `most` bytes. False if it has more, or there is no room.
    pub fn extend(&self, body: &mut Body, data: &[u8], most: usize) -> bool {
        let (len, room) = (body.len() + data.len(), body.charge.bytes());
        if len > room {
            let wanted = len.max(2 * room).min(most);
            if len > most || !self.pay(&mut body.charge, wanted - room) {
                return false;
            }
            body.bytes.reserve_exact(wanted - body.len());
        }
        body.bytes.extend_from_slice(data);
        true
    }

    /// False if there is no room, `epoch` is past, or the URL has `max_variants` others that
    /// `is_live`.
    pub fn insert(
        &self,
        (key, epoch): (Key, Epoch),
        (description, body): (Description, Arc<Body>),
        max_variants: usize,
        is_live: impl Fn(&Description) -> bool,
    ) -> bool {
        let mut charge = Charge::new(&self.meter);
        let bytes =
            key.url.len() + description.head.capacity_bytes() + description.selector.bytes();
        if !self.pay(&mut charge, bytes + OVERHEAD_BYTES) {
            return false;
        }
        let (url, hash, was_used) = (key.url.into(), key.hash, false.into());
        let new = Arc::new(Object { url, description, body, hash, was_used, charge });
        let mut shard = self.lock(hash);
        let bucket = self.bucket(hash).load_full().unwrap_or_default();
        let is_replaced =
            |old: &Object| new.description.selector.replaces(&old.description.selector);
        let others = || bucket.iter().filter(|old| key.names(old) && !is_replaced(old));
        let is_full = others().count() >= max_variants;
        if self.epoch(key) != epoch
            || others().filter(|old| is_live(&old.description)).count() >= max_variants
        {
            return false;
        }
        self.link(&mut shard, new.clone(), |old| {
            key.names(old) && (is_replaced(old) || (is_full && !is_live(&old.description)))
        });
        true
    }

    /// Removes every variant of a URL, and says how many there were.
    pub fn invalidate(&self, key: Key) -> usize {
        self.epochs[key.hash as usize % EPOCH_SLOTS].fetch_add(1, SeqCst);
        self.edit(&mut self.lock(key.hash), key.hash, None, |object| key.names(object))
    }

    /// The same for every URL that starts with `prefix`. It reads the whole index.
    pub fn purge(&self, prefix: &[u8]) -> usize {
        self.epochs.iter().for_each(|epoch| _ = epoch.fetch_add(1, SeqCst));
        // Whoever passed the check of its epoch has linked its object once its shard is free.
        (0..SHARDS as u64).for_each(|shard| drop(self.lock(shard)));
        let doomed = self.objects().filter(|object| object.url.starts_with(prefix));
        doomed.map(|object| self.remove(&object)).sum()
    }

    pub fn remove(&self, object: &Object) -> usize {
        self.edit(&mut self.lock(object.hash), object.hash, None, |own| std::ptr::eq(own, object))
    }

    fn pay(&self, charge: &mut Charge, bytes: usize) -> bool {
        (0..bytes / OVERHEAD_BYTES + SPARE_EVICTIONS).any(|_| {
            let is_paid = charge.grow(bytes, self.limit);
            if !is_paid {
                self.evict();
            }
            is_paid
        })
    }

    /// Removes the oldest of one shard that has not been used since its last turn. Those that have
    /// been go to the back, and if that is all of them, this shard loses none.
    fn evict(&self) {
        let mut shard = self.lock(self.hand.fetch_add(1, Relaxed) as u64);
        let mut spared = 0;
        for _ in 0..shard.queue.len() {
            let Some(object) = shard.queue.pop_front().and_then(|weak| weak.upgrade()) else {
                continue;
            };
            if spared < MAX_SPARED && object.was_used.swap(false, Relaxed) {
                spared += 1;
                shard.queue.push_back(Arc::downgrade(&object));
            } else if self.edit(&mut shard, object.hash, None, |own| std::ptr::eq(own, &*object))
                > 0
            {
                return;
            }
        }
    }

    fn link(&self, shard: &mut Shard, object: Arc<Object>, is_doomed: impl Fn(&Object) -> bool) {
        if shard.queue.len() > shard.count + shard.count / 4 + 16 {
            shard.queue.retain(|weak| weak.strong_count() > 0);
        }
        shard.queue.push_back(Arc::downgrade(&object));
        self.edit(shard, object.hash, Some(object), is_doomed);
    }

    /// Swaps a bucket for a changed copy, and says how many objects it has lost.
    fn edit(
        &self,
        shard: &mut Shard,
        hash: u64,
        added: Option<Arc<Object>>,
        is_doomed: impl Fn(&Object) -> bool,
    ) -> usize {
        let old = self.bucket(hash).load_full().unwrap_or_default();
        let mut new: Bucket = old.iter().filter(|object| !is_doomed(object)).cloned().collect();
        let removed = old.len() - new.len();
        if removed > 0 || added.is_some() {
            new.extend(added);
            shard.count = shard.count + new.len() - old.len();
            self.bucket(hash).store((!new.is_empty()).then(|| new.into()));
        }
        removed
    }

    #[inline]
    fn bucket(&self, hash: u64) -> &ArcSwapOption<Bucket> {
        &self.buckets[hash as usize & (self.buckets.len() - 1)]
    }

    /// Both counts are powers of two, so a bucket belongs to one shard.
    fn lock(&self, hash: u64) -> MutexGuard<'_, Shard> {
        self.shards[hash as usize % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Key<'_> {
    #[inline]
    fn names(self, object: &Object) -> bool {
        object.hash == self.hash && *object.url == *self.url
    }
}
