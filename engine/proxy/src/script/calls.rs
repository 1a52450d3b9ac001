//! What scripts have the control core do.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ringway_config::Logging;
use ringway_lua::{Answer, Args, Mailbox, Value};
use ringway_rules::NamedTable;
use ringway_runtime::{spawn, yield_now};

use crate::Stat;
use crate::core::{Core, Report, Scene};

/// The most calls that wait for the control core, so that they leave room in its inbox.
const MAX_CALLS: usize = 256;
/// The most lines that a core gathers in one turn.
const MAX_LINES: usize = 1024;

static CALLS: AtomicUsize = AtomicUsize::new(0);

pub struct ScriptCall {
    pub order: ScriptOrder,
    answer: Option<Arc<Mailbox>>,
}

pub enum ScriptOrder {
    Log(Vec<ScriptLine>),
    /// The words of a command, and its payload.
    Command(Vec<String>, Option<String>),
    /// Keys and values in turn.
    Replace(NamedTable, Vec<String>),
    Info,
}

pub struct ScriptLine {
    pub logging: Logging,
    /// Whether it is also for standard error.
    pub is_printed: bool,
    pub level: u8,
    pub text: String,
}

#[derive(Default)]
pub(super) struct Lines(RefCell<Vec<ScriptLine>>);

impl ScriptCall {
    /// Gives the answer back if no script waits for it.
    pub fn answer(&self, answer: Answer) -> Option<Answer> {
        let Some(mailbox) = &self.answer else { return Some(answer) };
        mailbox.ring(Value::List(match answer {
            Ok(value) => vec![value],
            Err(why) => vec![Value::Nil, why.into()],
        }));
        None
    }
}

impl Drop for ScriptCall {
    fn drop(&mut self) {
        CALLS.fetch_sub(1, Relaxed);
    }
}

impl ScriptOrder {
    pub(super) fn command(args: Args) -> Result<Self, String> {
        Ok(Self::Command(args.list(0)?.texts()?, args.has(1).then(|| args.text(1)).transpose()?))
    }

    pub(super) fn replacement(scene: &Scene, args: Args) -> Result<Self, String> {
        let (scripts, name) = (scene.generation.program.scripts.as_deref(), args.text(0)?);
        let table =
            scripts.and_then(|scripts| scripts.table(&name)).ok_or("there is no such table")?;
        Ok(Self::Replace(table.clone(), args.list(1)?.texts()?))
    }
}

pub(super) fn post(
    core: &Core,
    order: Result<ScriptOrder, String>,
    answer: Option<Arc<Mailbox>>,
) -> Answer {
    let call = Box::new(ScriptCall { order: order?, answer });
    let has_room = CALLS.fetch_add(1, Relaxed) < MAX_CALLS;
    match has_room && core.shared.control.send(Report::Script(call)).is_ok() {
        true => Ok(Value::Nil),
        false => Err("too many requests of scripts wait for the control core".into()),
    }
}

pub fn log(core: &Rc<Core>, logging: Option<&Logging>, is_printed: bool, level: u8, text: String) {
    let logging =
        logging.filter(|own| own.loggers.iter().any(|logger| level <= logger.least_severe as u8));
    let mut lines = core.scripts.lines.0.borrow_mut();
    if logging.is_none() && !is_printed {
        return;
    } else if lines.len() == MAX_LINES {
        return core.counts.increment(Stat::DroppedLogs);
    } else if lines.is_empty() {
        spawn(send_lines(core.clone()));
    }
    lines.push(ScriptLine {
        logging: logging.cloned().unwrap_or_default(),
        is_printed,
        level,
        text,
    });
}

async fn send_lines(core: Rc<Core>) {
    yield_now().await;
    let lines = core.scripts.lines.0.take();
    let count = lines.len() as u64;
    if post(&core, Ok(ScriptOrder::Log(lines)), None).is_err() {
        core.counts.add(Stat::DroppedLogs, count);
    }
}
