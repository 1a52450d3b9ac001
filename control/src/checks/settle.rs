//! Working out a server's state, acting on a change, and passing that on to those that track it.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::future;
use ringway_config::LogLevel;
use ringway_proxy::{Ending, Generation, Health, SharedBackend};

use super::outcome::Outcome;
use super::watch::Watch;
use super::{Checks, announce};
use crate::executor;
use crate::running::Running;
use crate::scripts::Occasion;

/// Why a server's state may have changed.
#[derive(Clone, Copy)]
pub enum Cause<'a> {
    /// A check's result or an agent's, and how long that took.
    Check(&'a Outcome, Duration),
    Operator,
    Settings,
    /// It takes its first state, which is no news.
    Restart,
}

impl Checks {
    /// Brings the state of the server of `watch` up to date, and then those of all that track it.
    pub(super) fn settle(&self, running: &Rc<Running>, watch: &Watch, cause: Cause) {
        let generation = running.engine.generation();
        let news = self.update(running, &generation, watch);
        let occasion = match cause {
            Cause::Check(outcome, took) => Occasion::Check(watch.describe(outcome, took, false)),
            Cause::Operator => Occasion::Other("changed from CLI"),
            Cause::Settings | Cause::Restart => Occasion::Other(""),
        };
        running.scripts.servers.observe(&generation, watch.place.get(), occasion);
        if let Some((level, news)) = news {
            let (backend, server) = watch.place.get();
            let tell = |news: String, postscript: &str| {
                announce(running, (&generation.backends[backend], server), level, &news, postscript)
            };
            match cause {
                Cause::Check(outcome, took) => tell(
                    format!("{news}, {outcome}, check duration: {}ms.", took.as_millis()),
                    &format!(" Last check: {}.", outcome.status.code()),
                ),
                Cause::Operator => tell(format!("{news}, changed from CLI."), ""),
                Cause::Settings => tell(format!("{news}."), ""),
                Cause::Restart => {}
            }
        }
        let (mut pending, mut told) = (Vec::from_iter(watch.trackers.borrow().clone()), Vec::new());
        while let Some(id) = pending.pop() {
            let Some(tracker) = self.watch(id) else { continue };
            let (index, server) = tracker.place.get();
            let news = self.update(running, &generation, &tracker);
            running.scripts.servers.observe(&generation, (index, server), occasion);
            if let Some((level, news)) = news {
                let backend = generation.backends[index].clone();
                let tracked = backend.config.servers[server].tracked(&backend.config.name);
                let (home, name) = tracked.unwrap_or_default();
                told.push((format!("{news} via {home}/{name}."), backend, server, level));
            }
            pending.extend(tracker.trackers.borrow().iter());
        }
        if !told.is_empty() && !matches!(cause, Cause::Restart) {
            let running = running.clone();
            executor::detach(async move {
                // Whoever has changed the tracked server's settings tells of that first.
                future::yield_now().await;
                for (news, backend, server, level) in told {
                    announce(&running, (&backend, server), level, &news, "");
                    executor::yield_turn().await;
                }
            });
        }
    }

    /// Sets the server's state. Returns the news, if there is any.
    fn update(
        &self,
        running: &Running,
        generation: &Generation,
        watch: &Watch,
    ) -> Option<(LogLevel, &'static str)> {
        let health = match (watch.own_health(), self.inherited(generation, watch)) {
            (_, Health::Maintenance) => Health::Maintenance,
            (Health::Down, _) => Health::Down,
            (own, Health::Up) => own,
            (_, inherited) => inherited,
        };
        let (before, (backend, index)) = (watch.state.health(), watch.place.get());
        let backend = &generation.backends[backend];
        (health != before).then(|| running.engine.set_health(backend, index, health))?;
        if backend.config.servers[index].is_in_maintenance() {
            return None;
        } else if health.is_up() != before.is_up() {
            end_streams(running, backend, index, health);
        }
        Some(match (before, health) {
            (_, Health::Maintenance) => (LogLevel::Alert, "is going DOWN for maintenance"),
            (Health::Stopping, Health::Down) => (LogLevel::Notice, "is DOWN"),
            (_, Health::Down) => (LogLevel::Alert, "is DOWN"),
            (_, Health::Stopping) => (LogLevel::Notice, "is stopping"),
            (_, Health::Draining) => (LogLevel::Notice, "enters drain state"),
            (Health::Maintenance, _) => (LogLevel::Notice, "is UP/READY (leaving maintenance)"),
            _ => (LogLevel::Notice, "is UP"),
        })
    }

    /// What a server takes on from the one that it tracks.
    fn inherited(&self, generation: &Generation, watch: &Watch) -> Health {
        let Some(tracked) = watch.tracked.get().and_then(|id| self.watch(id)) else {
            return Health::Up;
        };
        let (backend, server) = tracked.place.get();
        let server = &generation.config.backends[backend].servers[server];
        match tracked.state.health() {
            _ if server.is_in_maintenance() => Health::Maintenance,
            Health::Up if server.draining => Health::Draining,
            health => health,
        }
    }

    /// Finds for each of `watches` the server that it tracks.
    pub(super) fn link_trackers<'a>(
        &self,
        running: &Running,
        watches: impl Iterator<Item = &'a Rc<Watch>>,
    ) {
        let generation = running.engine.generation();
        let (config, mut ids) = (&generation.config, HashMap::new());
        for watch in watches {
            let (backend, server) = watch.place.get();
            let backend = &config.backends[backend];
            let tracked =
                backend.servers[server].tracked(&backend.name).and_then(|(home, name)| {
                    let home = &generation.backends[config.find_backend(home)?];
                    let by_name = ids.entry(home.state.id).or_insert_with(|| {
                        let servers = home.config.servers.iter().zip(&home.servers);
                        servers
                            .map(|(own, shared)| (&*own.name, shared.state.id))
                            .collect::<HashMap<_, _>>()
                    });
                    by_name.get(name).copied()
                });
            self.track(watch, tracked);
        }
    }

    pub(super) fn track(&self, watch: &Watch, tracked: Option<u64>) {
        if let Some(old) = watch.tracked.replace(tracked).and_then(|id| self.watch(id)) {
            old.trackers.borrow_mut().remove(&watch.state.id);
        }
        if let Some(new) = tracked.and_then(|id| self.watch(id)) {
            new.trackers.borrow_mut().insert(watch.state.id);
        }
    }
}

/// `on-marked-down` and `on-marked-up`.
fn end_streams(running: &Running, backend: &Arc<SharedBackend>, index: usize, health: Health) {
    let (server, engine) = (&backend.config.servers[index], &running.engine);
    if !health.is_up() && server.check.ends_streams {
        engine.shut_down_streams(&backend.servers[index].state, Ending::ServerDown);
    }
    if health == Health::Up
        && server.check.ends_backup_streams
        && !server.backup
        && server.takes_traffic()
    {
        let backups =
            backend.config.servers.iter().zip(&backend.servers).filter(|(own, _)| own.backup);
        backups.for_each(|(_, backup)| engine.shut_down_streams(&backup.state, Ending::ServerUp));
    }
}
