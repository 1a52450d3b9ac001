//! The typed model: what a configuration means, whatever syntax it was written in.
//!
//! `defaults` and `default-server` are already merged in, names are resolved, and a `listen`
//! section appears as one frontend and one backend. `Default` gives each keyword's default.

mod acme;
mod address;
mod backend;
mod balancing;
mod certificates;
mod check;
mod content;
mod continuity;
mod cpu;
mod discovery;
mod fcgi;
mod frontend;
mod global;
mod http;
mod http2;
mod http_client;
mod line;
mod log;
mod log_routing;
mod lua;
mod mail;
mod otel;
mod outgoing;
mod preamble;
mod quic;
mod rules;
pub mod script;
mod server;
mod spoe;
mod stats;
mod table;
mod threads;
mod tls;
mod tokens;
mod trace;
mod trace_orders;
mod traffic;
mod userlist;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::keyword::TlsDefaults;

pub use acme::{Acme, BindAcme, Challenge, GlobalAcme, Readiness};
pub use address::Address;
pub use backend::{Backend, BackendTimeouts, HttpReuse};
pub use balancing::{
    Affinity, Balance, Cookie, CookieMode, HashFunction, HashKey, HashMethod, HashSubject, Hashing,
    Persistence, RetryOn,
};
pub use certificates::{
    BindCertificates, CertificateSource, CertificateUse, KeyKind, OcspUpdates, TlsBases,
    TlsOverrides,
};
pub use check::{Agent, GlobalChecks, HealthCheck, InitState, Layer, OnError};
pub use content::{
    Algorithm, Cache, Compressing, Compression, CompressionLimits, Direction, VaryOn,
};
pub use continuity::{CloseSpread, Continuity, StateSource};
pub use cpu::{
    ControlCpu, CpuAffinity, CpuFilter, CpuMap, CpuPolicy, CpuSettings, CpuUnit, ThreadGroup,
};
pub use discovery::{DnsFamilies, Hold, InitAddr, LastAddress, Lookup, Nameserver, Resolvers};
pub use fcgi::FcgiApp;
pub use frontend::{Bind, Frontend, FrontendTimeouts, Shards, UnixPermissions};
pub use global::{
    AccessLevel, Global, MultiQueue, Process, RuntimeCli, SeverityOutput, SocketTuning, Tune,
    VariableLimits,
};
pub use http::{
    AddressField, ERROR_STATUSES, ErrorFile, ErrorPage, Forwarded, ForwardedValue, HttpErrors,
    HttpOptions, Network, OddFieldNames,
};
pub use http_client::HttpClientSettings;
pub use http2::{Http2Errors, Http2Side, Http2Tuning, MuxOptions, Protocol};
pub use line::{Line, Word};
pub use log::{AccessLog, LogFormat, LogHeader, LogLevel, LogSample, LogTarget, Logger, Logging};
pub use log_routing::{
    Audience, Forwarding, HostRule, LogProfile, LogStep, Ring, ServerLog, StepFormat,
};
pub use lua::LuaSettings;
pub use mail::{Alerts, Mailers};
pub use otel::{Otel, Parent};
pub use outgoing::{Guise, PoolSharing, Source};
pub use preamble::{Preamble, ProxyExtensions};
pub use quic::{Carriage, Congestion, HAS_QUIC, QuicOptions, QuicSide, QuicTuning, UdpOptions};
pub use rules::{Capture, CaptureKind, Rules};
pub use server::Server;
pub use spoe::{SpoeEngine, SpoeEvent, SpoeMessage};
pub use stats::StatsPage;
pub use table::{Datum, KeyType, Peers, StatusSet, StickTable, Stored, TableSettings};
pub use threads::{MAX_CPUS, MAX_THREADS, NoSuchThread, ThreadRange, ThreadSet};
pub use tls::{
    Anywhere, BindTls, ConnectTls, GlobalTls, IgnoredErrors, ServerTls, TlsFile, TlsOptions,
    TlsVersion, TlsVersions, Verify,
};
pub(crate) use tokens::{CONTENT_ALGORITHMS, KEY_ALGORITHMS};
pub use tokens::{Decryption, Jwks};
pub use trace::{
    Trace, TraceEvent, TraceLevel, TraceLock, TraceSource, TraceState, TraceVerbosity, Traces,
};
pub use traffic::{Observation, Pipes, Profiling, Rates, Splice};
pub use userlist::{Password, User, Userlist};

