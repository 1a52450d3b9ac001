//! Health checks.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use regex::bytes::{Regex, RegexBuilder};

use super::Protocol;

/// When and where one server is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HealthCheck {
    /// The other fields count only when this is set.
    pub enabled: bool,
    /// Set at run time: no check runs, and the server keeps the health that it has.
    pub is_paused: bool,
    pub inter: Duration,
    /// Replaces `inter` while the server is on its way up or down.
    pub fastinter: Option<Duration>,
    /// Replaces `inter` while the server is fully down.
    pub downinter: Option<Duration>,
    /// Passes in a row that bring a server up; at least 1.
    pub rise: u32,
    /// Failures in a row that take a server down; at least 1.
    pub fall: u32,
    pub addr: Option<IpAddr>,
    pub port: Option<u16>,
    /// `check-proto`
    pub protocol: Option<Protocol>,
}

impl Default for HealthCheck {
    fn default() -> Self {
        Self {
            enabled: false,
            is_paused: false,
            inter: Duration::from_secs(2),
            fastinter: None,
            downinter: None,
            rise: 2,
            fall: 3,
            addr: None,
            port: None,
            protocol: None,
        }
    }
}

/// `option httpchk` and the `http-check` rules, merged.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HttpCheck {
    pub request: CheckRequest,
    /// All must hold. With none, any 2xx or 3xx status passes.
    pub expect: Vec<Expect>,
}

/// The request of an HTTP check. Every part is valid on the wire as it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CheckRequest {
    pub method: String,
    pub uri: String,
    /// `HTTP/1.0` or `HTTP/1.1`.
    pub version: String,
    pub headers: Vec<(String, String)>,
    pub body: Option<String>,
}

impl Default for CheckRequest {
    fn default() -> Self {
        Self {
            method: "OPTIONS".into(),
            uri: "/".into(),
            version: "HTTP/1.0".into(),
            headers: Vec::new(),
            body: None,
        }
    }
}

/// One `http-check expect` rule.
#[derive(Clone, Debug, PartialEq)]
pub struct Expect {
    /// Written `!`: the check fails if the response matches.
    pub negated: bool,
    pub matches: Match,
}

/// What an `http-check expect` rule looks for.
#[derive(Clone, Debug, PartialEq)]
pub enum Match {
    /// `status`: a status in one of these ranges.
    Status(Vec<RangeInclusive<u16>>),
    /// `rstatus`: a status whose three digits match.
    StatusPattern(Pattern),
    /// `string`: a body that holds this text, which is not empty.
    Body(String),
    /// `rstring`: a body that matches.
    BodyPattern(Pattern),
}

/// A compiled regular expression over bytes. Cheap to clone; compares by its text.
#[derive(Clone, Debug)]
pub struct Pattern(Arc<Regex>);

impl Pattern {
    /// The most memory that one compiled expression may take.
    const MAX_BYTES: usize = 1 << 20;

    /// Compiles `text`, or says why it is wrong or too large.
    pub fn new(text: &str) -> Result<Self, regex::Error> {
        let regex = RegexBuilder::new(text).unicode(false).size_limit(Self::MAX_BYTES).build()?;
        Ok(Self(Arc::new(regex)))
    }

    /// Whether the expression matches anywhere in `bytes`, in linear time.
    pub fn is_match(&self, bytes: &[u8]) -> bool {
        self.0.is_match(bytes)
    }

    /// The expression as written.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}
