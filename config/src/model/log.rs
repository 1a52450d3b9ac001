//! Where logs go, and what is logged.

use std::fmt;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Address, Anywhere, Config, Line};

/// The `log` and `log-tag` lines of the process or of a proxy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Logging {
    /// `log global` is already replaced by the global loggers. Empty means that nothing is logged.
    pub loggers: Vec<Arc<Logger>>,
    /// `log-tag`; `None` takes the global one, and there the name that goes with the syntax.
    pub tag: Option<String>,
}

impl Config {
    /// The loggers of the process, and of every section that is not disabled.
    pub fn loggings(&self) -> impl Iterator<Item = &Logging> {
        let frontends = self.frontends.iter().filter(|f| !f.disabled).map(|f| &f.log);
        let backends = self.backends.iter().filter(|b| !b.disabled).map(|b| &b.log);
        let peers = self.peers.iter().filter(|p| !p.disabled).map(|p| &p.frontend.log);
        let apps =
            self.fcgi_apps.iter().map(|app| &app.log).chain(self.spoe.iter().map(|own| &own.log));
        [&self.global.log].into_iter().chain(frontends).chain(backends).chain(peers).chain(apps)
    }
}

/// One `log` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Logger {
    pub target: LogTarget,
    /// Of the target.
    pub span: Anywhere,
    /// The name of a `log-profile` section.
    pub profile: Option<String>,
    /// `len`: the longest line, with its header and newline. From 80 to 65535.
    pub max_len: usize,
    /// `None` is `local`, or `rfc3164` with `log-send-hostname`.
    pub header: Option<LogHeader>,
    pub sample: Option<LogSample>,
    /// The syslog facility's number, from 0 to 23.
    pub facility: u8,
    /// Less severe messages are not sent.
    pub least_severe: LogLevel,
    /// More severe messages are sent with this level.
    pub most_severe: LogLevel,
}

/// Where a logger writes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LogTarget {
    /// `fd@N`, `stdout` or `stderr`.
    Fd(i32),
    /// `file@PATH`, with `default-path` applied.
    File(PathBuf),
    Udp(SocketAddr),
    /// A Unix datagram socket.
    Unix(PathBuf),
    /// A syslog server's TCP address, or its Unix stream socket.
    Stream(Address),
    /// By its name.
    Ring(String),
    /// One in `mode log`, by its name.
    Backend(String),
}

impl fmt::Display for LogTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fd(1) => f.write_str("stdout"),
            Self::Fd(2) => f.write_str("stderr"),
            Self::Fd(fd) => write!(f, "fd@{fd}"),
            Self::File(path) => write!(f, "file@{}", path.display()),
            Self::Udp(address) => address.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
            Self::Stream(Address::Inet(address)) => write!(f, "tcp@{address}"),
            Self::Stream(Address::Unix(path)) => write!(f, "uxst@{}", path.display()),
            Self::Stream(address) => address.fmt(f),
            Self::Ring(name) => write!(f, "ring@{name}"),
            Self::Backend(name) => write!(f, "backend@{name}"),
        }
    }
}

/// What a logger's `format` puts before each message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LogHeader {
    Local,
    Rfc3164,
    Rfc5424,
    Priority,
    Short,
    Timed,
    Iso,
    Raw,
}

/// `sample`: of every `size` messages, counted from 1, those in `ranges` are sent.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LogSample {
    pub ranges: Vec<RangeInclusive<u32>>,
    pub size: u32,
}

/// A syslog level. The value is its number, so the most severe is the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LogLevel {
    Emerg,
    Alert,
    Crit,
    Err,
    Warning,
    Notice,
    Info,
    Debug,
}

impl LogLevel {
    /// Each level with its name, in the order of their numbers.
    pub const NAMES: [(&str, Self); 8] = [
        ("emerg", Self::Emerg),
        ("alert", Self::Alert),
        ("crit", Self::Crit),
        ("err", Self::Err),
        ("warning", Self::Warning),
        ("notice", Self::Notice),
        ("info", Self::Info),
        ("debug", Self::Debug),
    ];
}

/// What a frontend logs about its traffic.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AccessLog {
    pub format: LogFormat,
    /// `log-format-sd`: one word, a log format.
    pub structured_data: Option<Line>,
    /// `error-log-format`: one word, a log format.
    pub error_format: Option<Line>,
    /// `option dontlognull`
    pub skip_empty: bool,
    /// `option dontlog-normal`
    pub skip_normal: bool,
    /// `option log-separate-errors`
    pub separate_errors: bool,
    /// `option logasap`
    pub early: bool,
    /// `log-steps`: a set of [`LogStep`](super::LogStep)s, or 0 if it is unset.
    pub steps: u16,
}

/// The form of an access log line. Of the keywords that set it, the last wins.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    /// None was chosen: one short line as each connection is accepted.
    #[default]
    Connect,
    /// `option tcplog`, and what `option httplog` comes to in TCP mode.
    Tcp,
    TcpClf,
    Http,
    HttpClf,
    Https,
    /// `log-format`: one word.
    Custom(Line),
}

/// The log formats that the presets stand for.
impl LogFormat {
    pub const TCP: &str = "%ci:%cp [%t] %ft %b/%s %Tw/%Tc/%Tt %B %ts %ac/%fc/%bc/%sc/%rc %sq/%bq";
    pub const TCP_CLF: &str = "%{+Q}o %{-Q}ci - - [%T] \"TCP \" 000 %B \"\" \"\" %cp %ms %ft %b %s \
        %Th %Tw %Tc %Tt %U %ts-- %ac %fc %bc %sc %rc %sq %bq \"\" \"\" ";
    pub const HTTP: &str = "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc \
        %ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r";
    pub const HTTP_CLF: &str = "%{+Q}o %{-Q}ci - - [%trg] %r %ST %B \"\" \"\" %cp %ms %ft %b %s \
        %TR %Tw %Tc %Tr %Ta %tsc %ac %fc %bc %sc %rc %sq %bq %CC %CS %hrl %hsl";
    pub const HTTPS: &str = "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc \
        %ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r %[fc_err]/%[ssl_fc_err,hex]/%[ssl_c_err]/\
        %[ssl_c_ca_err]/%[ssl_fc_is_resumed] %[ssl_fc_sni]/%sslv/%sslc";
}
