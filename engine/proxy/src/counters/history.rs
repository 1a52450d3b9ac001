//! When a server or a backend went up and down, and what its last check found. No data core reads it.

use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Row;
use crate::backend::SharedBackend;
use crate::stats::Stat;

#[derive(Clone, Default)]
pub struct History {
    /// Whether it is up, and since when.
    state: Option<(bool, Instant)>,
    /// Of the spells that are over.
    downtime: Duration,
    pub check: Option<CheckReport>,
    pub agent: Option<CheckReport>,
    /// Whether its agent holds it down.
    pub is_agent_down: bool,
}

#[derive(Clone)]
pub struct CheckReport {
    pub status: ringway_config::script::Status,
    pub code: Option<u32>,
    pub info: Option<Box<str>>,
    pub duration: Duration,
    /// How many results in a row have gone against the server's state.
    pub streak: u32,
}

impl History {
    pub fn since_change(&self) -> Duration {
        self.state.map_or(Duration::ZERO, |(_, since)| since.elapsed())
    }

    pub fn downtime(&self) -> Duration {
        let is_down = matches!(self.state, Some((false, _)));
        self.downtime + if is_down { self.since_change() } else { Duration::ZERO }
    }

    /// Has the present state be as old as an earlier process knew it to be.
    pub fn backdate(&mut self, age: Duration) {
        if let Some(((_, since), earlier)) =
            self.state.as_mut().zip(Instant::now().checked_sub(age))
        {
            *since = earlier;
        }
    }

    pub(super) fn clear(&mut self) {
        self.downtime = Duration::ZERO;
        self.backdate(Duration::ZERO);
    }
}

impl Row {
    pub fn history(&self) -> MutexGuard<'_, History> {
        self.0.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note_state(&self, is_up: bool, now: Instant) {
        let mut history = self.history();
        match history.state {
            Some((was_up, _)) if was_up == is_up => return,
            Some((true, _)) => self.adjust(Stat::Downs, 1),
            _ => history.downtime = history.downtime(),
        }
        history.state = Some((is_up, now));
    }
}

/// Enters any change in the state of `backend` or of its servers. Only the control core may.
pub fn note_states(backend: &SharedBackend) {
    let (now, mut is_empty, mut can_serve) = (Instant::now(), true, false);
    for (config, server) in backend.config.servers.iter().zip(&backend.servers) {
        server.row.note_state(server.state.is_up() && !config.is_in_maintenance(), now);
        is_empty &= config.is_deleted;
        can_serve |= server.state.is_balanced() && config.takes_traffic();
    }
    backend.row.note_state(is_empty || can_serve, now);
}
