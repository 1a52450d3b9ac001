//! When and where a server is checked, and what else decides its health.

use std::net::IpAddr;
use std::time::Duration;

use super::Protocol;

/// When and where one server is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HealthCheck {
    pub enabled: bool,
    /// Set at run time: no check runs, and the server keeps the health that it has.
    pub is_paused: bool,
    pub inter: Duration,
    /// Replaces `inter` while the server is on its way up or down.
    pub fastinter: Option<Duration>,
    /// Replaces `inter` while the server is fully down.
    pub downinter: Option<Duration>,
    /// Passes in a row that bring a server up; at least 1.
    pub rise: u32,
    /// Failures in a row that take a server down; at least 1.
    pub fall: u32,
    pub addr: Option<IpAddr>,
    pub port: Option<u16>,
    /// `check-proto`
    pub protocol: Option<Protocol>,
    /// `check-udp`
    pub uses_udp: bool,
    pub init_state: Option<InitState>,
    pub observe: Option<Layer>,
    pub on_error: OnError,
    /// At least 1.
    pub error_limit: u32,
    /// `on-marked-down shutdown-sessions`
    pub ends_streams: bool,
    /// `on-marked-up shutdown-backup-sessions`
    pub ends_backup_streams: bool,
    /// `check-reuse-pool`
    pub reuses_pool: bool,
    /// The server was added at run time, so its checks do not take on TLS and PROXY from its traffic.
    pub is_detached: bool,
    /// Whether its script does without a host to check, and without a port.
    pub does_without: (bool, bool),
}

impl HealthCheck {
    /// Whether checks are wrapped as traffic is, unless they are told otherwise.
    pub fn goes_with_traffic(&self) -> bool {
        self.addr.is_none() && self.port.is_none() && !self.is_detached
    }

    pub fn starts_up(&self) -> bool {
        !matches!(self.init_state, Some(InitState::Down | InitState::FullyDown))
    }
}

impl Default for HealthCheck {
    fn default() -> Self {
        Self {
            enabled: false,
            is_paused: false,
            inter: Duration::from_secs(2),
            fastinter: None,
            downinter: None,
            rise: 2,
            fall: 3,
            addr: None,
            port: None,
            protocol: None,
            uses_udp: false,
            init_state: None,
            observe: None,
            on_error: OnError::FailCheck,
            error_limit: 10,
            ends_streams: false,
            ends_backup_streams: false,
            reuses_pool: false,
            is_detached: false,
            does_without: (false, false),
        }
    }
}

/// How a server starts, and how it leaves maintenance. One check undoes `Up` and `Down`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InitState {
    FullyUp,
    Up,
    Down,
    FullyDown,
}

/// What `observe` judges traffic by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Connections,
    Responses,
}

/// What `error-limit` errors in a row lead to. Each also brings the next check forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnError {
    FastInter,
    FailCheck,
    SuddenDeath,
    MarkDown,
}

/// A program beside a server that tells its state and its weight.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agent {
    pub enabled: bool,
    /// Set at run time: it is not asked.
    pub is_paused: bool,
    pub addr: Option<IpAddr>,
    pub port: Option<u16>,
    pub inter: Duration,
    pub send: Vec<u8>,
}

impl Default for Agent {
    fn default() -> Self {
        let inter = Duration::from_secs(2);
        Self { enabled: false, is_paused: false, addr: None, port: None, inter, send: Vec::new() }
    }
}

/// What the `global` section says of checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GlobalChecks {
    /// `spread-checks`: from 0 to 50.
    pub jitter_percent: u32,
    /// `max-spread-checks`
    pub max_spread: Option<Duration>,
    /// `tune.max-checks-per-thread`
    pub max_at_once: Option<u32>,
    /// `external-check`
    pub allows_programs: bool,
    pub preserves_environment: bool,
    /// `insecure-setuid-wanted`
    pub allows_setuid: bool,
}
