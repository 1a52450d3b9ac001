//! The log lines about servers, in HAProxy's form.

use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use ringway_config::script::Status;
use ringway_config::{Backend, LogLevel};
use ringway_proxy::{SharedBackend, Stat};

use super::outcome::Outcome;
use crate::running::Running;

/// Logs a server's change of state: its name, the `news`, what its backend has left, and the
/// `postscript`.
pub fn announce(
    running: &Rc<Running>,
    (backend, index): (&SharedBackend, usize),
    level: LogLevel,
    news: &str,
    postscript: &str,
) {
    let (config, server) = (&backend.config, &backend.config.servers[index]);
    let mut usable = [0, 0];
    for (own, shared) in config.servers.iter().zip(&backend.servers) {
        usable[usize::from(own.backup)] +=
            usize::from(own.takes_traffic() && shared.state.is_balanced());
    }
    let ([active, backup], is_loss) = (usable, level == LogLevel::Alert);
    let (own, queued) = (&backend.servers[index].row, backend.row.total(Stat::Queued));
    let (streams, waiting) = (own.total(Stat::Active), own.total(Stat::Queued));
    let load = match is_loss {
        true => {
            format!("{streams} sessions active, {waiting} requeued, {queued} remaining in queue")
        }
        false => format!("{waiting} sessions requeued, {queued} total in queue"),
    };
    let text = format!(
        "{}Server {}/{} {news} {active} active and {backup} backup servers {}.{} {load}.{postscript}",
        if server.backup { "Backup " } else { "" },
        config.name,
        server.name,
        if is_loss { "left" } else { "online" },
        if active == 0 && backup > 0 { " Running on backup." } else { "" },
    );
    tell(running, config, level, &text);
    // An operator's own doing is no alert.
    if !news.contains("maintenance") {
        crate::mail::alert(running, config, level, &text);
    }
    if active + backup == 0 && is_loss && server.weight > 0 {
        // As in HAProxy, only the console has the name in quotes.
        let text =
            |quote| format!("backend {quote}{}{quote} has no server available!", config.name);
        running.console().alert(text("'"));
        running.log.emit(&config.log, LogLevel::Emerg, &text(""));
    }
}

/// Logs one result, under `option log-health-checks`. `kind` is `Health` or `Agent`.
pub fn log_result(
    running: &Rc<Running>,
    watch: &super::Watch,
    kind: &str,
    (outcome, took): (&Outcome, Duration),
    standing: impl Display,
) {
    let (place @ (backend, index), generation) = (watch.place.get(), running.engine.generation());
    running.scripts.servers.checked(
        &generation,
        place,
        watch.describe(outcome, took, kind == "Agent"),
    );
    let backend = &generation.config.backends[backend];
    if !backend.log_health_checks {
        return;
    }
    let verb = match outcome.status {
        Status::Stopping => "conditionally succeeded",
        status if status.passes() => "succeeded",
        _ => "failed",
    };
    let text = format!(
        "{kind} check for {}server {}/{} {verb}, {outcome}, check duration: {}ms, status: {standing}.",
        if backend.servers[index].backup { "backup " } else { "" },
        backend.name,
        backend.servers[index].name,
        took.as_millis(),
    );
    tell(running, backend, LogLevel::Notice, &text);
    crate::mail::alert(running, backend, LogLevel::Info, &text);
}

/// Tells the console and the backend's loggers.
pub fn tell(running: &Running, backend: &Backend, level: LogLevel, text: &str) {
    running.console().warning(text);
    running.log.emit(&backend.log, level, text);
}

/// Logs what an order has made of a server's maintenance and drain, if anything. `was_up` is its health
/// before that.
pub fn announce_order(
    running: &Rc<Running>,
    (backend, index): (&SharedBackend, usize),
    old: &ringway_config::Server,
    was_up: bool,
) {
    let (new, is_up) = (&backend.config.servers[index], backend.servers[index].state.is_up());
    let (level, news) = match (new.disabled, new.draining) {
        state if state == (old.disabled, old.draining) => return,
        (true, _) if was_up => (LogLevel::Alert, "is going DOWN for maintenance."),
        (true, _) => (LogLevel::Notice, "was DOWN and now enters maintenance."),
        (_, true) => (LogLevel::Notice, "enters drain state."),
        _ if old.disabled && is_up => {
            (LogLevel::Notice, "is UP/READY (leaving forced maintenance).")
        }
        _ if old.disabled => (LogLevel::Notice, "is DOWN/READY (leaving forced maintenance)."),
        _ if is_up => (LogLevel::Notice, "is UP (leaving forced drain)."),
        _ => (LogLevel::Notice, "is DOWN (leaving forced drain)."),
    };
    announce(running, (backend, index), level, news, "");
}
