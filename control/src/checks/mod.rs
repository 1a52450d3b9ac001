//! Health checks: one task for each checked server.

mod channel;
mod health;
mod http;
mod http2;
mod outcome;
mod preamble;
mod probe;

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::{Backend, LogLevel, Server};
use ringway_protocols::h1::Limits;
use ringway_proxy::socket_address;

use crate::executor::{self, Task};
use crate::serve::Running;
use health::{Health, Standing};
use outcome::{Outcome, Status};
use preamble::Preamble;
use probe::Probe;

/// The running checks. Dropping this stops them, and servers keep their state.
pub struct Checks {
    _tasks: Vec<Task>,
}

/// What the checks of one backend share.
struct Farm {
    running: Rc<Running>,
    index: usize,
    /// How many active servers, and how many backups, can take traffic.
    usable: [Cell<usize>; 2],
}

impl Checks {
    /// Starts every check. The first ones are spread evenly over the shortest `inter`, so that
    /// servers on one host are not all asked at once.
    pub fn start(running: &Rc<Running>) -> Self {
        let config = &running.config;
        let mut checked = Vec::new();
        for (index, backend) in config.backends.iter().enumerate().filter(|(_, b)| !b.disabled) {
            let count = |backup| {
                backend.servers.iter().filter(|s| takes_traffic(s) && s.backup == backup).count()
            };
            let usable = [false, true].map(|backup| Cell::new(count(backup)));
            let farm = Rc::new(Farm { running: running.clone(), index, usable });
            let servers = backend.servers.iter().enumerate();
            let servers = servers.filter(|(_, server)| server.check.enabled && !server.disabled);
            checked
                .extend(servers.map(|(index, server)| (farm.clone(), index, server.check.inter)));
        }
        let period = checked.iter().map(|&(.., inter)| inter).min().unwrap_or_default();
        let count = checked.len() as f64;
        let start = |(turn, (farm, server, _))| {
            executor::spawn(Farm::watch(farm, server, period.mul_f64(turn as f64 / count)))
        };
        Self { _tasks: checked.into_iter().enumerate().map(start).collect() }
    }
}

impl Farm {
    fn backend(&self) -> &Backend {
        &self.running.config.backends[self.index]
    }

    async fn watch(self: Rc<Self>, index: usize, mut delay: Duration) {
        let server = &self.backend().servers[index];
        let mut health = Health::new(server.check);
        let mut last = None;
        loop {
            executor::sleep(delay).await;
            let started = Instant::now();
            // The future is boxed so that a task is small between its checks.
            if let Some(outcome) = Box::pin(self.check(index)).await {
                let before = (health.standing(), last.replace(outcome.status));
                let change = health.record(outcome.status.passes());
                if self.backend().log_health_checks && before != (health.standing(), last) {
                    self.report(server, &outcome, started.elapsed(), health.standing());
                }
                if let Some(up) = change {
                    self.running.engine.set_health(self.index, index, up);
                    self.announce(server, &outcome, started.elapsed());
                }
            }
            delay = health.interval();
        }
    }

    /// `None` if this host is short of descriptors or memory, which says nothing of the server.
    async fn check(&self, index: usize) -> Option<Outcome> {
        use nix::libc::{EMFILE, ENFILE, ENOBUFS, ENOMEM};
        let (backend, tune) = (self.backend(), &self.running.config.global.tune);
        let server = &backend.servers[index];
        let probe = Probe {
            inter: server.check.inter,
            timeouts: backend.timeouts,
            preamble: Preamble::new(server, &self.running.config.global),
            tls: channel::Tls::new(
                server,
                self.running.engine.connector(self.index, index),
                backend.http_check.as_ref(),
            ),
            protocol: server.check.protocol.or(server.mux.protocol),
            http: backend.http_check.as_ref(),
            limits: Limits { max_head_bytes: tune.bufsize, max_fields: tune.max_headers },
        };
        let address = probe.preamble.relay().unwrap_or_else(|| server.check_address());
        let opened = socket_address(&address).and_then(|address| {
            Ok((self.running.engine.check_socket(self.index, index, &address)?, address))
        });
        match opened {
            Ok((socket, address)) => Some(probe.run(socket, &address).await),
            Err(e) if matches!(e.raw_os_error(), Some(EMFILE | ENFILE | ENOBUFS | ENOMEM)) => None,
            Err(error) => Some(Outcome::from_error(Status::SocketError, &error)),
        }
    }

    /// Tells the console and the backend's loggers.
    fn tell(&self, level: LogLevel, text: String) {
        let Running { console, log, .. } = &*self.running;
        if level == LogLevel::Emerg {
            console.alert(&text)
        } else {
            console.warning(&text)
        }
        log.emit(&self.backend().log, level, &text);
    }

    /// The line of `option log-health-checks`.
    fn report(&self, server: &Server, outcome: &Outcome, took: Duration, standing: Standing) {
        let text = format!(
            "Health check for {}server {}/{} {}, {outcome}, check duration: {}ms, \
             status: {standing}.",
            if server.backup { "backup " } else { "" },
            self.backend().name,
            server.name,
            if outcome.status.passes() { "succeeded" } else { "failed" },
            took.as_millis(),
        );
        self.tell(LogLevel::Notice, text);
    }

    /// Logs a change of state in HAProxy's form, with the short status code at the end.
    fn announce(&self, server: &Server, outcome: &Outcome, took: Duration) {
        let up = outcome.status.passes();
        if takes_traffic(server) {
            self.usable[usize::from(server.backup)].update(|n| if up { n + 1 } else { n - 1 });
        }
        let [active, backup] = [0, 1].map(|kind| self.usable[kind].get());
        let backend = &self.backend().name;
        let level = if up { LogLevel::Notice } else { LogLevel::Alert };
        self.tell(
            level,
            format!(
                "{}Server {backend}/{} is {}, {outcome}, check duration: {}ms. \
             {active} active and {backup} backup servers {}.{} Last check: {}.",
                if server.backup { "Backup " } else { "" },
                server.name,
                if up { "UP" } else { "DOWN" },
                took.as_millis(),
                if up { "online" } else { "left" },
                if active == 0 && backup > 0 { " Running on backup." } else { "" },
                outcome.status.code(),
            ),
        );
        if active + backup == 0 && takes_traffic(server) {
            self.tell(LogLevel::Emerg, format!("backend '{backend}' has no server available!"));
        }
    }
}

fn takes_traffic(server: &Server) -> bool {
    !server.disabled && server.weight > 0
}
