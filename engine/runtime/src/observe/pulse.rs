//! What another thread can see of a runtime, even of one that is stuck.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};
use std::thread::Thread;
use std::time::Duration;

use super::{TaskKind, short_name};
use crate::driver;
use crate::time::Instant;

/// It has cache lines of its own, which a watcher reads a few times in a second.
#[repr(align(128))]
pub struct Pulse {
    /// When the turn began; 0 during a sleep.
    busy_since: AtomicU64,
    /// A [`TaskKind`], or null between turns.
    task: AtomicPtr<()>,
    work: AtomicU64,
    wants_call: AtomicBool,
    watcher: OnceLock<Thread>,
    cpu_clock: Option<libc::clockid_t>,
    pub thread_id: i32,
}

/// Tells watchers what the running task is busy with, in the caller's own terms. 0 is nothing.
#[inline]
pub fn note_work(work: u64) {
    driver::with(|driver| driver.tasks.pulse.work.store(work, Relaxed));
}

impl Pulse {
    /// For the calling thread.
    pub(crate) fn new() -> Self {
        let mut clock = 0;
        // SAFETY: the thread is alive, and the call writes only to `clock`.
        let failure = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
        Self {
            busy_since: 0.into(),
            task: AtomicPtr::default(),
            work: 0.into(),
            wants_call: false.into(),
            watcher: OnceLock::new(),
            cpu_clock: (failure == 0).then_some(clock),
            thread_id: rustix::thread::gettid().as_raw_nonzero().get(),
        }
    }

    #[inline]
    pub(crate) fn begin_turn(&self, now: Instant) {
        self.busy_since.store(now.0, SeqCst);
        if self.wants_call.load(SeqCst) {
            self.wants_call.store(false, SeqCst);
            self.watcher.get().into_iter().for_each(Thread::unpark);
        }
    }

    #[inline]
    pub(crate) fn begin_task(&self, kind: TaskKind) {
        self.task.store(kind as *mut (), Relaxed);
    }

    #[inline]
    pub(crate) fn end_tasks(&self, will_sleep: bool) {
        self.task.store(std::ptr::null_mut(), Relaxed);
        self.work.store(0, Relaxed);
        if will_sleep {
            self.busy_since.store(0, Relaxed);
        }
    }

    /// When its present turn began. `None` while it sleeps.
    pub fn busy_since(&self) -> Option<Instant> {
        Some(self.busy_since.load(SeqCst)).filter(|&nanos| nanos != 0).map(Instant)
    }

    /// The function of the task that is running.
    pub fn task(&self) -> Option<&'static str> {
        // SAFETY: only null and `TaskKind`s are stored, and null is `None`.
        let kind =
            unsafe { std::mem::transmute::<*mut (), Option<TaskKind>>(self.task.load(Relaxed)) };
        kind.map(|kind| short_name(kind()))
    }

    /// What [`note_work`] was last told in this turn.
    pub fn work(&self) -> u64 {
        self.work.load(Relaxed)
    }

    /// The CPU time that the thread has had. Zero once it has ended.
    pub fn cpu_time(&self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes only to `time`, and fails for a clock that has gone.
        let _ = self.cpu_clock.map(|clock| unsafe { libc::clock_gettime(clock, &mut time) });
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// Says whether the calling thread is to be unparked at the next turn. A pulse has one watcher.
    pub fn call_at_next_turn(&self, is_wanted: bool) {
        self.watcher.get_or_init(std::thread::current);
        self.wants_call.store(is_wanted, SeqCst);
    }
}
