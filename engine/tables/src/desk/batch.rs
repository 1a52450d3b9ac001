//! The changes that one core has for one shard in one turn, and what comes of them.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use super::{Desk, Hold, Seat};
use crate::{Change, Key, Millis, Shard, Table};

/// It goes to the shard's owner, and comes back if any of its orders wants an answer.
pub struct Batch {
    pub(super) table: Arc<Table>,
    shard: usize,
    pub(super) sender: usize,
    orders: Vec<Order>,
    keys: Vec<u8>,
    changes: Vec<Change>,
    /// A copy of the entry for each answer.
    copies: Vec<AtomicU32>,
}

/// The entry that an order is for.
#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    /// It is added if need be.
    Key(Key<'a>),
    /// It is left alone if it is not there.
    Existing(Key<'a>),
    /// One that is held: its shard and its slot.
    Slot(usize, u32),
}

struct Order {
    /// Where its key lies and its hash, unless it has a slot from the start.
    key: Option<(Range<usize>, u32)>,
    adds: bool,
    slot: Option<u32>,
    changes: Range<usize>,
    ticket: Option<usize>,
    outcome: Option<u64>,
    copy: Range<usize>,
}

/// What came of one order.
pub(crate) struct Answer {
    /// What the last change gave.
    pub outcome: Option<u64>,
    pub hold: Option<Hold>,
    batch: Rc<Batch>,
    copy: Range<usize>,
}

impl Target<'_> {
    #[inline]
    pub fn shard(self) -> usize {
        match self {
            Self::Key(key) | Self::Existing(key) => key.shard,
            Self::Slot(shard, _) => shard,
        }
    }

    /// Makes `changes` on the owner's core, and appends the entry to `copy`. Gives its slot, and
    /// what the last change gave.
    #[inline]
    pub fn change(
        self,
        shard: Shard,
        changes: &[Change],
        copy: Option<&mut Vec<AtomicU32>>,
    ) -> Option<(u32, Option<u64>)> {
        let slot = match self {
            Self::Key(key) => shard.obtain(key)?,
            Self::Existing(key) => shard.find(key).filter(|&slot| shard.entry(slot).is_live())?,
            Self::Slot(_, slot) => slot,
        };
        let outcome = shard.change(slot, true, |entry| {
            changes.iter().fold(None, |_, &change| entry.apply(change))
        });
        copy.into_iter().for_each(|copy| shard.entry(slot).copy_to(copy));
        Some((slot, outcome))
    }
}

impl Batch {
    pub(super) fn new(table: Arc<Table>, shard: usize, sender: usize) -> Box<Self> {
        let (orders, keys, changes) = (Vec::with_capacity(16), Vec::new(), Vec::with_capacity(48));
        Box::new(Self { table, shard, sender, orders, keys, changes, copies: Vec::new() })
    }

    pub(super) fn len(&self) -> usize {
        self.orders.len()
    }

    pub(super) fn push(&mut self, target: Target, changes: &[Change], ticket: Option<usize>) {
        let (key, slot) = match target {
            Target::Key(key) | Target::Existing(key) => {
                (Some((append(&mut self.keys, key.bytes), key.hash)), None)
            }
            Target::Slot(_, slot) => (None, Some(slot)),
        };
        let (adds, changes) =
            (matches!(target, Target::Key(_)), append(&mut self.changes, changes));
        self.orders.push(Order { key, adds, slot, changes, ticket, outcome: None, copy: 0..0 });
    }

    /// Says whether there are answers.
    pub(super) fn carry_out(&mut self) -> bool {
        let shard = self.table.shard(self.shard, Millis::now());
        let answers = self.orders.iter().filter(|order| order.ticket.is_some()).count();
        self.copies.reserve_exact(answers * self.table.layout.words);
        for order in &mut self.orders {
            let key = |(range, hash): (Range<usize>, _)| Key {
                bytes: &self.keys[range],
                hash,
                shard: self.shard,
            };
            let target = match order.key.clone().map(key) {
                Some(key) if order.adds => Target::Key(key),
                Some(key) => Target::Existing(key),
                None => Target::Slot(self.shard, order.slot.unwrap_or_default()),
            };
            let (start, changes) = (self.copies.len(), &self.changes[order.changes.clone()]);
            let done = target.change(shard, changes, order.ticket.map(|_| &mut self.copies));
            (order.slot, order.outcome) = (done.map(|done| done.0), done.and_then(|done| done.1));
            order.copy = start..self.copies.len();
        }
        answers > 0
    }

    /// Each answer, with the number of its ticket.
    pub(super) fn answers(
        batch: Rc<Self>,
        desk: &Rc<Desk>,
    ) -> impl Iterator<Item = (usize, Answer)> {
        let handle = desk.handle(&batch.table);
        (0..batch.len()).filter_map(move |index| {
            let order = &batch.orders[index];
            let ticket = order.ticket?;
            let seat =
                order.slot.map(|slot| Seat { handle: handle.clone(), shard: batch.shard, slot });
            let hold =
                seat.and_then(|seat| Hold::after(seat, &batch.changes[order.changes.clone()]));
            let (outcome, copy) = (order.outcome, order.copy.clone());
            Some((ticket, Answer { outcome, hold, batch: batch.clone(), copy }))
        })
    }
}

impl Answer {
    /// The entry as the order left it. Empty if there was none.
    pub fn entry(&self) -> &[AtomicU32] {
        &self.batch.copies[self.copy.clone()]
    }
}

fn append<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Range<usize> {
    all.extend_from_slice(more);
    all.len() - more.len()..all.len()
}
