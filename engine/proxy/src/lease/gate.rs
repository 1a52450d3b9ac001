//! A `maxconn`: a budget with a line in front of it.

use std::rc::Rc;
use std::sync::Arc;

use ringway_runtime::until;

use super::{Lease, Line, Place, Scarce, SharedBudget, SharedLine, release};
use crate::core::{Core, next_id};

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

    /// Has `line`, too, served when a unit comes free. It replaces any that was named before.
    pub fn also_serve(&self, line: &Arc<SharedLine>) {
        self.budget.set_lines(vec![self.line.clone(), line.clone()]);
    }
}

pub struct Gate {
    core: Rc<Core>,
    lease: Rc<Lease>,
    line: Line,
}

impl Gate {
    /// This core's side of `shared`. There is only one, for it holds the core's place in the line.
    pub fn of(shared: &SharedGate, core: &Rc<Core>) -> Rc<Self> {
        core.gates.get_or_make(shared.id, || {
            let (lease, line) = (Lease::new(&shared.budget, core), Line::new(&shared.line));
            Rc::new(Self { core: core.clone(), lease, line })
        })
    }

    /// Takes a unit, if one is free and nobody waits for it.
    #[inline]
    pub fn try_enter(&self) -> bool {
        self.line.shared.is_empty() && self.lease.take()
    }

    /// Whether [`Self::try_enter`] would succeed now.
    pub fn has_room(&self) -> bool {
        self.line.shared.is_empty() && self.lease.has_room()
    }

    async fn enter(self: &Rc<Self>) {
        if !self.try_enter() {
            let place = Place::join(self.clone());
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

    fn try_take(&self) -> Option<usize> {
        self.lease.take().then_some(0)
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

    /// Keeps the units taken, for another core to [`Self::adopt`].
    pub fn hand_over(mut self) {
        self.entered = 0;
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
