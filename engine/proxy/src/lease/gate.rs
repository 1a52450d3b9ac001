//! A limit on client connections: a budget with a line in front of it.

use std::rc::Rc;
use std::sync::Arc;

use ringway_runtime::until;

use super::{Lease, Line, Place, Scarce, SharedBudget, SharedLine, release};
use crate::core::Core;

pub struct SharedGate {
    budget: Arc<SharedBudget>,
    line: Arc<SharedLine>,
}

impl SharedGate {
    pub fn new(limit: u32) -> Self {
        let line = Arc::<SharedLine>::default();
        Self { budget: SharedBudget::new(limit, Some(line.clone())), line }
    }
}

pub struct Gate {
    core: Rc<Core>,
    lease: Rc<Lease>,
    line: Line,
}

impl Gate {
    pub fn new(shared: &SharedGate, core: &Rc<Core>) -> Rc<Self> {
        let (lease, line) = (Lease::new(&shared.budget, core), Line::new(&shared.line));
        Rc::new(Self { core: core.clone(), lease, line })
    }

    async fn enter(self: &Rc<Self>) {
        if !(self.line.shared.is_empty() && self.lease.take()) {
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
