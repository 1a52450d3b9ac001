//! Log output.
//!
//! One thread takes the data cores' batches, gives each line its header and queues it for its
//! targets. Each target has a bounded queue and a thread of its own, so a slow one holds up nothing.

mod datagrams;
mod destination;
mod files;
mod header;
mod lines;
mod link;
mod output;
mod relay;
mod remote;
pub mod ring;
mod router;
mod servers;
mod sink;
mod targets;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use ringway_config::{self as config, LogLevel, LogTarget, Logging, TraceSource, Traces};
use ringway_proxy::{Engine, Generation, Inspector, Logs, Sockets, tracing};

use crate::console;
use datagrams::Receiver;
use destination::Destination;
pub use files::{Files, open_files, open_ring_files, reopen_files};
use header::{Clock, Header, Message};
use lines::Lines;
use ring::Ring;
use router::{Router, Routing};
pub use sink::{Figures, Sink, gap_notice};
use targets::{Opener, STDERR, Targets};

/// How long an exit waits for the targets to take what is queued.
const FLUSH_TIME: Duration = Duration::from_secs(2);

/// The open targets.
pub struct Log {
    targets: RefCell<Targets>,
    clock: RefCell<Clock>,
    inspector: Inspector,
    /// Until something first logs.
    batches: Cell<Option<Logs>>,
    router: RefCell<Option<Router>>,
    receiver: RefCell<Option<Receiver>>,
    /// The traces as the files last had them, and every sink that a trace has had.
    traces: RefCell<Traces>,
    trace_sinks: RefCell<BTreeSet<String>>,
}

impl Log {
    /// Opens every target, and reads the time zone. The error names the cause.
    pub fn open(engine: &Engine, files: Files, ring_files: Files) -> Result<Self, String> {
        let (targets, router, receiver, traces, trace_sinks) = Default::default();
        let (clock, batches) = (Clock::new().into(), engine.take_logs().into());
        let inspector = engine.inspector();
        let log =
            Self { targets, clock, inspector, batches, router, receiver, traces, trace_sinks };
        log.follow(&engine.generation(), files, ring_files).map(|()| log)
    }

    /// Takes up the targets of a generation that is about to be swapped in. An error changes nothing.
    /// A trace that a command has set stays, unless the files now say something new of its source, or
    /// have lost its ring.
    pub fn follow(
        &self,
        generation: &Generation,
        files: Files,
        ring_files: Files,
    ) -> Result<(), String> {
        let written = &generation.config.global.traces;
        self.note_sinks(written);
        self.replace_targets(generation, files, ring_files)?;
        let earlier = self.traces.replace(written.clone());
        for ((&source, new), old) in TraceSource::ALL.iter().zip(&written.0).zip(&earlier.0) {
            let has_lost_its_sink = tracing::settings(source)
                .sink
                .is_some_and(|sink| generation.config.sink_names().all(|name| name != sink));
            if new != old || has_lost_its_sink {
                tracing::configure(source, new.clone());
            }
        }
        Ok(())
    }

    /// Opens the ways to the sinks of `traces`.
    pub fn prepare_for(&self, traces: &Traces, generation: &Generation) -> Result<(), String> {
        match self.note_sinks(traces) {
            true => self.replace_targets(generation, Files::new(), Files::new()),
            false => Ok(()),
        }
    }

    /// Says whether any is new.
    fn note_sinks(&self, traces: &Traces) -> bool {
        let names = traces.0.iter().filter_map(|trace| trace.sink.clone());
        names.filter(|name| self.trace_sinks.borrow_mut().insert(name.clone())).count() > 0
    }

    fn replace_targets(
        &self,
        generation: &Generation,
        mut files: Files,
        ring_files: Files,
    ) -> Result<(), String> {
        let (old, clock) = (self.targets.borrow(), self.clock.borrow().clone());
        let mut new = Targets::new(generation, &old, &self.trace_sinks.borrow());
        let (inspector, moves) = (&self.inspector, Vec::new());
        let mut opener =
            Opener { old: &old, inspector, clock: &clock, files: &mut files, ring_files, moves };
        let close = |all: Vec<Destination>| {
            all.iter().flat_map(Destination::retire).for_each(|sink| sink.close(Instant::now()))
        };
        let opened = new.open(&generation.config, &mut opener);
        opened
            .and_then(|()| self.start_router(&new))
            .inspect_err(|_| close(new.lacking_in(&old)))?;
        opener.moves.into_iter().for_each(|(ring, memory)| ring.move_to(memory));
        match &*self.router.borrow() {
            Some(router) => router.switch(Routing::new(&new, clock), old.lacking_in(&new)),
            None => close(old.lacking_in(&new)),
        }
        drop(old);
        self.targets.replace(new);
        self.reopen(files);
        Ok(())
    }

