//! Lua scripts and their limits.

use std::time::Duration;

use super::Line;

/// The `lua-*` and `tune.lua.*` keywords.
#[derive(Clone, Debug, PartialEq)]
pub struct LuaSettings {
    /// Each is a file and its arguments: for the one state of all threads, and for each one's own.
    pub shared: Vec<Line>,
    pub per_thread: Vec<Line>,
    /// Patterns for `require`. The last is tried first.
    pub paths: Vec<Line>,
    /// Whether boolean samples reach scripts as booleans, and not as 0 and 1. `None` is false.
    pub keeps_booleans: Option<bool>,
    pub burst_timeout: Option<Duration>,
    pub session_timeout: Option<Duration>,
    pub service_timeout: Option<Duration>,
    pub task_timeout: Option<Duration>,
    pub forced_yield: u32,
    pub logs_to_loggers: bool,
    /// `None` is `auto`.
    pub logs_to_stderr: Option<bool>,
    /// For all states together; 0 is no limit.
    pub max_megabytes: u32,
    pub libraries: Vec<&'static str>,
    /// `insecure-fork-wanted`
    pub may_fork: bool,
}

impl LuaSettings {
    pub const LIBRARIES: [&str; 8] =
        ["table", "io", "os", "string", "math", "utf8", "package", "debug"];

    pub fn has_scripts(&self) -> bool {
        !(self.shared.is_empty() && self.per_thread.is_empty())
    }
}

impl Default for LuaSettings {
    fn default() -> Self {
        Self {
            shared: Vec::new(),
            per_thread: Vec::new(),
            paths: Vec::new(),
            keeps_booleans: None,
            burst_timeout: Some(Duration::from_secs(1)),
            session_timeout: Some(Duration::from_secs(4)),
            service_timeout: Some(Duration::from_secs(4)),
            task_timeout: None,
            forced_yield: 10_000,
            logs_to_loggers: true,
            logs_to_stderr: None,
            max_megabytes: 0,
            libraries: Self::LIBRARIES.into(),
            may_fork: false,
        }
    }
}
