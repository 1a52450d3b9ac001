//! The loop: run tasks, queue their I/O, enter the kernel once, deliver what completed.

use std::cell::{Cell, RefCell};
use std::future::Future;
use std::io;
use std::pin::pin;
use std::ptr::NonNull;
use std::task::Poll;

use io_uring::opcode;
use io_uring::types::CancelBuilder;

use crate::datagram::{self, Dispatch, Intake};
use crate::inbox::Doorbells;
use crate::ring::{Completion, Op, Ring};
use crate::socket::{Deferred, Receiver, Sender};
use crate::task::{TaskId, Tasks};
use crate::time::Instant;
use crate::wheel::Wheel;
use crate::{readiness, socket};

/// Not 0, which stands for a time that has not come yet.
const SIMULATION_START: Instant = Instant(1_000_000_000);

/// The sockets of so many completions are fetched into the cache together.
const COMPLETIONS_AT_ONCE: usize = 32;

/// This thread's executor and ring. Dropping it drops its tasks and closes their sockets.
pub struct Runtime(NonNull<Driver>);

pub(crate) struct Driver {
    pub now: Cell<Instant>,
    pub turn: Cell<u64>,
    pub sleeps: Cell<u64>,
    /// The operations in the kernel that hold a reference to their state.
    pub in_flight: Cell<usize>,
    pub tasks: Tasks,
    pub timers: RefCell<Wheel>,
    pub ring: RefCell<Ring>,
    pub receiver: Receiver,
    pub sender: Sender,
    pub intake: Intake,
    pub dispatch: Dispatch,
    pub deferred: Deferred,
    pub doorbells: Doorbells,
    gathered: RefCell<Vec<Completion>>,
}

thread_local! {
    static CURRENT: Cell<Option<NonNull<Driver>>> = const { Cell::new(None) };
}

/// Calls `action` with this thread's driver. Panics if the thread has no [`Runtime`].
#[inline]
pub(crate) fn with<T>(action: impl FnOnce(&Driver) -> T) -> T {
    try_with(action).expect("this thread has a runtime")
}

#[inline]
pub(crate) fn try_with<T>(action: impl FnOnce(&Driver) -> T) -> Option<T> {
    // SAFETY: the pointer is cleared before the driver is freed, and no action drops a `Runtime`.
    CURRENT.get().map(|driver| action(unsafe { driver.as_ref() }))
}

impl Runtime {
    /// The size of the submission queue, unless [`crate::ring_entries`] finds memory short.
    pub const RING_ENTRIES: u32 = 256;

    /// Sets up a runtime on this thread, which must have no other.
    pub fn new() -> io::Result<Self> {
        Self::with_ring_entries(Self::RING_ENTRIES)
    }

    /// As [`Self::new`], with a submission queue of `entries`.
    pub fn with_ring_entries(entries: u32) -> io::Result<Self> {
        if CURRENT.get().is_some() {
            return Err(io::Error::other("this thread has a runtime already"));
        }
        let ring = Ring::new(entries)?;
        let now = Instant::read();
        let driver = NonNull::from(Box::leak(Box::new(Driver {
            now: Cell::new(now),
            turn: Cell::new(0),
            sleeps: Cell::new(0),
            in_flight: Cell::new(0),
            tasks: Tasks::new(),
            timers: RefCell::new(Wheel::new(now)),
            // SAFETY: `drop` waits for every receive to end before it frees the driver.
            receiver: unsafe { Receiver::new(&ring)? },
            ring: RefCell::new(ring),
            sender: Sender::new(),
            // SAFETY: as for the receiver.
            intake: unsafe { Intake::new() },
            dispatch: Dispatch::default(),
            deferred: Deferred::default(),
            doorbells: Doorbells::default(),
            gathered: Vec::with_capacity(COMPLETIONS_AT_ONCE).into(),
        })));
        CURRENT.set(Some(driver));
        Ok(Self(driver))
    }

    /// Has `hook` called after each task that panics has been dropped.
    pub fn on_task_panic(&mut self, hook: impl Fn() + 'static) {
        with(|driver| driver.tasks.set_on_panic(Box::new(hook)));
    }

    /// What other threads can see of it.
    pub fn pulse(&self) -> std::sync::Arc<crate::observe::Pulse> {
        with(|driver| driver.tasks.pulse.clone())
    }

    /// Runs the loop until `future` is done.
    pub fn block_on<F: Future>(&mut self, future: F) -> F::Output {
        let mut future = pin!(future);
        with(|driver| {
            driver.now.set(Instant::read());
            driver.tasks.wake(TaskId::MAIN);
            let ended = |task| driver.timers.borrow_mut().remove(task);
            loop {
                let poll = driver.tasks.run(future.as_mut(), ended);
                driver.turn(poll.is_pending());
                if let Poll::Ready(output) = poll {
                    return output;
                }
            }
        })
    }

