//! The control core's handle on the data cores.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::{fmt, io};

use ringway_config::Address;
use ringway_rules::Program;
use ringway_runtime::{CounterSegment, Inbox, inbox, ring_entries};
use socket2::{SockAddr, Socket};

use crate::core::{self, INBOX_CAPACITY, Launch, Report, SharedCores};
use crate::generation::Generation;
use crate::log::Logs;
use crate::net::{self, Bound, Descriptors, Namespaces};
use crate::stats::Rows;
use crate::status::Info;

/// Where one data core runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CorePlan {
    /// The CPUs that it may run on. With none, it is not pinned.
    pub cpus: Vec<usize>,
    /// The NUMA node for its memory.
    pub node: Option<usize>,
    /// Its thread group, counted from 0.
    pub group: usize,
}

/// An address that is being served.
#[derive(Clone, Debug)]
pub struct Listening {
    pub frontend: String,
    /// With the real port, where the configuration said 0.
    pub address: Address,
}

/// News from the data cores.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// A warning for the operator.
    Notice(String),
    /// After [`Engine::soft_stop`], the last connection has ended. It comes once.
    Stopped,
}

/// Why the engine did not start. The text names the cause, and the line where there is one.
#[derive(Debug)]
pub struct StartError(String);

/// The running data cores. Dropping it closes every connection and ends their threads.
pub struct Engine {
    generation: Arc<Generation>,
    shared: Arc<SharedCores>,
    listening: Vec<Listening>,
    reports: Inbox<Report>,
    logs: Mutex<Option<Logs>>,
    limits: (u32, u64),
    news: Mutex<News>,
    threads: Vec<JoinHandle<()>>,
}

struct News {
    warnings: VecDeque<String>,
    stopped: bool,
}

impl Engine {
    /// Binds every listener and starts one thread for each of `plans`. Clients wait in the
    /// backlog until [`Self::open`], so privileges can be dropped in between.
    pub fn start(program: Program, plans: Vec<CorePlan>) -> Result<Self, StartError> {
        let config = program.config().clone();
        let mut warnings = Vec::new();
        let groups: Vec<_> = plans.iter().map(|plan| plan.group).collect();
        let descriptors = Descriptors::raise_limit(&config.global)?;
        let namespaces = Namespaces::open(&config)?;
        let backlog = config.global.maxconn.unwrap_or(u32::MAX);
        let bound = net::bind_all(&config, &groups, &namespaces, backlog, &mut warnings)?;
        let maxconn = descriptors.maxconn(&config, plans.len(), &bound, &mut warnings);

        let mut rows = Rows::new();
        program.tls.warm_up();
        let generation = Arc::new(Generation::new(program, maxconn, &bound, namespaces, &mut rows));
        generation.try_server_options(&mut warnings)?;

        let failed = |error| StartError(format!("cannot set up the data cores: {error}"));
        let inboxes: io::Result<Vec<_>> = plans.iter().map(|_| inbox(INBOX_CAPACITY)).collect();
        let (outboxes, inboxes): (_, Vec<_>) = inboxes.map_err(failed)?.into_iter().unzip();
        let (control, reports) = inbox(INBOX_CAPACITY).map_err(failed)?;
        let (log_outbox, logs) = Logs::new().map_err(failed)?;
        let sockets = sockets_by_core(&bound, plans.len());
        let shared = Arc::new(SharedCores {
            inboxes: outboxes,
            control,
            logs: log_outbox,
            counters: Arc::new(CounterSegment::new(plans.len(), rows.slots()).map_err(failed)?),
            connections: plans.iter().map(|_| AtomicU32::new(0).into()).collect(),
            accepting: sockets.iter().map(Vec::len).sum::<usize>().into(),
            started: ringway_runtime::Instant::read(),
            news: 0.into(),
            open: false.into(),
            stopping: false.into(),
            exiting: false.into(),
            idle_limit: descriptors.idle_limit(plans.len()),
        });
        let listening = bound.into_iter().map(|bound| Listening {
            frontend: generation.config.frontends[bound.frontend].name.clone(),
            address: bound.address,
        });
        let mut engine = Self {
            listening: listening.collect(),
            generation,
            shared,
            reports,
            logs: Mutex::new(Some(logs)),
            limits: (maxconn, descriptors.limit()),
            news: Mutex::new(News { warnings: warnings.into(), stopped: false }),
            threads: Vec::new(),
        };
        engine.launch(plans, inboxes, sockets)?;
        // This makes the descriptor readable, so that the warnings are collected.
        let _ = engine.shared.control.send(Report::Drained);
        Ok(engine)
    }

