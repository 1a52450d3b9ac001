//! Settings of the whole process.

use std::path::PathBuf;
use std::time::Duration;

use super::{Bind, Continuity, CpuSettings, GlobalTls, Http2Tuning, Line, Logging, Shards};

/// The `global` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Global {
    /// Client connections at once; `None` derives it from the descriptor limit.
    pub maxconn: Option<u32>,
    /// Set at run time. It counts where it is the lower.
    pub lowered_maxconn: Option<u32>,
    /// `stats calculate-max-counters off`
    pub omits_maxima: bool,
    /// The descriptor limit to set; `None` takes the hard limit.
    pub ulimit_n: Option<u32>,
    /// How long a soft stop may last; `None` waits for ever.
    pub hard_stop_after: Option<Duration>,
    /// Do not set `SO_REUSEPORT`, so that each address has one socket.
    pub noreuseport: bool,
    /// `pp2-never-send-local`
    pub checks_send_addresses: bool,
    pub dns_families: super::DnsFamilies,
    pub http_client: super::HttpClientSettings,
    pub acme: super::GlobalAcme,
    pub lua: super::LuaSettings,
    pub rates: super::Rates,
    pub decryption: super::Decryption,
    pub compression: super::CompressionLimits,
    pub pipes: super::Pipes,
    pub observation: super::Observation,
    pub tables: super::TableSettings,
    pub checks: super::GlobalChecks,
    pub cpu: CpuSettings,
    pub tune: Tune,
    pub tls: GlobalTls,
    pub process: Process,
    pub continuity: Continuity,
    pub cli: RuntimeCli,
    pub log: Logging,
    /// The `traces` sections, and `-dt`.
    pub traces: super::Traces,
    pub otel: super::Otel,
    /// `log-send-hostname`: the name for syslog headers; empty for this host's own.
    pub log_hostname: Option<String>,
    /// `set-var` and `set-var-fmt` in file order. Each line has three words: that keyword, the
    /// variable's name, and the expression or format.
    pub set_var: Vec<Line>,
    /// This instance's name; `None` is the host's.
    pub node: Option<String>,
    pub description: Option<String>,
    /// `localpeer` or `-L`; `None` is the host's name.
    pub local_peer: Option<String>,
    pub expose_experimental: bool,
}

/// Who the process runs as, and where.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Process {
    /// From `uid` or `user`.
    pub uid: Option<u32>,
    /// From `gid` or `group`.
    pub gid: Option<u32>,
    pub chroot: Option<PathBuf>,
    pub daemon: bool,
    pub pidfile: Option<PathBuf>,
    /// Print no notices or warnings.
    pub quiet: bool,
    /// Any warning fails the load.
    pub zero_warning: bool,
    /// `no-memory-trimming`.
    pub keeps_memory: bool,
}

/// The runtime command line.
#[derive(Clone, Debug, PartialEq)]
pub struct RuntimeCli {
    /// The `stats socket` lines.
    pub sockets: Vec<Bind>,
    /// How long a client may be silent.
    pub timeout: Duration,
    /// Clients at once, over all sockets.
    pub maxconn: u32,
    /// The most bytes in a command's payload.
    pub max_payload: usize,
}

/// What stands before a message of the runtime command line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SeverityOutput {
    #[default]
    None,
    Number,
    String,
}

impl SeverityOutput {
    pub const ALL: [(&str, Self); 3] =
        [("none", Self::None), ("number", Self::Number), ("string", Self::String)];
}

impl Default for RuntimeCli {
    fn default() -> Self {
        Self {
            sockets: Vec::new(),
            timeout: Duration::from_secs(10),
            maxconn: 10,
            max_payload: 128 << 10,
        }
    }
}

/// What a client of the runtime command line may do. Ordered from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum AccessLevel {
    User,
    #[default]
    Operator,
    Admin,
}

/// `tune.vars.*-max-size`, in bytes. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VariableLimits {
    pub global: Option<u32>,
    pub proc: Option<u32>,
    pub sess: Option<u32>,
    pub txn: Option<u32>,
    pub reqres: Option<u32>,
}

/// The `tune.*` keywords.
#[derive(Clone, Debug, PartialEq)]
pub struct Tune {
    /// The largest message head in bytes: a multiple of 16, from 1 KiB to 16 MiB.
    pub bufsize: usize,
    /// `tune.bufsize.large`: from 1 KiB to 256 MiB.
    pub large_bufsize: Option<usize>,
    /// The room for rewriting in a message that fills a buffer: at most half of `bufsize`.
    pub maxrewrite: Option<usize>,
    /// `tune.http.logurilen`: the most bytes of a request line that are logged.
    pub log_uri_len: usize,
    /// `tune.http.cookielen`: the most bytes of a captured cookie.
    pub cookie_len: usize,
    pub variables: VariableLimits,
    /// `tune.http.maxhdr`: the most lines in a head, the start line included.
    pub max_headers: usize,
    /// Connections that a listener accepts in a row; `None` is no limit.
    pub maxaccept: Option<u32>,
    pub pool_sharing: super::PoolSharing,
    /// For binds that have no `shards`.
    pub default_shards: Shards,
    pub multi_queue: MultiQueue,
    pub h2: Http2Tuning,
    pub quic: super::QuicTuning,
    /// Sockets towards clients.
    pub client: SocketTuning,
    /// Sockets towards servers.
    pub server: SocketTuning,
}

impl Default for Tune {
    fn default() -> Self {
        Self {
            bufsize: 16384,
            large_bufsize: None,
            maxrewrite: None,
            log_uri_len: 1024,
            cookie_len: 63,
            variables: VariableLimits::default(),
            max_headers: 101,
            maxaccept: Some(4),
            pool_sharing: <_>::default(),
            default_shards: Shards::ByThread,
            multi_queue: MultiQueue::On,
            h2: Http2Tuning::default(),
            quic: <_>::default(),
            client: SocketTuning::default(),
            server: SocketTuning::default(),
        }
    }
}

/// Kernel buffer sizes in bytes, each from 1 to `i32::MAX`. `None` leaves them to the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SocketTuning {
    pub notsent_lowat: Option<u32>,
    pub rcvbuf: Option<u32>,
    pub sndbuf: Option<u32>,
}

/// `tune.listener.multi-queue`: how accepted connections move between data cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MultiQueue {
    /// To a core that has fewer connections.
    On,
    /// To each core in turn.
    Fair,
    /// They stay on the core that accepted them.
    Off,
}
