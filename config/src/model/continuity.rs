//! Reloads, stops, and what outlasts a process.

use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Continuity {
    pub master_worker: bool,
    /// Whether the master ends everything when a worker fails.
    pub exits_on_failure: bool,
    /// `mworker-max-reloads`
    pub max_reloads: u32,
    pub close_spread: CloseSpread,
    /// How long after SIGUSR1 the listeners go on accepting.
    pub grace: Option<Duration>,
    pub shm_stats_file: Option<PathBuf>,
    pub shm_max_objects: Option<u32>,
    pub stats_file: Option<PathBuf>,
    pub server_state_base: PathBuf,
    pub server_state_file: Option<PathBuf>,
}

/// When a soft stop closes the connections that could carry another request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseSpread {
    /// Each at some time within this.
    Within(Duration),
    Never,
}

/// Where a backend's servers get their state from at start-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StateSource {
    None,
    Global,
    Local,
}

impl Default for Continuity {
    fn default() -> Self {
        Self {
            master_worker: false,
            exits_on_failure: true,
            max_reloads: 50,
            close_spread: CloseSpread::Within(Duration::ZERO),
            grace: None,
            shm_stats_file: None,
            shm_max_objects: None,
            stats_file: None,
            server_state_base: PathBuf::new(),
            server_state_file: None,
        }
    }
}
