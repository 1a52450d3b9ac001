//! How a backend chooses a server, and keeps a client with it.

use std::sync::Arc;
use std::time::Duration;

use super::Line;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Balance {
    RoundRobin,
    /// Round-robin in the order of a map-based hash, and without slow starts.
    StaticRoundRobin,
    LeastConn,
    /// The least loaded of `draws` weighted random picks; `draws` is from 1 to 1024.
    Random {
        draws: u32,
    },
    /// The server with the lowest `id` that is below its `maxconn`.
    First,
    /// The same, of the server that has been usable for longest.
    Sticky,
    /// Of two weighted random picks, the one whose latency times its load is less.
    Ewma,
    /// By [`Hashing`]; round-robin where its subject is missing.
    Hash,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hashing {
    /// Present just for [`Balance::Hash`].
    pub subject: Option<Arc<HashSubject>>,
    pub method: HashMethod,
    pub function: HashFunction,
    pub avalanche: bool,
    /// `hash-balance-factor`: 0, or a percentage above 100.
    pub balance_factor: u32,
    pub affinity: Affinity,
}

/// What is hashed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HashSubject {
    Source,
    Uri {
        is_whole: bool,
        is_path_only: bool,
        len: Option<usize>,
        depth: Option<usize>,
    },
    Parameter {
        name: String,
        checks_post: bool,
    },
    /// The name is in lower case.
    Field {
        name: String,
        is_domain_only: bool,
    },
    RdpCookie(String),
    /// `log-hash`: one word, the converters that a log line goes through.
    Line(Line),
    /// One word.
    Expression(Line),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HashMethod {
    #[default]
    MapBased,
    Consistent,
    Maglev,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HashFunction {
    #[default]
    Sdbm,
    Djb2,
    Wt6,
    Crc32,
    /// The key is read as a number.
    None,
}

/// `hash-preserve-affinity`: what makes a hash pass a server over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Affinity {
    #[default]
    Always,
    Maxconn,
    Maxqueue,
}

/// `hash-key`: what gives a server its places in a consistent hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HashKey {
    #[default]
    Id,
    Guid,
    Address,
    AddressAndPort,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Persistence {
    pub cookie: Option<Arc<Cookie>>,
    pub dynamic_key: Option<Arc<str>>,
    /// `persist rdp-cookie`: the cookie's name.
    pub rdp_cookie: Option<Arc<str>>,
    /// `option persist`: a cookie leads to its server even if that is down.
    pub ignores_health: bool,
    /// `option prefer-last-server`
    pub prefers_last: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cookie {
    pub name: String,
    pub mode: CookieMode,
    pub is_indirect: bool,
    pub forbids_caching: bool,
    pub is_post_only: bool,
    pub preserves: bool,
    pub is_dynamic: bool,
    /// What follows the value of an inserted cookie.
    pub attributes: String,
    pub max_idle: Option<Duration>,
    pub max_life: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CookieMode {
    /// The servers set it themselves.
    #[default]
    Passive,
    Rewrite,
    Insert,
    Prefix,
}

/// `retry-on`: which failures use up `retries`. It counts in HTTP mode only.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RetryOn {
    /// The connection or its TLS handshake failed.
    pub connection_failure: bool,
    pub early_data_rejected: bool,
    pub empty_response: bool,
    pub junk_response: bool,
    pub response_timeout: bool,
    /// A bit for each of [`Self::STATUSES`].
    pub statuses: u16,
}

impl RetryOn {
    pub const STATUSES: [u16; 12] = [401, 403, 404, 408, 421, 425, 429, 500, 501, 502, 503, 504];

    /// The bit for `status`, or 0 if it cannot be retried.
    #[inline]
    pub fn bit(status: u16) -> u16 {
        Self::STATUSES.iter().position(|&each| each == status).map_or(0, |index| 1 << index)
    }

    /// Whether a request that has reached a server may be sent again.
    pub fn resends(&self) -> bool {
        self.empty_response || self.junk_response || self.response_timeout || self.statuses != 0
    }
}
