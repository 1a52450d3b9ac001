//! What the control core's tasks share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use ringway_config::{Config, LogLevel};
use ringway_proxy::{Engine, Sockets};

use crate::admin::Listeners;
use crate::checks::Checks;
use crate::console::Console;
use crate::edits::Edits;
use crate::executor::Lock;
use crate::handoff::{Channel, Digests};
use crate::log::Log;
use crate::reload::MasterLink;
use crate::start::Invocation;

pub struct Running {
    pub invocation: Arc<Invocation>,
    pub engine: Engine,
    pub log: Log,
    pub checks: Checks,
    pub certificates: crate::certificates::Certificates,
    pub discovery: crate::discovery::Discovery,
    pub http_client: crate::http_client::HttpClient,
    pub acme: crate::acme::Certificates,
    pub otel: crate::otel::Exporter,
    pub commands: Listeners,
    pub key_sets: crate::key_sets::KeySets,
    pub mailer: crate::mail::Mailer,
    pub scripts: crate::scripts::Scripts,
    pub peers: crate::peers::Peers,
    pub tables: crate::tables::Keeper,
    pub started: Instant,
    pub meter: crate::stats::Meter,
    /// All that it listens on. Empty once it is stopping.
    pub sockets: RefCell<Sockets>,
    /// The files that the configuration was loaded from.
    pub files: RefCell<Digests>,
    /// What they say, and what the load said of them.
    pub written: RefCell<ringway_config::Written>,
    pub load_output: RefCell<String>,
    /// How the running configuration differs from those files.
    pub edits: RefCell<Edits>,
    /// Held by whoever changes the configuration, so that a reload loses no edit.
    pub turn: Lock,
    pub master: Option<MasterLink>,
    /// The reloads that have been taken up in place.
    pub reloads: Cell<u32>,
    /// Whether a signal has asked for one that has not begun.
    pub is_reload_due: Cell<bool>,
    /// Whether a new process has taken over from this one, which has no master.
    pub is_succeeded: Cell<bool>,
}

impl Running {
    pub fn new(
        invocation: Invocation,
        engine: Engine,
        log: Log,
        sockets: Sockets,
        files: Digests,
        master: Option<Arc<Channel>>,
    ) -> Self {
        Self {
            invocation: Arc::new(invocation),
            meter: crate::stats::Meter::new(&engine),
            engine,
            log,
            checks: Checks::default(),
            certificates: <_>::default(),
            commands: Listeners::default(),
            discovery: <_>::default(),
            http_client: <_>::default(),
            key_sets: <_>::default(),
            acme: <_>::default(),
            otel: <_>::default(),
            mailer: <_>::default(),
            scripts: <_>::default(),
            peers: <_>::default(),
            tables: <_>::default(),
            started: Instant::now(),
            sockets: sockets.into(),
            files: files.into(),
            written: RefCell::default(),
            load_output: RefCell::default(),
            edits: RefCell::default(),
            turn: Lock::default(),
            master: master.map(MasterLink::new),
            reloads: Cell::new(0),
            is_reload_due: Cell::new(false),
            is_succeeded: Cell::new(false),
        }
    }

    /// The configuration in force, edits included.
    pub fn config(&self) -> Arc<Config> {
        self.engine.generation().config.clone()
    }

    /// Whether it is stopping, or about to.
    pub fn is_leaving(&self) -> bool {
        self.is_succeeded.get() || self.engine.is_stopping()
    }

    pub fn console(&self) -> Console {
        Console::new(self.config().global.process.quiet)
    }

    /// Tells the console and the global loggers.
    pub fn warn(&self, text: &str) {
        self.console().warning(text);
        self.log.emit(&self.config().global.log, LogLevel::Warning, text);
    }

    /// The same, for what is no cause for concern.
    pub fn inform(&self, text: &str) {
        self.console().notice(text);
        self.log.emit(&self.config().global.log, LogLevel::Notice, text);
    }

    /// Brings the tasks of the control core in line with a whole new generation.
    pub fn follow_reload(self: &Rc<Self>) {
        self.checks.follow_all(self);
        self.scripts.follow(self);
        self.discovery.follow_all(self);
        self.key_sets.follow(self);
        self.commands.follow(self);
        self.tables.follow(self);
        self.acme.follow(self);
        self.certificates.follow(self);
        self.otel.follow(self);
        self.follow_datagram_binds();
    }

    pub fn follow_datagram_binds(&self) {
        let outcome = self.log.receive(&self.engine, &self.sockets.borrow());
        outcome.unwrap_or_else(|cause| self.warn(&cause));
    }
}
