//! A server's health as all cores see it, and what its traffic says of that.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use ringway_config::{self as config, Layer};
use ringway_runtime::Instant;

use super::balance::{Fitness, SharedLoad};
use super::{Assignment, Sign};
use crate::core::next_id;
use crate::stats::Stat;

/// What checks, agents and `track` have made of a server. Its own `disabled` and `draining` are settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Up,
    /// It serves those who are tied to it, and gets no others.
    Stopping,
    /// The same, because the server that it tracks is draining.
    Draining,
    Down,
    /// The server that it tracks is in maintenance.
    Maintenance,
}

impl Health {
    const ALL: [Self; 5] =
        [Self::Up, Self::Stopping, Self::Draining, Self::Down, Self::Maintenance];

    #[inline]
    pub fn is_up(self) -> bool {
        !matches!(self, Self::Down | Self::Maintenance)
    }
}

/// The same for as long as a backend has a server of one name.
pub struct ServerState {
    pub id: u64,
    pub(crate) load: SharedLoad,
    health: AtomicU8,
    /// When it last came up, in monotonic nanoseconds; 0 if it has been up from the start.
    since: AtomicU64,
    /// Observed errors in a row, over all cores. Nothing writes it while all goes well.
    errors: AtomicU32,
    /// How often they have reached `error-limit` since the control core last looked.
    bursts: AtomicU32,
}

impl ServerState {
    pub(super) fn new(config: &config::Server) -> Arc<Self> {
        let health = if config.check.starts_up() { Health::Up } else { Health::Down };
        Arc::new(Self {
            id: next_id(),
            load: SharedLoad::default(),
            health: (health as u8).into(),
            since: 0.into(),
            errors: 0.into(),
            bursts: 0.into(),
        })
    }

    #[inline]
    pub fn health(&self) -> Health {
        Health::ALL[usize::from(self.health.load(Relaxed))]
    }

    /// Whether it passes its health checks, or has none.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.health().is_up()
    }

    /// Whether its health lets the balancer choose it.
    pub fn is_balanced(&self) -> bool {
        self.health() == Health::Up
    }

    /// Its health and its settings, in HAProxy's one word.
    pub fn label(&self, config: &config::Server) -> &'static str {
        match self.health() {
            _ if config.is_in_maintenance() => "MAINT",
            Health::Maintenance => "MAINT",
            Health::Down => "DOWN",
            Health::Stopping => "NOLB",
            Health::Up if !config.draining => "UP",
            Health::Up | Health::Draining => "DRAIN",
        }
    }

    /// Says whether that is a change.
    pub(crate) fn set_health(&self, health: Health) -> bool {
        let before = self.health();
        if health.is_up() && !before.is_up() {
            self.start_warming();
            self.errors.store(0, Relaxed);
        }
        self.health.store(health as u8, Relaxed);
        health != before
    }

    pub(super) fn start_warming(&self) {
        self.since.store(Instant::read().as_nanos(), Relaxed);
    }

    /// How far its slow start has come, while it is in one.
    pub fn warmth(&self, config: &config::Server) -> Option<f32> {
        Some(self.fitness(config, Instant::read())?.warmth).filter(|&warmth| warmth < 1.0)
    }

    /// `None` if the balancer may not choose it.
    pub(super) fn fitness(&self, config: &config::Server, now: Instant) -> Option<Fitness> {
        let since = self.since.load(Relaxed);
        let ramp = config.slowstart.filter(|_| since > 0).map(|time| time.as_nanos() as f32);
        let warmth =
            ramp.map_or(1.0, |ramp| (now.as_nanos().saturating_sub(since) as f32 / ramp).min(1.0));
        self.is_balanced().then_some(Fitness { warmth, since })
    }

    /// How often `error-limit` has been reached since the last call. Each time is counted once.
    pub fn take_bursts(&self) -> u32 {
        self.bursts.swap(0, SeqCst)
    }
}

impl Assignment {
    /// Counts errors in a row, and tells the control core of each `error-limit` of them.
    pub(super) fn observe(&self, layer: Layer, sign: Sign) {
        let has_failed = match (sign, layer) {
            (Sign::Unreachable, _) => true,
            (Sign::Connected, Layer::Connections) => false,
            (Sign::Connected, _) | (_, Layer::Connections) => return,
            (Sign::Response(status), _) => status >= 500 && !matches!(status, 501 | 505),
            (Sign::NoResponse, _) => true,
        };
        let state = &self.backend.shared.servers[self.server].state;
        if !has_failed {
            if state.errors.load(Relaxed) > 0 {
                state.errors.store(0, Relaxed);
            }
            return;
        }
        let is_last = |errors: u32| errors + 1 >= self.config().check.error_limit;
        let count = |errors| Some(if is_last(errors) { 0 } else { errors + 1 });
        if state.errors.fetch_update(Relaxed, Relaxed, count).is_ok_and(is_last) {
            self.counts().increment(Stat::ErrorBursts);
            if state.bursts.fetch_add(1, SeqCst) == 0 {
                self.backend.core.shared.report_server(state.id);
            }
        }
    }
}
