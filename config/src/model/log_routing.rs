//! Rings, log forwarders and log profiles.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use super::{Bind, Config, Line, LogHeader, Logging};
use crate::Invalid;

/// A `ring` section. Its servers, if it has any, are those of the backend [`Ring::backend_name`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ring {
    pub name: String,
    pub description: Option<String>,
    pub header: LogHeader,
    /// The longest event, with its header.
    pub max_len: usize,
    /// The bytes that it keeps.
    pub size: usize,
    pub backing_file: Option<PathBuf>,
}

impl Ring {
    /// The one that every process has.
    pub const DEFAULT: &str = "buf0";
    /// Events for programs that work beside Ringway.
    pub const DPAPI: &str = "dpapi";
    /// The sinks that no section declares.
    pub const RESERVED: [&str; 5] = ["none", "stdout", "stderr", Self::DEFAULT, Self::DPAPI];

    /// [`Self::DEFAULT`] and [`Self::DPAPI`].
    pub fn built_in() -> [Self; 2] {
        let ring = |name: &str, description: &str, header| Self {
            name: name.into(),
            description: Some(description.into()),
            header,
            max_len: 65535,
            size: 1 << 20,
            backing_file: None,
        };
        [
            ring(Self::DEFAULT, "in-memory ring buffer", LogHeader::Timed),
            ring(Self::DPAPI, "ACME's events", LogHeader::Raw),
        ]
    }

    /// No section can have such a name.
    pub fn backend_name(&self) -> String {
        format!("ring@{}", self.name)
    }
}

impl Default for Ring {
    fn default() -> Self {
        let (name, description, backing_file) = Default::default();
        Self {
            name,
            description,
            header: LogHeader::Raw,
            max_len: 16384,
            size: 16384,
            backing_file,
        }
    }
}

/// What only a server of a ring or of a backend in `mode log` has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ServerLog {
    /// `log-proto octet-count`
    pub counts_octets: bool,
    /// `log-bufsize`
    pub buffer_bytes: Option<u32>,
}

/// What a `log-forward` section has that a frontend lacks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Forwarding {
    /// The `dgram-bind` lines. Their addresses are all [`Address::Inet`](super::Address::Inet).
    pub datagram_binds: Vec<Bind>,
    /// `option assume-rfc6587-ntf`
    pub assumes_lines: bool,
    /// `option dont-parse-log`
    pub is_opaque: bool,
    pub host: HostRule,
}

/// `option host`: what the sender's address does to a forwarded message's host name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HostRule {
    Replace,
    #[default]
    Fill,
    Keep,
    Append,
}

/// A `log-profile` section.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogProfile {
    pub name: String,
    pub tag: Option<String>,
    /// Each step at most once. `None` is `any`.
    pub steps: Vec<(Option<LogStep>, StepFormat)>,
}

/// One `on` line. Each format is one word.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StepFormat {
    pub drops: bool,
    pub format: Option<Line>,
    pub structured_data: Option<Line>,
}

/// What causes a traffic log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogStep {
    Accept,
    Request,
    Connect,
    Response,
    Close,
    Error,
    /// This and the rest are `do-log` in a rule set.
    QuicInitial,
    TcpConnection,
    TcpSession,
    TcpRequestContent,
    TcpResponseContent,
    HttpRequest,
    HttpResponse,
    HttpAfterResponse,
}

impl LogStep {
    /// In the order of their values. `log-steps` takes the first five.
    pub const NAMES: [(&str, Self); 14] = [
        ("accept", Self::Accept),
        ("request", Self::Request),
        ("connect", Self::Connect),
        ("response", Self::Response),
        ("close", Self::Close),
        ("error", Self::Error),
        ("quic-init", Self::QuicInitial),
        ("tcp-req-conn", Self::TcpConnection),
        ("tcp-req-sess", Self::TcpSession),
        ("tcp-req-cont", Self::TcpRequestContent),
        ("tcp-res-cont", Self::TcpResponseContent),
        ("http-req", Self::HttpRequest),
        ("http-res", Self::HttpResponse),
        ("http-after-res", Self::HttpAfterResponse),
    ];

    /// Its place in a set of steps.
    #[inline]
    pub const fn bit(self) -> u16 {
        1 << self as u16
    }

    /// As `%OG` shows it.
    pub fn origin(self) -> &'static str {
        const OF_STREAMS: [&str; 6] =
            ["txn_accept", "txn_request", "txn_connect", "txn_response", "txn_close", "sess_error"];
        OF_STREAMS.get(self as usize).unwrap_or(&Self::NAMES[self as usize].0)
    }
}

/// Which of a frontend's loggers a line is for. One event makes a line for each profile that they use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Audience {
    /// Stands for the list of those profiles. It is 0 if there is none.
    list: u16,
    /// A place in that list, or with [`Self::CHOSEN`] one among the configuration's profiles.
    index: u16,
}

impl Audience {
    const CHOSEN: u16 = u16::MAX;

    /// Every logger, for a rule that has chosen the configuration's profile at `index`.
    pub fn chosen(index: usize) -> Self {
        Self { list: Self::CHOSEN, index: index as u16 }
    }

    pub fn chosen_profile(self) -> Option<usize> {
        (self.list == Self::CHOSEN).then_some(self.index.into())
    }

    /// Whether a logger of this audience takes a line that was written for `other`. Of a stream that
    /// began before a reload changed the profiles, every logger takes the first line.
    #[inline]
    pub fn takes(self, other: Self) -> bool {
        self == other || other.list == Self::CHOSEN || (other.list != self.list && other.index == 0)
    }
}

impl Logging {
    /// Each profile that a logger uses, or `None` for those that use none, with its audience.
    pub fn audiences(&self) -> Vec<(Option<&str>, Audience)> {
        let mut names = Vec::new();
        for logger in &self.loggers {
            let name = logger.profile.as_deref();
            names.extend((!names.contains(&name)).then_some(name));
        }
        let mut hasher = DefaultHasher::new();
        names.hash(&mut hasher);
        let list = match names[..] {
            [None] => 0,
            _ => (hasher.finish() as u16).clamp(1, Audience::CHOSEN - 1),
        };
        names.into_iter().zip(0..).map(|(name, index)| (name, Audience { list, index })).collect()
    }
}

impl Config {
    /// The index in [`Config::log_profiles`] of the one called `name`.
    pub fn find_log_profile(&self, name: &str) -> Result<usize, Invalid> {
        let names = || self.log_profiles.iter().map(|profile| profile.name.as_str());
        names().position(|each| each == name).ok_or_else(|| {
            Invalid::new(format!("there is no `log-profile` named `{name}`")).suggest(name, names())
        })
    }

    /// Every sink that a trace can have.
    pub fn sink_names(&self) -> impl Iterator<Item = &str> + Clone {
        let reserved = Ring::RESERVED.into_iter().filter(|&name| name != Ring::DPAPI);
        reserved.chain(self.rings.iter().map(|ring| ring.name.as_str()))
    }
}
