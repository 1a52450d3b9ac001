//! The state of a backend that all cores see.
//!
//! A [`SharedBackend`] stands for one version of a backend's settings. What must outlast a change of
//! those lies behind an `Arc` of its own, which the next version takes over.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use ringway_config as config;
use ringway_runtime::Instant;

use super::ServerState;
use super::balance::Roster;
use super::reverse::Directory;
use crate::core::next_id;
use crate::counters::{Kind, Row};
use crate::generation::RowSource;
use crate::lease::{SharedBudget, SharedGate, SharedLine, SharedTurns};

pub struct SharedBackend {
    pub(crate) id: u64,
    pub config: Arc<config::Backend>,
    pub state: Arc<BackendState>,
    pub row: Row,
    /// Parallel to those of `config`.
    pub servers: Vec<SharedServer>,
    /// The streams that wait for a server below its `maxconn`.
    pub(crate) line: Arc<SharedLine>,
    roster: ArcSwap<Roster>,
    /// Goes up after `roster` changes, so that a core need only read this for each request.
    version: AtomicU64,
    /// The number of the first generation that lacks this version.
    superseded_by: AtomicU64,
}

/// The same for as long as there is a backend of one name.
pub struct BackendState {
    pub id: u64,
    pub(crate) turns: SharedTurns,
}

pub struct SharedServer {
    pub state: Arc<ServerState>,
    pub row: Row,
    /// `maxconn`, and the streams that wait for this very server.
    pub(crate) slots: Option<Arc<SharedGate>>,
    /// `strict-maxconn`
    pub(crate) connections: Option<Arc<SharedGate>>,
    pub(crate) pool: Arc<SharedPool>,
    /// Whether this version takes it out of maintenance, or adds it to a backend that had traffic.
    awakes: bool,
}

/// The same for as long as a server's connections are opened in one way.
pub struct SharedPool {
    pub id: u64,
    /// `pool-max-conn`.
    pub slots: Option<Arc<SharedBudget>>,
    is_retired: AtomicBool,
    attached: OnceLock<Box<Directory>>,
}

impl SharedBackend {
    /// The version that is to follow `old`. Nothing changes until it is activated.
    pub(crate) fn new(
        config: &Arc<config::Backend>,
        old: Option<&Self>,
        rows: &mut RowSource,
    ) -> io::Result<Arc<Self>> {
        let known = old.into_iter().flat_map(|old| old.config.servers.iter().zip(&old.servers));
        let known: HashMap<_, _> = known.map(|both| (&both.0.name, both)).collect();
        let is_alike = old.is_some_and(|old| connects_alike(&old.config, config));
        let servers = config.servers.iter().map(|server| {
            let old = known.get(&server.name).copied();
            let row = rows.take(
                Kind::Server,
                &server.guid,
                old.map(|(old, shared)| (&old.guid, &shared.row)),
            )?;
            let keeps_pool = |(old, shared): &(&_, &SharedServer)| {
                is_alike && is_reached_alike(old, server) && shared.row.identity() == row.identity()
            };
            let gate = |of: fn(&SharedServer) -> &Option<Arc<SharedGate>>| {
                old.and_then(|(_, shared)| of(shared).clone()).unwrap_or_else(SharedGate::new)
            };
            Ok(SharedServer {
                state: old
                    .map_or_else(|| ServerState::new(server), |(_, shared)| shared.state.clone()),
                slots: server.limit().map(|_| gate(|own| &own.slots)),
                connections: server
                    .limit()
                    .filter(|_| server.strict_maxconn)
                    .map(|_| gate(|own| &own.connections)),
                awakes: !server.is_in_maintenance()
                    && old.map_or(!known.is_empty(), |(old, _)| old.is_in_maintenance()),
                pool: old
                    .filter(keeps_pool)
                    .map_or_else(|| SharedPool::new(server), |(_, shared)| shared.pool.clone()),
                row,
            })
        });
        let state = || Arc::new(BackendState { id: next_id(), turns: SharedTurns::default() });
        let new = Arc::new(Self {
            id: next_id(),
            config: config.clone(),
            state: old.map_or_else(state, |old| old.state.clone()),
            servers: servers.collect::<io::Result<_>>()?,
            row: rows.take(
                Kind::Backend,
                &config.guid,
                old.map(|old| (&old.config.guid, &old.row)),
            )?,
            line: Arc::default(),
            roster: ArcSwap::default(),
            version: AtomicU64::new(0),
            superseded_by: AtomicU64::new(u64::MAX),
        });
        // Unless a health changes before the swap, that spares the control core the work.
        new.build_roster(Instant::read());
        Ok(new)
    }

