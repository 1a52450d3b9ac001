//! The control core's life while the proxy runs.

use std::rc::Rc;
use std::time::Duration;

use futures_lite::future;
use ringway_config::LogLevel;
use ringway_proxy::{Event, Sockets};

use crate::handoff::Order;
use crate::process::Daemon;
use crate::running::Running;
use crate::signals::{Request, Signals};
use crate::start::Failure;
use crate::{executor, reload};

/// How long an exit waits for commands that are being answered, such as the one that caused it.
const ANSWER_TIME: Duration = Duration::from_secs(2);

/// Opens the listeners, and then obeys signals, commands and the master. Returns when it is time to exit.
pub async fn serve(
    running: &Rc<Running>,
    signals: Signals,
    daemon: Option<Daemon>,
    on_ready: impl FnOnce() -> Result<(), Failure>,
) -> Result<(), Failure> {
    let (engine, console) = (&running.engine, running.console());
    while let Some(Event::Notice(text)) = engine.next_event() {
        running.warn(&text);
    }
    if daemon.is_none() {
        reload::new_addresses(None, running).for_each(|line| console.info(line));
    }
    let master = reload::obey_master(running).map_err(Failure::to("start a thread"))?;
    engine.open();
    on_ready()?;
    // The old process has been dismissed, so this one must go on.
    if let Err(error) = engine.confirm_stats_file() {
        running.warn(&format!("cannot write to the `shm-stats-file`: {error}"));
    }
    match daemon {
        Some(daemon) => daemon.detach().map_err(Failure::to("detach"))?,
        None if running.master.is_none() => console.info("ready"),
        None => {}
    }
    running.log.take_console();
    future::or(future::or(obey(&signals, running), master), relay_events(running)).await;
    future::zip(running.tables.close(running), running.otel.finish(running)).await;
    Ok(())
}

/// Returns when a signal, or the end of a soft stop's time, demands an exit.
async fn obey(signals: &Signals, running: &Rc<Running>) {
    if next_stop(signals, running).await == Request::Stop {
        return;
    }
    let (engine, config) = (&running.engine, running.config());
    let stop = async || while next_stop(signals, running).await != Request::Stop {};
    engine.announce_stop();
    if let Some(grace) = config.global.continuity.grace
        && executor::timeout(Some(grace), stop()).await.is_some()
    {
        return;
    }
    running.checks.stop();
    running.sockets.replace(Sockets::default());
    running.commands.follow(running);
    running.follow_datagram_binds();
    running.tables.follow(running);
    engine.soft_stop();
    running.console().info("stopping once the open connections have finished");
    // A forwarder's loggers get nothing but what its senders say.
    for frontend in config.frontends.iter().filter(|it| !it.disabled && it.forwarding.is_none()) {
        let text = format!("Proxy {} stopped.", frontend.name);
        running.log.emit(&frontend.log, LogLevel::Warning, &text);
    }
    if executor::timeout(config.global.hard_stop_after, stop()).await.is_none() {
        running.warn("`hard-stop-after` has passed: closing the remaining connections");
    }
}

/// Acts on signals until one asks for a stop.
async fn next_stop(signals: &Signals, running: &Rc<Running>) -> Request {
    loop {
        match signals.next().await {
            Request::Status => {
                if running.master.is_none() {
                    running.log.reopen_by_name();
                }
                let status = executor::offload(running.engine.status()).await;
                running
                    .console()
                    .always(status.unwrap_or_else(|error| error.to_string()).trim_end());
            }
            Request::Reload => reload::soon(running, Order::Reload),
            request @ (Request::Pause | Request::Resume) => {
                running.engine.pause_all(request == Request::Pause);
            }
            Request::Interrupt => return Request::Stop,
            request @ (Request::Stop | Request::SoftStop) => return request,
        }
    }
}

/// Prints the data cores' notices, and answers their calls. Returns when a soft stop is complete.
async fn relay_events(running: &Rc<Running>) {
    let engine = &running.engine;
    loop {
        match engine.next_event() {
            Some(Event::Notice(text)) => running.warn(&text),
            Some(Event::Call(call)) => {
                executor::detach(crate::stats::answer(running.clone(), call));
                executor::yield_turn().await;
            }
            Some(Event::Script(call)) => {
                crate::scripts::answer(running, call);
                executor::yield_turn().await;
            }
            Some(Event::Lookup(call)) => {
                crate::discovery::answer(running, *call);
                executor::yield_turn().await;
            }
            Some(Event::Server(id)) => {
                running.checks.hear(running, id);
                executor::yield_turn().await;
            }
            Some(Event::Keys) => running.key_sets.hear(),
            Some(Event::Stopped) => break,
            None => {
                _ = executor::timeout(engine.tend(), executor::readable(engine.event_fd())).await
            }
        }
    }
    executor::timeout(Some(ANSWER_TIME), running.commands.all_answered()).await;
}
