//! One data core's dealings with tables: changing its own shards, and asking for the others.

mod batch;
mod handle;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{Instant, TaskId, now, poll_deadline, until};
use slab::Slab;

use crate::{Millis, Shard, Table};

pub use batch::Batch;
pub(crate) use batch::{Answer, Target};
pub use handle::{Handle, Hold, Seat};

/// How long a batch waits when its owner's inbox is full.
const RETRY_DELAY: Duration = Duration::from_millis(1);
/// Expired entries are never seen, so freeing them can wait this long,
const SWEEP_DELAY: Duration = Duration::from_millis(100);
/// and one turn frees no more than this many of a table.
const MAX_SWEPT: usize = 1000;

/// Puts a batch in a core's inbox, or gives it back.
type Post = Box<dyn Fn(usize, Box<Batch>) -> Result<(), Box<Batch>>>;

pub struct Desk {
    core: usize,
    post: Post,
    /// By the table's ID.
    handles: RefCell<HashMap<usize, Weak<Handle>>>,
    /// The shards that have a batch waiting.
    due: RefCell<Vec<(Rc<Handle>, usize)>>,
    tickets: RefCell<Slab<Awaited>>,
    task: Cell<TaskId>,
    sweep_at: Cell<Instant>,
}

enum Awaited {
    By(TaskId),
    Answered(Answer),
    Abandoned,
}

/// The right to one answer. If it is dropped unread, so is any hold that comes with that.
pub(crate) struct Ticket {
    desk: Rc<Desk>,
    number: usize,
}

impl Desk {
    /// It needs [`Self::run`] on a task of its own.
    pub fn new(core: usize, post: Post) -> Rc<Self> {
        Rc::new(Self {
            core,
            post,
            handles: <_>::default(),
            due: <_>::default(),
            tickets: <_>::default(),
            task: Cell::new(TaskId::NONE),
            sweep_at: Cell::new(Instant::NEVER),
        })
    }

    /// This core's way to `table`. Its own entries expire for as long as that is kept.
    pub fn handle(self: &Rc<Self>, table: &Arc<Table>) -> Rc<Handle> {
        let known = self.handles.borrow().get(&table.id).and_then(Weak::upgrade);
        known.unwrap_or_else(|| {
            let handle = Rc::new(Handle::new(self.clone(), table.clone()));
            self.handles.borrow_mut().insert(table.id, Rc::downgrade(&handle));
            self.sweep_by(now() + SWEEP_DELAY);
            handle
        })
    }

    /// Lets the control core's `work` change a shard that this core owns.
    pub fn edit<T>(&self, table: &Table, shard: usize, work: impl FnOnce(Shard) -> T) -> T {
        assert_eq!(table.owner(shard), self.core);
        self.sweep_by(now() + SWEEP_DELAY);
        work(table.shard(shard, Millis::now()))
    }

    /// Takes in another core's orders, or the answers to this one's. Gives what must be sent back.
    pub fn receive(self: &Rc<Self>, mut batch: Box<Batch>) -> Option<(usize, Box<Batch>)> {
        if batch.sender != self.core {
            self.expect_expiry(&batch.table);
            return batch.carry_out().then_some((batch.sender, batch));
        }
        for (number, answer) in Batch::answers(batch.into(), self) {
            let before = std::mem::replace(
                &mut self.tickets.borrow_mut()[number],
                Awaited::Answered(answer),
            );
            match before {
                Awaited::By(task) => task.wake(),
                _ => drop(self.take(number)),
            }
        }
        None
    }

    /// Sends the batches of each turn, and frees expired entries. With neither, it has no timer.
    pub async fn run(self: Rc<Self>) {
        self.task.set(TaskId::current());
        until(|| {
            self.due.borrow_mut().retain(|(handle, shard)| !handle.flush(*shard));
            if !self.due.borrow().is_empty() {
                _ = poll_deadline(now() + RETRY_DELAY);
            }
            while poll_deadline(self.sweep_at.get()).is_ready() {
                self.sweep();
            }
            Poll::Pending
        })
        .await
    }

    fn sweep(&self) {
        let mut handles = self.handles.borrow_mut();
        handles.retain(|_, handle| handle.strong_count() > 0);
        let left = handles.values().filter_map(|handle| {
            let handle = handle.upgrade()?;
            handle.table.shard(handle.own?, Millis::now()).sweep(MAX_SWEPT)
        });
        self.sweep_at.set(now().after(left.min().map(|millis| match millis {
            0 => RETRY_DELAY,
            _ => SWEEP_DELAY.max(Duration::from_millis(millis.into())),
        })));
    }

    /// Notes that an entry of this core's has just been renewed.
    #[inline]
    fn expect_expiry(&self, table: &Table) {
        if let Some(expire) = table.config.expire {
            self.sweep_by(now() + expire);
        }
    }

    #[inline]
    fn sweep_by(&self, time: Instant) {
        if time < self.sweep_at.get() {
            self.sweep_at.set(time);
            self.task.get().wake();
        }
    }

    fn ticket(self: &Rc<Self>) -> Ticket {
        let number = self.tickets.borrow_mut().insert(Awaited::By(TaskId::NONE));
        Ticket { desk: self.clone(), number }
    }

    fn take(&self, number: usize) -> Awaited {
        self.tickets.borrow_mut().remove(number)
    }
}

impl Ticket {
    /// Ready once.
    pub fn poll(&mut self) -> Poll<Answer> {
        let waiting = Awaited::By(TaskId::current());
        let state = std::mem::replace(&mut self.desk.tickets.borrow_mut()[self.number], waiting);
        match state {
            Awaited::Answered(answer) => {
                self.desk.take(std::mem::replace(&mut self.number, usize::MAX));
                Poll::Ready(answer)
            }
            _ => Poll::Pending,
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut tickets = self.desk.tickets.borrow_mut();
        match tickets.get_mut(self.number) {
            Some(awaited @ Awaited::By(_)) => *awaited = Awaited::Abandoned,
            Some(_) => {
                drop(tickets);
                self.desk.take(self.number);
            }
            None => {}
        }
    }
}