    /// Runs `future` in virtual time, which leaps to the next timer whenever no task is ready. No I/O
    /// is done, so the same tasks always run in the same order. It is for a new runtime, and for tests.
    ///
    /// # Panics
    /// If every task waits, and none for a timer.
    pub fn simulate<F: Future>(&mut self, future: F) -> F::Output {
        let mut future = pin!(future);
        with(|driver| {
            driver.now.set(SIMULATION_START);
            driver.timers.replace(Wheel::new(SIMULATION_START));
            driver.tasks.wake(TaskId::MAIN);
            let ended = |task| driver.timers.borrow_mut().remove(task);
            loop {
                if let Poll::Ready(output) = driver.tasks.run(future.as_mut(), ended) {
                    return output;
                } else if !driver.tasks.has_work() {
                    let mut timers = driver.timers.borrow_mut();
                    driver.now.update(|now| now.max(timers.next_expiry()));
                    assert!(driver.now.get() != Instant::NEVER, "every task waits for ever");
                    timers.expire(driver.now.get(), |task| driver.tasks.wake(task));
                }
            }
        })
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        with(Driver::shut_down);
        CURRENT.set(None);
        // SAFETY: the pointer came from a box, and neither this thread nor the kernel refers to it.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Driver {
    fn turn(&self, may_sleep: bool) {
        self.deferred.run();
        self.tasks.profiler.end_turn(self.now.get());
        self.doorbells.ring_others();
        let starving = self.receiver.rearm_starved(self);
        self.sender.submit(self);
        self.dispatch.submit(self);
        let wait = may_sleep && !starving && !self.tasks.has_work() && self.doorbells.fall_asleep();
        self.tasks.pulse.end_tasks(wait);
        let mut ring = self.ring.borrow_mut();
        if wait {
            self.sleeps.update(|sleeps| sleeps + 1);
            ring.set_alarm(self.timers.borrow().next_expiry(), self.now.get());
        }
        ring.enter(wait);
        drop(ring);

        self.turn.update(|turn| turn + 1);
        self.doorbells.wake_up(&self.tasks);
        self.complete();
        self.sender.settle(self);
        self.dispatch.settle();
        // Read last: an alarm whose completion was just consumed must be in the past.
        let now = Instant::read();
        self.now.set(now);
        self.tasks.pulse.begin_turn(now);
        let mut timers = self.timers.borrow_mut();
        if timers.next_expiry() <= now {
            timers.expire(now, |task| self.tasks.wake(task));
        }
    }

    fn complete(&self) {
        let mut gathered = self.gathered.borrow_mut();
        loop {
            let mut ring = self.ring.borrow_mut();
            gathered
                .extend(std::iter::from_fn(|| ring.next_completion()).take(COMPLETIONS_AT_ONCE));
            drop(ring);
            if gathered.is_empty() {
                return;
            }
            let receives = gathered.iter().filter(|completion| completion.op() == Op::Receive);
            receives.for_each(|completion| socket::state_of(completion).fetch());
            gathered.drain(..).for_each(|completion| self.deliver(completion));
        }
    }

    #[inline]
    fn deliver(&self, completion: Completion) {
        // SAFETY: each handler gets only the completions of the operations that it queued.
        unsafe {
            match completion.op() {
                Op::Receive => self.receiver.received(self, &completion),
                Op::CancelReceive => socket::receive_cancelled(self, &completion),
                Op::Send => self.sender.record(&completion),
                Op::Ready => readiness::completed(self, &completion),
                Op::ReceiveDatagram => self.intake.received(self, &completion),
                Op::CancelDatagram => datagram::cancelled(self, &completion),
                Op::SendDatagram => self.dispatch.failed(self, &completion),
                Op::Detached => {}
            }
        }
    }

    /// Ends every task, then every operation, so that the kernel holds none of our memory.
    fn shut_down(&self) {
        self.tasks.clear();
        self.turn(false);
        while let before @ 1.. = self.in_flight.get() {
            self.receiver.forget_starved();
            self.turn(false);
            // What is left belongs to sockets that outlive the tasks. This search is slow.
            if self.in_flight.get() == before {
                let cancel = opcode::AsyncCancel2::new(CancelBuilder::any()).build();
                // SAFETY: the operation names no memory, and nothing waits for it.
                unsafe { self.ring.borrow_mut().push(&cancel) };
            }
        }
        self.receiver.forget_starved();
        self.sender.forget_listed();
        self.ring.borrow_mut().enter(false);
    }
}
