//! The checks of one server, one after another.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::{Address, HealthCheck, LogLevel, Server};
use ringway_protocols::h1::Limits;
use ringway_proxy::{CheckReport, SharedBackend, Stat, socket_address};

use super::health::Health;
use super::outcome::{Outcome, Status};
use super::preamble::Preamble;
use super::probe::Probe;
use super::{announce, channel, tell};
use crate::executor;
use crate::running::Running;

pub struct Watch {
    /// The indices of its backend and of its server in the newest generation.
    pub place: Cell<(usize, usize)>,
    settings: (HealthCheck, Address),
    health: RefCell<Health>,
    last: Cell<Option<Status>>,
}

impl Watch {
    /// `up` is what earlier checks have found.
    pub fn new(place: (usize, usize), server: &Server, up: Option<bool>) -> Rc<Self> {
        let mut health = Health::new(server.check);
        up.inspect(|&up| health.force(up));
        let settings = (server.check, server.check_address());
        Rc::new(Self { place: place.into(), settings, health: health.into(), last: None.into() })
    }

    /// Whether it asks the right address at the right times. All else is read for each check.
    pub fn suits(&self, server: &Server) -> bool {
        self.settings == (server.check, server.check_address())
    }

    pub fn force(&self, up: bool) {
        self.health.borrow_mut().force(up);
    }

    pub async fn run(self: Rc<Self>, running: Rc<Running>, mut delay: Duration) {
        loop {
            executor::sleep(delay).await;
            let started = Instant::now();
            // The future is boxed so that a task is small between its checks.
            if let Some(outcome) = Box::pin(self.check(&running)).await {
                let (backend, server) = self.place.get();
                let backend = &running.engine.generation().backends[backend];
                self.record(&running, (backend, server), &outcome, started.elapsed());
            }
            delay = self.health.borrow().interval();
        }
    }

    /// `None` if this host is short of descriptors or memory, which says nothing of the server.
    async fn check(&self, running: &Running) -> Option<Outcome> {
        use nix::libc::{EMFILE, ENFILE, ENOBUFS, ENOMEM};
        let (generation, (backend, index)) = (running.engine.generation(), self.place.get());
        let (shared, global) = (generation.backends[backend].clone(), &generation.config.global);
        let connector = generation.program.tls.connector(backend, index).cloned();
        let (backend, server) = (&shared.config, &shared.config.servers[index]);
        let probe = Probe {
            inter: server.check.inter,
            timeouts: backend.timeouts,
            preamble: Preamble::new(server, global),
            tls: channel::Tls::new(server, connector.as_deref(), backend.http_check.as_ref()),
            protocol: server.check.protocol.or(server.mux.protocol),
            http: backend.http_check.as_ref(),
            limits: Limits {
                max_head_bytes: global.tune.bufsize,
                max_fields: global.tune.max_headers,
            },
        };
        drop(generation);
        let address = probe.preamble.relay().unwrap_or_else(|| server.check_address());
        let opened = socket_address(&address).and_then(|address| {
            Ok((running.engine.check_socket(&shared, index, &address)?, address))
        });
        match opened {
            Ok((socket, address)) => Some(probe.run(socket, &address).await),
            Err(e) if matches!(e.raw_os_error(), Some(EMFILE | ENFILE | ENOBUFS | ENOMEM)) => None,
            Err(error) => Some(Outcome::from_error(Status::SocketError, &error)),
        }
    }

    fn record(
        &self,
        running: &Running,
        (backend, index): (&std::sync::Arc<SharedBackend>, usize),
        outcome: &Outcome,
        took: Duration,
    ) {
        let (mut health, server) = (self.health.borrow_mut(), &backend.config.servers[index]);
        let before = (health.standing(), self.last.replace(Some(outcome.status)));
        let (has_passed, shared) = (outcome.status.passes(), &backend.servers[index]);
        shared.row.adjust(Stat::CheckFailures, (!has_passed && shared.state.is_up()).into());
        if outcome.status.code() == "L4TOUT" {
            running.discovery.doubt(server);
        }
        let change = health.record(has_passed);
        shared.row.history().check = Some(CheckReport {
            status: outcome.status.code(),
            description: outcome.status.description(),
            has_passed,
            code: outcome.code,
            info: outcome.info.as_deref().map(Box::from),
            duration: took,
            streak: health.streak(),
        });
        let took = took.as_millis();
        if backend.config.log_health_checks && before != (health.standing(), self.last.get()) {
            let text = format!(
                "Health check for {}server {}/{} {}, {outcome}, check duration: {took}ms, status: {}.",
                if server.backup { "backup " } else { "" },
                backend.config.name,
                server.name,
                if outcome.status.passes() { "succeeded" } else { "failed" },
                health.standing(),
            );
            tell(running, &backend.config, LogLevel::Notice, &text);
        }
        if let Some(up) = change {
            running.engine.set_health(backend, index, up);
            let (level, state) =
                if up { (LogLevel::Notice, "UP") } else { (LogLevel::Alert, "DOWN") };
            let news = format!("is {state}, {outcome}, check duration: {took}ms.");
            let postscript = format!(" Last check: {}.", outcome.status.code());
            announce(running, (backend, index), level, &news, &postscript);
        }
    }
}
