//! The control core's life while the proxy runs.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use futures_lite::future;
use ringway_config::{Config, LogLevel};
use ringway_proxy::{Engine, Event};

use crate::checks::Checks;
use crate::console::Console;
use crate::log::Log;
use crate::process::Daemon;
use crate::signals::{Request, Signals};
use crate::{admin, executor};

/// What the control core's tasks share.
pub struct Running {
    pub config: Arc<Config>,
    pub engine: Rc<Engine>,
    pub log: Rc<Log>,
    pub console: Console,
    pub started: Instant,
}

impl Running {
    /// Tells the console and the global loggers.
    fn warn(&self, text: &str) {
        self.console.warning(text);
        self.log.emit(&self.config.global.log, LogLevel::Warning, text);
    }
}

/// Opens the listeners, then checks servers and obeys signals and commands. Returns when it is
/// time to exit; with an error only if a daemon could not detach.
pub async fn serve(
    running: Rc<Running>,
    sockets: Vec<admin::Listener>,
    signals: Signals,
    daemon: Option<Daemon>,
) -> io::Result<()> {
    let Running { engine, console, log, .. } = &*running;
    while let Some(Event::Notice(text)) = engine.next_event() {
        running.warn(&text);
    }
    if daemon.is_none() {
        for listener in engine.listeners() {
            let (address, frontend) = (&listener.address, &listener.frontend);
            console.info(format!("listening on {address} (frontend {frontend})"));
        }
        sockets.iter().for_each(|socket| console.info(format!("taking commands on {socket}")));
    }
    let checks = Checks::start(&running);
    let _commands = admin::start(sockets, &running);
    engine.open();
    match daemon {
        Some(daemon) => daemon.detach()?,
        None => console.info("ready"),
    }
    log.take_console();
    future::or(obey(&signals, &running, checks), relay_events(&running)).await;
    Ok(())
}

/// Returns when a signal, or the end of a soft stop's time, demands an exit.
async fn obey(signals: &Signals, running: &Running, checks: Checks) {
    let Running { config, engine, console, log, .. } = running;
    let next_stop = async || loop {
        match signals.next().await {
            Request::Status => {
                log.reopen();
                console.always(engine.status().trim_end());
            }
            request => return request,
        }
    };
    if next_stop().await == Request::Stop {
        return;
    }
    drop(checks);
    engine.soft_stop();
    console.info("stopping once the open connections have finished");
    for frontend in config.frontends.iter().filter(|frontend| !frontend.disabled) {
        log.emit(&frontend.log, LogLevel::Warning, &format!("Proxy {} stopped.", frontend.name));
    }
    let stop = async { while next_stop().await != Request::Stop {} };
    if executor::timeout(config.global.hard_stop_after, stop).await.is_none() {
        running.warn("`hard-stop-after` has passed: closing the remaining connections");
    }
}

/// Prints the data cores' notices. Returns when a soft stop is complete.
async fn relay_events(running: &Running) {
    let engine = &running.engine;
    loop {
        match engine.next_event() {
            Some(Event::Notice(text)) => running.warn(&text),
            Some(Event::Stopped) => return,
            None => executor::readable(engine.event_fd()).await,
        }
    }
}
