//! The control core's handle on the data cores.

mod checks;
mod inspect;
mod swap;
mod tend;
mod trim;
mod watchdog;

use std::collections::{HashMap, VecDeque};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::{fmt, io};

use arc_swap::ArcSwap;
use ringway_rules::Program;
use ringway_runtime::{Inbox, inbox, ring_entries};

use crate::core::{self, Current, INBOX_CAPACITY, Launch, Report, SharedCores};
use crate::counters::{Rows, StatsFile};
use crate::generation::{Entrance, Generation, Planner};
use crate::log::Logs;
use crate::net::{Descriptors, Sockets};
use crate::status::Info;

pub use inspect::{CoreActivity, Inspector, QuicSummary, ThreadState};
pub use swap::Change;
pub(crate) use watchdog::rules_of;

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

/// News from the data cores.
pub enum Event {
    /// A request to answer.
    Call(Box<crate::ServiceCall>),
    /// What a script wants.
    Script(Box<crate::ScriptCall>),
    /// A name to look up.
    Lookup(Box<crate::LookupCall>),
    /// A warning for the operator.
    Notice(String),
    /// A server has had a burst of errors, or has answered a check on a pooled connection: the ID of
    /// its state, or `None` if it may be any.
    Server(Option<u64>),
    /// A token has named a key that its `jwks` section lacks.
    Keys,
    /// After [`Engine::soft_stop`], the last connection has ended. It comes once.
    Stopped,
}

/// Why the engine did not start, or cannot take up a generation. The text names the cause, and the
/// line where there is one.
#[derive(Debug)]
pub struct StartError {
    pub(crate) text: String,
    pub is_address_in_use: bool,
}

/// The running data cores. Dropping it closes every connection and ends their threads.
pub struct Engine {
    shared: Arc<SharedCores>,
    /// With no generation in it.
    planner: Planner,
    reports: Inbox<Report>,
    spans: Inbox<crate::SpanBatch>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Every listening socket, those that are paused included.
    entrances: Vec<Entrance>,
    is_open: bool,
    /// SIGTTOU.
    is_paused: bool,
    has_stopped: bool,
    /// By the ID of the backend.
    resting: HashMap<u64, tend::Resting>,
    warnings: VecDeque<String>,
    logs: Option<Logs>,
    threads: Vec<JoinHandle<()>>,
}

impl Engine {
    /// Starts one thread for each of `plans`. Clients of `sockets` wait in the backlog until
    /// [`Self::open`], so privileges can be dropped in between.
    pub fn start(
        program: Program,
        sockets: &Sockets,
        plans: Vec<CorePlan>,
        stats_file: Option<StatsFile>,
    ) -> Result<Self, StartError> {
        let (engine, inboxes) = Self::assemble(program, sockets, &plans, stats_file)?;
        engine.launch(plans, inboxes)?;
        let shared = engine.shared.clone();
        let watchdog = thread::Builder::new().name("watchdog".into());
        let watchdog = watchdog.spawn(move || watchdog::watch(&shared)).map_err(failed)?;
        engine.state().threads.push(watchdog);
        Ok(engine)
    }

