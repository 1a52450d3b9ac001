//! A data core's part in Lua scripts: their tasks, their sockets and their other waits.

mod calls;
mod console;
mod http_client;
mod sockets;
mod tables;
mod tasks;
mod waits;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::OnceLock;

use ringway_config::Logging;
use ringway_lua::{Answer, Args, Op, Value};
use ringway_rules::{Gauge, Object};

pub use calls::{ScriptCall, ScriptLine, ScriptOrder};
pub use console::WANTS_INPUT;
pub use tasks::{follow, start_task};
pub use waits::{Pacer, perform};

use crate::core::{Core, Scene};
use crate::{Generation, Stat};

/// Answers [`Op::Stats`]. The control core, which has the columns, sets it.
pub static FIGURES: OnceLock<fn(&Generation, Args) -> Answer> = OnceLock::new();

/// What one core keeps for scripts.
#[derive(Default)]
pub struct Desk {
    lines: calls::Lines,
    sockets: sockets::Sockets,
    tasks: Cell<usize>,
    /// The ID of the scripts whose tasks it has started; 0 for none.
    started: Cell<u64>,
}

/// Does what a script asks of the core. `None` if that is nothing for it.
pub fn answer(scene: &Scene, op: Op, args: Args) -> Option<Answer> {
    let (core, newest) = (&scene.core, scene.core.view().scene.clone());
    Some(match op {
        Op::Stats => FIGURES.get()?(&newest.generation, args),
        Op::Info => {
            let mut info =
                scene.generation.program.scripts.as_ref()?.plain_info(&newest.generation.config);
            let uptime = ringway_runtime::now().since(core.shared.started).as_secs();
            let connections = newest.gauge(Object::Process, Gauge::Active);
            info.extend([
                ("Uptime_sec".into(), uptime.into()),
                ("CurrConns".into(), connections.into()),
            ]);
            Ok(Value::Record(info))
        }
        Op::TableInfo | Op::TableEntry | Op::TablePage => {
            tables::answer(&newest.generation, op, args)
        }
        Op::Close => sockets::close(core, args),
        Op::Command => calls::post(core, ScriptOrder::command(args), None),
        Op::ReplacePatterns => calls::post(core, ScriptOrder::replacement(scene, args), None),
        _ => return None,
    })
}

/// Logs a script's line to `logging`, or to standard error, as `tune.lua.log.*` say.
pub fn log(scene: &Scene, logging: &Logging, level: u8, text: String) {
    let settings = &scene.generation.config.global.lua;
    let has_targets = settings.logs_to_loggers && !logging.loggers.is_empty();
    let is_printed = settings.logs_to_stderr.unwrap_or(!has_targets) && level < 7;
    calls::log(&scene.core, Some(logging).filter(|_| has_targets), is_printed, level, text);
}

/// A failure in a stream goes to its frontend's loggers, or without any to the global ones.
pub fn fail_in(frontend: &crate::frontend::Frontend, text: String, is_timeout: bool) {
    let own = Some(&frontend.config().log).filter(|own| !own.loggers.is_empty());
    fail(&frontend.core, own.unwrap_or(&frontend.generation.config.global.log), text, is_timeout);
}

/// Counts and logs a failure, which no setting silences.
fn fail(core: &Rc<Core>, logging: &Logging, text: String, is_timeout: bool) {
    core.counts.increment(Stat::LuaCalls);
    core.counts.increment(Stat::LuaErrors);
    core.counts.add(Stat::LuaTimeouts, is_timeout.into());
    calls::log(core, Some(logging), logging.loggers.is_empty(), 3, text);
}
