//! Waiting for something scarce, in one order over all cores.
//!
//! The shared line holds tickets, each naming a core and a waiter there. Whoever frees a unit takes the
//! first ticket and sends the unit to that core.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst, fence};
use std::task::Poll;

use crossbeam_skiplist::SkipSet;
use ringway_runtime::{TaskId, now};

use crate::core::{Core, Message, next_id};

/// Something of which a task needs one unit, named by a number.
pub trait Scarce {
    fn core(&self) -> &Core;
    fn line(&self) -> &Line;
    fn try_take(&self) -> Option<usize>;
    fn put_back(&self, unit: usize);
}

/// The lower goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub class: i16,
    pub nanos: i64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket {
    rank: Rank,
    core: usize,
    number: u64,
}

pub struct SharedLine {
    id: LineId,
    /// It follows the tickets, and may lag behind them for a moment.
    len: AtomicIsize,
    /// Made for the first ticket, since most lines never get one.
    tickets: std::sync::OnceLock<Box<SkipSet<Ticket>>>,
}

impl Rank {
    pub fn of_now() -> Self {
        Self { class: 0, nanos: now().as_nanos() as i64 }
    }
}

impl Default for SharedLine {
    fn default() -> Self {
        Self { id: LineId(next_id()), len: 0.into(), tickets: <_>::default() }
    }
}

impl SharedLine {
    /// Newcomers go straight ahead only while this holds.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len.load(SeqCst) <= 0
    }

    pub fn len(&self) -> usize {
        self.len.load(SeqCst).max(0) as usize
    }

    /// Of the first in line.
    pub fn first_rank(&self) -> Option<Rank> {
        Some(self.tickets.get()?.front()?.rank)
    }

    fn push(&self, ticket: Ticket) {
        self.tickets.get_or_init(Box::default).insert(ticket);
        self.len.fetch_add(1, SeqCst);
    }

    fn pop(&self) -> Option<Ticket> {
        let ticket = *self.tickets.get()?.pop_front()?;
        self.len.fetch_sub(1, SeqCst);
        Some(ticket)
    }

    /// False if another core has taken the ticket, and so is sending a unit for it.
    fn withdraw(&self, ticket: &Ticket) -> bool {
        let was_there =
            self.tickets.get().and_then(|all| all.get(ticket)).is_some_and(|own| own.remove());
        self.len.fetch_sub(was_there.into(), SeqCst);
        was_there
    }
}

/// Names a line in messages.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineId(u64);

/// One core's part of a line.
pub struct Line {
    pub shared: Arc<SharedLine>,
    arrivals: Cell<u64>,
    /// By number: the task, and its unit once that has come.
    waiting: RefCell<BTreeMap<u64, (TaskId, Option<usize>)>>,
    /// Those of its tickets that are in the line, or whose units are on their way.
    tickets: Cell<usize>,
}

impl Line {
    pub fn new(shared: &Arc<SharedLine>) -> Self {
        let (arrivals, waiting, tickets) = Default::default();
        Self { shared: shared.clone(), arrivals, waiting, tickets }
    }

    /// Has each task that waits here polled, in the order of their arrival.
    pub fn wake_waiters(&self) {
        self.waiting.borrow().values().for_each(|(task, _)| task.wake());
    }

    fn id(&self) -> LineId {
        self.shared.id
    }

    fn close_ticket(&self, core: &Core) {
        if self.tickets.replace(self.tickets.get() - 1) == 1 {
            core.lines.borrow_mut().remove(&self.id());
        }
    }
}

/// The current task's place in a line. Dropping it leaves the line.
pub struct Place {
    scarce: Rc<dyn Scarce>,
    ticket: Ticket,
}

impl Place {
    pub fn join(scarce: Rc<dyn Scarce>, rank: Rank) -> Self {
        let (line, core) = (scarce.line(), scarce.core());
        let number = line.arrivals.replace(line.arrivals.get() + 1);
        line.waiting.borrow_mut().insert(number, (TaskId::current(), None));
        if line.tickets.replace(line.tickets.get() + 1) == 0 {
            core.lines.borrow_mut().insert(line.id(), scarce.clone());
        }
        let ticket = Ticket { rank, core: core.index, number };
        line.shared.push(ticket);
        // A unit may have come free just before the ticket was there to be seen.
        dispatch(&*scarce);
        Self { scarce, ticket }
    }

    /// Whether [`Self::poll`] would be ready.
    pub fn is_served(&self) -> bool {
        matches!(self.scarce.line().waiting.borrow().get(&self.ticket.number), Some((_, Some(_))))
    }

    /// Ready with a unit, which is now the caller's to [`release`].
    pub fn poll(&self) -> Poll<usize> {
        let mut waiting = self.scarce.line().waiting.borrow_mut();
        let Some(&(_, Some(unit))) = waiting.get(&self.ticket.number) else { return Poll::Pending };
        waiting.remove(&self.ticket.number);
        Poll::Ready(unit)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let line = self.scarce.line();
        let left = line.waiting.borrow_mut().remove(&self.ticket.number);
        match left {
            Some((_, Some(unit))) => release(&*self.scarce, unit),
            Some(_) if line.shared.withdraw(&self.ticket) => line.close_ticket(self.scarce.core()),
            _ => {}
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
    let line = &scarce.line().shared;
    while !line.is_empty()
        && let Some(unit) = scarce.try_take()
    {
        if !offer(scarce, unit) {
            scarce.put_back(unit);
            // Whoever has joined since may have missed that unit.
            fence(SeqCst);
            if line.first_rank().is_none() {
                return;
            }
        }
    }
}

/// Gives `unit` to the first in line. It stays the caller's if there is nobody.
pub fn offer<S: Scarce + ?Sized>(scarce: &S, unit: usize) -> bool {
    let (line, core) = (scarce.line(), scarce.core());
    match line.shared.pop() {
        Some(ticket) if ticket.core == core.index => serve(scarce, ticket.number, unit),
        Some(Ticket { core: other, number, .. }) => {
            core.send(other, Message::Unit { line: line.id(), number, unit })
        }
        None => return false,
    }
    true
}

/// Takes in a unit that another core sent for one of this core's tickets.
pub fn deliver(core: &Core, line: LineId, number: u64, unit: usize) {
    let scarce = core.lines.borrow().get(&line).cloned().expect("a ticket keeps its line listed");
    serve(&*scarce, number, unit);
    dispatch(&*scarce);
}

fn serve<S: Scarce + ?Sized>(scarce: &S, number: u64, unit: usize) {
    let line = scarce.line();
    line.close_ticket(scarce.core());
    let task = line.waiting.borrow_mut().get_mut(&number).map(|(task, slot)| {
        *slot = Some(unit);
        *task
    });
    task.map_or_else(|| scarce.put_back(unit), TaskId::wake);
}
