//! Calling a state, on the caller's thread or on a thread of the state's own.
//!
//! A step in another thread's state is a conversation: the caller sends it, and answers its
//! operations until it ends. Nothing else runs in that state meanwhile, so a script's globals keep
//! their values across its calls to the API.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use ringway_config::LuaSettings;

use crate::state::{Progress, State, Terms};
use crate::value::text_of;
use crate::{Answer, Args, Failure, Host, Op, Step, Value, Wait, WaitFor};

/// A call that can wait does so while this many others are in the state, or next in line.
const MAX_CALLERS: usize = 2;

thread_local! {
    static IS_INSIDE: Cell<bool> = const { Cell::new(false) };
}

#[repr(align(128))]
pub struct Machine {
    /// Contended only by health checks, which borrow the first core's state for their fetches.
    state: Arc<Mutex<State>>,
    /// Each caller has at most one step here, and each call one order to forget it.
    orders: OnceLock<Sender<Order>>,
    callers: AtomicUsize,
    used_bytes: AtomicUsize,
}

/// One run of a handler. Dropping it abandons the run.
pub struct Call {
    machine: Arc<Machine>,
    progress: Progress,
    /// The answer that it had while it waits for its turn.
    held: Option<Answer>,
}

enum Order {
    Step(Progress, Answer, Caller),
    Forget(Progress),
}

/// The host, from the state's own thread.
struct Caller {
    news: Sender<News>,
    answers: Receiver<Answer>,
}

enum News {
    Ask(Op, Vec<Value>),
    End(Progress, Step, usize),
}

impl Machine {
    /// `thread` is its `core.thread`. With `max_bytes` of 0 its memory has no limit.
    pub fn new(settings: &LuaSettings, thread: usize, max_bytes: usize) -> Result<Self, String> {
        let state = State::new(settings, thread, max_bytes).map_err(text_of)?;
        let (used_bytes, state) = (state.used_bytes().into(), Arc::new(Mutex::new(state)));
        Ok(Self { state, orders: OnceLock::new(), callers: 0.into(), used_bytes })
    }

    /// From now on the state runs on a new thread, which ends when this is dropped.
    pub fn move_out(&self) -> std::io::Result<()> {
        if self.orders.get().is_none() {
            let ((orders, inbox), state) = (unbounded(), self.state.clone());
            std::thread::Builder::new().name("lua".into()).spawn(move || serve(&state, &inbox))?;
            self.orders.get_or_init(|| orders);
        }
        Ok(())
    }

    /// As of the end of the last step.
    pub fn used_bytes(&self) -> usize {
        self.used_bytes.load(Relaxed)
    }
}

impl Call {
    /// It may run for `burst` at a stretch, and for `total` in all.
    #[inline]
    pub fn new(
        machine: &Arc<Machine>,
        (handler, args): (u32, Vec<Value>),
        may_wait: bool,
        [burst, total]: [Option<Duration>; 2],
    ) -> Self {
        let progress = Progress::new(handler, args, Terms { may_wait, burst, total });
        Self { machine: machine.clone(), progress, held: None }
    }

    pub fn handler(&self) -> u32 {
        self.progress.handler
    }

    /// Names what it runs for. An object such as `txn` works only in calls with the same number.
    #[inline]
    pub fn set_stream(&mut self, number: i64) {
        self.progress.stream = number;
    }

    /// Runs until the script ends or stops. `answer` is the outcome of what it last stopped for.
    pub fn step(&mut self, answer: Answer, host: &mut dyn Host) -> Step {
        let Some(_inside) = Inside::enter() else {
            return Step::Failed(Failure::new("a script cannot call what calls a script"));
        };
        let (machine, answer) = (&*self.machine, self.held.take().unwrap_or(answer));
        let Some(orders) = machine.orders.get() else {
            let mut state = machine.state.lock().unwrap_or_else(PoisonError::into_inner);
            let step = state.step(&mut self.progress, answer, host);
            machine.used_bytes.store(state.used_bytes(), Relaxed);
            return step;
        };
        let _seat = Seat(&machine.callers);
        if machine.callers.fetch_add(1, Relaxed) >= MAX_CALLERS && self.progress.terms.may_wait {
            self.held = Some(answer);
            return Step::Wait(Wait::plain(WaitFor::Turn));
        }
        let ((news, heard), (reply, answers)) = (bounded(1), bounded(1));
        // A send fails only if the other thread has let go, which also ends the loop.
        let _ = orders.send(Order::Step(self.progress.take(), answer, Caller { news, answers }));
        for news in heard {
            match news {
                News::Ask(op, values) => _ = reply.send(host.ask(op, Args(&values))),
                News::End(progress, step, used_bytes) => {
                    machine.used_bytes.store(used_bytes, Relaxed);
                    self.progress = progress;
                    return step;
                }
            }
        }
        Step::Failed(Failure::new("the shared state has had a panic"))
    }
}

impl Drop for Call {
    /// Freeing a coroutine here would wait for the step that the state is in.
    #[inline]
    fn drop(&mut self) {
        if let Some(orders) = self.machine.orders.get().filter(|_| self.progress.is_parked()) {
            let _ = orders.send(Order::Forget(self.progress.take()));
        }
    }
}

fn serve(state: &Mutex<State>, orders: &Receiver<Order>) {
    for order in orders {
        // A core may have been on its way in when the state moved.
        let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
        match order {
            Order::Forget(progress) => drop(progress),
            Order::Step(mut progress, answer, mut caller) => {
                let step = AssertUnwindSafe(|| state.step(&mut progress, answer, &mut caller));
                if let Ok(step) = catch_unwind(step) {
                    let _ = caller.news.send(News::End(progress, step, state.used_bytes()));
                }
            }
        }
    }
}

impl Host for Caller {
    fn ask(&mut self, op: Op, args: Args) -> Answer {
        let answer =
            self.news.send(News::Ask(op, args.0.into())).ok().map(|()| self.answers.recv());
        answer.and_then(Result::ok).unwrap_or_else(|| Err("the caller has gone".into()))
    }
}

/// A step that began within another would wait for that one for ever.
struct Inside;

impl Inside {
    #[inline]
    fn enter() -> Option<Self> {
        if IS_INSIDE.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        IS_INSIDE.set(false);
    }
}

struct Seat<'a>(&'a AtomicUsize);

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
