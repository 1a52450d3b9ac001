//! One core's way to one table, and to the entries that it holds there.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{Batch, Desk, Target, Ticket};
use crate::{Change, Entry, Key, Millis, Table};

/// With this many orders waiting for an owner, those that nobody waits for are dropped and counted.
const MAX_WAITING_ORDERS: usize = 1 << 16;

pub struct Handle {
    pub table: Arc<Table>,
    desk: Rc<Desk>,
    /// The shard that this core owns.
    pub(super) own: Option<usize>,
    /// By shard. Orders keep their sequence, for a batch stays here until it has been taken.
    outgoing: RefCell<Vec<Option<Box<Batch>>>>,
}

/// Where an entry lies. It is good only while some [`Hold`] on that entry lasts.
#[derive(Clone)]
pub struct Seat {
    pub handle: Rc<Handle>,
    pub(crate) shard: usize,
    pub(crate) slot: u32,
}

/// Keeps an entry in its table.
pub struct Hold {
    pub seat: Seat,
    is_connection: bool,
}

impl Handle {
    pub(super) fn new(desk: Rc<Desk>, table: Arc<Table>) -> Self {
        let own = (0..table.shards()).find(|&shard| table.owner(shard) == desk.core);
        Self { table, desk, own, outgoing: RefCell::default() }
    }

    /// Renews the entry of `key`, if there is one.
    pub fn touch(self: &Rc<Self>, key: Key) {
        self.post(Target::Existing(key), &[]);
    }

    #[inline]
    pub(crate) fn owns(&self, target: Target) -> bool {
        self.own == Some(target.shard())
    }

    /// As [`Target::change`], for an entry that this core owns.
    #[inline]
    pub(crate) fn change(
        &self,
        target: Target,
        changes: &[Change],
        copy: Option<&mut Vec<AtomicU32>>,
    ) -> Option<(u32, Option<u64>)> {
        self.desk.expect_expiry(&self.table);
        target.change(self.table.shard(target.shard(), Millis::now()), changes, copy)
    }

    /// Makes the changes, or has the owner make them soon.
    #[inline]
    pub(crate) fn post(self: &Rc<Self>, target: Target, changes: &[Change]) {
        match self.owns(target) {
            true => _ = self.change(target, changes, None),
            false => self.queue(target, changes, None),
        }
    }

    /// Has another core make the changes, and answer.
    pub(crate) fn ask(self: &Rc<Self>, target: Target, changes: &[Change]) -> Ticket {
        let ticket = self.desk.ticket();
        self.queue(target, changes, Some(ticket.number));
        ticket
    }

    fn queue(self: &Rc<Self>, target: Target, changes: &[Change], ticket: Option<usize>) {
        let (shard, mut outgoing) = (target.shard(), self.outgoing.borrow_mut());
        outgoing.resize_with(self.table.shards(), || None);
        let batch = outgoing[shard].get_or_insert_with(|| {
            self.desk.due.borrow_mut().push((self.clone(), shard));
            self.desk.task.get().wake();
            Batch::new(self.table.clone(), shard, self.desk.core)
        });
        if batch.len() < MAX_WAITING_ORDERS
            || ticket.is_some()
            || changes.contains(&Change::Release)
        {
            batch.push(target, changes, ticket);
        } else {
            self.table.states[shard].refusals.fetch_add(1, Relaxed);
        }
    }

    /// Says whether the batch for `shard` has gone.
    pub(super) fn flush(&self, shard: usize) -> bool {
        let waiting = &mut self.outgoing.borrow_mut()[shard];
        *waiting =
            waiting.take().and_then(|batch| (self.desk.post)(self.table.owner(shard), batch).err());
        waiting.is_none()
    }
}

impl Seat {
    /// Reads the entry as it is now.
    #[inline]
    pub fn read<T>(&self, read: impl FnMut(Entry) -> T) -> Option<T> {
        self.handle.table.shard(self.shard, Millis::now()).read_slot(self.slot, read)
    }

    /// Makes a change, or has the owner make it soon.
    pub fn post(&self, change: Change) {
        if self.handle.table.heeds(change) {
            self.handle.post(self.target(), &[change]);
        }
    }

    #[inline]
    pub(crate) fn target(&self) -> Target<'static> {
        Target::Slot(self.shard, self.slot)
    }
}

impl Hold {
    /// The hold that `changes` have taken, if they have.
    #[inline]
    pub(crate) fn after(seat: Seat, changes: &[Change]) -> Option<Self> {
        let is_connection = changes.contains(&Change::Connect);
        changes.contains(&Change::Hold).then(|| Self { seat, is_connection })
    }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        let changes = &[Change::Release, Change::Disconnect][..1 + usize::from(self.is_connection)];
        self.seat.handle.post(self.seat.target(), changes);
    }
}
