//! Rings: the newest events of a sink, kept for `show events`, and passed on to its servers.
//!
//! No data core touches one. Each gathers its own events, and the log thread puts them here.

mod store;

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use ringway_config as config;
use ringway_proxy::Inspector;
use ringway_runtime::Outbox;

use super::lines::Lines;
use super::servers::Servers;
pub use store::Place;
pub(super) use store::Store;

/// About the most that is read in one hold of the lock.
const PAGE_BYTES: usize = 32 << 10;

pub struct Ring {
    pub servers: Servers,
    state: Mutex<State>,
}

struct State {
    memory: Memory,
    /// Rung after each push, for those who wait for events.
    bells: Vec<Weak<Outbox<()>>>,
}

/// A store, and what it was made of.
pub struct Memory {
    store: Store,
    size: usize,
    /// The device and the inode.
    file: Option<(u64, u64)>,
}

/// Events in order.
#[derive(Default)]
pub struct Page {
    /// How many before them were overwritten before they could be read.
    pub skipped: u64,
    pub events: Vec<Vec<u8>>,
}

impl Memory {
    /// What a ring with these `settings` needs, unless its `present` memory will do. `file` is its
    /// `backing-file`, if that has just been opened.
    pub fn prepare(
        settings: &config::Ring,
        file: Option<OwnedFd>,
        present: Option<&Ring>,
    ) -> io::Result<Option<Self>> {
        let (file, size) = (file.map(File::from), settings.size);
        let identity =
            file.as_ref().map(File::metadata).transpose()?.map(|it| (it.dev(), it.ino()));
        let present = present.map(|ring| ring.lock()).map(|it| (it.memory.size, it.memory.file));
        let has_no_news = settings.backing_file.is_some() && file.is_none();
        if present.is_some_and(|present| has_no_news || present == (size, identity)) {
            return Ok(None);
        }
        Ok(Some(Self { store: Store::new(size, file.as_ref())?, size, file: identity }))
    }
}

impl Ring {
    pub fn new(settings: &config::Ring, memory: Memory, inspector: Inspector) -> Self {
        let servers = Servers::new(settings.backend_name(), inspector);
        Self { servers, state: Mutex::new(State { memory, bells: Vec::new() }) }
    }

    /// Goes over to `next`, and takes its events along.
    pub fn move_to(&self, mut next: Memory) {
        let present = &mut self.lock().memory;
        match next.file.is_some() && next.file == present.file {
            true => next.store.restart_at(present.store.end()),
            false => next.store.continue_from(&present.store),
        }
        *present = next;
    }

    pub fn push(&self, lines: &Lines) {
        self.keep(lines.from(0).map(|line| &line[..line.len() - 1]));
        self.servers.copy_to_all(lines);
    }

    /// Adds events for its readers alone.
    pub fn keep<'a>(&self, events: impl IntoIterator<Item = &'a [u8]>) {
        let mut state = self.lock();
        events.into_iter().for_each(|event| state.memory.store.push(event));
        // One that is full has been rung already.
        state.bells.retain(|bell| bell.upgrade().map(|bell| bell.send(())).is_some());
    }

    /// Has `bell` rung whenever there are new events, for as long as it lasts.
    pub fn attach(&self, bell: &Arc<Outbox<()>>) {
        let mut state = self.lock();
        state.bells.retain(|other| other.strong_count() > 0);
        state.bells.push(Arc::downgrade(bell));
    }

    /// The places before its oldest event and behind its newest.
    pub fn bounds(&self) -> (Place, Place) {
        let store = &self.lock().memory.store;
        (store.start(), store.end())
    }

    /// Some of the events from `place` on, which moves behind them.
    pub fn read(&self, place: &mut Place) -> Page {
        let (store, mut page, mut bytes) = (&self.lock().memory.store, Page::default(), 0);
        if place.is_before(store.start()) {
            page.skipped = store.start().number.saturating_sub(place.number);
            *place = store.start();
        }
        while bytes < PAGE_BYTES {
            let Some(event) = store.next(place) else {
                *place = store.end();
                break;
            };
            bytes += event.len() + 1;
            page.events.push(event);
        }
        page
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// An event as a line of text, or `with_nul` as a record. No byte of it can end that early, or steer a terminal.
pub fn shown(event: &[u8], with_nul: bool) -> String {
    let mut text = String::with_capacity(event.len() + 1);
    for c in String::from_utf8_lossy(event).chars() {
        match c.is_control() && c != '\t' && !(with_nul && c == '\n') {
            true => text += &format!("#{:02X}", u32::from(c)),
            false => text.push(c),
        }
    }
    text + if with_nul { "\0" } else { "\n" }
}

/// `ringway events`: hands `print` each event in a ring's file, the oldest first.
pub fn read_file(path: &Path, mut print: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let store = Store::load(path)?;
    let mut place = store.start();
    while let Some(event) = store.next(&mut place) {
        print(&event)?;
    }
    match place.is_before(store.end()) {
        false => Ok(()),
        true => Err(io::Error::other(format!("it is damaged after {} events", place.number))),
    }
}
