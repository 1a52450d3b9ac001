//! Interrupting a script, to let other work run or to end it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use mlua::{HookTriggers, Lua, Thread, VmState};

/// A coroutine's count of instructions goes on from its last use. So it is interrupted this often in
/// each quota, and the first time does not count.
const INTERRUPTIONS: u32 = 4;

/// The terms of the step that is running. Only the thread that runs it touches them.
#[repr(align(128))]
pub struct Meter {
    epoch: Instant,
    /// Nanoseconds since the epoch.
    deadline: AtomicU64,
    /// The address of the call's own coroutine.
    root: AtomicUsize,
    interruptions: AtomicU32,
    may_wait: AtomicBool,
    is_late: AtomicBool,
    /// Whether every interruption notes its place, for a failed allocation tells none.
    notes_places: bool,
    has_place: AtomicBool,
    place: Mutex<Option<String>>,
}

impl Meter {
    pub fn install(lua: &Lua, instructions: u32, notes_places: bool) -> mlua::Result<Arc<Self>> {
        let meter = Arc::new(Self {
            epoch: Instant::now(),
            deadline: u64::MAX.into(),
            root: 0.into(),
            interruptions: 0.into(),
            may_wait: false.into(),
            is_late: false.into(),
            notes_places,
            has_place: false.into(),
            place: Mutex::default(),
        });
        let (own, triggers) = (
            meter.clone(),
            HookTriggers::new().every_nth_instruction(instructions.div_ceil(INTERRUPTIONS)),
        );
        lua.set_global_hook(triggers, move |lua, _| own.interrupt(lua))?;
        Ok(meter)
    }

    /// Returns the time.
    #[inline]
    pub fn begin(&self, root: &Thread, allowance: Option<Duration>, may_wait: bool) -> Duration {
        let now = self.now();
        let deadline = allowance.map_or(u64::MAX, |allowance| (now + allowance).as_nanos() as u64);
        self.deadline.store(deadline, Relaxed);
        self.root.store(root.state().addr(), Relaxed);
        self.may_wait.store(may_wait, Relaxed);
        self.interruptions.store(0, Relaxed);
        self.is_late.store(false, Relaxed);
        self.has_place.store(false, Relaxed);
        now
    }

    #[inline]
    pub fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    pub fn may_wait(&self) -> bool {
        self.may_wait.load(Relaxed)
    }

    #[inline]
    pub fn is_late(&self) -> bool {
        self.is_late.load(Relaxed)
    }

    /// Where this step was last interrupted, if that was noted.
    pub fn place(&self) -> Option<String> {
        let place = || self.place.lock().unwrap_or_else(PoisonError::into_inner).take();
        self.has_place.load(Relaxed).then(place)?
    }

    fn interrupt(&self, lua: &Lua) -> mlua::Result<VmState> {
        let thread = lua.current_thread();
        let is_root = thread.state().addr() == self.root.load(Relaxed);
        let was_late = self.is_late();
        let is_late = self.now().as_nanos() as u64 >= self.deadline.load(Relaxed);
        if !was_late && (is_late || self.notes_places) {
            *self.place.lock().unwrap_or_else(PoisonError::into_inner) = place(lua, 0);
            self.has_place.store(true, Relaxed);
            self.is_late.store(is_late, Relaxed);
        }
        let is_due = self.interruptions.fetch_add(1, Relaxed) >= INTERRUPTIONS;
        // No `pcall` catches a yield, so that is the first choice for ending a script too.
        if is_root && !was_late && (is_late || (is_due && self.may_wait())) {
            return Ok(VmState::Yield);
        } else if !is_late {
            return Ok(VmState::Continue);
        }
        // With an error at every instruction, a `pcall` that catches one gains nothing.
        let late = || Err(mlua::Error::runtime("it has run for too long"));
        thread.set_hook(HookTriggers::new().every_nth_instruction(1), move |_, _| late())?;
        late()
    }
}

/// The file and line of the innermost function from `level` on that is a script's own.
pub fn place(lua: &Lua, level: usize) -> Option<String> {
    let of = |frame: &mlua::debug::Debug| {
        let (source, line) = (frame.source().source?, frame.current_line()?);
        Some(format!("{}:{line}", source.strip_prefix('@')?))
    };
    (level..level + 32).map_while(|level| lua.inspect_stack(level, of)).flatten().next()
}
