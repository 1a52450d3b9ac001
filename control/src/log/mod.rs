//! Log output.
//!
//! One thread takes the data cores' batches, gives each line its header and queues it for its
//! targets. Each target has a bounded queue and a thread of its own, so a slow one holds up nothing.

mod header;
mod output;
mod router;
mod sink;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use ringway_config::{Config, LogLevel, LogTarget, Logging};
use ringway_proxy::Engine;

use crate::console;
use header::{Clock, Header, Message, Sender};
use output::Output;
use router::Router;
pub use sink::Sink;

/// The most targets, and so threads, that a configuration may have.
const MAX_TARGETS: usize = 256;
/// How long an exit waits for the targets to take what is queued.
const FLUSH_TIME: Duration = Duration::from_secs(2);

/// The open targets. Dropping this flushes them.
pub struct Log {
    /// The first is standard error.
    sinks: Vec<Arc<Sink>>,
    /// The index in `sinks` of each target. Targets that lead to one file share a sink.
    targets: HashMap<LogTarget, usize>,
    sender: Sender,
    clock: RefCell<Clock>,
    router: Cell<Option<Router>>,
}

impl Log {
    /// Opens every target of `config`, and reads the time zone. The error names the cause.
    pub fn open(config: &Config) -> Result<Self, String> {
        let frontends = config.frontends.iter().filter(|f| !f.disabled).map(|f| &f.log);
        let backends = config.backends.iter().filter(|b| !b.disabled).map(|b| &b.log);
        let all = [&config.global.log].into_iter().chain(frontends).chain(backends);
        let (sender, clock) = (Sender::new(&config.global), Clock::new());
        let mut wanted = vec![(LogTarget::Fd(2), None)];
        let mut seen = std::collections::HashSet::new();
        for logging in all {
            for logger in logging.loggers.iter().filter(|logger| seen.insert(&logger.target)) {
                wanted.push((logger.target.clone(), Some(Header::new(logger, logging, &sender))));
            }
        }
        if seen.len() > MAX_TARGETS {
            return Err(format!(
                "there are {} log targets; the limit is {MAX_TARGETS}",
                seen.len()
            ));
        }
        let (mut outputs, mut targets) = (Vec::<(Output, Option<Header>)>::new(), HashMap::new());
        for (target, header) in wanted {
            let output =
                Output::open(&target).map_err(|e| format!("cannot log to {target}: {e}"))?;
            let index = outputs.iter().position(|(other, _)| other.is_same_file(&output));
            targets.insert(target, index.unwrap_or(outputs.len()));
            match index {
                Some(index) => outputs[index].1 = outputs[index].1.take().or(header),
                None => outputs.push((output, header)),
            }
        }
        let start = |(output, header)| Sink::start(output, header, clock.clone());
        let sinks: io::Result<_> = outputs.into_iter().map(start).collect();
        let sinks = sinks.map_err(|error| format!("cannot start a log thread: {error}"))?;
        Ok(Self { sinks, targets, sender, clock: clock.into(), router: Cell::new(None) })
    }

    /// Starts passing on the lines of the data cores. Drop `engine` first, to get its last ones.
    pub fn follow(&self, config: &Config, engine: &Engine) -> io::Result<()> {
        if config.frontends.iter().any(|frontend| !frontend.log.loggers.is_empty())
            && let Some(batches) = engine.take_logs()
        {
            self.router.set(Some(Router::start(self, config, batches)?));
        }
        Ok(())
    }

    /// From now on the console shares standard error's queue, and never blocks.
    pub fn take_console(&self) {
        console::queue_through(self.sinks[0].clone());
    }

    /// Sends one of the control core's own messages to each logger that takes its level.
    pub fn emit(&self, logging: &Logging, level: LogLevel, text: &str) {
        let message = Message::plain(level, text, SystemTime::now());
        for logger in logging.loggers.iter().filter(|logger| level <= logger.least_severe) {
            let Some(&index) = self.targets.get(&logger.target) else { continue };
            let mut line = Vec::new();
            let header = Header::new(logger, logging, &self.sender);
            header.write(&message, &mut self.clock.borrow_mut(), &mut line);
            self.sinks[index].push_line(&line);
        }
    }

    /// Has each file opened again by its name, after the lines that are being written to it.
    pub fn reopen(&self) {
        self.sinks.iter().for_each(|sink| sink.reopen());
    }

    /// How many lines the targets have lost.
    pub fn dropped(&self) -> u64 {
        self.sinks.iter().map(|sink| sink.dropped()).sum()
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        if let Some(router) = self.router.take() {
            router.finish();
        }
        let deadline = Instant::now() + FLUSH_TIME;
        self.sinks.iter().rev().for_each(|sink| sink.close(deadline));
    }
}
