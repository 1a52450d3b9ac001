//! Making a sampled request's spans from its journal.

use ringway_protocols::otlp::{Kind, Span, TraceParent, Value};

use super::attributes::Attributes;
use super::sampling::new_span_id;
use super::{Journal, Moment, SpanIds};
use crate::timers::request_time;
use crate::{ConnectionError, Context, Facts, Scope};

/// W3C lets a longer `tracestate` be dropped.
const MAX_TRACE_STATE_BYTES: usize = 512;

/// One try at a server.
struct Attempt {
    id: u64,
    start: u64,
    server: Option<usize>,
    is_reused: bool,
    status: Option<u16>,
}

struct Writer<'a> {
    scope: &'a Scope<'a>,
    journal: &'a Journal,
    ids: SpanIds,
    attributes: Attributes<'a>,
    out: &'a mut Vec<u8>,
    spans: u32,
    attempts: u32,
}

impl Context<'_> {
    /// Starts the journal of a sampled request, before any rule runs.
    pub fn open_span(&mut self) {
        let Some(tracer) = self.program.tracer.as_deref() else { return };
        let head = &self.txn.request.head;
        let mut attributes = Attributes { out: Vec::with_capacity(768), tracer };
        let method = attributes.method(head);
        attributes.of_arrival(&self.scope());
        let mut trace_state = head.get_all("tracestate").collect::<Vec<_>>().join(&b',');
        if trace_state.len() > MAX_TRACE_STATE_BYTES {
            trace_state.clear();
        }
        let journal = self.txn.journal.get_or_insert_default();
        (journal.attributes, journal.trace_state, journal.method) =
            (attributes.out, trace_state, method);
    }

    /// Appends the spans of a request that has ended, if it is sampled, and says how many they are.
    pub fn write_spans(&self, out: &mut Vec<u8>) -> u32 {
        let ids = self.txn.span.filter(|ids| ids.own.is_sampled());
        let (Some(ids), Some(journal), Some(tracer)) =
            (ids, &self.txn.journal, &self.program.tracer)
        else {
            return 0;
        };
        let scope = &Scope { is_log: true, ..self.scope() };
        let attributes = Attributes { out: Vec::with_capacity(1024), tracer };
        let mut writer = Writer { scope, journal, ids, attributes, out, spans: 0, attempts: 0 };
        writer.request();
        writer.children();
        writer.spans
    }
}

impl Writer<'_> {
    fn request(&mut self) {
        let (scope, facts) = (self.scope, &self.scope.txn.facts);
        self.attributes.out.extend_from_slice(&self.journal.attributes);
        self.attributes.of_end(scope);
        // A client that leaves, or gets a 4xx, has met no fault of the server's.
        let fault = fault(facts).filter(|kind| !kind.starts_with("client_"));
        let status = facts.status.filter(|&status| status >= 500).map(|status| status.to_string());
        let error =
            fault.filter(|_| facts.status.is_none_or(|status| !(400..500).contains(&status)));
        let times = (request_time(scope), scope.host.now());
        self.write(
            self.ids.own.span,
            (self.journal.method, Kind::Server),
            times,
            error.or(status.as_deref()),
        );
    }

    fn children(&mut self) {
        let (facts, now) = (&self.scope.txn.facts, self.scope.host.now());
        let (moments, mut attempt) = (&self.journal.moments, None);
        for (index, &(moment, at, server)) in moments.iter().enumerate() {
            let next = moments.get(index + 1);
            let end = next.map_or(now, |&(_, at, _)| at);
            let cut_short = fault(facts).filter(|_| next.is_none());
            let begin = |id, is_reused| Attempt { id, start: at, server, is_reused, status: None };
            match moment {
                Moment::Queued => {
                    self.attributes.names(self.scope, server);
                    self.write(new_span_id(), ("queue", Kind::Internal), (at, end), cut_short);
                }
                Moment::Connecting => {
                    let failure = next.and_then(|(next, ..)| match next {
                        Moment::Unreachable(error) => Some(unreachable(*error)),
                        _ => None,
                    });
                    if let Some(server) = self.attributes.names(self.scope, server) {
                        self.attributes.of_server(server, None);
                    }
                    let name = ("connect", Kind::Internal);
                    self.write(new_span_id(), name, (at, end), failure.or(cut_short));
                    attempt = Some(begin(new_span_id(), false));
                }
                Moment::Sending(id) => attempt.get_or_insert(begin(id, true)).id = id,
                Moment::Answered(status) => {
                    attempt.iter_mut().for_each(|it| it.status = Some(status))
                }
                Moment::Unreachable(error) => {
                    self.attempt(attempt.take(), at, Some(unreachable(error)))
                }
                Moment::Ended(error) => self.attempt(attempt.take(), at, error),
            }
        }
        self.attempt(attempt, now, fault(facts));
    }

    fn attempt(&mut self, attempt: Option<Attempt>, end: u64, error: Option<&str>) {
        let Some(Attempt { id, start, server, is_reused, status }) = attempt else { return };
        let (attributes, head) = (&mut self.attributes, &self.scope.txn.request.head);
        let name = attributes.method(head);
        if let Some(server) = attributes.names(self.scope, server) {
            attributes.of_server(server, Some(head));
        }
        if self.attempts > 0 {
            attributes.number("http.request.resend_count", self.attempts);
        }
        attributes.add("ringway.connection_reused", Value::Bool(is_reused));
        status
            .into_iter()
            .for_each(|status| attributes.number("http.response.status_code", status));
        let status = status.filter(|&status| status >= 400).map(|status| status.to_string());
        self.attempts += 1;
        self.write(id, (name, Kind::Client), (start, end), status.as_deref().or(error));
    }

    /// Writes a span with the attributes that have gathered.
    fn write(
        &mut self,
        id: u64,
        (name, kind): (&str, Kind),
        times: (u64, u64),
        error: Option<&str>,
    ) {
        self.attributes.text("error.type", error.unwrap_or_default());
        let (SpanIds { own, parent }, is_root) = (self.ids, kind == Kind::Server);
        Span {
            own: TraceParent { span: id, ..own },
            parent: if is_root { parent } else { own.span },
            is_parent_remote: is_root && parent != 0,
            trace_state: &self.journal.trace_state,
            name,
            kind,
            start: self.scope.wall_time(times.0),
            end: self.scope.wall_time(times.1),
            attributes: &self.attributes.out,
            error: error.map(|_| ""),
        }
        .write(self.out);
        self.attributes.out.clear();
        self.spans += 1;
    }
}

fn unreachable(error: ConnectionError) -> &'static str {
    if error == ConnectionError::None { "connect_timeout" } else { error.name() }
}

/// What ended the stream early, in a word. A rule's answer is no fault.
pub(super) fn fault(facts: &Facts) -> Option<&'static str> {
    Some(match &facts.termination? {
        [b'L', _] => return None,
        [b'C', _] => "client_abort",
        [b'c', _] => "client_timeout",
        b"SC" if facts.assigned_at == 0 => "no_server",
        b"SC" => "connect_failed",
        [b'S', _] => "server_abort",
        b"sQ" => "queue_timeout",
        b"sC" => "connect_timeout",
        [b's', _] => "server_timeout",
        [b'P', _] => "refused_by_proxy",
        _ => "killed",
    })
}
