//! The control core's life while the proxy runs.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::future;
use ringway_config::Config;
use ringway_proxy::{Engine, Event};

use crate::checks::Checks;
use crate::console::Console;
use crate::executor;
use crate::signals::{Request, Signals};

/// Announces the listeners, then checks servers and obeys signals. Returns when it is time to exit.
pub async fn serve(config: Arc<Config>, engine: Rc<Engine>, signals: Signals, console: Console) {
    while let Some(Event::Notice(text)) = engine.next_event() {
        console.warning(text);
    }
    for listener in engine.listeners() {
        console.info(format!("listening on {} (frontend {})", listener.address, listener.frontend));
    }
    let checks = Checks::start(&config, &engine, console);
    engine.open();
    console.info("ready");
    let life = obey(&signals, &engine, checks, config.global.hard_stop_after, console);
    future::or(life, relay_events(&engine, console)).await;
}

/// Returns when a signal, or the end of a soft stop's time, demands an exit.
async fn obey(
    signals: &Signals,
    engine: &Engine,
    checks: Checks,
    hard_stop_after: Option<Duration>,
    console: Console,
) {
    let next_stop = async || loop {
        match signals.next().await {
            Request::Status => console.always(engine.status().trim_end()),
            request => return request,
        }
    };
    if next_stop().await == Request::Stop {
        return;
    }
    drop(checks);
    engine.soft_stop();
    console.info("stopping once the open connections have finished");
    let stop = async { while next_stop().await != Request::Stop {} };
    if executor::timeout(hard_stop_after, stop).await.is_none() {
        console.warning("`hard-stop-after` has passed: closing the remaining connections");
    }
}

/// Prints the data cores' notices. Returns when a soft stop is complete.
async fn relay_events(engine: &Engine, console: Console) {
    loop {
        match engine.next_event() {
            Some(Event::Notice(text)) => console.warning(text),
            Some(Event::Stopped) => return,
            None => executor::readable(engine.event_fd()).await,
        }
    }
}
