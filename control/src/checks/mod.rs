//! Health checks: one task for each checked server, which outlasts reloads.

mod channel;
mod health;
mod http;
mod http2;
mod outcome;
mod preamble;
mod probe;
mod watch;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{Backend, LogLevel, Server};
use ringway_proxy::{Generation, SharedBackend};

use crate::executor::{self, Task};
use crate::running::Running;
use watch::Watch;

/// By the ID of the server's state.
type Watches = HashMap<u64, (Rc<Watch>, Task)>;

/// The running checks.
#[derive(Default)]
pub struct Checks {
    watches: RefCell<Watches>,
    has_stopped: Cell<bool>,
}

impl Checks {
    /// Brings every check in line with a whole new generation.
    pub fn follow_all(&self, running: &Rc<Running>) {
        let generation = running.engine.generation();
        self.renew(running, &generation, 0..generation.backends.len(), self.watches.take());
    }

    /// The same for one backend, which has just replaced `old`.
    pub fn follow(&self, running: &Rc<Running>, index: usize, old: Option<&Arc<SharedBackend>>) {
        let ids = old.into_iter().flat_map(|old| &old.servers).map(|server| server.state.id);
        let old = ids.filter_map(|id| self.watches.borrow_mut().remove_entry(&id)).collect();
        self.renew(running, &running.engine.generation(), index..index + 1, old);
    }

    /// Sets a server's health. Its checks, if it has any, go on from there.
    pub fn restore(&self, running: &Running, (backend, server): (usize, usize), up: bool) {
        let backend = &running.engine.generation().backends[backend];
        running.engine.set_health(backend, server, up);
        backend.servers[server].row.history().check.iter_mut().for_each(|report| report.streak = 0);
        if let Some((watch, _)) = self.watches.borrow().get(&backend.servers[server].state.id) {
            watch.force(up);
        }
    }

    /// As [`Self::restore`], by an operator's order.
    pub fn force(&self, running: &Running, (index, server): (usize, usize), up: bool) {
        let backend = &running.engine.generation().backends[index];
        let was_up = backend.servers[server].state.is_up();
        self.restore(running, (index, server), up);
        if was_up != up {
            let (level, state) =
                if up { (LogLevel::Notice, "UP") } else { (LogLevel::Alert, "DOWN") };
            announce(
                running,
                (backend, server),
                level,
                &format!("is {state}, changed from CLI."),
                "",
            );
        }
    }

    /// Ends every check for good. Servers keep their state.
    pub fn stop(&self) {
        self.has_stopped.set(true);
        self.watches.take();
    }

    /// Keeps those of the `old` watches that the `backends` still want, and starts the others. Their
    /// first checks are spread evenly over the shortest `inter`, so that servers on one host are not
    /// all asked at once.
    fn renew(
        &self,
        running: &Rc<Running>,
        generation: &Generation,
        backends: std::ops::Range<usize>,
        mut old: Watches,
    ) {
        let (mut watches, mut new) = (self.watches.borrow_mut(), Vec::new());
        for index in backends.filter(|_| !self.has_stopped.get()) {
            let backend = &generation.backends[index];
            let servers = backend.config.servers.iter().zip(&backend.servers).enumerate();
            for (position, (server, shared)) in servers {
                let (id, place) = (shared.state.id, (index, position));
                match (old.remove(&id), is_checked(&backend.config, server)) {
                    (Some(kept), true) if kept.0.suits(server) => {
                        kept.0.place.set(place);
                        watches.insert(id, kept);
                    }
                    (old, true) => {
                        let is_known = old.is_some() || !shared.state.is_up();
                        let up = is_known.then(|| shared.state.is_up());
                        new.push((id, Watch::new(place, server, up), server.check.inter));
                    }
                    // Nothing would bring it up again.
                    (Some(_), false) if !server.check.is_paused => {
                        running.engine.set_health(backend, position, true);
                    }
                    _ => {}
                }
            }
        }
        let (period, count) = (new.iter().map(|&(.., inter)| inter).min(), new.len() as f64);
        for (turn, (id, watch, _)) in new.into_iter().enumerate() {
            let delay = period.unwrap_or_default().mul_f64(turn as f64 / count);
            watches.insert(id, (watch.clone(), executor::spawn(watch.run(running.clone(), delay))));
        }
    }
}

fn is_checked(backend: &Backend, server: &Server) -> bool {
    server.check.enabled
        && !server.check.is_paused
        && !server.is_in_maintenance()
        && !backend.disabled
}

/// Logs a server's change of state in HAProxy's form: its name, the `news`, what its backend has
/// left, and the `postscript`.
pub fn announce(
    running: &Running,
    (backend, index): (&SharedBackend, usize),
    level: LogLevel,
    news: &str,
    postscript: &str,
) {
    let (config, server) = (&backend.config, &backend.config.servers[index]);
    let usable = |backup| {
        let servers = config.servers.iter().zip(&backend.servers);
        servers
            .filter(|(own, shared)| {
                own.backup == backup && own.takes_traffic() && shared.state.is_up()
            })
            .count()
    };
    let (active, backup, is_loss) = (usable(false), usable(true), level == LogLevel::Alert);
    let text = format!(
        "{}Server {}/{} {news} {active} active and {backup} backup servers {}.{}{postscript}",
        if server.backup { "Backup " } else { "" },
        config.name,
        server.name,
        if is_loss { "left" } else { "online" },
        if active == 0 && backup > 0 { " Running on backup." } else { "" },
    );
    tell(running, config, level, &text);
    if active + backup == 0 && is_loss && server.weight > 0 {
        let text = format!("backend '{}' has no server available!", config.name);
        tell(running, config, LogLevel::Emerg, &text);
    }
}

/// Tells the console and the backend's loggers.
fn tell(running: &Running, backend: &Backend, level: LogLevel, text: &str) {
    match level {
        LogLevel::Emerg => running.console().alert(text),
        _ => running.console().warning(text),
    }
    running.log.emit(&backend.log, level, text);
}
