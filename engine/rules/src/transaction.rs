//! What rules can see and change of a stream.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use ringway_config::{LogLevel, LogStep};
use ringway_protocols::message::Head;

use crate::variables::Variables;
use crate::{ConnectionError, Side};

/// One stream: a request and its response, or a TCP connection. It is cleared and used again.
#[derive(Default)]
pub struct Transaction {
    pub request: Message,
    pub response: Message,
    pub facts: Facts,
    pub directives: Option<Directives>,
    pub caching: crate::Caching,
    /// Of the server connection, or of the last attempt at one.
    pub server_tls: Option<Rc<ringway_tls::Facts>>,
    /// The request line as it arrived, where [`crate::Needs::request_line`] says to keep it.
    pub request_line: Vec<u8>,
    /// Empty until something asks for it.
    pub(crate) unique_id: RefCell<Vec<u8>>,
    pub(crate) variables: Variables,
    pub(crate) captures: Captures,
    pub(crate) extensions: std::cell::OnceCell<Box<crate::extension::Extensions>>,
    pub tracking: RefCell<ringway_tables::Tracking>,
    pub(crate) stores: RefCell<crate::tables::Stores>,
    /// With OpenTelemetry.
    pub span: Option<crate::SpanIds>,
    pub journal: Option<Box<crate::Journal>>,
}

/// One direction of a stream.
#[derive(Default)]
pub struct Message {
    pub head: Head,
    /// Whether `head` is that of this stream.
    pub has_head: bool,
    /// Whether the bytes of a TCP stream have turned out not to be HTTP.
    pub is_foreign: bool,
    /// The start of the body, or of a TCP stream, if it was gathered for the rules.
    pub data: Vec<u8>,
    /// Whether `data` has all that it ever will.
    pub is_whole: bool,
}

/// The plain facts of a stream. Times are monotonic nanoseconds, and 0 until they have come.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    /// An index into the configuration's frontends, as `backend` and `server` are into their lists.
    pub frontend: usize,
    pub backend: Option<usize>,
    pub server: Option<usize>,
    pub tie: Tie,
    /// What the backend's `balance` goes by, if it hashes.
    pub hash: Option<u32>,
    pub cookie: crate::CookieFacts,
    /// The index of the `bind` that accepted the connection, and of the address within that. `None` if
    /// a reload has removed it.
    pub listener: Option<(u32, u32)>,
    /// The stream's number, unique in the process.
    pub id: u32,
    pub is_http: bool,
    /// Whether it is a request of `forward-auth` or `mirror`, which meets only its backend.
    pub is_errand: bool,
    /// Whether the request's trailers could forge what `forward-auth` has vouched for.
    pub drops_trailers: bool,
    /// Whether an earlier request was served on the same connection.
    pub is_follow_up: bool,
    /// Whether the request was still only early data when it was forwarded.
    pub is_early: bool,
    /// The end of the handshakes, or of the connection's previous stream.
    pub started_at: u64,
    pub first_byte_at: u64,
    pub request_at: u64,
    /// When its present wait in a queue began.
    pub queued_at: u64,
    pub assigned_at: u64,
    pub connected_at: u64,
    pub response_at: u64,
    /// The status that the client got, and the one that the server gave.
    pub status: Option<u16>,
    pub server_status: Option<u16>,
    /// The bytes of heads and bodies, from the client and to it.
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// Who ended the stream early and in what state, as the two letters of a log line.
    pub termination: Option<[u8; 2]>,
    /// Whether a log line is being written before the stream's end.
    pub is_unfinished: bool,
    /// Why, unless that is `option logasap`.
    pub log_step: Option<LogStep>,
    /// The cache that answered, as an index into the configuration's.
    pub cache_hit: Option<u32>,
    /// What the response was compressed with here.
    pub compression: Option<ringway_config::Algorithm>,
    pub retries: u32,
    pub redispatched: bool,
    /// How many streams were waiting when this one joined the backend's queue.
    pub queue_position: u32,
    /// The same for the queue of its server.
    pub server_queue_position: u32,
    /// Whether the server connection had been idle.
    pub reused: bool,
    /// `None` on a connection that is not HTTP/2.
    pub client_mux: Option<Multiplexing>,
    pub server_mux: Option<Multiplexing>,
    /// Why the client's connection could not be set up. There is then no request.
    pub client_error: ConnectionError,
    /// Why the last attempt to reach a server failed.
    pub server_error: ConnectionError,
}