    fn launch(
        &mut self,
        plans: Vec<CorePlan>,
        inboxes: Vec<Inbox<core::Message>>,
        sockets: Vec<Vec<(usize, Arc<Socket>)>>,
    ) -> Result<(), StartError> {
        let (started, outcomes) = mpsc::channel();
        let ring_entries = ring_entries(plans.len());
        for (index, ((plan, inbox), sockets)) in
            plans.into_iter().zip(inboxes).zip(sockets).enumerate()
        {
            let (shared, generation) = (self.shared.clone(), self.generation.clone());
            let started = started.clone();
            let launch =
                Launch { index, plan, ring_entries, shared, generation, inbox, sockets, started };
            let thread = thread::Builder::new()
                .name(format!("ringway-{}", index + 1))
                .spawn(move || core::run(launch))
                .map_err(|error| {
                    StartError(format!("cannot start thread {}: {error}", index + 1))
                })?;
            self.threads.push(thread);
        }
        drop(started);
        outcomes.into_iter().collect()
    }

    /// Starts accepting connections.
    pub fn open(&self) {
        self.shared.open.store(true, SeqCst);
        self.shared.announce();
    }

    /// The access log lines of all cores; `None` if they were taken before. Each core sends its
    /// last lines before dropping the engine returns.
    pub fn take_logs(&self) -> Option<Logs> {
        self.logs.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    /// The limits and totals of the whole process.
    pub fn info(&self) -> Info {
        Info::read(&self.generation, &self.shared, self.limits)
    }

    /// The TLS towards one server, for its checks.
    pub fn connector(&self, backend: usize, server: usize) -> Option<&ringway_tls::Connector> {
        self.generation.program.tls.connector(backend, server).map(|own| &**own)
    }

    /// Every address that was bound, in the order of the configuration.
    pub fn listeners(&self) -> &[Listening] {
        &self.listening
    }

    /// Records a health check's verdict. Servers start up. Each core acts on it at its next request.
    pub fn set_health(&self, backend: usize, server: usize, up: bool) {
        let shared = &self.generation.backends[backend];
        shared.set_health(&self.generation.config.backends[backend], server, up);
        if !shared.line.is_empty() {
            self.shared.announce();
        }
    }

    /// A non-blocking socket, not yet connected, for checking a server at `address`. It has the
    /// server's namespace and options.
    pub fn check_socket(
        &self,
        backend: usize,
        server: usize,
        address: &SockAddr,
    ) -> io::Result<Socket> {
        net::server_socket(&self.generation, backend, server, address, &mut drop)
    }

    /// Stops accepting, closes idle connections, and lets the others finish.
    pub fn soft_stop(&self) {
        self.shared.stopping.store(true, SeqCst);
        self.shared.announce();
        let _ = self.shared.control.send(Report::Drained);
    }

    /// Becomes readable when [`Self::next_event`], having returned `None`, may have more.
    pub fn event_fd(&self) -> BorrowedFd<'_> {
        self.reports.as_fd()
    }

    /// The next event, if there is one. It never blocks.
    pub fn next_event(&self) -> Option<Event> {
        let mut news = self.news.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(warning) = news.warnings.pop_front() {
            return Some(Event::Notice(warning));
        }
        while let Some(report) = self.reports.try_receive() {
            if let Report::Notice(text) = report {
                return Some(Event::Notice(text));
            }
        }
        let drained = self.shared.stopping.load(SeqCst)
            && self.shared.accepting.load(SeqCst) == 0
            && self.shared.connections.iter().all(|count| count.load(SeqCst) == 0);
        (drained && !std::mem::replace(&mut news.stopped, true)).then_some(Event::Stopped)
    }

    /// The counters of every thread, frontend, backend and server, one to a line.
    pub fn status(&self) -> String {
        crate::status::render(&self.generation, &self.shared)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.shared.exiting.store(true, SeqCst);
        self.shared.announce();
        for thread in self.threads.drain(..) {
            // A core that panics ends the process, so there is no error to see here.
            let _ = thread.join();
        }
    }
}

fn sockets_by_core(bound: &[Bound], cores: usize) -> Vec<Vec<(usize, Arc<Socket>)>> {
    let mut sockets = vec![Vec::new(); cores];
    for (listener, bound) in bound.iter().enumerate() {
        for shard in &bound.shards {
            shard
                .cores
                .iter()
                .for_each(|&core| sockets[core].push((listener, shard.socket.clone())));
        }
    }
    sockets
}

impl StartError {
    pub(crate) fn new(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Display for StartError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for StartError {}
