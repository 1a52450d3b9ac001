//! What a `filter spoe` line and its file say.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::{Line, Logging, Word};
use crate::Span;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpoeEngine {
    /// Of the `filter` line.
    pub span: Span,
    pub name: String,
    pub agent: String,
    pub backend: Word,
    pub messages: Vec<SpoeMessage>,
    /// Those that their events send, as indices into `messages`.
    pub listed: Vec<usize>,
    pub groups: Vec<(String, Vec<usize>)>,
    pub max_frame_bytes: usize,
    pub timeout: Option<Duration>,
    pub pipelines: bool,
    pub continues_on_error: bool,
    /// `option force-set-var`
    pub sets_any_variable: bool,
    pub skips_normal: bool,
    /// Names of variables are without their scope and this prefix.
    pub prefix: String,
    pub error_variable: Option<String>,
    pub time_variable: Option<String>,
    pub total_variable: Option<String>,
    pub registered: Vec<String>,
    pub log: Logging,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpoeMessage {
    pub name: Word,
    pub acl: Vec<Line>,
    /// Each word is `[NAME=]EXPRESSION`.
    pub args: Vec<Line>,
    /// Behind the line's first word comes the condition.
    pub event: Option<(SpoeEvent, Line)>,
}

/// In the order in which a stream meets them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpoeEvent {
    ClientSession,
    FrontendTcpRequest,
    FrontendHttpRequest,
    BackendTcpRequest,
    BackendHttpRequest,
    ServerSession,
    TcpResponse,
    HttpResponse,
}

impl SpoeEvent {
    pub const NAMES: [(&str, Self); 8] = [
        ("on-client-session", Self::ClientSession),
        ("on-frontend-tcp-request", Self::FrontendTcpRequest),
        ("on-frontend-http-request", Self::FrontendHttpRequest),
        ("on-backend-tcp-request", Self::BackendTcpRequest),
        ("on-backend-http-request", Self::BackendHttpRequest),
        ("on-server-session", Self::ServerSession),
        ("on-tcp-response", Self::TcpResponse),
        ("on-http-response", Self::HttpResponse),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

impl SpoeEngine {
    /// Tells its log lines from those of frontends, and from other engines'.
    pub fn log_id(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (&self.name, &self.agent, self.span).hash(&mut hasher);
        hasher.finish() | 1 << 63
    }
}
