//! The master process: it keeps the privileges and the listening sockets, and supervises workers.
//!
//! It serves no traffic, and after its start it reads no configuration: a short-lived process does
//! that for each reload. It has a plain thread for each worker and for each client.

mod commands;
mod notify;
mod reload;
mod session;
mod worker;

use std::process::ExitStatus;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use ringway_config::Bind;
use ringway_proxy::Sockets;
use rustix::process::Signal;

use crate::console::Console;
use crate::handoff::{Message, Order, Origin, Outcome, Parcel, Supervision};
use crate::log::reopen_files;
use crate::process::Daemon;
use crate::signals::{Request, Signals};
use crate::start::Failure;
use notify::Systemd;
use worker::Worker;

pub use session::{listen, read_flags};

/// All that a master starts with.
pub struct Launch {
    pub origin: Origin,
    pub console: Console,
    pub parcel: Parcel,
    /// What the first worker goes on from.
    pub state: Option<String>,
    pub supervision: Supervision,
    /// The files that a worker may have written.
    pub writable: Vec<std::path::PathBuf>,
    /// What the first load had to say.
    pub output: String,
    /// The sockets of `-S`.
    pub listeners: Vec<(socket2::Socket, Bind)>,
    pub notifies: bool,
    pub daemon: Option<Daemon>,
}

struct Master {
    origin: Origin,
    console: Console,
    systemd: Systemd,
    started: Instant,
    state: Mutex<State>,
    /// Held for the whole of a reload.
    reloading: Mutex<()>,
}

struct State {
    /// Oldest first. All but the last are draining.
    workers: Vec<Arc<Worker>>,
    sockets: Sockets,
    log_files: Vec<std::path::PathBuf>,
    writable: Vec<std::path::PathBuf>,
    supervision: Supervision,
    reloads: u32,
    /// The reloads that have failed since the last that did not.
    failures: u32,
    /// What the last start or reload had to say.
    output: String,
    is_reload_due: bool,
    is_stopping: bool,
    /// The status to exit with.
    status: i32,
}

/// Starts the first worker, calls `on_ready`, and supervises until the last worker has gone. Returns
/// only if that start fails.
pub fn run(launch: Launch, on_ready: impl FnOnce() -> Result<(), Failure>) -> Failure {
    let Launch { origin, console, parcel, supervision, output, daemon, .. } = launch;
    let start = || {
        let signals = Signals::catch().map_err(Failure::to("catch signals"))?;
        let state = State {
            workers: Vec::new(),
            sockets: Sockets::default(),
            log_files: Vec::new(),
            writable: launch.writable,
            supervision,
            reloads: 0,
            failures: 0,
            output,
            is_reload_due: false,
            is_stopping: false,
            status: 0,
        };
        let master = Arc::new(Master {
            origin,
            console,
            systemd: Systemd::new(launch.notifies),
            started: Instant::now(),
            state: Mutex::new(state),
            reloading: Mutex::new(()),
        });
        let start = Message::Start { state: launch.state, detach: daemon.is_some() };
        master.start_worker(&start, &parcel).map_err(Failure::Reported)?;
        master.state().hold(parcel);
        session::start(&master, launch.listeners).map_err(Failure::to("start a thread"))?;
        on_ready()?;
        master.systemd.ready();
        match daemon {
            Some(daemon) => daemon.detach().map_err(Failure::to("detach"))?,
            None => console.info("ready"),
        }
        ringway_runtime::os::release_free_memory();
        Ok((master, signals))
    };
    let (master, signals) = match start() {
        Ok(started) => started,
        Err(failure) => return failure,
    };
    loop {
        master.obey(signals.wait());
    }
}

