//! A proxy's rules, as lines of the rule language.

use super::{Line, Word};

/// The rules that one section holds, each list in file order. A line leaves out its keyword.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    /// The name, then the criterion and its patterns: at least two words.
    pub acl: Vec<Line>,
    pub quic_initial: Vec<Line>,
    pub tcp_request_connection: Vec<Line>,
    pub tcp_request_session: Vec<Line>,
    pub tcp_request_content: Vec<Line>,
    pub tcp_response_content: Vec<Line>,
    pub http_request: Vec<Line>,
    pub http_response: Vec<Line>,
    pub http_after_response: Vec<Line>,
    pub redirect: Vec<Line>,
    pub use_backend: Vec<Line>,
    pub force_be_switch: Vec<Line>,
    pub use_server: Vec<Line>,
    pub force_persist: Vec<Line>,
    pub ignore_persist: Vec<Line>,
    pub stick: Vec<Line>,
    pub filters: Vec<Line>,
    /// `filter-sequence request` and `response`
    pub filter_sequences: [Option<Word>; 2],
    /// Each starts at `if` or `unless`.
    pub monitor_fail: Vec<Line>,
    /// The request's slots in file order, then the response's, then at most one cookie.
    pub captures: Vec<Capture>,
}

impl Rules {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// `capture ...` or `declare capture`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capture {
    pub kind: CaptureKind,
    /// The field's name or the start of the cookie's; empty for a declared slot. Its span places
    /// the capture among the `capture` actions, which also take slots in file order.
    pub name: Word,
    /// The most bytes kept, from 1 to 65535. A cookie's is also bound by `tune.http.cookielen`.
    pub len: usize,
}

/// What fills a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaptureKind {
    RequestHeader,
    /// `declare capture request`: filled by rules.
    RequestSlot,
    ResponseHeader,
    /// `declare capture response`: filled by rules.
    ResponseSlot,
    Cookie,
}