    /// All but the cores, with the inbox of each.
    pub(crate) fn assemble(
        program: Program,
        sockets: &Sockets,
        plans: &[CorePlan],
        stats_file: Option<StatsFile>,
    ) -> Result<(Self, Vec<Inbox<core::Message>>), StartError> {
        let descriptors = Descriptors::raise_limit(&program.config().global)?;
        let mut rows = Rows::new(plans.len(), stats_file);
        let row = rows.add(None).map_err(failed)?;
        let groups = plans.iter().map(|plan| plan.group).collect();
        let planner = Planner { old: None, rows: Arc::new(Mutex::new(rows)), groups, descriptors };
        let mut warnings = Vec::new();
        let first = planner.plan(program, sockets, &mut warnings)?;

        let inboxes: io::Result<Vec<_>> = plans.iter().map(|_| inbox(INBOX_CAPACITY)).collect();
        let (outboxes, inboxes): (_, Vec<_>) = inboxes.map_err(failed)?.into_iter().unzip();
        let (control, reports) = inbox(INBOX_CAPACITY).map_err(failed)?;
        let (log_outbox, logs) = Logs::new().map_err(failed)?;
        crate::tracing::WRITER.get_or_init(|| log_outbox.clone());
        let (span_outbox, spans) = inbox(crate::spans::WAITING_BATCHES).map_err(failed)?;
        let (janitor, discarded) = mpsc::channel();
        let has_garbage = Arc::new(AtomicBool::new(true));
        let flag = has_garbage.clone();
        let sweep = move || trim::sweep(discarded, &flag);
        thread::Builder::new().name("janitor".into()).spawn(sweep).map_err(failed)?;
        let current =
            Current { generation: Arc::new(first.generation.clone()), entrances: Arc::default() };
        let shared = Arc::new(SharedCores {
            inboxes: outboxes,
            control,
            has_lost_report: false.into(),
            logs: log_outbox,
            spans: span_outbox,
            current: ArcSwap::from_pointee(current),
            janitor,
            has_garbage,
            row,
            connections: plans.iter().map(|_| AtomicU32::new(0).into()).collect(),
            groups: planner.groups.clone(),
            accepting: 0.into(),
            #[cfg(feature = "http3")]
            half_open: 0.into(),
            started: ringway_runtime::Instant::read(),
            paces: <_>::default(),
            pulses: plans.iter().map(|_| <_>::default()).collect(),
            news: 0.into(),
            is_stop_due: false.into(),
            stopping: false.into(),
            exiting: false.into(),
            idle_limit: descriptors.idle_limit(plans.len()),
        });
        let state =
            Mutex::new(State { warnings: warnings.into(), logs: Some(logs), ..State::default() });
        let engine = Self { shared, planner, reports, spans, state };
        engine.commit(first);
        Ok((engine, inboxes))
    }

    #[cfg(test)]
    pub(crate) fn shared(&self) -> &Arc<SharedCores> {
        &self.shared
    }

    fn launch(
        &self,
        plans: Vec<CorePlan>,
        inboxes: Vec<Inbox<core::Message>>,
    ) -> Result<(), StartError> {
        let (started, outcomes) = mpsc::channel();
        let ring_entries = ring_entries(plans.len());
        for (index, (plan, inbox)) in plans.into_iter().zip(inboxes).enumerate() {
            let (shared, started) = (self.shared.clone(), started.clone());
            let launch = Launch { index, plan, ring_entries, shared, inbox, started };
            let thread = thread::Builder::new()
                .name(format!("ringway-{}", index + 1))
                .spawn(move || core::run(launch))
                .map_err(|error| {
                    StartError::new(format!("cannot start thread {}: {error}", index + 1))
                })?;
            self.state().threads.push(thread);
        }
        drop(started);
        outcomes.into_iter().collect()
    }

    /// Starts accepting connections.
    pub fn open(&self) {
        self.state().is_open = true;
        self.publish(self.generation(), true);
    }

    /// The newest generation. Each core takes it up at its next turn.
    pub fn generation(&self) -> Arc<Generation> {
        self.shared.current.load().generation.clone()
    }

    /// Gives the `shm-stats-file` its name, in place of the last process's.
    pub fn publish_stats_file(&self) -> io::Result<()> {
        self.rows().file.iter_mut().try_for_each(StatsFile::publish)
    }

    /// Has the next process go on from the `shm-stats-file` of this one.
    pub fn confirm_stats_file(&self) -> io::Result<()> {
        self.rows().file.iter_mut().try_for_each(StatsFile::confirm)
    }

    /// Says that much memory has been freed, as by a load that was discarded.
    pub fn trim_soon(&self) {
        self.shared.has_garbage.store(true, SeqCst);
        // The trimmer sleeps for as long as the cores do.
        self.post(0, core::Message::Wake);
    }

    /// The access log lines of all cores; `None` if they were taken before. Each core sends its
    /// last lines before [`Self::shut_down`] returns.
    pub fn take_logs(&self) -> Option<Logs> {
        self.state().logs.take()
    }

    /// The way to [`Self::take_logs`] for a thread that is no data core.
    pub fn log_writer(&self) -> crate::LogWriter {
        self.shared.logs.clone()
    }

    /// OpenTelemetry's spans, from all cores.
    pub fn spans(&self) -> &Inbox<crate::SpanBatch> {
        &self.spans
    }

