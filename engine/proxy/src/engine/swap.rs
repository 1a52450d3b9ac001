//! Swapping a new generation in.

use std::net::Shutdown;
use std::sync::Arc;

use ringway_rules::Program;

use super::{Engine, StartError};
use crate::core::{Current, Report};
use crate::generation::{Entrance, Generation, Next, Planner, Way, relabel};

/// The one part of a program that an edit has changed.
#[derive(Clone, Copy)]
pub enum Change {
    Global,
    Frontend(usize),
    /// It may be new.
    Backend(usize),
}

impl Engine {
    /// What builds a successor to the present generation. No other may be swapped in meanwhile.
    pub fn planner(&self) -> Planner {
        Planner { old: Some(self.generation()), ..self.planner.clone() }
    }

    /// Swaps in a whole generation. It cannot fail.
    pub fn commit(&self, next: Next) {
        let generation = &next.generation;
        generation.program.inherit(&self.generation().program);
        (0..generation.frontends.len()).for_each(|index| limit_frontend(generation, index));
        for listener in generation.listeners.iter() {
            let bind = &generation.config.frontends[listener.frontend].binds[listener.position.0];
            listener.state.gate.set_limit(bind.maxconn);
        }
        self.swap(next, true);
    }

    /// Swaps in a program that differs from the present one by `change`.
    pub fn change(&self, program: Program, change: Change) -> Result<(), StartError> {
        let (old, mut pauses) = (self.generation(), false);
        let backend = if let Change::Backend(index) = change { Some(index) } else { None };
        let next = self.planner.amend(&old, program, backend)?;
        if let Change::Frontend(index) = change {
            limit_frontend(&next.generation, index);
            pauses = old.config.frontends[index].is_paused
                != next.generation.config.frontends[index].is_paused;
        }
        self.swap(next, pauses);
        Ok(())
    }

    /// Has every socket stop listening, so that another process can bind its address; or listen again.
    pub fn pause_all(&self, is_paused: bool) {
        self.state().is_paused = is_paused;
        self.publish(self.generation(), true);
    }

    fn swap(&self, Next { generation, entrances, changes, filed }: Next, sockets_change: bool) {
        generation.gate.set_limit(Some(generation.current_maxconn()));
        for (old, index) in changes {
            let new = index.map(|index| &generation.backends[index]);
            if let Some(new) = new {
                new.activate();
                self.rebuild(new);
            }
            old.iter().for_each(|old| old.supersede(generation.number, new.map(|new| &**new)));
        }
        if let Err(error) = relabel(&self.rows(), &filed[0], &filed[1]) {
            self.warn(format!("cannot write to the `shm-stats-file`: {error}"));
        }
        if let Some(entrances) = entrances {
            self.state().entrances = entrances;
        }
        self.publish(Arc::new(generation), sockets_change);
    }

    /// Tells the cores what is current.
    pub(super) fn publish(&self, generation: Arc<Generation>, sockets_change: bool) {
        let old = self.shared.current.load_full();
        let entrances =
            if sockets_change { self.listen(&generation) } else { old.entrances.clone() };
        self.shared.current.store(Arc::new(Current { generation, entrances }));
        self.shared.announce();
        let retired = old.generation.clone();
        drop(old);
        // Without a janitor, it is freed here.
        let _ = self.shared.janitor.send(retired);
    }

    /// Has each socket listen or not, as its frontend says. Returns those to accept from.
    fn listen(&self, generation: &Generation) -> Arc<[Entrance]> {
        let state = self.state();
        let (all, is_paused) = (state.entrances.clone(), state.is_paused);
        if !state.is_open {
            return Arc::default();
        }
        drop(state);
        let listens = |entrance: &Entrance| {
            let frontend = &generation.config.frontends[entrance.frontend];
            let Way::Socket(socket) = &entrance.way else {
                return !(is_paused || frontend.is_paused);
            };
            let is_tcp = socket.local_addr().is_ok_and(|address| !address.is_unix());
            if is_paused || frontend.is_paused {
                // This fails if it has stopped already. A Unix socket could never listen again.
                let _ = is_tcp.then(|| socket.shutdown(Shutdown::Read));
                return false;
            }
            // `listen` resets the quick acknowledgement, so that comes after.
            let outcome = socket.listen(entrance.backlog).and_then(|()| match is_tcp {
                true => socket.set_tcp_quickack(!frontend.smart_accept()),
                false => Ok(()),
            });
            outcome
                .map_err(|error| {
                    self.warn(format!("frontend {} cannot listen: {error}", frontend.name))
                })
                .is_ok()
        };
        all.into_iter().filter(listens).collect()
    }

    fn warn(&self, text: String) {
        let _ = self.shared.control.send(Report::Notice(text));
    }
}

fn limit_frontend(generation: &Generation, index: usize) {
    generation.frontends[index].state.gate.set_limit(generation.config.frontends[index].maxconn);
}
