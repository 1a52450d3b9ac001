//! The health of servers: checks, agents, observed errors and `track`.
//!
//! Each server that has any of these has a [`Watch`], which outlasts reloads. `probe` asks a server,
//! `schedule` decides when and weighs the answers, and `settle` turns all of that into one state.

mod agent;
mod news;
mod outcome;
mod probe;
mod schedule;
mod settle;
mod standing;
mod watch;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::Config;
use ringway_proxy::{Health, SharedBackend};

use crate::executor::Lock;
use crate::running::Running;
pub use news::{announce, announce_order};
use settle::Cause;
use watch::{Duty, Watch};

/// The most programs of external checks that run at once.
const MAX_PROGRAMS: u64 = 64;

/// By the ID of the server's state.
type Watches = HashMap<u64, Rc<Watch>>;

pub struct Checks {
    watches: RefCell<Watches>,
    has_stopped: Cell<bool>,
    /// `tune.max-checks-per-thread`, and its places.
    places: RefCell<Option<(u32, Rc<Lock>)>>,
    programs: Lock,
    orders: agent::Orders,
}

impl Default for Checks {
    fn default() -> Self {
        Self {
            watches: RefCell::default(),
            has_stopped: Cell::new(false),
            places: RefCell::default(),
            programs: Lock::for_many(MAX_PROGRAMS),
            orders: agent::Orders::default(),
        }
    }
}

impl Checks {
    /// Brings every check in line with a whole new generation.
    pub fn follow_all(&self, running: &Rc<Running>) {
        let config = running.config();
        let (most, old) = (config.global.checks.max_at_once, self.places.take());
        let new = || most.map(|most| (most, Rc::new(Lock::for_many(most.into()))));
        self.places.replace(old.filter(|(old, _)| Some(*old) == most).or_else(new));
        self.renew(running, 0..config.backends.len(), self.watches.take());
    }

    /// The same for one backend, which has just replaced `old`.
    pub fn follow(&self, running: &Rc<Running>, index: usize, old: Option<&Arc<SharedBackend>>) {
        let ids = old.into_iter().flat_map(|old| &old.servers).map(|server| server.state.id);
        let old = ids.filter_map(|id| self.watches.borrow_mut().remove_entry(&id)).collect();
        self.renew(running, index..index + 1, old);
    }

    /// Sets the verdict of a server's checks, as an earlier process left it. They go on from there.
    pub fn restore(&self, running: &Rc<Running>, place: (usize, usize), health: Health) {
        self.overrule(running, place, health, Cause::Restart);
    }

    /// The same, by an operator's order.
    pub fn force(
        &self,
        running: &Rc<Running>,
        place: (usize, usize),
        health: Health,
    ) -> Result<(), String> {
        if running.config().backends[place.0].servers[place.1].track.is_some() {
            return Err("cannot change health on a tracking server.".into());
        }
        self.overrule(running, place, health, Cause::Operator);
        Ok(())
    }

    /// As [`Self::restore`], for a server that its agent held down.
    pub fn restore_agent(&self, running: &Rc<Running>, place: (usize, usize)) {
        // An agent that has gone from the configuration holds nothing.
        let _ = self.overrule_agent(running, place, false, Cause::Restart);
    }

    pub fn force_agent(
        &self,
        running: &Rc<Running>,
        place: (usize, usize),
        up: bool,
    ) -> Result<(), String> {
        self.overrule_agent(running, place, up, Cause::Operator)
    }

    /// Acts on what the data cores have left for a server, or with `None` for any.
    pub fn hear(&self, running: &Rc<Running>, id: Option<u64>) {
        let watches: Vec<_> = match id {
            Some(id) => self.watch(id).into_iter().collect(),
            None => self.watches.borrow().values().cloned().collect(),
        };
        watches.iter().for_each(|watch| watch.hear(running));
    }

    /// Whether another server tracks the one whose state has this ID.
    pub fn is_tracked(&self, id: u64) -> bool {
        self.watch(id).is_some_and(|watch| !watch.trackers.borrow().is_empty())
    }

    /// Ends every check for good. Servers keep their state.
    pub fn stop(&self) {
        self.has_stopped.set(true);
        self.watches.borrow().values().for_each(|watch| watch.stop());
    }

    fn watch(&self, id: u64) -> Option<Rc<Watch>> {
        self.watches.borrow().get(&id).cloned()
    }

    /// The watch of a server, which gets one if it has none.
    fn watch_at(&self, running: &Running, place: (usize, usize)) -> Rc<Watch> {
        let backend = &running.engine.generation().backends[place.0];
        let id = backend.servers[place.1].state.id;
        self.watches.borrow_mut().entry(id).or_insert_with(|| Watch::new(backend, place)).clone()
    }

    fn overrule(&self, running: &Rc<Running>, place: (usize, usize), health: Health, cause: Cause) {
        let watch = self.watch_at(running, place);
        watch.standing.borrow_mut().force(health);
        watch.row().history().check.iter_mut().for_each(|report| report.streak = 0);
        self.settle(running, &watch, cause);
    }

    fn overrule_agent(
        &self,
        running: &Rc<Running>,
        place: (usize, usize),
        up: bool,
        cause: Cause,
    ) -> Result<(), String> {
        let config = running.config();
        config.backends[place.0].servers[place.1]
            .agent()
            .ok_or("agent checks are not enabled on this server.")?;
        let watch = self.watch_at(running, place);
        watch.row().history().is_agent_down = !up;
        self.settle(running, &watch, cause);
        Ok(())
    }

    /// Keeps those of the `old` watches that the `backends` still have servers for, and adds others.
    fn renew(&self, running: &Rc<Running>, backends: Range<usize>, mut old: Watches) {
        let (generation, mut all, mut due) = (running.engine.generation(), Vec::new(), Vec::new());
        for index in backends {
            let backend = &generation.backends[index];
            let servers = backend.config.servers.iter().zip(&backend.servers).enumerate();
            for (position, (server, shared)) in servers.filter(|(_, (own, _))| !own.is_deleted) {
                let (watch, cause) = match old.remove(&shared.state.id) {
                    Some(watch) => (watch, Cause::Settings),
                    None if Watch::is_needed(server) => {
                        (Watch::new(backend, (index, position)), Cause::Restart)
                    }
                    None => continue,
                };
                watch.place.set((index, position));
                due.extend(watch.follow(running, backend).map(|duty| (watch.clone(), duty)));
                self.watches.borrow_mut().insert(shared.state.id, watch.clone());
                all.push((watch, cause));
            }
        }
        for gone in old.values() {
            gone.stop();
            self.track(gone, None);
        }
        self.link_trackers(running, all.iter().map(|(watch, _)| watch));
        all.into_iter().for_each(|(watch, cause)| self.settle(running, &watch, cause));
        if !self.has_stopped.get() {
            start(running, &generation.config, due);
        }
    }
}

/// The first checks are spread evenly over the shortest interval, so that servers on one host are not
/// all asked at once.
fn start(running: &Rc<Running>, config: &Config, due: Vec<(Rc<Watch>, (Duty, Duration))>) {
    let intervals = due.iter().map(|&(_, (_, interval))| interval);
    let period = intervals.chain(config.global.checks.max_spread).min().unwrap_or_default();
    let count = due.len() as f64;
    for (turn, (watch, (duty, _))) in due.into_iter().enumerate() {
        watch.start(running, duty, period.mul_f64(turn as f64 / count));
    }
}