impl Master {
    fn obey(self: &Arc<Self>, request: Request) {
        match request {
            Request::Stop => self.stop(&mut self.state(), Signal::TERM),
            Request::Interrupt => {
                let mut state = self.state();
                state.status = 128 + Signal::INT.as_raw();
                self.stop(&mut state, Signal::TERM);
            }
            Request::SoftStop => self.stop(&mut self.state(), Signal::USR1),
            Request::Pause => self.current().iter().for_each(|worker| worker.signal(Signal::TTOU)),
            Request::Resume => self.current().iter().for_each(|worker| worker.signal(Signal::TTIN)),
            Request::Status => self.reopen_logs(),
            Request::Reload => self.reload_soon(),
        }
    }

    fn stop(&self, state: &mut State, signal: Signal) {
        self.systemd.stopping();
        (state.is_stopping, state.sockets) = (true, Sockets::default());
        state.workers.iter().for_each(|worker| worker.signal(signal));
        if state.workers.is_empty() {
            std::process::exit(state.status);
        }
    }

    /// Signals that come during a reload add up to one more.
    fn reload_soon(self: &Arc<Self>) {
        if std::mem::replace(&mut self.state().is_reload_due, true) {
            return;
        }
        let master = self.clone();
        if let Err(error) = thread::Builder::new().spawn(move || master.carry_out(Order::Reload)) {
            self.state().is_reload_due = false;
            self.console.alert(format!("cannot reload: {error}"));
        }
    }

    fn reopen_logs(&self) {
        let (paths, workers) = {
            let state = self.state();
            (state.log_files.clone(), state.workers.clone())
        };
        let parcel = Parcel { logs: reopen_files(paths.iter()), ..Parcel::default() };
        for worker in workers {
            // One that cannot be reached is about to be reported.
            let _ = worker.send(&Message::Reopen, &parcel);
            worker.signal(Signal::HUP);
        }
    }

    /// Takes a worker that has ended off the list. The process exits with the last.
    fn bury(&self, worker: &Arc<Worker>, status: ExitStatus) {
        use std::os::unix::process::ExitStatusExt;
        let mut state = self.state();
        let Some(index) = state.workers.iter().position(|each| Arc::ptr_eq(each, worker)) else {
            return;
        };
        state.workers.remove(index);
        let age = if worker.is_leaving() { "Former" } else { "Current" };
        if !status.success() {
            self.console.alert(format!("{age} worker ({}) failed: {status}", worker.pid));
        } else if !state.is_stopping {
            self.console.notice(format!("{age} worker ({}) has exited", worker.pid));
        }
        // The failure of a worker that is draining is no reason to stop the one that serves.
        if worker.is_leaving() || state.is_stopping {
            if state.workers.is_empty() && state.is_stopping {
                std::process::exit(state.status);
            }
        } else if status.success() {
            self.stop(&mut state, Signal::USR1);
        } else if state.supervision.exits_on_failure {
            state.status = status.code().unwrap_or(128 + status.signal().unwrap_or(0));
            self.stop(&mut state, Signal::TERM);
        }
    }

    /// The worker that takes new connections.
    fn current(&self) -> Option<Arc<Worker>> {
        self.state().workers.last().filter(|worker| !worker.is_leaving()).cloned()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Carries out an order, after any that is under way, and says how it went.
    fn carry_out(self: &Arc<Self>, order: Order) -> Outcome {
        let _turn = self.reloading.lock().unwrap_or_else(PoisonError::into_inner);
        if order == Order::DryRun {
            return self.reload(order).into();
        }
        self.state().is_reload_due = false;
        self.systemd.reloading();
        let outcome = Outcome::from(self.reload(order));
        self.console.outcome(&outcome);
        let mut state = self.state();
        (state.reloads, state.output) = (state.reloads + 1, outcome.output.clone());
        state.failures = if outcome.success { 0 } else { state.failures + 1 };
        if !state.is_stopping {
            self.systemd.reloaded(outcome.success);
        }
        outcome
    }
}

impl State {
    /// Keeps what the current worker has been given.
    fn hold(&mut self, parcel: Parcel) {
        if !self.is_stopping {
            self.sockets = parcel.sockets;
        }
        self.log_files = parcel.logs.into_keys().collect();
    }
}
