//! Log output.
//!
//! One thread takes the data cores' batches, gives each line its header and queues it for its
//! targets. Each target has a bounded queue and a thread of its own, so a slow one holds up nothing.

mod files;
mod header;
mod output;
mod router;
mod sink;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use ringway_config::{Config, FcgiApp, Frontend, LogLevel, LogTarget, Logging};
use ringway_proxy::{Engine, FrontendState, Generation, Logs};

use crate::console;
pub use files::{Files, open_files, reopen_files};
use header::{Clock, Header, Message, Sender};
use output::Output;
use router::{Router, Routing};
pub use sink::Sink;

/// The most targets, and so threads, that a configuration may have.
const MAX_TARGETS: usize = 256;
/// How long an exit waits for the targets to take what is queued.
const FLUSH_TIME: Duration = Duration::from_secs(2);

/// The open targets.
pub struct Log {
    targets: RefCell<Targets>,
    clock: RefCell<Clock>,
    /// Until a frontend first logs.
    batches: Cell<Option<Logs>>,
    router: RefCell<Option<Router>>,
    /// The lines that closed targets had lost.
    dropped: Cell<u64>,
}

struct Targets {
    /// Those that lead to one file share a sink.
    sinks: HashMap<LogTarget, Arc<Sink>>,
    /// Those of the newest generation, and those that have gone but may still have streams.
    frontends: HashMap<u64, (Weak<FrontendState>, Arc<Frontend>)>,
    apps: Arc<Vec<Arc<FcgiApp>>>,
    sender: Sender,
}

impl Log {
    /// Opens every target, and reads the time zone. The error names the cause.
    pub fn open(engine: &Engine, files: Files) -> Result<Self, String> {
        let generation = engine.generation();
        let sender = Sender::new(&generation.config.global);
        let log = Self {
            targets: Targets {
                sinks: HashMap::new(),
                frontends: HashMap::new(),
                apps: <_>::default(),
                sender,
            }
            .into(),
            clock: Clock::new().into(),
            batches: engine.take_logs().into(),
            router: RefCell::default(),
            dropped: Cell::new(0),
        };
        log.follow(&generation, files).map(|()| log)
    }

    /// Takes up the targets of a generation that is about to be swapped in. An error changes nothing.
    pub fn follow(&self, generation: &Generation, mut files: Files) -> Result<(), String> {
        let (old, config) = (self.targets.borrow(), &generation.config);
        let mut frontends = old.frontends.clone();
        frontends.retain(|_, (state, _)| state.strong_count() > 0);
        let current =
            generation.frontends.iter().zip(&config.frontends).filter(|(_, own)| !own.disabled);
        frontends.extend(
            current.map(|(shared, own)| {
                (shared.state.id, (Arc::downgrade(&shared.state), own.clone()))
            }),
        );
        let mut new = Targets {
            sinks: HashMap::new(),
            frontends,
            apps: config.fcgi_apps.clone(),
            sender: Sender::new(&config.global),
        };
        let opened = new.open(config, &old, &mut files, &self.clock.borrow());
        let started = opened.and_then(|()| self.start_router(&new));
        if let Err(cause) = started {
            new.lacking_in(&old).iter().for_each(|sink| sink.close(Instant::now()));
            return Err(cause);
        }
        let retired = old.lacking_in(&new);
        self.dropped.update(|count| count + retired.iter().map(|sink| sink.dropped()).sum::<u64>());
        match &*self.router.borrow() {
            Some(router) => router.switch(Routing::new(&new, self.clock.borrow().clone()), retired),
            None => retired.iter().for_each(|sink| sink.close(Instant::now())),
        }
        drop(old);
        self.targets.replace(new);
        self.reopen(files);
        Ok(())
    }

    fn start_router(&self, targets: &Targets) -> Result<(), String> {
        if targets.sources().any(|(_, logging)| !logging.loggers.is_empty())
            && let Some(batches) = self.batches.take()
        {
            let router = Router::start(Routing::new(targets, self.clock.borrow().clone()), batches);
            self.router
                .replace(Some(router.map_err(|e| format!("cannot start a log thread: {e}"))?));
        }
        Ok(())
    }

    /// From now on the console shares standard error's queue, and never blocks.
    pub fn take_console(&self) {
        console::queue_through(self.targets.borrow().sinks[&LogTarget::Fd(2)].clone());
    }