    /// Asks each core for the spans that it holds. One whose inbox is full sends them in its own time.
    pub fn call_in_spans(&self) {
        for inbox in self.shared.inboxes.iter() {
            let _ = inbox.send(core::Message::Job(Box::new(|core| core.flush_spans())));
        }
    }

    /// The counts of the cores themselves.
    pub fn row(&self) -> &crate::Row {
        &self.shared.row
    }

    /// The CPU time that each core has had.
    pub fn cpu_times(&self) -> Vec<std::time::Duration> {
        let pulses = self.shared.pulses.iter().map(|pulse| pulse.get());
        pulses.map(|pulse| pulse.map(|pulse| pulse.cpu_time()).unwrap_or_default()).collect()
    }

    /// The limits and totals of the whole process.
    pub fn info(&self) -> Info {
        Info::read(&self.generation(), &self.shared, self.planner.descriptors.limit())
    }

    /// The counters of every thread, frontend, backend and server, one to a line. The work is left
    /// to the function that this returns.
    pub fn status(&self) -> impl FnOnce() -> String + Send + use<> {
        let (generation, row) = (self.generation(), self.shared.row.clone());
        move || crate::status::render(&generation, &row)
    }

    /// Has every core look at what is current.
    pub fn announce(&self) {
        self.shared.announce();
    }

    /// False if the core's inbox is full.
    pub(crate) fn post(&self, core: usize, message: core::Message) -> bool {
        self.shared.inboxes[core].send(message).is_ok()
    }

    /// Makes the fetch `stopping` true, ahead of [`Self::soft_stop`].
    pub fn announce_stop(&self) {
        self.shared.is_stop_due.store(true, SeqCst);
    }

    /// Stops accepting, closes idle connections, and lets the others finish.
    pub fn soft_stop(&self) {
        self.announce_stop();
        self.shared.stopping.store(true, SeqCst);
        self.state().entrances.clear();
        self.publish(self.generation(), true);
        let _ = self.shared.control.send(Report::Look);
    }

    pub fn is_stopping(&self) -> bool {
        self.shared.is_stop_due.load(SeqCst)
    }

    /// Becomes readable when [`Self::next_event`], having returned `None`, may have more.
    pub fn event_fd(&self) -> BorrowedFd<'_> {
        self.reports.as_fd()
    }

    /// The next event, if there is one. It never blocks.
    pub fn next_event(&self) -> Option<Event> {
        let mut state = self.state();
        if let Some(warning) = state.warnings.pop_front() {
            return Some(Event::Notice(warning));
        }
        while let Some(report) = self.reports.try_receive() {
            match report {
                Report::Notice(text) => return Some(Event::Notice(text)),
                Report::Call(call) => return Some(Event::Call(call)),
                Report::Script(call) => return Some(Event::Script(call)),
                Report::Lookup(call) => return Some(Event::Lookup(call)),
                Report::Server(id) => return Some(Event::Server(Some(id))),
                Report::Keys => return Some(Event::Keys),
                Report::Look => {}
            }
        }
        if self.shared.has_lost_report.swap(false, SeqCst) {
            return Some(Event::Server(None));
        }
        let drained = self.shared.stopping.load(SeqCst)
            && self.shared.accepting.load(SeqCst) == 0
            && self.shared.connections.iter().all(|count| count.load(SeqCst) == 0);
        (drained && !std::mem::replace(&mut state.has_stopped, true)).then_some(Event::Stopped)
    }

    /// Closes every connection, and ends the threads.
    pub fn shut_down(&self) {
        self.shared.exiting.store(true, SeqCst);
        self.shared.announce();
        for thread in std::mem::take(&mut self.state().threads) {
            thread.thread().unpark();
            // A core that panics ends the process, so there is no error to see here.
            let _ = thread.join();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn rows(&self) -> MutexGuard<'_, Rows> {
        self.planner.rows.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.shut_down();
    }
}

impl StartError {
    pub(crate) fn new(text: String) -> Self {
        Self { text, is_address_in_use: false }
    }

    pub(crate) fn join(self, other: Self) -> Self {
        let is_address_in_use = self.is_address_in_use && other.is_address_in_use;
        Self { text: format!("{}\n{}", self.text, other.text), is_address_in_use }
    }
}

impl fmt::Display for StartError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl std::error::Error for StartError {}

fn failed(error: io::Error) -> StartError {
    StartError::new(format!("cannot set up the data cores: {error}"))
}