    fn start_router(&self, targets: &Targets) -> Result<(), String> {
        let forwards = targets.frontends.values().any(|(_, own)| own.forwarding.is_some());
        if (forwards || targets.sources().any(|(_, logging)| !logging.loggers.is_empty()))
            && let Some(batches) = self.batches.take()
        {
            let router = Router::start(Routing::new(targets, self.clock.borrow().clone()), batches);
            self.router
                .replace(Some(router.map_err(|e| format!("cannot start a log thread: {e}"))?));
        }
        Ok(())
    }

    /// Reads from the `dgram-bind` sockets among `sockets`, and from no others.
    pub fn receive(&self, engine: &Engine, sockets: &Sockets) -> Result<(), String> {
        let (generation, mut receiver) = (engine.generation(), self.receiver.borrow_mut());
        let all = sockets.for_syslog(&generation.config).into_iter();
        let inlets: Vec<_> =
            all.map(|(index, it)| (generation.frontends[index].state.id, it)).collect();
        receiver.take_if(|present| !present.reads(&inlets));
        if receiver.is_none() && !inlets.is_empty() {
            let started = Receiver::start(inlets, engine.log_writer());
            *receiver = Some(started.map_err(|e| format!("cannot read from `dgram-bind`: {e}"))?);
        }
        Ok(())
    }

    /// From now on the console shares standard error's queue, and never blocks.
    pub fn take_console(&self) {
        self.targets.borrow().sink(&STDERR).cloned().into_iter().for_each(console::queue_through);
    }

    /// Sends one of the control core's own messages to each logger that takes its level.
    pub fn emit(&self, logging: &Logging, level: LogLevel, text: &str) {
        let (message, targets) =
            (Message::plain(level, text, SystemTime::now()), self.targets.borrow());
        for logger in logging.loggers.iter().filter(|logger| level <= logger.least_severe) {
            let Some(destination) = targets.open.get(&logger.target) else { continue };
            let (header, mut line) =
                (Header::new(logger, logging, &targets.sender), Lines::default());
            let write = |out: &mut _| header.write(&message, &mut self.clock.borrow_mut(), out);
            destination.stage(&mut line, message.text, write);
            destination.push(&mut line);
        }
    }

    /// Adds an event for programs that work beside Ringway.
    pub fn announce(&self, event: &str) {
        self.ring(config::Ring::DPAPI).inspect(|ring| ring.keep([event.as_bytes()]));
    }

    pub fn ring(&self, name: &str) -> Option<Arc<Ring>> {
        self.targets.borrow().ring(&LogTarget::Ring(name.into())).cloned()
    }

    /// Has each of `files` take the place of its namesake, after the lines that are being written to that.
    pub fn reopen(&self, files: Files) {
        for (path, file) in files {
            self.targets.borrow().sink(&LogTarget::File(path)).inspect(|sink| sink.reopen(file));
        }
    }

    pub fn reopen_by_name(&self) {
        let targets = self.targets.borrow();
        self.reopen(reopen_files(targets.open.keys().filter_map(files::path_of)));
    }

    /// How many lines the targets have lost.
    pub fn dropped(&self) -> u64 {
        sink::DROPPED.load(Relaxed)
    }

    /// The same of the sink that a trace or `show events` calls `name`.
    pub fn dropped_by(&self, name: &str) -> u64 {
        let targets = self.targets.borrow();
        let sinks =
            targets.open.get(&targets::sink_target(name)).into_iter().flat_map(Destination::sinks);
        sinks.map(|sink| sink.figures().dropped).sum()
    }

    /// How many messages `log-forward` sections have taken in.
    pub fn received(&self) -> u64 {
        router::RECEIVED.load(Relaxed)
    }

    /// By the name of each queue, and of each backend for the lines that found no server.
    pub fn figures(&self) -> Vec<(String, Figures)> {
        let mut all = Vec::new();
        for destination in self.targets.borrow().distinct() {
            all.extend(destination.sinks().iter().map(|sink| (sink.name.clone(), sink.figures())));
            if let Destination::Backend(servers) = destination {
                all.push((servers.name(), Figures { dropped: servers.unsent(), ..<_>::default() }));
            }
        }
        all.sort_by(|one, other| one.0.cmp(&other.0));
        all
    }

    /// Writes what is queued. Shut the engine down first, to get its last lines.
    pub fn close(&self) {
        self.receiver.take();
        self.router.take().into_iter().for_each(Router::finish);
        let (deadline, targets) = (Instant::now() + FLUSH_TIME, self.targets.borrow());
        // The others may have something to say on standard error.
        let console = targets.sink(&STDERR);
        let mut others: Vec<_> = targets.distinct().flat_map(Destination::retire).collect();
        others.retain(|sink| console.is_none_or(|console| !Arc::ptr_eq(sink, console)));
        others.iter().for_each(|sink| sink.close(Instant::now()));
        others.iter().chain(console).for_each(|sink| sink.close(deadline));
    }
}
