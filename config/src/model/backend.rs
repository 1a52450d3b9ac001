//! The server side of a proxy.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Balance, ConnectionMode, Forwarded, Hashing, HttpOptions, Location, Logging, Mode, Persistence,
    RetryOn, Rules, Server, Source, StateSource, TcpKeepAlive, Word,
};

/// A `backend` section, or the server side of a `listen` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Backend {
    pub name: String,
    /// From 1, and unique among proxies; the halves of a `listen` section share it.
    pub id: u32,
    pub location: Location,
    pub description: Option<String>,
    pub splice: super::Splice,
    /// A disabled backend takes no traffic and runs no checks.
    pub disabled: bool,
    /// Set at run time: it is checked, but `use_backend` and `default_backend` pass it over.
    pub unpublished: bool,
    /// Set at run time: this entry only keeps the places of those after it. It is also `disabled`.
    pub is_deleted: bool,
    pub guid: Option<Box<Word>>,
    /// `load-server-state-from-file`
    pub state_source: StateSource,
    /// `server-state-file-name`; `None` is the backend's name.
    pub state_file: Option<PathBuf>,
    pub mode: Mode,
    /// `mode spop`, which is TCP that only `filter spoe` uses.
    pub is_spop: bool,
    pub udp: super::UdpOptions,
    pub balance: Balance,
    pub hashing: Hashing,
    pub persistence: Persistence,
    pub fullconn: Option<u32>,
    /// For the servers that have none of their own.
    pub source: Option<Arc<Source>>,
    /// In file order; may be empty. Names are unique within the backend.
    pub servers: Vec<Server>,
    /// Further attempts after a failed connect.
    pub retries: u32,
    pub retry_on: RetryOn,
    /// `option redispatch`: which retries choose another server. 0 is none, a positive `P` is
    /// every `P`th retry, and a negative `-N` is the `N`th from the end (-1 is the last).
    pub redispatch: i32,
    /// `option allbackups`: balance over all backup servers, not only the first.
    pub all_backups: bool,
    pub http_reuse: HttpReuse,
    pub timeouts: BackendTimeouts,
    pub connection_mode: ConnectionMode,
    /// `option abortonclose` as written; see [`Backend::aborts_on_close`].
    pub abort_on_close: Option<bool>,
    /// `option nolinger`: close server connections with a reset.
    pub nolinger: bool,
    pub tcp_keep_alive: TcpKeepAlive,
    /// What checked servers are asked; `None` only opens a connection.
    pub script: Option<Arc<super::script::Script>>,
    /// The section's own rules. The halves of a `listen` section share one `Arc`.
    pub rules: Arc<Rules>,
    /// The rules of its `defaults` section, if that has any. They run first and see only their
    /// own ACLs. All proxies of that section share one `Arc`.
    pub default_rules: Option<Arc<Rules>>,
    /// `tcp-request inspect-delay`
    pub request_inspect_delay: Option<Duration>,
    pub http: HttpOptions,
    pub log: Logging,
    /// `tcp-response inspect-delay`
    pub response_inspect_delay: Option<Duration>,
    /// `use-fcgi-app` as written, and what that names.
    pub fcgi_app_name: Option<Word>,
    pub fcgi_app: Option<Arc<super::FcgiApp>>,
    /// `option forwarded`
    pub forwarded: Option<Box<Forwarded>>,
    /// `http-send-name-header`: the request field that gets the server's name.
    pub server_name_header: Option<String>,
    /// `option http-drop-request-trailers`
    pub drop_request_trailers: bool,
    /// `option http-pretend-keepalive`
    pub pretend_keep_alive: bool,
    /// `option log-health-checks`
    pub log_health_checks: bool,
    pub alerts: Option<Arc<super::Alerts>>,
}

impl Backend {
    /// Where the connections to one of its servers come from.
    pub fn source_of<'a>(&'a self, server: &'a Server) -> Option<&'a Source> {
        server.source.as_deref().or(self.source.as_deref())
    }

    /// Whether a client's half-close ends a request that has not reached a server yet.
    /// HTTP mode does by default.
    pub fn aborts_on_close(&self) -> bool {
        self.abort_on_close.unwrap_or(self.mode == Mode::Http)
    }
}

impl Default for Backend {
    fn default() -> Self {
        Self {
            name: String::new(),
            id: 0,
            location: Location::default(),
            description: None,
            splice: super::Splice::default(),
            disabled: false,
            unpublished: false,
            is_deleted: false,
            guid: None,
            state_source: StateSource::None,
            state_file: None,
            mode: Mode::default(),
            udp: <_>::default(),
            balance: Balance::Random { draws: 2 },
            hashing: Hashing::default(),
            persistence: Persistence::default(),
            fullconn: None,
            source: None,
            servers: Vec::new(),
            retries: 3,
            retry_on: RetryOn { connection_failure: true, ..RetryOn::default() },
            redispatch: 0,
            all_backups: false,
            http_reuse: HttpReuse::Safe,
            timeouts: BackendTimeouts::default(),
            connection_mode: ConnectionMode::default(),
            abort_on_close: None,
            nolinger: false,
            tcp_keep_alive: TcpKeepAlive::default(),
            script: None,
            rules: Arc::default(),
            default_rules: None,
            request_inspect_delay: None,
            http: HttpOptions::default(),
            log: Logging::default(),
            response_inspect_delay: None,
            fcgi_app_name: None,
            fcgi_app: None,
            forwarded: None,
            server_name_header: None,
            drop_request_trailers: false,
            pretend_keep_alive: false,
            log_health_checks: false,
            is_spop: false,
            alerts: None,
        }
    }
}

/// When a request may take an idle server connection that another client opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HttpReuse {
    Never,
    /// For all but the first request of a client connection.
    Safe,
    /// For a first request too, if the server connection has been reused before.
    Aggressive,
    Always,
}

/// A backend's timeouts. `None` is unset (or 0); others are from 1 ms to `i32::MAX` ms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BackendTimeouts {
    pub connect: Option<Duration>,
    pub server: Option<Duration>,
    /// For a half-closed connection; if unset, `server` or `tunnel` goes on applying.
    pub server_fin: Option<Duration>,
    /// Replaces the client and server timeouts in TCP mode and after an upgrade.
    pub tunnel: Option<Duration>,
    /// If unset, `connect` applies.
    pub queue: Option<Duration>,
    /// For a check's answer, once connected; if unset, the server's `inter` covers the whole check.
    pub check: Option<Duration>,
    /// Used in place of the frontend's when that is in TCP mode.
    pub http_request: Option<Duration>,
    /// Used in place of the frontend's when that is in TCP mode.
    pub http_keep_alive: Option<Duration>,
}
