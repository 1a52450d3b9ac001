//! A number of units, of which each core leases some.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use arc_swap::ArcSwap;
use crossbeam_utils::CachePadded;

use super::{Pace, SharedLine};
use crate::core::{Core, Settle};

const MAX_BLOCK: u32 = 32;

pub struct SharedBudget {
    /// Below zero while more are in use than a lowered limit allows.
    free: CachePadded<AtomicI64>,
    limit: AtomicI64,
    /// The lines of those who wait for a unit.
    lines: ArcSwap<Vec<Arc<SharedLine>>>,
}

impl SharedBudget {
    pub fn new(units: u32, lines: Vec<Arc<SharedLine>>) -> Arc<Self> {
        let count = || AtomicI64::new(units.into());
        Arc::new(Self { free: count().into(), limit: count(), lines: ArcSwap::from_pointee(lines) })
    }

    /// The units in use stay in use. Those who wait must be told by an announcement.
    pub fn set_limit(&self, units: u32) {
        self.free.fetch_add(i64::from(units) - self.limit.swap(units.into(), SeqCst), SeqCst);
    }

    pub fn set_lines(&self, lines: Vec<Arc<SharedLine>>) {
        self.lines.store(Arc::new(lines));
    }
}

/// One core's view of a budget. A unit may be taken on one core and given back on another.
pub struct Lease {
    shared: Arc<SharedBudget>,
    core: Rc<Core>,
    spare: Cell<u32>,
    pace: Pace,
    settling: Cell<bool>,
}

impl Lease {
    pub fn new(shared: &Arc<SharedBudget>, core: &Rc<Core>) -> Rc<Self> {
        let (spare, pace, settling) = Default::default();
        Rc::new(Self { shared: shared.clone(), core: core.clone(), spare, pace, settling })
    }

    /// Takes a unit, if one is free.
    #[inline]
    pub fn take(self: &Rc<Self>) -> bool {
        let heavy = self.pace.tick();
        if self.spare.get() == 0 {
            let wanted = if heavy { self.block().max(1) } else { 1 };
            let less = |free: i64| (free > 0).then(|| (free - i64::from(wanted)).max(0));
            let Ok(free) = self.shared.free.fetch_update(SeqCst, SeqCst, less) else {
                return false;
            };
            self.spare.set(free.min(wanted.into()) as u32);
        }
        self.keep(self.spare.get() - 1);
        true
    }

    #[inline]
    pub fn give(self: &Rc<Self>) {
        let spare = self.spare.get() + 1;
        let block = if self.pace.tick() { self.block() } else { 0 };
        if spare <= 2 * block {
            return self.keep(spare);
        }
        self.shared.free.fetch_add((spare - block).into(), SeqCst);
        self.keep(block);
    }

    /// Whether less than `share` of the limit is in use. One unit always may be.
    pub fn is_below(&self, share: f64) -> bool {
        let limit = self.shared.limit.load(SeqCst);
        limit - self.shared.free.load(SeqCst) - i64::from(self.spare.get())
            < ((limit as f64 * share + 1e-6) as i64).max(1)
    }

    /// Whether [`Self::take`] would succeed now.
    pub fn has_room(&self) -> bool {
        self.spare.get() > 0 || self.shared.free.load(SeqCst) > 0
    }

    /// Blocks shrink to nothing as the budget runs out, so that the last units lie idle on no core.
    #[inline]
    fn block(&self) -> u32 {
        (self.shared.free.load(SeqCst) / (8 * self.core.count() as i64)).clamp(0, MAX_BLOCK.into())
            as u32
    }

    #[inline]
    fn keep(self: &Rc<Self>, spare: u32) {
        self.spare.set(spare);
        if spare > 0 && !self.settling.replace(true) {
            self.core.settle_soon(self.clone());
        }
    }
}

impl Settle for Lease {
    fn settle(&self) {
        self.settling.set(false);
        self.shared.free.fetch_add(self.spare.take().into(), SeqCst);
        if self.shared.lines.load().iter().any(|line| !line.is_empty()) {
            self.core.shared.announce();
        }
    }
}
