//! The limits on how many connections are accepted in a second, over all cores.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use ringway_runtime::{now, sleep};

use super::Hold;

/// How far ahead of its rate a burst may run.
const SLACK_NANOS: u64 = 100_000_000;

/// When the next connection is due. It is written only while there is a limit.
#[derive(Default)]
pub struct Pace(CachePadded<AtomicU64>);

/// Those of `maxconnrate`, `maxsessrate` and `maxsslrate`.
#[derive(Default)]
pub struct Paces {
    connections: Pace,
    sessions: Pace,
    tls: Pace,
}

impl Pace {
    /// Takes the next place, and waits for its time. An accept loop holds at most one.
    async fn wait(&self, rate: Option<u32>) {
        let (Some(interval), now) = (interval_nanos(rate), now().as_nanos()) else { return };
        let slot = |due: u64| due.max(now.saturating_sub(SLACK_NANOS));
        let taken = self.0.fetch_update(Relaxed, Relaxed, |due| Some(slot(due) + interval));
        sleep(Duration::from_nanos(slot(taken.unwrap_or(now)).saturating_sub(now))).await;
    }

    /// Takes the next place, if its time has come.
    fn try_take(&self, rate: Option<u32>) -> bool {
        let (Some(interval), now) = (interval_nanos(rate), now().as_nanos()) else { return true };
        let next =
            |due: u64| (due <= now).then(|| due.max(now.saturating_sub(SLACK_NANOS)) + interval);
        self.0.fetch_update(Relaxed, Relaxed, next).is_ok()
    }

    fn give_back(&self, rate: Option<u32>) {
        if let Some(interval) = interval_nanos(rate) {
            let _ = self.0.fetch_update(Relaxed, Relaxed, |due| due.checked_sub(interval));
        }
    }
}

fn interval_nanos(rate: Option<u32>) -> Option<u64> {
    1_000_000_000_u64.checked_div(rate?.into())
}

impl Hold {
    /// Waits until every rate lets one more client in. The narrowest comes first, so that a frontend
    /// at its own limit takes no place from the others.
    pub(super) async fn wait_for_rates(&self) {
        for (pace, rate) in self.session_paces() {
            pace.wait(rate).await;
        }
        let (paces, global) = (&self.core.shared.paces, &self.generation.config.global);
        paces.connections.wait(global.rates.connections).await;
    }

    /// The same for a client that cannot be made to wait.
    pub(super) fn is_within_rates(&self) -> bool {
        let (paces, global) = (&self.core.shared.paces, &self.generation.config.global);
        self.session_paces().into_iter().all(|(pace, rate)| pace.try_take(rate))
            && paces.connections.try_take(global.rates.connections)
    }

    /// For a connection that did not become a session.
    pub(super) fn uncount_session(&self) {
        self.session_paces().into_iter().for_each(|(pace, rate)| pace.give_back(rate));
    }

    fn session_paces(&self) -> [(&Pace, Option<u32>); 3] {
        let (paces, global) = (&self.core.shared.paces, &self.generation.config.global);
        let has_tls = |_: &u32| self.bind().is_some_and(|bind| bind.tls.is_some());
        [
            (&self.generation.frontends[self.index].state.pace, self.config().session_rate),
            (&paces.tls, global.tls.max_rate.filter(has_tls)),
            (&paces.sessions, global.rates.sessions),
        ]
    }
}
