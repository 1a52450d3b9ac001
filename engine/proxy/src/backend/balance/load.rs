//! How many streams each server has, over all cores.
//!
//! While traffic is light, each change is published at once and the count is exact. While it is
//! heavy, a core gathers its changes and publishes them when it settles.

use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};

use super::super::shared::SharedServer;

#[derive(Default)]
pub struct SharedLoad {
    streams: AtomicI32,
    chosen_at: AtomicU64,
}

/// The changes that one core has not published.
pub struct Loads {
    changes: Vec<Change>,
    changed: Vec<usize>,
    cores: i32,
}

#[derive(Clone, Copy, Default)]
struct Change {
    streams: i32,
    chosen_at: u64,
    listed: bool,
}

/// Orders servers by streams for their weight, and equals by who was chosen longest ago.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub load: u64,
    chosen_at: u64,
    pub server: usize,
}

impl Loads {
    pub fn new(servers: usize, cores: usize) -> Self {
        Self { changes: vec![Change::default(); servers], changed: Vec::new(), cores: cores as i32 }
    }

    /// Notes a stream that begins (`chosen_at` is set) or ends.
    #[inline]
    pub fn change(&mut self, server: usize, chosen_at: Option<u64>) {
        let change = &mut self.changes[server];
        change.streams += if chosen_at.is_some() { 1 } else { -1 };
        change.chosen_at = chosen_at.unwrap_or(change.chosen_at);
        if !std::mem::replace(&mut change.listed, true) {
            self.changed.push(server);
        }
    }

    pub fn publish(&mut self, servers: &[SharedServer]) {
        for server in self.changed.drain(..) {
            let (change, shared) =
                (std::mem::take(&mut self.changes[server]), &servers[server].state.load);
            shared.streams.fetch_add(change.streams, Relaxed);
            shared.chosen_at.fetch_max(change.chosen_at, Relaxed);
        }
    }

    /// The other cores see the same counts and are likely to be doing the same, so an unpublished
    /// change counts once for each. Otherwise they would all rush to one server.
    #[inline]
    pub fn streams(&self, servers: &[SharedServer], server: usize) -> i32 {
        let unpublished = self.changes[server].streams.saturating_mul(self.cores);
        servers[server].state.load.streams.load(Relaxed).saturating_add(unpublished).max(0)
    }

    #[inline]
    pub fn rank(&self, servers: &[SharedServer], server: usize, weight: u32) -> Rank {
        let (change, shared) = (&self.changes[server], &servers[server].state.load);
        let streams = self.streams(servers, server);
        // An idle server comes first, whatever its weight. Others rank as if they took this stream.
        let load = if streams > 0 { ((streams as u64 + 1) << 16) / u64::from(weight) } else { 0 };
        Rank { load, chosen_at: shared.chosen_at.load(Relaxed).max(change.chosen_at), server }
    }
}
