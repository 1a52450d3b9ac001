//! Keeping rosters current: after a change of health, and while a server warms up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use crate::backend::{Health, SharedBackend};
use crate::core::Report;

/// How often the weight and the limit of a server that warms up are raised.
const WARMING_STEP: Duration = Duration::from_millis(100);
/// A roster that takes longer than this to build is left alone for so many times as long. Then a
/// thousand servers that fail at once cost a few rosters, and the checks go on in between.
const CHEAP: Duration = Duration::from_micros(200);
const REST_FACTOR: u32 = 10;

/// A backend whose roster has just been built.
pub(super) struct Resting {
    backend: Arc<SharedBackend>,
    until: Instant,
    /// Whether it is to be built then.
    is_due: bool,
    is_costly: bool,
}

impl Engine {
    /// Records a server's health. Each core acts on it at its next request.
    pub fn set_health(&self, backend: &Arc<SharedBackend>, server: usize, health: Health) {
        if backend.servers[server].state.set_health(health) {
            self.refresh(backend);
        }
    }

    /// Brings a backend's roster in line with the states of its servers, now or soon.
    pub fn refresh(&self, backend: &Arc<SharedBackend>) {
        if let Some(resting) = self.state().resting.get_mut(&backend.id).filter(|own| own.is_costly)
        {
            return resting.is_due = true;
        }
        self.rebuild(backend);
    }

    /// Builds at once every roster that waits for its turn.
    pub fn refresh_all(&self) {
        let due: Vec<_> = self.state().resting.extract_if(|_, own| own.is_due).collect();
        let due = due.iter().filter(|(_, own)| !own.backend.is_superseded());
        due.for_each(|(_, own)| self.rebuild(&own.backend));
    }

    /// Does what has come due. Call it again after the time that it returns, and after each event.
    pub fn tend(&self) -> Option<Duration> {
        let now = Instant::now();
        let rested: Vec<_> = self.state().resting.extract_if(|_, own| own.until <= now).collect();
        let due = rested.iter().filter(|(_, own)| own.is_due && !own.backend.is_superseded());
        due.for_each(|(_, own)| self.rebuild(&own.backend));
        self.state()
            .resting
            .values()
            .map(|own| own.until.saturating_duration_since(Instant::now()))
            .min()
    }

    pub(super) fn rebuild(&self, backend: &Arc<SharedBackend>) {
        let started = Instant::now();
        let (is_warming, took) = (backend.refresh(), started.elapsed());
        if backend.has_waiters() {
            self.shared.announce();
        }
        if is_warming || took > CHEAP {
            let rest =
                (took * REST_FACTOR).max(if is_warming { WARMING_STEP } else { Duration::ZERO });
            let resting = Resting {
                backend: backend.clone(),
                until: started + took + rest,
                is_due: is_warming,
                is_costly: took > CHEAP,
            };
            self.state().resting.insert(backend.id, resting);
            let _ = self.shared.control.send(Report::Look);
        }
    }
}
