//! A `maxconn`: a budget with a line in front of it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use ringway_runtime::until;

use super::{Lease, Line, Place, Rank, Scarce, SharedBudget, SharedLine, release};
use crate::core::{Core, next_id};
use crate::counters::Row;
use crate::stats::Stat;

pub struct SharedGate {
    id: u64,
    budget: Arc<SharedBudget>,
    line: Arc<SharedLine>,
}

impl SharedGate {
    /// It lets everyone through until it has a limit.
    pub fn new() -> Arc<Self> {
        let line = Arc::<SharedLine>::default();
        Arc::new(Self {
            id: next_id(),
            budget: SharedBudget::new(u32::MAX, vec![line.clone()]),
            line,
        })
    }

    pub fn set_limit(&self, limit: Option<u32>) {
        self.budget.set_limit(limit.unwrap_or(u32::MAX));
    }

    pub fn has_waiters(&self) -> bool {
        !self.line.is_empty()
    }

    /// Has `line`, too, served when a unit comes free. It replaces any that was named before.
    pub fn also_serve(&self, line: &Arc<SharedLine>) {
        self.budget.set_lines(vec![self.line.clone(), line.clone()]);
    }
}

pub struct Gate {
    core: Rc<Core>,
    lease: Rc<Lease>,
    line: Line,
    shared: Arc<SharedGate>,
    pub ramp: RefCell<Option<Box<Ramp>>>,
}

/// `minconn`: the share of the limit that may be used follows the streams of a backend.
pub struct Ramp {
    pub backend: Row,
    pub least_share: f64,
    pub fullconn: u32,
}

impl Gate {
    /// This core's side of `shared`. There is only one, for it holds the core's place in the line.
    pub fn of(shared: &Arc<SharedGate>, core: &Rc<Core>) -> Rc<Self> {
        core.gates.get_or_make(shared.id, || {
            let (lease, line) = (Lease::new(&shared.budget, core), Line::new(&shared.line));
            Rc::new(Self {
                core: core.clone(),
                lease,
                line,
                shared: shared.clone(),
                ramp: RefCell::default(),
            })
        })
    }

    /// Takes a unit, if one is free and nobody waits for it.
    #[inline]
    pub fn try_enter(&self) -> bool {
        self.line.shared.is_empty() && self.try_take().is_some()
    }

    /// Whether [`Self::try_enter`] would succeed now.
    pub fn has_room(&self) -> bool {
        self.line.shared.is_empty() && self.lease.has_room() && self.is_below_ramp()
    }

    #[inline]
    fn is_below_ramp(&self) -> bool {
        self.ramp.borrow().as_ref().is_none_or(|ramp| {
            let streams = self.core.figures.total(&ramp.backend, Stat::Active);
            self.lease.is_below((streams as f64 / f64::from(ramp.fullconn)).max(ramp.least_share))
        })
    }

    async fn enter(self: &Rc<Self>) {
        if !self.try_enter() {
            let place = Place::join(self.clone(), Rank::of_now());
            until(|| place.poll()).await;
        }
    }
}

impl Scarce for Gate {
    fn core(&self) -> &Core {
        &self.core
    }

    fn line(&self) -> &Line {
        &self.line
    }

    #[inline]
    fn try_take(&self) -> Option<usize> {
        (self.is_below_ramp() && self.lease.take()).then_some(0)
    }

    fn put_back(&self, _: usize) {
        self.lease.give();
    }
}

/// One unit of each of several gates, until it is dropped.
pub struct Permit {
    gates: Rc<[Rc<Gate>]>,
    entered: usize,
}

impl Permit {
    /// Waits at each gate in turn. The narrowest comes first, so that one that is full holds up no
    /// units of a wider one.
    pub async fn acquire(gates: &Rc<[Rc<Gate>]>) -> Self {
        let mut permit = Self { gates: gates.clone(), entered: 0 };
        for gate in gates.iter() {
            gate.enter().await;
            permit.entered += 1;
        }
        permit
    }

    /// `None` if any gate is full.
    pub fn try_acquire(gates: &Rc<[Rc<Gate>]>) -> Option<Self> {
        let entered = gates.iter().take_while(|gate| gate.try_enter()).count();
        Some(Self { gates: gates.clone(), entered }).filter(|_| entered == gates.len())
    }

    /// Keeps the units taken, for another core to [`Self::adopt`].
    pub fn hand_over(mut self) {
        self.entered = 0;
    }

    /// As [`Self::hand_over`], for a permit of one gate.
    pub fn into_gate(self) -> Option<Arc<SharedGate>> {
        let gate = self.gates.first().map(|gate| gate.shared.clone());
        self.hand_over();
        gate
    }

    /// Whether others wait for what it holds.
    pub fn is_awaited(&self) -> bool {
        self.gates.iter().any(|gate| !gate.line.shared.is_empty())
    }

    pub fn adopt(gates: &Rc<[Rc<Gate>]>) -> Self {
        Self { gates: gates.clone(), entered: gates.len() }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.gates[..self.entered].iter().for_each(|gate| release(&**gate, 0));
    }
}
