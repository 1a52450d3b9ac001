//! Tasks and the queue that runs them.
//!
//! The `poll_*` methods of this crate take no `Context`: they note the current task's number, which
//! is cheaper than cloning a waker. Any task may be woken without cause, and must allow for that.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::{Future, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};

use crate::driver;
use crate::observe::{Profiler, Pulse, TaskKind};
use crate::time::Instant;
use crate::warm::{Region, Regions};

/// Names a task on its own thread. Waking one that has ended is harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskId(pub(crate) u32);

impl TaskId {
    /// No task: waking it does nothing.
    pub const NONE: Self = Self(u32::MAX);
    /// The future given to `block_on`.
    pub(crate) const MAIN: Self = Self(0);

    /// The task that is running.
    #[inline]
    pub fn current() -> Self {
        driver::with(|driver| driver.tasks.current())
    }

    /// Has the task polled again.
    #[inline]
    pub fn wake(self) {
        driver::try_with(|driver| driver.tasks.wake(self));
    }

    /// Has the task polled again, but not before the loop has taken a turn.
    pub fn wake_next_turn(self) {
        driver::with(|driver| driver.tasks.yielded.borrow_mut().push(self));
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    /// A waker for futures from other crates. It works on this thread only; use an inbox across
    /// threads.
    pub(crate) fn waker(self) -> Waker {
        const fn raw(data: *const ()) -> RawWaker {
            RawWaker::new(data, &VTABLE)
        }
        fn wake(data: *const ()) {
            TaskId(data.addr() as u32).wake();
        }
        static VTABLE: RawWakerVTable = RawWakerVTable::new(raw, wake, wake, drop);
        // SAFETY: the data is a number, never dereferenced, and `wake` touches only the state of
        // the thread that calls it.
        unsafe { Waker::from_raw(raw(std::ptr::without_provenance(self.index()))) }
    }
}

/// Runs `future` on this thread's runtime. If it panics, it is dropped and the others go on.
pub fn spawn<F: Future<Output = ()> + 'static>(future: F) -> TaskId {
    driver::with(|driver| driver.tasks.spawn(Box::pin(future), std::any::type_name::<F>))
}

/// Has every task polled again, so that all of them see a change such as a stop.
pub fn wake_all() {
    driver::with(|driver| {
        let count = driver.tasks.table.borrow().slots.len();
        (0..count as u32).for_each(|index| driver.tasks.wake(TaskId(index)));
    });
}

/// Lets the loop take a turn, so that I/O and other tasks go first.
pub async fn yield_now() {
    let turn = driver::with(|driver| driver.turn.get());
    poll_fn(|_| {
        driver::with(|driver| {
            if driver.turn.get() != turn {
                return Poll::Ready(());
            }
            driver.tasks.yielded.borrow_mut().push(driver.tasks.current());
            Poll::Pending
        })
    })
    .await;
}

/// Waits for `poll` to be ready. It is `poll_fn` for the methods here that take no `Context`.
#[inline]
pub fn until<T>(mut poll: impl FnMut() -> Poll<T>) -> impl Future<Output = T> {
    poll_fn(move |_| poll())
}

/// Tasks that keep waking each other get this many polls more than were queued, then I/O goes first.
const EXTRA_POLLS_PER_TURN: usize = 256;

type BoxedTask = Pin<Box<dyn Future<Output = ()>>>;

pub(crate) struct Tasks {
    pub pulse: Arc<Pulse>,
    pub profiler: Profiler,
    pub polls: Cell<u64>,
    /// What the running task will need in its next poll.
    pub noted: RefCell<Regions>,
    table: RefCell<Table>,
    yielded: RefCell<Vec<TaskId>>,
    current: Cell<TaskId>,
    on_panic: RefCell<Option<Box<dyn Fn()>>>,
}

struct Table {
    slots: Vec<Slot>,
    vacant: Vec<TaskId>,
    /// Each with when it was woken, if tasks are being timed.
    ready: VecDeque<(TaskId, Instant)>,
}

struct Slot {
    future: Option<BoxedTask>,
    kind: TaskKind,
    queued: bool,
    needs: Regions,
}

impl Default for Slot {
    fn default() -> Self {
        Self { future: None, kind: || "main", queued: false, needs: Regions::default() }
    }
}

impl Tasks {
    pub fn new() -> Self {
        let slots = vec![Slot::default()];
        Self {
            table: RefCell::new(Table { slots, vacant: Vec::new(), ready: VecDeque::new() }),
            pulse: Arc::new(Pulse::new()),
            profiler: Profiler::default(),
            polls: Cell::new(0),
            noted: RefCell::default(),
            yielded: RefCell::default(),
            current: Cell::new(TaskId::MAIN),
            on_panic: RefCell::default(),
        }
    }

