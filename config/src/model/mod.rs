//! The typed model: what a configuration means, whatever syntax it was written in.
//!
//! `defaults` and `default-server` are already merged in, names are resolved, and a `listen`
//! section appears as one frontend and one backend. `Default` gives each keyword's default.

mod address;
mod backend;
mod check;
mod cpu;
mod frontend;
mod global;
mod http;
mod http2;
mod line;
mod log;
mod preamble;
mod rules;
mod server;
mod threads;
mod tls;
mod userlist;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use address::Address;
pub use backend::{Backend, BackendTimeouts, Balance, HttpReuse, RetryOn};
pub use check::{CheckRequest, Expect, HealthCheck, HttpCheck, Match, Pattern};
pub use cpu::{
    ControlCpu, CpuAffinity, CpuFilter, CpuMap, CpuPolicy, CpuSettings, CpuUnit, ThreadGroup,
};
pub use frontend::{Bind, Frontend, FrontendTimeouts, Shards, UnixPermissions};
pub use global::{
    AccessLevel, Global, MultiQueue, Process, RuntimeCli, SocketTuning, Tune, VariableLimits,
};
pub use http::{
    AddressField, ERROR_STATUSES, ErrorFile, ErrorPage, Forwarded, ForwardedValue, HttpErrors,
    HttpOptions, Network, OddFieldNames,
};
pub use http2::{Http2Errors, Http2Side, Http2Tuning, MuxOptions, Protocol};
pub use line::{Line, Word};
pub use log::{AccessLog, LogFormat, LogHeader, LogLevel, LogSample, LogTarget, Logger, Logging};
pub use preamble::{Preamble, ProxyExtensions};
pub use rules::{Capture, CaptureKind, Rules};
pub use server::Server;
pub use threads::{MAX_CPUS, MAX_THREADS, NoSuchThread, ThreadRange, ThreadSet};
pub use tls::{
    Anywhere, BindTls, ConnectTls, GlobalTls, IgnoredErrors, ServerTls, TlsFile, TlsOptions,
    TlsVersion, TlsVersions, Verify,
};
pub use userlist::{Password, User, Userlist};

/// A whole, valid configuration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub global: Global,
    /// In file order, disabled ones included. Names are unique among frontends.
    pub frontends: Vec<Frontend>,
    /// In file order, disabled ones included. Names are unique among backends.
    pub backends: Vec<Backend>,
    /// The index in `backends` of each name.
    pub backend_names: HashMap<String, usize>,
    /// The `http-errors` sections, in file order. Names are unique.
    pub http_errors: Vec<HttpErrors>,
    /// In file order. Names are unique.
    pub userlists: Vec<Userlist>,
}

impl Config {
    /// The index in [`Config::backends`] of the backend called `name`, in constant time.
    pub fn find_backend(&self, name: &str) -> Option<usize> {
        self.backend_names.get(name).copied()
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