/// What binds a stream to its server.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Tie {
    /// Nothing: any other would do.
    #[default]
    Loose,
    /// A rule or a cookie has named it. A redispatch can undo that.
    Firm,
    /// `force-persist`
    Forced,
}

/// A stream on an HTTP/2 or HTTP/3 connection.
#[derive(Clone, Copy)]
pub struct Multiplexing {
    pub major_version: u8,
    pub stream_id: u32,
    /// How many streams the connection has, and can have.
    pub streams: u32,
    pub stream_limit: u32,
    pub glitches: u32,
    /// The code with which the peer reset the stream.
    pub reset_code: Option<u32>,
}

impl Facts {
    /// What causes the log line that is being written.
    pub fn logged_step(&self) -> LogStep {
        self.log_step.unwrap_or(match (self.is_unfinished, self.is_http) {
            _ if self.client_error != ConnectionError::None => LogStep::Error,
            (true, true) => LogStep::Response,
            (true, false) => LogStep::Connect,
            (false, true) if self.request_at == 0 => LogStep::Error,
            (false, _) => LogStep::Close,
        })
    }

    /// An error, a timeout, a retry or a 5xx. An answer of Ringway's own is none.
    #[inline]
    pub fn is_error(&self) -> bool {
        self.termination.is_some_and(|[cause, _]| cause != b'L')
            || self.retries > 0
            || self.status.is_some_and(|status| status >= 500)
    }
}

/// What rules have decided for a stream. All is `None` or false until one of them does.
#[derive(Clone, Default)]
pub struct Directives {
    pub source: Option<SocketAddr>,
    pub destination: Option<SocketAddr>,
    /// By [`Timeout`].
    pub timeouts: [Option<Duration>; 6],
    pub retries: Option<u32>,
    /// In a queue, a lower class goes first, and then an earlier arrival plus the offset.
    pub priority_class: i16,
    pub priority_offset_ms: i32,
    /// `attach-srv`.
    pub attachment: Option<Box<crate::Attachment>>,
    /// `expect-proxy`.
    pub expects_proxy: bool,
    /// The `proto` of `switch-mode`.
    pub protocol: Option<ringway_config::Protocol>,
    /// `disable-l7-retry`.
    pub never_repeats: bool,
    pub server_mark: Option<u32>,
    pub server_tos: Option<u8>,
    /// With [`Verdict::Authorise`](crate::Verdict::Authorise): the rule, and its request.
    pub question: Option<Box<(std::sync::Arc<crate::ForwardAuth>, Head)>>,
    /// The backends that are to get a copy.
    pub mirrors: Vec<usize>,
    pub bandwidths: Vec<crate::Bandwidth>,
    /// `Some(None)` is `silent`.
    pub log_level: Option<Option<LogLevel>>,
    /// By [`Side`]: a rule put `connection: close` into that message.
    pub closes: [bool; 2],
    /// The rule that last ended a rule set, by its number in the program.
    pub last_rule: Option<u32>,
    /// With [`Verdict::Serve`](crate::Verdict::Serve).
    pub service: Option<Box<crate::Service>>,
    /// What a log has in the server's place, such as `<STATS>`.
    pub service_name: Option<Box<str>>,
    /// With [`Verdict::Resolve`](crate::Verdict::Resolve).
    pub lookup: Option<Box<crate::Lookup>>,
}

/// A timeout that `set-timeout` can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timeout {
    Client,
    Connect,
    Queue,
    Server,
    Tarpit,
    Tunnel,
}