    #[inline]
    pub fn current(&self) -> TaskId {
        self.current.get()
    }

    pub fn set_on_panic(&self, hook: Box<dyn Fn()>) {
        self.on_panic.replace(Some(hook));
    }

    pub fn count(&self) -> usize {
        let table = self.table.borrow();
        table.slots.len() - table.vacant.len()
    }

    fn spawn(&self, future: BoxedTask, kind: TaskKind) -> TaskId {
        let mut table = self.table.borrow_mut();
        let task = table.vacant.pop().unwrap_or_else(|| {
            table.slots.push(Slot::default());
            TaskId(table.slots.len() as u32 - 1)
        });
        table.slots[task.index()].future = Some(future);
        table.slots[task.index()].kind = kind;
        drop(table);
        self.wake(task);
        task
    }

    #[inline]
    pub fn wake(&self, task: TaskId) {
        let table = &mut *self.table.borrow_mut();
        if let Some(slot) = table.slots.get_mut(task.index())
            && !slot.queued
        {
            slot.queued = true;
            table.ready.push_back((task, self.profiler.stamp()));
        }
    }

    /// Whether a task could run without waiting for I/O.
    #[inline]
    pub fn has_work(&self) -> bool {
        !self.table.borrow().ready.is_empty() || !self.yielded.borrow().is_empty()
    }

    /// Polls the tasks that are ready, `main` among them, and stops when that one is done.
    /// `ended` is told of each task that is gone.
    pub fn run<F: Future>(&self, mut main: Pin<&mut F>, ended: impl Fn(TaskId)) -> Poll<F::Output> {
        for task in self.yielded.borrow_mut().drain(..) {
            self.wake(task);
        }
        let budget = self.table.borrow().ready.len() + EXTRA_POLLS_PER_TURN;
        for _ in 0..budget {
            let Some((task, future, kind, woken_at)) = self.next() else { break };
            self.polls.update(|polls| polls + 1);
            self.pulse.begin_task(kind);
            let start = self.profiler.stamp();
            self.current.set(task);
            let waker = task.waker();
            let mut context = Context::from_waker(&waker);
            if let Some(future) = future {
                if self.poll(task, future, &mut context).is_ready() {
                    ended(task);
                }
            } else if task == TaskId::MAIN
                && let Poll::Ready(output) = main.as_mut().poll(&mut context)
            {
                return Poll::Ready(output);
            }
            if start != Instant::NEVER {
                self.profiler.record(kind, woken_at, start);
            }
        }
        Poll::Pending
    }

    #[inline]
    fn next(&self) -> Option<(TaskId, Option<BoxedTask>, TaskKind, Instant)> {
        let mut table = self.table.borrow_mut();
        let (task, woken_at) = table.ready.pop_front()?;
        if let Some(after) = table.ready.front().map(|(after, _)| &table.slots[after.index()]) {
            after.future.iter().for_each(|future| Region::of(&**future).fetch());
            after.needs.fetch();
        }
        self.noted.take();
        let slot = &mut table.slots[task.index()];
        slot.queued = false;
        Some((task, slot.future.take(), slot.kind, woken_at))
    }

    #[inline]
    fn poll(&self, task: TaskId, mut future: BoxedTask, context: &mut Context) -> Poll<()> {
        // The future moves into the closure, so that a panic in its destructor is caught too.
        let outcome = catch_unwind(AssertUnwindSafe(move || {
            future.as_mut().poll(context).is_pending().then_some(future)
        }));
        match outcome {
            Ok(Some(future)) => {
                let slot = &mut self.table.borrow_mut().slots[task.index()];
                (slot.future, slot.needs) = (Some(future), *self.noted.borrow());
                return Poll::Pending;
            }
            Ok(None) => {}
            Err(_) => self.on_panic.borrow().iter().for_each(|hook| hook()),
        }
        self.table.borrow_mut().vacant.push(task);
        Poll::Ready(())
    }

    /// Drops every task, and any that their destructors spawn.
    pub fn clear(&self) {
        self.on_panic.take();
        loop {
            let futures: Vec<_> = self
                .table
                .borrow_mut()
                .slots
                .iter_mut()
                .filter_map(|slot| slot.future.take())
                .collect();
            if futures.is_empty() {
                return;
            }
        }
    }
}
