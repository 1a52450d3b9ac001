//! One Lua state, and running a step of a call in it.

use std::sync::Arc;
use std::time::Duration;

use mlua::{Function, Lua, LuaOptions, MultiValue, Table, Thread, Variadic};
use ringway_config::LuaSettings;

use crate::meter::Meter;
use crate::value::text_of;
use crate::{Answer, Failure, Host, Step, Value, Wait, WaitFor, natives};

/// The most coroutines that are kept for later calls.
const MAX_SPARE_THREADS: usize = 64;

scoped_tls_hkt::scoped_thread_local!(static mut HOST: for<'a> &'a mut dyn Host);

pub fn with_host(ask: impl FnOnce(&mut dyn Host) -> Answer) -> Answer {
    match HOST.is_set() {
        true => HOST.with(|host| ask(host)),
        false => Err("the state is being closed".into()),
    }
}

pub struct State {
    spare: Vec<Thread>,
    handlers: Table,
    /// By handler: where its function begins.
    origins: Table,
    /// Its one item is the [`Progress::stream`] of the running call.
    stream: Table,
    meter: Arc<Meter>,
    lua: Lua,
}

/// A call, between two steps.
pub struct Progress {
    pub handler: u32,
    pub terms: Terms,
    /// Tells what it runs for from all else that scripts run for.
    pub stream: i64,
    stage: Stage,
}

enum Stage {
    Fresh(Vec<Value>),
    /// With the time that it has run for, and where it was last seen.
    Parked(Thread, Duration, Option<String>),
    Over,
}

/// What a call may do.
#[derive(Clone, Copy)]
pub struct Terms {
    pub may_wait: bool,
    /// How long it may run at a stretch, and in all.
    pub burst: Option<Duration>,
    pub total: Option<Duration>,
}

impl Progress {
    pub fn new(handler: u32, args: Vec<Value>, terms: Terms) -> Self {
        Self { handler, terms, stream: 0, stage: Stage::Fresh(args) }
    }

    pub fn take(&mut self) -> Self {
        Self { stage: std::mem::replace(&mut self.stage, Stage::Over), ..*self }
    }

    pub fn is_parked(&self) -> bool {
        matches!(self.stage, Stage::Parked(..))
    }
}

impl State {
    pub fn new(settings: &LuaSettings, thread: usize, max_bytes: usize) -> mlua::Result<Self> {
        let lua = Lua::new_with(natives::libraries(settings), LuaOptions::new())?;
        let meter = Meter::install(&lua, settings.forced_yield, max_bytes > 0)?;
        let api = natives::install(&lua, &meter, settings, thread)?;
        if max_bytes > 0 {
            lua.set_memory_limit(max_bytes)?;
        }
        let (handlers, origins) = (api.get("handlers")?, api.get("origins")?);
        Ok(Self { spare: Vec::new(), handlers, origins, stream: api.get("stream")?, meter, lua })
    }

    pub fn used_bytes(&self) -> usize {
        self.lua.used_memory()
    }

