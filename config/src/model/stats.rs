//! The statistics page.

use std::time::Duration;

use super::Line;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatsPage {
    /// A request whose target starts with this gets the page.
    pub uri: String,
    pub realm: String,
    /// Each is `user:password`. With none, no credentials are asked for.
    pub accounts: Vec<String>,
    /// The proxies to show, where `.` is the page's own. With none, all are shown.
    pub scope: Vec<String>,
    pub refresh: Option<Duration>,
    /// Each starts at `if` or `unless`.
    pub admin: Vec<Line>,
    /// Each starts with `allow`, `deny` or `auth`.
    pub access: Vec<Line>,
    pub shows_version: bool,
    pub shows_legends: bool,
    pub shows_modules: bool,
    /// An empty one stands for that of `global`.
    pub node: Option<String>,
    pub description: Option<String>,
}

impl Default for StatsPage {
    fn default() -> Self {
        Self {
            uri: "/haproxy?stats".into(),
            realm: "HAProxy Statistics".into(),
            accounts: Vec::new(),
            scope: Vec::new(),
            refresh: None,
            admin: Vec::new(),
            access: Vec::new(),
            shows_version: false,
            shows_legends: false,
            shows_modules: false,
            node: None,
            description: None,
        }
    }
}
