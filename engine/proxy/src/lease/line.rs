//! Waiting for something scarce, first come first served over all cores.
//!
//! The shared line holds only tickets, each naming a core. Whoever frees a unit takes the first
//! ticket and sends the unit to that core, which gives it to the task that has waited longest there.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use crossbeam_queue::SegQueue;
use ringway_runtime::TaskId;

use crate::core::{Core, Message};

/// Something of which a task needs one unit, named by a number.
pub trait Scarce {
    fn core(&self) -> &Core;
    fn line(&self) -> &Line;
    fn try_take(&self) -> Option<usize>;
    fn put_back(&self, unit: usize);
}

/// A core has no more tickets here than it once had waiters at the same time.
#[derive(Default)]
pub struct SharedLine(SegQueue<usize>);

impl SharedLine {
    /// Newcomers go straight ahead only while this holds.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// Names a line in messages.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LineId(usize);

/// One core's part of a line.
pub struct Line {
    pub shared: Arc<SharedLine>,
    arrivals: Cell<u64>,
    waiting: RefCell<BTreeMap<u64, TaskId>>,
    served: RefCell<BTreeMap<u64, usize>>,
    /// A waiter that gives up leaves its ticket to the next one.
    tickets: Cell<usize>,
}

impl Line {
    pub fn new(shared: &Arc<SharedLine>) -> Self {
        let (arrivals, waiting, served, tickets) = Default::default();
        Self { shared: shared.clone(), arrivals, waiting, served, tickets }
    }

    /// Has each task that waits here polled, in the order of the line.
    pub fn wake_waiters(&self) {
        self.waiting.borrow().values().for_each(|task| task.wake());
    }

    fn id(&self) -> LineId {
        LineId(Arc::as_ptr(&self.shared).addr())
    }
}

/// The current task's place in a line. Dropping it leaves the line.
pub struct Place {
    scarce: Rc<dyn Scarce>,
    number: u64,
}

impl Place {
    pub fn join(scarce: Rc<dyn Scarce>) -> Self {
        let (line, core) = (scarce.line(), scarce.core());
        let number = line.arrivals.replace(line.arrivals.get() + 1);
        line.waiting.borrow_mut().insert(number, TaskId::current());
        if line.waiting.borrow().len() > line.tickets.get() {
            line.tickets.update(|tickets| tickets + 1);
            core.lines.borrow_mut().insert(line.id(), scarce.clone());
            line.shared.0.push(core.index);
        }
        // A unit may have come free just before the ticket was there to be seen.
        dispatch(&*scarce);
        Self { scarce, number }
    }

    /// Ready with a unit, which is now the caller's to [`release`].
    pub fn poll(&self) -> Poll<usize> {
        let unit = self.scarce.line().served.borrow_mut().remove(&self.number);
        unit.map_or(Poll::Pending, Poll::Ready)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.scarce.line().waiting.borrow_mut().remove(&self.number);
        if let Poll::Ready(unit) = self.poll() {
            release(&*self.scarce, unit);
        }
    }
}

/// Frees a unit, for the first in line if there is one.
#[inline]
pub fn release<S: Scarce + ?Sized>(scarce: &S, unit: usize) {
    scarce.put_back(unit);
    dispatch(scarce);
}

/// Hands out free units for as long as there are tickets.
#[inline]
pub fn dispatch<S: Scarce + ?Sized>(scarce: &S) {
    let (line, core) = (scarce.line(), scarce.core());
    while !line.shared.is_empty()
        && let Some(unit) = scarce.try_take()
    {
        match line.shared.0.pop() {
            Some(index) if index == core.index => serve(scarce, unit),
            Some(index) => core.send(index, Message::Unit { line: line.id(), unit }),
            None => scarce.put_back(unit),
        }
    }
}

/// Takes in a unit that another core sent for one of this core's tickets.
pub fn deliver(core: &Core, line: LineId, unit: usize) {
    let scarce = core.lines.borrow().get(&line).cloned().expect("a ticket keeps its line listed");
    serve(&*scarce, unit);
    dispatch(&*scarce);
}

fn serve<S: Scarce + ?Sized>(scarce: &S, unit: usize) {
    let line = scarce.line();
    line.tickets.update(|tickets| tickets - 1);
    if line.tickets.get() == 0 {
        scarce.core().lines.borrow_mut().remove(&line.id());
    }
    let Some((number, task)) = line.waiting.borrow_mut().pop_first() else {
        return scarce.put_back(unit);
    };
    line.served.borrow_mut().insert(number, unit);
    task.wake();
}
