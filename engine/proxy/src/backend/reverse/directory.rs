//! Which core has which of a server's connections, and how busy each is.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use arc_swap::ArcSwap;

use crate::core::next_id;

/// The most connections of one name. A request looks at each of them.
const MAX_PER_NAME: usize = 1024;

type Entries = Arc<[Arc<Entry>]>;

#[derive(Default)]
pub struct Directory {
    names: ArcSwap<imbl::HashMap<Vec<u8>, Entries>>,
    count: AtomicU32,
}

pub struct Entry {
    pub id: u64,
    pub core: usize,
    /// The most streams that the peer takes at once.
    pub limit: AtomicU32,
    streams: AtomicU32,
}

/// A connection's line in the directory, until this is dropped.
pub struct Listing<'d> {
    directory: &'d Directory,
    name: &'d [u8],
    pub entry: Arc<Entry>,
}

/// One of the streams that a connection takes.
pub struct Place(pub Arc<Entry>);

pub enum Choice {
    Place(Place),
    AllFull,
    Nothing,
}

impl Directory {
    /// `None` if that would make more than `most` in all, or too many of that name.
    pub fn list<'d>(&'d self, name: &'d [u8], core: usize, most: u32) -> Option<Listing<'d>> {
        self.count
            .fetch_update(Relaxed, Relaxed, |count| (count < most).then_some(count + 1))
            .ok()?;
        let entry = Arc::new(Entry { id: next_id(), core, limit: 0.into(), streams: 0.into() });
        let (listing, mut has_room) = (Listing { directory: self, name, entry }, false);
        self.edit(name, |entries| {
            has_room = entries.len() < MAX_PER_NAME;
            entries.extend(has_room.then(|| listing.entry.clone()));
        });
        has_room.then_some(listing)
    }

    /// A place on the least busy connection of that name; on `core`, if any there has room.
    pub fn choose(&self, name: &[u8], core: usize, shunned: &[u64]) -> Choice {
        let names = self.names.load();
        let all = names.get(name).map_or(&[][..], |entries| entries);
        let usable = || all.iter().filter(|entry| !shunned.contains(&entry.id));
        // A turn fails only because another core's has succeeded.
        loop {
            let loads = usable().map(|entry| (entry, entry.streams.load(Relaxed)));
            let open = loads.filter(|(entry, streams)| *streams < entry.limit.load(Relaxed));
            match open.min_by_key(|&(entry, streams)| (entry.core != core, streams)) {
                Some((entry, streams)) => {
                    if entry
                        .streams
                        .compare_exchange(streams, streams + 1, Relaxed, Relaxed)
                        .is_ok()
                    {
                        return Choice::Place(Place(entry.clone()));
                    }
                }
                None if usable().next().is_some() => return Choice::AllFull,
                None => return Choice::Nothing,
            }
        }
    }

    /// `change` runs again if another core comes between.
    fn edit(&self, name: &[u8], mut change: impl FnMut(&mut Vec<Arc<Entry>>)) {
        self.names.rcu(|names| {
            let mut entries = names.get(name).map(|entries| entries.to_vec()).unwrap_or_default();
            change(&mut entries);
            match entries.is_empty() {
                true => names.without(name),
                false => names.update(name.into(), entries.into()),
            }
        });
    }
}

impl Drop for Listing<'_> {
    fn drop(&mut self) {
        self.directory.edit(self.name, |entries| entries.retain(|own| own.id != self.entry.id));
        self.directory.count.fetch_sub(1, Relaxed);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.streams.fetch_sub(1, Relaxed);
    }
}