    /// Sends one of the control core's own messages to each logger that takes its level.
    pub fn emit(&self, logging: &Logging, level: LogLevel, text: &str) {
        let (message, targets) =
            (Message::plain(level, text, SystemTime::now()), self.targets.borrow());
        for logger in logging.loggers.iter().filter(|logger| level <= logger.least_severe) {
            let Some(sink) = targets.sinks.get(&logger.target) else { continue };
            let mut line = Vec::new();
            let header = Header::new(logger, logging, &targets.sender);
            header.write(&message, &mut self.clock.borrow_mut(), &mut line);
            sink.push_line(&line);
        }
    }

    /// Has each of `files` take the place of its namesake, after the lines that are being written to that.
    pub fn reopen(&self, files: Files) {
        for (path, file) in files {
            self.targets
                .borrow()
                .sinks
                .get(&LogTarget::File(path))
                .inspect(|sink| sink.reopen(file));
        }
    }

    pub fn reopen_by_name(&self) {
        let targets = self.targets.borrow();
        self.reopen(reopen_files(targets.sinks.keys().filter_map(files::path_of)));
    }

    /// How many lines the targets have lost.
    pub fn dropped(&self) -> u64 {
        self.targets.borrow().distinct().map(|sink| sink.dropped()).sum::<u64>()
            + self.dropped.get()
    }

    /// Writes what is queued. Shut the engine down first, to get its last lines.
    pub fn close(&self) {
        self.router.take().into_iter().for_each(Router::finish);
        let (deadline, targets) = (Instant::now() + FLUSH_TIME, self.targets.borrow());
        // The others may have something to say on standard error.
        let console = &targets.sinks[&LogTarget::Fd(2)];
        let others = targets.distinct().filter(|sink| !Arc::ptr_eq(sink, console));
        others.chain([console]).for_each(|sink| sink.close(deadline));
    }
}

impl Targets {
    /// Whatever data cores write lines for, each with the ID that those lines have.
    fn sources(&self) -> impl Iterator<Item = (u64, &Logging)> {
        let frontends = self.frontends.iter().map(|(&id, (_, frontend))| (id, &frontend.log));
        frontends.chain(self.apps.iter().map(|app| (app.log_id(), &app.log)))
    }

    /// Finds a sink for each target: one of the `old`, or a new one. Takes the `files` that those need.
    fn open(
        &mut self,
        config: &Config,
        old: &Self,
        files: &mut Files,
        clock: &Clock,
    ) -> Result<(), String> {
        let parting = self.frontends.values().map(|(_, frontend)| &frontend.log);
        let (mut wanted, mut seen) = (Vec::new(), HashSet::new());
        for logging in files::loggings(config).chain(parting) {
            for logger in logging.loggers.iter().filter(|logger| seen.insert(&logger.target)) {
                wanted.push((
                    logger.target.clone(),
                    Some(Header::new(logger, logging, &self.sender)),
                ));
            }
        }
        wanted.extend((!seen.contains(&LogTarget::Fd(2))).then_some((LogTarget::Fd(2), None)));
        for (target, header) in wanted {
            let sink = old.sinks.get(&target).cloned().map(Ok).unwrap_or_else(|| {
                let file = files::path_of(&target).and_then(|path| files.remove(path));
                let output = Output::open(&target, file)?;
                let mut others = self.sinks.values().chain(old.sinks.values());
                match others.find(|other| other.file.is_some() && other.file == output.identity()) {
                    Some(same) => Ok(same.clone()),
                    None => Sink::start(output, header, clock.clone()),
                }
            });
            self.sinks
                .insert(target.clone(), sink.map_err(|e| format!("cannot log to {target}: {e}"))?);
        }
        Ok(())
    }

    fn distinct(&self) -> impl Iterator<Item = &Arc<Sink>> {
        let mut seen = HashSet::new();
        self.sinks.values().filter(move |sink| seen.insert(Arc::as_ptr(sink)))
    }

    fn lacking_in(&self, other: &Self) -> Vec<Arc<Sink>> {
        let is_lacking =
            |sink: &&Arc<Sink>| !other.sinks.values().any(|each| Arc::ptr_eq(each, sink));
        self.distinct().filter(is_lacking).cloned().collect()
    }
}
