//! Requests that are on their way to a server, so that others for the same URL can wait for them.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use ringway_runtime::TaskId;

const SHARDS: usize = 16;
/// The most that wait for one response. Any more go to the server.
const MAX_WAITERS: usize = 65536;
/// How many URLs are remembered as not worth a wait, and for how long.
const PASS_SLOTS: usize = 4096;
const PASS_SECONDS: u64 = 120;

/// A core, and a task on it.
pub type Waiter = (usize, TaskId);

/// By the hashes of URLs. Two that collide cost one needless wait.
type Shard = HashMap<u64, (Arc<Flight>, Vec<Waiter>)>;

pub struct Flights {
    shards: [CachePadded<Mutex<Shard>>; SHARDS],
    /// The upper half of a hash, and the second at which its mark ends.
    passes: Box<[AtomicU64]>,
}

#[derive(Default)]
pub struct Flight(OnceLock<Landing>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Landing {
    Stored,
    /// The response is of no use to others, so the next will hardly be.
    Unshareable,
    /// There was no whole response.
    Lost,
}

pub enum Role {
    /// It must call [`Flights::land`].
    Leader,
    Follower(Arc<Flight>),
    Alone,
}

impl Default for Flights {
    fn default() -> Self {
        Self { shards: <_>::default(), passes: (0..PASS_SLOTS).map(|_| 0.into()).collect() }
    }
}

impl Flights {
    /// Each door has its own flights, but the bits that it changes are no part of a mark.
    pub fn hash(key: super::Key, door: u8) -> u64 {
        key.hash ^ u64::from(door) << PASS_SLOTS.ilog2()
    }

    /// Follows the flight for `hash` as `waiter`, or starts one if there is none and it `may_lead`.
    pub fn join(&self, hash: u64, waiter: Option<Waiter>, may_lead: bool, now: Duration) -> Role {
        let pass = self.pass(hash).load(Relaxed);
        if waiter.is_some() && pass >> 32 == hash >> 32 && now.as_secs() < u64::from(pass as u32) {
            return Role::Alone;
        }
        let mut shard = self.lock(hash);
        match (shard.get_mut(&hash), waiter) {
            (Some((flight, waiters)), Some(waiter)) if waiters.len() < MAX_WAITERS => {
                waiters.push(waiter);
                Role::Follower(flight.clone())
            }
            (None, _) if may_lead => {
                shard.insert(hash, <_>::default());
                Role::Leader
            }
            _ => Role::Alone,
        }
    }

    /// Ends a flight. The caller wakes those that have followed it.
    pub fn land(&self, hash: u64, landing: Landing) -> Vec<Waiter> {
        let (flight, waiters) = self.lock(hash).remove(&hash).unwrap_or_default();
        flight.0.get_or_init(|| landing);
        waiters
    }

    /// Remembers whether requests for a URL gain by waiting for each other.
    pub fn learn(&self, hash: u64, landing: Landing, now: Duration) {
        let (slot, tag) = (self.pass(hash), hash >> 32);
        let mark = match landing {
            Landing::Unshareable => tag << 32 | u64::from((now.as_secs() + PASS_SECONDS) as u32),
            Landing::Stored if slot.load(Relaxed) >> 32 == tag => 0,
            _ => return,
        };
        if slot.load(Relaxed) != mark {
            slot.store(mark, Relaxed);
        }
    }

    fn pass(&self, hash: u64) -> &AtomicU64 {
        &self.passes[hash as usize % PASS_SLOTS]
    }

    fn lock(&self, hash: u64) -> MutexGuard<'_, Shard> {
        self.shards[hash as usize % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Flight {
    pub fn landing(&self) -> Option<Landing> {
        self.0.get().copied()
    }
}
