//! The client side of a proxy.

use std::sync::Arc;
use std::time::Duration;

use super::{
    AccessLevel, AccessLog, Address, BindTls, ConnectionMode, HttpOptions, Location, Logging, Mode,
    MuxOptions, Rules, SocketOptions, TcpKeepAlive, ThreadSet, Word,
};

/// A `frontend` section, or the client side of a `listen` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frontend {
    pub name: String,
    /// From 1, and unique among proxies; the halves of a `listen` section share it.
    pub id: u32,
    pub location: Location,
    pub description: Option<String>,
    /// `rate-limit sessions`
    pub session_rate: Option<u32>,
    pub splice: super::Splice,
    /// A disabled frontend binds nothing.
    pub disabled: bool,
    /// Set at run time: its sockets do not listen. One that is shut down stays so until a reload.
    pub is_paused: bool,
    pub is_shut_down: bool,
    pub guid: Option<Box<Word>>,
    /// `option idle-close-on-response`
    pub keeps_idle_on_stop: bool,
    /// `option socket-stats`
    pub socket_stats: bool,
    pub mode: Mode,
    /// `mode spop`, which is TCP that only `filter spoe` uses.
    pub is_spop: bool,
    /// Empty in a `listen` section that only other frontends use.
    pub binds: Vec<Bind>,
    /// The `ssl-f-use` lines, and where their paths start.
    pub certificates: Vec<super::CertificateUse>,
    pub certificate_bases: Option<Box<super::TlsBases>>,
    /// An index into [`Config::backends`](super::Config::backends). If this frontend is in HTTP
    /// mode, so is that backend. For a `listen` section it defaults to the section's own backend.
    pub default_backend: Option<usize>,
    /// `default_backend` as written.
    pub default_backend_name: Option<String>,
    /// `None` leaves only the global limit.
    pub maxconn: Option<u32>,
    /// For binds that have no `backlog`; `None` stands for the connection limit.
    pub backlog: Option<u32>,
    pub timeouts: FrontendTimeouts,
    pub connection_mode: ConnectionMode,
    /// `option abortonclose` as written. In a frontend it concerns only TLS handshakes.
    pub abort_on_close: Option<bool>,
    /// `option http-ignore-probes`: close silently, with no 400 or 408, if no byte was received.
    pub ignore_probes: bool,
    /// `option disable-h2-upgrade`
    pub disables_h2_upgrade: bool,
    /// `option nolinger`: close client connections with a reset.
    pub nolinger: bool,
    /// `option tcp-smart-accept` as written; see [`Frontend::smart_accept`].
    pub tcp_smart_accept: Option<bool>,
    pub tcp_keep_alive: TcpKeepAlive,
    /// The section's own rules. The halves of a `listen` section share one `Arc`.
    pub rules: Arc<Rules>,
    /// The rules of its `defaults` section, if that has any. They run first and see only their
    /// own ACLs. All proxies of that section share one `Arc`.
    pub default_rules: Option<Arc<Rules>>,
    /// `tcp-request inspect-delay`
    pub request_inspect_delay: Option<Duration>,
    pub http: HttpOptions,
    pub log: Logging,
    pub access_log: AccessLog,
    /// Present just for a `log-forward` section.
    pub forwarding: Option<Box<super::Forwarding>>,
    /// `no option otel`
    pub omits_spans: bool,
    pub monitor_uri: Option<String>,
    pub unique_id_header: Option<String>,
    /// `option http-drop-response-trailers`
    pub drop_response_trailers: bool,
}

impl Frontend {
    /// Whether to delay the ACK of a connection's first data. HTTP mode does by default.
    pub fn smart_accept(&self) -> bool {
        self.tcp_smart_accept.unwrap_or(self.mode == Mode::Http)
    }
}

/// A frontend's timeouts. `None` is unset (or 0); others are from 1 ms to `i32::MAX` ms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrontendTimeouts {
    pub client: Option<Duration>,
    /// For a half-closed connection; if unset, `client` or the tunnel timeout goes on applying.
    pub client_fin: Option<Duration>,
    /// For a PROXY header and a TLS handshake together; if unset, `client` applies.
    pub client_handshake: Option<Duration>,
    /// For a whole request head; if unset, `client` applies.
    pub http_request: Option<Duration>,
    /// Between requests; if unset, `http_request` applies.
    pub http_keep_alive: Option<Duration>,
}

/// One `bind` line.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bind {
    pub location: Location,
    /// One for each socket: lists and port ranges are expanded. Port 0 asks for any free port.
    pub addresses: Vec<Address>,
    pub carriage: super::Carriage,
    pub quic: super::QuicOptions,
    /// One for each of `addresses`: from 1, and unique within the frontend.
    pub ids: Vec<u32>,
    pub name: Option<String>,
    /// What a `stats socket` allows; `None` is `operator`. Other binds have none.
    pub level: Option<AccessLevel>,
    /// `expose-fd listeners`, on a `stats socket`.
    pub exposes_listeners: bool,
    pub severity_output: super::SeverityOutput,
    pub guid_prefix: Option<Box<Word>>,
    /// `None` takes `tune.listener.default-shards`.
    pub shards: Option<Shards>,
    /// `None` is every data core.
    pub thread: Option<ThreadSet>,
    /// `None` takes the frontend's.
    pub backlog: Option<u32>,
    /// For each address; `None` leaves only the frontend's limit.
    pub maxconn: Option<u32>,
    /// `nbconn`
    pub reverse_connections: Option<u32>,
    pub interface: Option<String>,
    pub transparent: bool,
    /// TCP Fast Open.
    pub tfo: bool,
    pub defer_accept: bool,
    /// Whether each connection must begin with a PROXY header.
    pub accept_proxy: bool,
    /// If positive, the segment size to advertise; if negative, what to take off each client's.
    pub mss: Option<i32>,
    pub mux: MuxOptions,
    pub v4v6: bool,
    /// Wins over `v4v6`. With neither, the system's setting holds.
    pub v6only: bool,
    pub socket: SocketOptions,
    pub unix: UnixPermissions,
    /// `None` without `ssl`.
    pub tls: Option<Box<BindTls>>,
}

impl Bind {
    /// Whether `http3` on the bind before it has added it.
    pub fn is_twin(&self) -> bool {
        self.quic.is_paired && self.carriage == super::Carriage::Quic
    }

    /// The guid of the address at `index`.
    pub fn guid(&self, index: usize) -> Option<String> {
        Some(format!("{}-{index}", self.guid_prefix.as_ref()?.text))
    }
}

/// How many sockets listen on one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shards {
    /// At least 1, which is also `by-process`. More than the bind's threads means one for each.
    Count(usize),
    ByThread,
    ByGroup,
}

/// The owner and mode of a Unix socket's file. `None` leaves what the process would give it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UnixPermissions {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
}