    /// `answer` is the outcome of what the last step stopped for.
    pub fn step(&mut self, progress: &mut Progress, answer: Answer, host: &mut dyn Host) -> Step {
        let (handler, terms) = (progress.handler, progress.terms);
        let (thread, values, spent, seen) = match progress.take().stage {
            Stage::Fresh(args) => match self.thread_for(handler) {
                Ok(thread) => (thread, args, Duration::ZERO, None),
                Err(error) => return self.failure((handler, None), error),
            },
            Stage::Parked(thread, spent, seen) => match answer {
                Ok(value) => (thread, vec![value], spent, seen),
                Err(why) => (thread, vec![Value::Nil, why.into()], spent, seen),
            },
            Stage::Over => return Step::Failed(Failure::new("this call has ended")),
        };
        if let Err(error) = self.stream.raw_seti(1, progress.stream) {
            return self.failure((handler, seen), error);
        }
        let left = terms.total.map(|total| total.saturating_sub(spent));
        let allowance = left.into_iter().chain(terms.burst).min();
        let start = self.meter.begin(&thread, allowance, terms.may_wait);
        let outcome = HOST.set(host, || thread.resume::<MultiValue>(Variadic::from(values)));
        let seen = self.meter.place().or(seen);
        if self.meter.is_late() {
            let limit = if allowance == left { terms.total } else { terms.burst };
            let place = seen.unwrap_or_else(|| self.origin(handler));
            let text = format!("{place}: it has run for more than {:?}", limit.unwrap_or_default());
            return Step::Failed(Failure { text, is_timeout: true });
        }
        let mut values = match outcome {
            Ok(values) => values,
            Err(error) => return self.failure((handler, seen), error),
        };
        if thread.is_finished() {
            if self.spare.len() < MAX_SPARE_THREADS {
                self.spare.push(thread);
            }
            let result = values.pop_front().and_then(|value| Value::of(value, true).ok());
            return Step::Done(result.unwrap_or_default());
        }
        match wait_of(values) {
            Ok(Wait { kind: WaitFor::End, values }) => {
                Step::Done(values.into_iter().next().unwrap_or_default())
            }
            Ok(wait) if terms.may_wait => {
                progress.stage = Stage::Parked(thread, spent + (self.meter.now() - start), seen);
                Step::Wait(wait)
            }
            Ok(_) => self.failure((handler, seen), mlua::Error::runtime("it cannot yield here")),
            Err(why) => self.failure((handler, seen), mlua::Error::runtime(why)),
        }
    }

    fn thread_for(&mut self, handler: u32) -> mlua::Result<Thread> {
        let function: Function = self.handlers.raw_get(handler)?;
        match self.spare.pop() {
            Some(thread) => thread.reset(function).map(|()| thread),
            None => self.lua.create_thread(function),
        }
    }

    #[cold]
    fn failure(&self, (handler, seen): (u32, Option<String>), error: mlua::Error) -> Step {
        let whole = match error {
            mlua::Error::RuntimeError(text) => text,
            mlua::Error::MemoryError(_) => "not enough memory".into(),
            other => text_of(other),
        };
        let (text, stack) = whole.split_once("\nstack traceback:").unwrap_or((&whole, ""));
        let is_own = |place: &&str| !place.starts_with("ringway/");
        let (named, text) = match split_place(text) {
            Some((place, rest)) => (Some(place).filter(is_own), rest),
            None => (None, text),
        };
        let frames = stack.lines().filter_map(|line| Some(split_place(line.trim_start())?.0));
        let place = named.into_iter().chain(frames).find(is_own).map(str::to_owned);
        let place = place.or(seen).unwrap_or_else(|| self.origin(handler));
        Step::Failed(Failure::new(format!("{place}: {text}")))
    }

    fn origin(&self, handler: u32) -> String {
        self.origins.raw_get(handler).unwrap_or_else(|_| "?".into())
    }
}

/// Splits `file:line: rest`.
fn split_place(text: &str) -> Option<(&str, &str)> {
    let (place, rest) = text.split_once(": ")?;
    place.rsplit_once(':')?.1.parse::<u32>().ok().map(|_| (place, rest))
}

/// What a coroutine has yielded for. An interruption, or a script's own yield, has no signal.
fn wait_of(mut values: MultiValue) -> Result<Wait, String> {
    if values.pop_front() != Some(mlua::Value::NULL) {
        return Ok(Wait::plain(WaitFor::Yield));
    }
    let index = values.pop_front().and_then(|index| index.as_usize());
    let &(_, kind) =
        index.and_then(|index| WaitFor::ALL.get(index)).ok_or("it yields for nothing")?;
    let values =
        values.into_iter().map(|value| Value::of(value, true)).collect::<Result<_, _>>()?;
    Ok(Wait { kind, values })
}
