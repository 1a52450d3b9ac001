//! The state of a backend that all cores see.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwap;
use ringway_config as config;

use super::balance::{Roster, SharedLoad};
use crate::lease::{SharedBudget, SharedLine, SharedTurns};
use crate::stats::{Row, Rows};

pub struct SharedBackend {
    pub row: Row,
    pub servers: Vec<SharedServer>,
    /// The streams that wait for a server below its `maxconn`.
    pub line: Arc<SharedLine>,
    pub turns: SharedTurns,
    roster: ArcSwap<Roster>,
    /// Goes up after `roster` changes, so that a core need only read this for each request.
    version: AtomicU64,
}

pub struct SharedServer {
    pub row: Row,
    pub load: SharedLoad,
    /// `maxconn`, and the streams that wait for this very server.
    pub slots: Option<(Arc<SharedBudget>, Arc<SharedLine>)>,
    /// `pool-max-conn`.
    pub idle_slots: Option<Arc<SharedBudget>>,
    up: AtomicBool,
}

impl SharedBackend {
    pub fn new(config: &config::Backend, rows: &mut Rows) -> Arc<Self> {
        let (row, line) = (rows.add(), Arc::<SharedLine>::default());
        let servers = config.servers.iter().map(|server| SharedServer {
            row: rows.add(),
            load: SharedLoad::default(),
            slots: server.maxconn.map(|limit| {
                let own = Arc::<SharedLine>::default();
                (SharedBudget::new(limit, vec![line.clone(), own.clone()]), own)
            }),
            idle_slots: server.pool_max_conn.map(|limit| SharedBudget::new(limit, Vec::new())),
            up: AtomicBool::new(true),
        });
        Arc::new(Self {
            row,
            servers: servers.collect(),
            line,
            turns: SharedTurns::default(),
            roster: ArcSwap::from_pointee(Roster::new(config, |_| true)),
            version: AtomicU64::new(0),
        })
    }

    /// Only the control core calls this.
    pub fn set_health(&self, config: &config::Backend, server: usize, up: bool) {
        if self.servers[server].up.swap(up, Ordering::Relaxed) != up {
            self.roster.store(Arc::new(Roster::new(config, |server| self.servers[server].is_up())));
            self.version.fetch_add(1, Ordering::SeqCst);
        }
    }

    #[inline]
    pub fn roster_version(&self) -> u64 {
        self.version.load(Ordering::SeqCst)
    }

    pub fn roster(&self) -> Arc<Roster> {
        self.roster.load_full()
    }
}

impl SharedServer {
    pub fn is_up(&self) -> bool {
        self.up.load(Ordering::Relaxed)
    }
}