/// A whole, valid configuration. A copy shares its proxies with the original, so that copying it
/// to change one of them costs the same however many there are.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub global: Global,
    /// In file order, disabled ones included. Names are unique among frontends.
    pub frontends: imbl::Vector<Arc<Frontend>>,
    /// In file order, disabled ones included. Names are unique among backends.
    pub backends: imbl::Vector<Arc<Backend>>,
    /// The index in `backends` of each name.
    pub backend_names: imbl::HashMap<String, usize>,
    /// The highest `id` of any proxy that there has been.
    pub last_proxy_id: u32,
    /// The `http-errors` sections, in file order. Names are unique.
    pub http_errors: Arc<Vec<HttpErrors>>,
    /// In file order. Names are unique.
    pub userlists: Arc<Vec<Userlist>>,
    /// In file order. Names are unique.
    pub resolvers: Arc<Vec<Arc<Resolvers>>>,
    /// In file order, with the index of each name.
    pub tables: Arc<Vec<StickTable>>,
    pub table_names: imbl::HashMap<String, usize>,
    /// In file order. Names are unique.
    pub caches: Arc<Vec<Arc<Cache>>>,
    pub peers: Arc<Vec<Peers>>,
    pub fcgi_apps: Arc<Vec<Arc<FcgiApp>>>,
    /// In file order. Names are unique.
    pub jwks: Arc<Vec<Jwks>>,
    /// In file order. Names are unique.
    pub rings: Arc<Vec<Ring>>,
    pub log_profiles: Arc<Vec<LogProfile>>,
    pub mailers: Arc<Vec<Mailers>>,
    /// One for each `filter spoe` line.
    pub spoe: Arc<Vec<Arc<SpoeEngine>>>,
    /// What the `crt-store` sections declare, by name.
    pub certificates: Arc<BTreeMap<String, Arc<CertificateSource>>>,
    /// The `acme` sections, and those that binds stand for. Names are unique.
    pub acme: Arc<Vec<Arc<Acme>>>,
    /// The `healthcheck` sections, by name.
    pub healthchecks: Arc<BTreeMap<String, Arc<script::Script>>>,
    /// By the name of a `defaults` section: a backend that starts from it.
    pub templates: Aside<HashMap<String, Template>>,
    /// What the `ssl-default-*` lines come to, for a server that is added at run time.
    pub tls_defaults: Aside<TlsDefaults>,
    /// The environment as the files left it, with HAProxy's own variables.
    pub variables: Aside<HashMap<String, String>>,
    /// Whether its first file has HAProxy's syntax.
    pub is_haproxy_file: Aside<bool>,
}

/// What `add backend` starts from.
#[derive(Clone, Debug)]
pub struct Template {
    pub backend: Backend,
    /// Whether the section says which `mode` it is for.
    pub has_mode: bool,
}

/// Something that goes with a configuration, but does not count when two are compared.
#[derive(Clone, Debug, Default)]
pub struct Aside<T>(Arc<T>);

impl<T> Aside<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }
}

impl<T> std::ops::Deref for Aside<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> PartialEq for Aside<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Config {
    /// The index in [`Config::backends`] of the backend called `name`, in constant time.
    pub fn find_backend(&self, name: &str) -> Option<usize> {
        self.backend_names.get(name).copied()
    }

    /// The index in [`Config::tables`] of the stick table called `name`.
    pub fn find_table(&self, name: &str) -> Result<usize, crate::Invalid> {
        self.table_names.get(name).copied().ok_or_else(|| {
            crate::Invalid::new(format!("there is no stick table named `{name}`"))
                .suggest(name, self.tables.iter().take(1000).map(|table| table.name.as_str()))
        })
    }

    /// What the checks of a server of `backend` ask; `None` only opens a connection.
    pub fn script_of<'a>(
        &'a self,
        backend: &'a Backend,
        server: &Server,
    ) -> Option<&'a Arc<script::Script>> {
        match &server.healthcheck {
            Some(name) => self.healthchecks.get(&name.text),
            None => backend.script.as_ref(),
        }
    }

    /// The indices of a backend, and of a server in it.
    pub fn find_server(&self, backend: &str, server: &str) -> Option<(usize, usize)> {
        let index = self.find_backend(backend)?;
        let is_it = |each: &Server| each.name == server && !each.is_deleted;
        Some((index, self.backends[index].servers.iter().position(is_it)?))
    }
}

/// Where something was declared. Displays as `file:line`.
///
/// All locations compare equal, so that moving a section does not change a configuration.
#[derive(Clone, Debug, Default)]
pub struct Location {
    pub file: Arc<str>,
    /// Counted from 1; 0 where there is no file, as on the command line.
    pub line: u32,
}

impl PartialEq for Location {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => f.write_str(&self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}

/// The protocol that a proxy understands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Tcp,
    Http,
    Udp,
    /// A backend that takes log lines, or the frontend of a `log-forward` section.
    Log,
}

impl Mode {
    /// As `mode` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Http => "http",
            Self::Udp => "udp",
            Self::Log => "log",
        }
    }

    /// Whether a frontend in this mode can hand its traffic to a backend in that one.
    pub fn feeds(self, backend: Self) -> bool {
        (self == backend && self != Self::Log) || (self, backend) == (Self::Tcp, Self::Http)
    }
}

/// What becomes of HTTP/1 connections after a response. Ordered from weakest to strongest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ConnectionMode {
    /// `option http-keep-alive`: both sides stay open.
    #[default]
    KeepAlive,
    /// `option http-server-close`, in the frontend or the backend: the server side closes.
    ServerClose,
    /// `option httpclose`: a frontend closes the client side, a backend the server side.
    Close,
}

/// TCP keep-alive probes on one side of a proxy. `None` leaves the system's setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpKeepAlive {
    /// The other fields count only when this is set.
    pub enabled: bool,
    pub count: Option<u32>,
    /// Whole seconds, at least one.
    pub idle: Option<Duration>,
    /// Whole seconds, at least one.
    pub interval: Option<Duration>,
}

/// Socket options that binds and servers have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SocketOptions {
    /// `namespace`: a network namespace, by its name under `/var/run/netns`.
    pub namespace: Option<String>,
    /// `cc`: the TCP congestion control algorithm.
    pub congestion: Option<String>,
    /// `tcp-md5sig`: the RFC 2385 password, of 1 to 80 bytes.
    pub md5_password: Option<String>,
    /// `tcp-ut`: how long sent data may stay unacknowledged.
    pub user_timeout: Option<Duration>,
}
