//! The control core's part in Lua scripts: their log lines, their orders, their commands and the
//! events of servers.

mod events;

use std::os::unix::net::UnixStream;
use std::rc::Rc;

use ringway_config::{AccessLevel, LogLevel};
use ringway_lua::{Answer, Value};
use ringway_proxy::{ScriptCall, ScriptLine, ScriptOrder};

pub use events::{Check, Occasion};

use crate::admin::{self, Session};
use crate::executor::{self, Lock, Stream};
use crate::running::Running;
use crate::stats;

#[derive(Default)]
pub struct Scripts {
    /// Orders are carried out as they came.
    turn: Lock,
    pub servers: events::Servers,
}

impl Scripts {
    /// Lets the scripts of a new load begin.
    pub fn follow(&self, running: &Running) {
        ringway_proxy::SCRIPT_FIGURES.get_or_init(|| stats::figures_for_script);
        let generation = running.engine.generation();
        self.servers.start_afresh(running, &generation);
        let Some(scripts) = &generation.program.scripts else { return };
        if let Err(error) = scripts.launch() {
            running.warn(&format!(
                "the shared Lua state has no thread, so cores take turns in it: {error}"
            ));
        }
        running.engine.announce();
        let (settings, global) = (&scripts.settings, &generation.config.global.log);
        let logging =
            Some(global).filter(|_| settings.logs_to_loggers).cloned().unwrap_or_default();
        for (level, text) in scripts.take_lines() {
            let is_printed =
                settings.logs_to_stderr.unwrap_or(logging.loggers.is_empty()) && level < 7;
            log(running, &ScriptLine { logging: logging.clone(), is_printed, level, text });
        }
    }
}

pub fn answer(running: &Rc<Running>, call: Box<ScriptCall>) {
    if let ScriptOrder::Log(lines) = &call.order {
        return lines.iter().for_each(|line| log(running, line));
    }
    let running = running.clone();
    executor::detach(async move {
        let _turn = running.scripts.turn.take().await;
        if let Some(Err(why)) = call.answer(obey(&running, &call.order).await) {
            running.warn(&format!(
                "what a Lua script has asked for has failed: {}",
                why.trim_end().escape_debug()
            ));
        }
    });
}

async fn obey(running: &Rc<Running>, order: &ScriptOrder) -> Answer {
    match order {
        ScriptOrder::Log(_) => Ok(Value::Nil),
        ScriptOrder::Info => Ok(stats::info_for_script(running)),
        ScriptOrder::Replace(table, entries) => {
            let (_turn, table, entries) =
                (running.turn.take().await, table.clone(), entries.clone());
            executor::blocking(move || {
                table.replace_all(&entries).map_err(|invalid| invalid.message)
            })
            .await?;
            Ok(Value::Nil)
        }
        ScriptOrder::Command(words, payload) => {
            // These commands send at most a few lines ahead of their answer, which nobody reads.
            let (near, _far) = UnixStream::pair().map_err(|error| error.to_string())?;
            let stream = Stream::accepted(std::os::fd::OwnedFd::from(near).into())
                .map_err(|error| error.to_string())?;
            let mut session = Session::new(running.clone(), stream, AccessLevel::Admin);
            admin::run(&mut session, words, payload.as_deref()).await.map(Value::from)
        }
    }
}

fn log(running: &Running, line: &ScriptLine) {
    let (name, level) = LogLevel::NAMES
        .into_iter()
        .find(|(_, own)| *own as u8 == line.level)
        .unwrap_or(("err", LogLevel::Err));
    running.log.emit(&line.logging, level, &line.text);
    if line.is_printed {
        running.console().info(format_args!("{name}: {}", line.text));
    }
}
