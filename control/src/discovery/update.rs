//! Editing servers to match what is known of their names: one edit for each backend.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::{Backend, LogLevel, Server};
use ringway_proxy::SharedBackend;

use super::Found;
use super::counters::Count;
use super::resolver::Failure;
use super::watch::{Key, Watch};
use crate::checks::announce;
use crate::edits::Editor;
use crate::executor;
use crate::running::Running;

/// After a pass, the updater rests for so many times as long, and for at least this time. So a
/// thousand answers that come at once cost a few edits, and the checks go on in between.
const REST_FACTOR: u32 = 4;
const LEAST_REST: Duration = Duration::from_millis(10);

/// A server's index, what it is to have, and where that comes from.
type Change = (usize, Found, Rc<Watch>);

pub async fn run(running: Rc<Running>) {
    let discovery = &running.discovery;
    loop {
        discovery.news.wait().await;
        discovery.has_news.set(false);
        let mut took = Duration::ZERO;
        for index in take_due(&running) {
            let (editor, started) = (Editor::new(&running).await, Instant::now());
            update(&running, editor, index);
            took += started.elapsed();
            executor::yield_turn().await;
        }
        executor::sleep(LEAST_REST.max(took * REST_FACTOR)).await;
    }
}

/// The backends that have changed, or whose names have. A reload that moves them makes all due again.
fn take_due(running: &Rc<Running>) -> Vec<usize> {
    let mut backends = running.discovery.backends.borrow_mut();
    let due = backends.iter_mut().filter_map(|(&index, own)| {
        let has_news = own.watches.values().any(|each| each.watch.is_changed.get());
        (std::mem::take(&mut own.is_changed) || has_news).then_some(index)
    });
    let due = due.collect();
    let watches = backends.values().flat_map(|own| own.watches.values());
    watches.for_each(|each| each.watch.is_changed.set(false));
    due
}

fn update(running: &Rc<Running>, editor: Editor, index: usize) {
    let Some(old) = editor.config().backends.get(index).cloned() else { return };
    let changes = changes(running, index, &old);
    if changes.is_empty() {
        return;
    }
    let found = changes.iter().map(|(server, found, _)| (*server, found.clone()));
    if let Err(cause) = editor.discover(index, found.collect()) {
        return running.warn(&format!("backend {} cannot follow DNS: {cause}", old.name));
    }
    let backend = &running.engine.generation().backends[index];
    for (server, _, watch) in changes {
        report(running, (backend, server), &old.servers[server], &watch);
    }
}

/// Call it with the turn to edit.
fn changes(running: &Rc<Running>, index: usize, backend: &Backend) -> Vec<Change> {
    let (mut groups, mut changes) = (HashMap::<Key, Vec<usize>>::new(), Vec::new());
    for (position, server) in backend.servers.iter().enumerate() {
        Key::of(server).into_iter().for_each(|key| groups.entry(key).or_default().push(position));
    }
    let backends = running.discovery.backends.borrow();
    for (key, positions) in groups {
        let Some(own) = backends.get(&index).and_then(|own| own.watches.get(&key)) else {
            continue;
        };
        let servers: Vec<_> = positions.iter().map(|&at| &backend.servers[at]).collect();
        let assigned = own.watch.known.borrow().as_ref().map(|known| known.assign(&servers));
        for (position, found) in positions.into_iter().zip(assigned.unwrap_or_default()) {
            let mut server = backend.servers[position].clone();
            if found.apply(&mut server) && server != backend.servers[position] {
                changes.push((position, found, own.watch.clone()));
            } else {
                // The next load may start it from another address, or from none.
                running.edits.borrow_mut().propose_found(&backend.name, &server, found);
            }
        }
    }
    changes.sort_by_key(|&(position, ..)| position);
    changes
}

/// Counts and logs one server's change, in HAProxy's words where it has them.
fn report(running: &Rc<Running>, place: (&SharedBackend, usize), old: &Server, watch: &Watch) {
    let (config, source) = (&place.0.config, watch.source.borrow());
    let new = &config.servers[place.1];
    source.iter().for_each(|nameserver| nameserver.counters.increment(Count::Update));
    if let Some(address) = new.resolved().filter(|_| old.address != new.address) {
        let from = old.resolved().map_or("(none)".into(), |old| old.to_string());
        let by = source.as_ref().map_or("cache", |nameserver| &nameserver.config.name);
        let (server, section) = (format!("{}/{}", config.name, new.name), watch.key.section());
        let text = format!("{server} changed its IP from {from} to {address} by {section}/{by}.");
        running.console().warning(&text);
        running.log.emit(&config.log, LogLevel::Notice, &text);
    }
    match (old.is_in_maintenance(), new.is_in_maintenance()) {
        (true, false) => {
            let host = new.hostname.as_deref().unwrap_or_default();
            let state = if place.0.servers[place.1].state.is_up() { "UP" } else { "DOWN" };
            let news = format!("('{host}') is {state}/READY (resolves again).");
            announce(running, place, LogLevel::Notice, &news, "");
        }
        (false, true) => {
            let cause = match *source {
                Ok(_) if new.service().is_some() => "entry removed from SRV record",
                Ok(_) => "No IP for server",
                Err(Failure::Nx) => "DNS NX status",
                Err(Failure::Refused) => "DNS refused status",
                Err(Failure::Timeout) => "DNS timeout status",
                Err(Failure::Other) => "unspecified DNS error",
            };
            let news = format!("is going DOWN for maintenance ({cause}).");
            announce(running, place, LogLevel::Alert, &news, "");
        }
        _ => {}
    }
}
