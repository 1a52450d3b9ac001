//! What is known of one server's health, and the tasks that find it out.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::{Address, HealthCheck, Server};
use ringway_proxy::{Ending, Health, Row, ServerState, SharedBackend};

use super::agent;
use super::schedule::Schedule;
use super::standing::Standing;
use crate::executor::{self, Task};
use crate::running::Running;

pub struct Watch {
    /// The indices of its backend and of its server in the newest generation.
    pub place: Cell<(usize, usize)>,
    pub state: Arc<ServerState>,
    row: RefCell<Row>,
    pub standing: RefCell<Standing>,
    pub schedule: Schedule,
    /// The IDs of the state of the server that it tracks, and of those that track it.
    pub tracked: Cell<Option<u64>>,
    pub trackers: RefCell<BTreeSet<u64>>,
    is_in_maintenance: Cell<bool>,
    /// Each runs for as long as the settings that it was started with hold. All else is read each time.
    check: RefCell<Job<(HealthCheck, Address)>>,
    agent: RefCell<Job<(SocketAddr, Duration)>>,
}

struct Job<Settings> {
    settings: Option<Settings>,
    task: Option<Task>,
}

#[derive(Clone, Copy)]
pub enum Duty {
    Check,
    Agent,
}

impl Watch {
    pub fn is_needed(server: &Server) -> bool {
        server.has_health() || server.check.init_state.is_some() || server.check.ends_streams
    }

    pub fn new(backend: &SharedBackend, place: (usize, usize)) -> Rc<Self> {
        let (server, shared) = (&backend.config.servers[place.1], &backend.servers[place.1]);
        let mut standing = Standing::new(server.check);
        // `init-state` is not for a server that has been at work.
        if shared.state.is_up() != server.check.starts_up() {
            standing.force(shared.state.health());
        }
        Rc::new(Self {
            place: place.into(),
            state: shared.state.clone(),
            row: shared.row.clone().into(),
            standing: standing.into(),
            schedule: Schedule::default(),
            tracked: None.into(),
            trackers: RefCell::default(),
            is_in_maintenance: server.is_in_maintenance().into(),
            check: Job { settings: None, task: None }.into(),
            agent: Job { settings: None, task: None }.into(),
        })
    }

    pub fn row(&self) -> Row {
        self.row.borrow().clone()
    }

    /// Takes up the server's settings. Returns what is to be started, with its interval.
    pub fn follow(
        &self,
        running: &Running,
        backend: &SharedBackend,
    ) -> impl Iterator<Item = (Duty, Duration)> + use<> {
        let index = self.place.get().1;
        let (server, row) = (&backend.config.servers[index], &backend.servers[index].row);
        self.row.replace(row.clone());
        self.standing.borrow_mut().follow(server.check);
        if !self.is_in_maintenance.replace(server.is_in_maintenance()) && server.is_in_maintenance()
        {
            // So it has its first state already when the cores see it leave maintenance.
            self.standing.replace(Standing::new(server.check));
            row.history().check = None;
            if server.check.ends_streams {
                running.engine.shut_down_streams(&self.state, Ending::ServerDown);
            }
        }
        if server.track.is_some() {
            self.standing.borrow_mut().force(Health::Up);
        }
        row.history().is_agent_down &= server.agent().is_some();

        let (check, is_live) = (server.check, !backend.config.disabled);
        let is_checked =
            is_live && check.enabled && !check.is_paused && !server.is_in_maintenance();
        let is_new =
            self.check.borrow_mut().keep(is_checked.then(|| (check, server.check_address())));
        let agent = server.agent().filter(|agent| {
            is_live && !agent.is_paused && (agent.addr.is_some() || !server.is_unresolved)
        });
        let agent = server.agent_address().zip(agent.map(|agent| agent.inter));
        let is_agent_new = self.agent.borrow_mut().keep(agent);
        let check = is_new.then_some((Duty::Check, check.inter));
        check
            .into_iter()
            .chain(agent.filter(|_| is_agent_new).map(|(_, interval)| (Duty::Agent, interval)))
    }

    pub fn start(self: &Rc<Self>, running: &Rc<Running>, duty: Duty, delay: Duration) {
        let (watch, running) = (self.clone(), running.clone());
        match duty {
            Duty::Check => {
                let task = executor::spawn(watch.run(running, delay));
                self.check.borrow_mut().task = Some(task);
            }
            Duty::Agent => {
                let task = executor::spawn(agent::run(watch, running, delay));
                self.agent.borrow_mut().task = Some(task);
            }
        }
    }

    pub fn stop(&self) {
        self.check.borrow_mut().keep(None);
        self.agent.borrow_mut().keep(None);
    }

    /// A result, as scripts hear of it.
    pub fn describe(
        &self,
        outcome: &super::outcome::Outcome,
        took: Duration,
        is_agent: bool,
    ) -> crate::scripts::Check {
        let health = if is_agent {
            [(!self.row().history().is_agent_down).into(), 1, 1]
        } else {
            self.standing.borrow().counter()
        };
        crate::scripts::Check { status: outcome.status, code: outcome.code, took, is_agent, health }
    }

    pub fn is_checked(&self) -> bool {
        self.check.borrow().task.is_some()
    }

    /// What its own checks and its agent make of it.
    pub fn own_health(&self) -> Health {
        let is_agent_down = self.row.borrow().history().is_agent_down;
        if is_agent_down { Health::Down } else { self.standing.borrow().health() }
    }
}

impl<Settings: PartialEq> Job<Settings> {
    /// Ends the task unless it has these settings, and says whether one is to be started.
    fn keep(&mut self, settings: Option<Settings>) -> bool {
        if self.settings != settings {
            *self = Self { settings, task: None };
        }
        self.settings.is_some() && self.task.is_none()
    }
}
