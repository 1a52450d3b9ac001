//! What lasts as long as a client connection.

use std::cell::Cell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;

use ringway_config::CloseSpread;
use ringway_rules::SessionState;
use ringway_runtime::Instant;

use super::{Hold, Listener};
use crate::backend::PrivatePool;
use crate::core::Core;
use crate::counters::Counts;
use crate::lease::Permit;
use crate::stats::Stat;

/// A client connection's standing, whatever protocol it speaks. Its streams borrow it.
pub struct Session {
    listener: Rc<Listener>,
    counts: Rc<[Counts]>,
    pub state: SessionState,
    /// Server connections that no other client may use.
    pub private: PrivatePool,
    /// Whether a request has been completed on this connection.
    pub has_served: Cell<bool>,
    /// Whether it can have several streams at once.
    pub is_multiplexed: Cell<bool>,
    /// A twin has none, and is not counted.
    permit: Option<Permit>,
}

impl Session {
    pub(super) fn new(listener: &Rc<Listener>, state: SessionState, permit: Permit) -> Self {
        let counts = listener.counts.borrow().clone();
        counts.iter().chain([&listener.core.counts]).for_each(Counts::begin);
        Self {
            listener: listener.clone(),
            counts,
            state,
            private: PrivatePool::default(),
            has_served: Cell::new(false),
            is_multiplexed: Cell::new(false),
            permit: Some(permit),
        }
    }

    /// That of a client of UDP, which has no socket to tell its two addresses. One without a permit
    /// is only for rules to look at.
    pub(super) fn of_datagrams(
        listener: &Rc<Listener>,
        (peer, local): (SocketAddr, SocketAddr),
        permit: Option<Permit>,
    ) -> Self {
        let local = SocketAddr::new(local.ip().to_canonical(), local.port());
        let state = SessionState::new(Some(peer)).twin(Some(local));
        let Some(permit) = permit else { return Self::uncounted(listener, state) };
        listener.core.shared.connections[listener.core.index].fetch_add(1, SeqCst);
        Self::new(listener, state, permit)
    }

    /// A stand-in, for a request that may outlast this connection, whose own address is `local`.
    pub fn twin(&self, local: Option<SocketAddr>) -> Self {
        Self::uncounted(&self.listener, self.state.twin(local))
    }

    fn uncounted(listener: &Rc<Listener>, state: SessionState) -> Self {
        Self {
            listener: listener.clone(),
            counts: Rc::default(),
            state,
            private: PrivatePool::default(),
            has_served: Cell::new(false),
            is_multiplexed: Cell::new(false),
            permit: None,
        }
    }

    #[inline]
    pub fn core(&self) -> &Rc<Core> {
        &self.listener.core
    }

    /// With `option socket-stats`.
    #[inline]
    pub fn listener_counts(&self) -> Option<&Counts> {
        self.counts.get(1)
    }

    /// Its frontend as it is now. A stream keeps the one that it begins with.
    #[inline]
    pub fn hold(&self) -> Hold {
        self.listener.hold()
    }

    /// When it is to stop taking requests: because its frontend has gone, or for a soft stop.
    #[inline]
    pub fn closes_at(&self) -> Instant {
        match self.listener.core.stopped_at.get() {
            _ if self.listener.is_draining() => Instant::default(),
            None => Instant::NEVER,
            Some(stopped_at) => self.spread_from(stopped_at),
        }
    }

    /// Whether its frontend is still there.
    pub fn has_frontend(&self) -> bool {
        !self.listener.is_draining()
    }

    #[cold]
    fn spread_from(&self, start: Instant) -> Instant {
        match self.hold().generation.config.global.continuity.close_spread {
            CloseSpread::Never => Instant::NEVER,
            CloseSpread::Within(time) => {
                let share = fastrand::Rng::with_seed(std::ptr::from_ref(self).addr() as u64).f64();
                start + time.mul_f64(share)
            }
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.permit.is_none() {
            return;
        }
        let core = self.core();
        self.counts.iter().chain([&core.counts]).for_each(|counts| counts.decrement(Stat::Active));
        let was_last = core.shared.connections[core.index].fetch_sub(1, SeqCst) == 1;
        if was_last && core.shared.stopping.load(SeqCst) {
            core.report_drained();
        }
    }
}

/// A connection as one stream sees it: with the frontend of that stream's generation.
#[derive(Clone, Copy)]
pub struct Seat<'s> {
    pub session: &'s Session,
    pub frontend: &'s Hold,
}

impl std::ops::Deref for Seat<'_> {
    type Target = Session;

    #[inline]
    fn deref(&self) -> &Session {
        self.session
    }
}