    /// Call it, and then [`Self::refresh`], just before its generation is published.
    pub(crate) fn activate(&self) {
        for (config, server) in self.config.servers.iter().zip(&self.servers) {
            server.slots.iter().for_each(|slots| slots.also_serve(&self.line));
            server.connections.iter().for_each(|gate| gate.set_limit(config.limit()));
            if server.awakes {
                server.state.start_warming();
            }
        }
    }

    /// Notes that from generation `number` on, `next` stands in its place, or nothing does.
    pub(crate) fn supersede(&self, number: u64, next: Option<&Self>) {
        let pools = next.into_iter().flat_map(|next| &next.servers).map(|server| server.pool.id);
        let kept: std::collections::HashSet<_> = pools.collect();
        let retired = self.servers.iter().filter(|server| !kept.contains(&server.pool.id));
        retired.for_each(|server| server.pool.is_retired.store(true, Ordering::Relaxed));
        self.superseded_by.store(number, Ordering::SeqCst);
    }

    #[inline]
    pub(crate) fn superseded_by(&self) -> u64 {
        self.superseded_by.load(Ordering::SeqCst)
    }

    #[inline]
    pub(crate) fn is_superseded(&self) -> bool {
        self.superseded_by() != u64::MAX
    }

    /// Brings the roster and the limits in line with the servers' states, and says whether one of them
    /// is warming up. Only the control core calls this.
    pub(crate) fn refresh(&self) -> bool {
        let (now, mut is_warming) = (Instant::read(), false);
        for (config, server) in self.config.servers.iter().zip(&self.servers) {
            let warmth = server.state.fitness(config, now).map_or(1.0, |fitness| fitness.warmth);
            let limit =
                config.limit().map(|limit| ((f64::from(limit) * f64::from(warmth)) as u32).max(1));
            server.slots.iter().for_each(|slots| slots.set_limit(limit));
            is_warming |= warmth < 1.0;
        }
        crate::counters::note_states(self);
        self.build_roster(now);
        is_warming
    }

    /// The weight of the servers that the balancer may choose now.
    pub fn balanced_weight(&self) -> u64 {
        let roster = self.roster.load();
        roster.total_weight / u64::from(roster.scale.max(1))
    }

    pub(crate) fn has_waiters(&self) -> bool {
        !self.line.is_empty()
            || self.servers.iter().flat_map(|server| &server.slots).any(|slots| slots.has_waiters())
    }

    fn build_roster(&self, now: Instant) {
        let fitness =
            |index: usize| self.servers[index].state.fitness(&self.config.servers[index], now);
        let members = Roster::members(&self.config, fitness);
        if members != self.roster.load().members {
            self.roster.store(Arc::new(Roster::new(&self.config, members)));
            self.version.fetch_add(1, Ordering::SeqCst);
        }
    }

    #[inline]
    pub(crate) fn roster_version(&self) -> u64 {
        self.version.load(Ordering::SeqCst)
    }

    pub(crate) fn roster(&self) -> Arc<Roster> {
        self.roster.load_full()
    }
}

impl SharedPool {
    fn new(server: &config::Server) -> Arc<Self> {
        let slots = server.pool_max_conn.map(|limit| SharedBudget::new(limit, Vec::new()));
        Arc::new(Self {
            id: next_id(),
            slots,
            is_retired: AtomicBool::new(false),
            attached: OnceLock::new(),
        })
    }

    /// The connections of a server at `rhttp@`.
    pub(crate) fn directory(&self) -> &Directory {
        self.attached.get_or_init(Box::default)
    }

    #[inline]
    pub fn is_retired(&self) -> bool {
        self.is_retired.load(Ordering::Relaxed)
    }
}

/// Whether a connection of the one backend could have been opened, and shared, by the other.
fn connects_alike(old: &config::Backend, new: &config::Backend) -> bool {
    let traits = |backend: &config::Backend| {
        (backend.mode, backend.http_reuse, backend.disabled, backend.source.clone())
    };
    traits(old) == traits(new)
}

/// The same of two servers. All counts but what is listed, so a new setting errs on the safe side.
fn is_reached_alike(old: &config::Server, new: &config::Server) -> bool {
    let config::Server { id, weight, backup, draining, maxconn, check, ref guid, .. } = *new;
    // Ringway cannot open such a connection again, so they outlast maintenance.
    let disabled = if new.address.is_reverse() { new.disabled } else { old.disabled };
    old == new
        || (!new.strict_maxconn || old.limit() == new.limit())
            && config::Server {
                id,
                weight,
                backup,
                disabled,
                draining,
                maxconn,
                check,
                guid: guid.clone(),
                agent: new.agent.clone(),
                ..old.clone()
            } == *new
}