impl Transaction {
    /// Forgets the stream, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        for message in [&mut self.request, &mut self.response] {
            (message.has_head, message.is_foreign, message.is_whole) = (false, false, false);
            message.data.clear();
        }
        self.facts = Facts::default();
        self.request_line.clear();
        self.unique_id.get_mut().clear();
        self.variables.clear();
        self.captures.clear();
        self.tracking.get_mut().clear();
        self.stores.get_mut().clear();
        self.directives = None;
        self.extensions.take();
        self.caching.clear();
        self.server_tls = None;
        (self.span, self.journal) = (None, None);
    }

    /// Lets `next` send the same request, as the rules have left it. This loses its variables.
    pub fn hand_over(&mut self, next: &mut Self) {
        std::mem::swap(&mut self.variables, &mut next.variables);
        std::mem::swap(&mut self.unique_id, &mut next.unique_id);
        next.request.head.copy_from(&self.request.head);
        (next.request.has_head, next.request.is_whole) = (true, true);
        std::mem::swap(&mut self.caching, &mut next.caching);
        next.directives.clone_from(&self.directives);
        next.directives.iter_mut().for_each(|directives| directives.bandwidths.clear());
        let Facts { backend, server, tie, hash, cookie, is_http, .. } = self.facts;
        next.facts = Facts { backend, server, tie, hash, cookie, is_http, ..next.facts };
    }

    /// Makes `errand` a request with this `head` for `backend`, which sees the client as this one does.
    pub fn start_errand(&self, errand: &mut Self, backend: usize, head: Head) {
        (errand.request.head, errand.request.has_head) = (head, true);
        errand.variables = self.variables.copy();
        errand.unique_id.clone_from(&self.unique_id);
        errand.directives =
            self.directives.as_ref().map(|&Directives { source, destination, .. }| Directives {
                source,
                destination,
                ..Directives::default()
            });
        errand.facts =
            Facts { backend: Some(backend), is_http: true, is_errand: true, ..errand.facts };
    }

    /// About how much memory it holds.
    pub fn capacity_bytes(&self) -> usize {
        let of = |message: &Message| message.head.capacity_bytes() + message.data.capacity();
        of(&self.request)
            + of(&self.response)
            + self.captures.text.borrow().capacity()
            + self.variables.capacity_bytes()
            + self.caching.url.capacity()
    }

    #[inline]
    pub fn message(&self, side: Side) -> &Message {
        if side == Side::Request { &self.request } else { &self.response }
    }

    #[inline]
    pub fn message_mut(&mut self, side: Side) -> &mut Message {
        if side == Side::Request { &mut self.request } else { &mut self.response }
    }

    /// Notes the request line for logs, up to `limit` bytes.
    pub fn save_request_line(&mut self, limit: usize) {
        let head = &self.request.head;
        for part in
            [head.method_bytes(), b" ", head.target(), b" ", head.version.as_str().as_bytes()]
        {
            self.request_line.extend_from_slice(
                &part[..part.len().min(limit.saturating_sub(self.request_line.len()))],
            );
        }
    }

    /// The timeout that a rule has set, if one has.
    #[inline]
    pub fn timeout(&self, which: Timeout) -> Option<Duration> {
        self.directives.as_ref()?.timeouts[which as usize]
    }

    pub(crate) fn direct(&mut self) -> &mut Directives {
        self.directives.get_or_insert_default()
    }
}

/// Captured text, by side and slot.
#[derive(Default)]
pub(crate) struct Captures {
    text: RefCell<Vec<u8>>,
    /// A later entry for a slot replaces an earlier one.
    slots: RefCell<Vec<(Side, usize, std::ops::Range<usize>)>>,
}

impl Captures {
    /// The slot of `capture cookie`.
    pub const COOKIE: usize = usize::MAX;

    pub fn store(&self, side: Side, slot: usize, value: &[u8]) {
        let mut text = self.text.borrow_mut();
        self.slots.borrow_mut().push((side, slot, text.len()..text.len() + value.len()));
        text.extend_from_slice(value);
    }

    pub fn get<'a>(&self, side: Side, slot: usize, arena: &'a bumpalo::Bump) -> Option<&'a [u8]> {
        let slots = self.slots.borrow();
        let (.., range) = slots.iter().rfind(|entry| (entry.0, entry.1) == (side, slot))?;
        Some(arena.alloc_slice_copy(&self.text.borrow()[range.clone()]))
    }

    #[inline]
    fn clear(&mut self) {
        self.text.get_mut().clear();
        self.slots.get_mut().clear();
    }
}

/// The bounds on a head, or on trailers, in any version of HTTP.
pub fn head_limits(tune: &ringway_config::Tune) -> ringway_protocols::h1::Limits {
    ringway_protocols::h1::Limits { max_head_bytes: tune.bufsize, max_fields: tune.max_headers - 1 }
}
