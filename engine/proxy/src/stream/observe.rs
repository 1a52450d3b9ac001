//! What is done only for a stream that somebody watches: by `log-steps`, a trace, a tail or
//! OpenTelemetry. Every other stream pays one test of a flag at each of these points.

use std::fmt;

use ringway_config::{LogStep, Protocol, TraceLevel, TraceSource, TraceVerbosity};
use ringway_protocols::message::{Head, Version};
use ringway_rules::{Moment, Transaction};
use ringway_runtime::now;

use super::http::Outcome;
use super::{Failure, Stream};
use crate::mux::{Client, Endpoint, Server};
use crate::trace;
use crate::tracing::{self, Subject, Tail};

/// Fields whose values no trace shows.
const CREDENTIALS: [&[u8]; 4] =
    [b"authorization", b"proxy-authorization", b"cookie", b"set-cookie"];

impl Stream<'_> {
    /// A request's head has come, or has failed to; or a TCP connection begins.
    #[inline]
    pub(super) fn observe_start(&mut self, client: &impl Client, is_accepted: bool) {
        let frontend = self.session.frontend;
        if frontend.makes_spans && self.workspace.txn.request.has_head {
            let tracer = frontend.generation.program.tracer.as_deref();
            if tracer.is_some_and(|it| it.begin(&mut self.workspace.txn, now().as_nanos())) {
                self.open_span(client);
            }
        }
        if frontend.log_steps != 0 || tracing::watches_streams() {
            self.watch(client, is_accepted);
        }
    }

    #[cold]
    fn open_span(&mut self, client: &impl Client) {
        self.is_observed = true;
        self.with_rules(client, |context| context.open_span());
    }

    #[cold]
    fn watch(&mut self, client: &impl Client, is_accepted: bool) {
        self.is_observed = true;
        let txn = &mut self.workspace.txn;
        if Tail::is_any_open() || tracing::is_on(TraceSource::Stream, TraceLevel::State) {
            txn.journal.get_or_insert_default();
            if txn.request.has_head && txn.request_line.is_empty() {
                txn.save_request_line(
                    self.session.frontend.generation.config.global.tune.log_uri_len,
                );
            }
        }
        let (request, peer) = (&txn.request, self.session.state.peer);
        let from = peer.map_or("a Unix socket".into(), |peer| peer.to_string());
        let has_head = request.has_head;
        trace!(Stream, User, Open, self.subject(client), "from {from}");
        if is_accepted {
            self.log_step(client, LogStep::Accept);
        }
        if has_head {
            let head = &self.workspace.txn.request.head;
            let source = source_of(head.version);
            trace!(
                source,
                User,
                Request,
                self.subject(client),
                "received {}",
                Shown(head, source, true)
            );
            self.log_step(client, LogStep::Request);
        }
    }

    /// The stream has a connection to its server, and is about to use it.
    #[cold]
    pub(super) fn observe_connected(&mut self, client: &impl Client, server: &Server) {
        self.trace_rules(client);
        let txn = &mut self.workspace.txn;
        txn.begin_attempt(now().as_nanos());
        let facts = txn.facts;
        if facts.queue_position + facts.server_queue_position > 0 {
            let micros =
                facts.assigned_at.saturating_sub(facts.request_at.max(facts.started_at)) / 1000;
            trace!(Stream, State, Queue, self.subject(client), "waited {micros} us for a server");
        }
        let kind = if facts.reused { "idle" } else { "new" };
        trace!(
            Stream,
            Proto,
            Connect,
            self.subject(client),
            "uses the {kind}{}, after {} retries",
            server.subject(),
            facts.retries
        );
        if let Some(source) = source_of_server(server).filter(|_| facts.is_http) {
            let head = Shown(&self.workspace.txn.request.head, source, true);
            trace!(source, Proto, Request, self.subject(client), "sent {head}");
        }
        self.log_step(client, LogStep::Connect);
    }

    /// The head of a server's final response has come.
    #[cold]
    pub(super) fn observe_answer(&mut self, client: &impl Client, server: &Server) {
        let txn = &mut self.workspace.txn;
        txn.note(Moment::Answered(txn.response.head.status()), now().as_nanos());
        let head = &self.workspace.txn.response.head;
        trace!(
            Stream,
            Proto,
            Response,
            self.subject(client),
            "the server answers {}",
            head.status()
        );
        if let Some(source) = source_of_server(server) {
            trace!(
                source,
                Proto,
                Response,
                self.subject(client),
                "received {}",
                Shown(head, source, false)
            );
        }
    }

    /// One attempt at an exchange is over. A failure that ends the stream is told of at its end.
    #[cold]
    pub(super) fn observe_outcome(
        &mut self,
        client: &impl Client,
        outcome: &Result<Outcome, Failure>,
    ) {
        let fault = match outcome {
            Ok(Outcome::Complete | Outcome::Tunnel | Outcome::Ruled(_)) => None,
            Ok(Outcome::Repeat) => Some("stale_connection"),
            Ok(Outcome::Refused) => Some("refused_stream"),
            Ok(Outcome::Retry) => Some("retried"),
            Err(_) => return,
        };
        self.workspace.txn.note(Moment::Ended(fault), now().as_nanos());
        if let Some(fault) = fault {
            trace!(
                Stream,
                Error,
                Error,
                self.subject(client),
                "the request is sent again: {fault}"
            );
        }
    }

    /// The client is about to get a response's head.
    #[cold]
    pub(super) fn observe_response(&mut self, client: &impl Client) {
        self.trace_rules(client);
        let Transaction { request, response, facts, .. } = &self.workspace.txn;
        let unread = match facts.client_mux.map(|mux| mux.major_version) {
            None => Version::Http11,
            Some(2) => Version::Http2,
            Some(_) => Version::Http3,
        };
        let source = source_of(if request.has_head { request.head.version } else { unread });
        trace!(
            source,
            User,
            Response,
            self.subject(client),
            "sent {}",
            Shown(&response.head, source, false)
        );
    }

    #[cold]
    pub(super) fn observe_end(&mut self, client: &impl Client) {
        self.is_observed = false;
        self.trace_rules(client);
        let (facts, core) = (self.workspace.txn.facts, &self.session.frontend.core);
        let letters = facts.termination.unwrap_or(*b"--");
        if facts.termination.is_some_and(|[cause, _]| cause != b'L') {
            trace!(
                Stream,
                Error,
                Error,
                self.subject(client),
                "ends early: {}",
                letters.escape_ascii()
            );
        }
        trace!(
            Stream,
            User,
            Close,
            self.subject(client),
            "status {}, {}, {} bytes in, {} out",
            facts.status.unwrap_or(0),
            letters.escape_ascii(),
            facts.bytes_in,
            facts.bytes_out
        );
        if let Some(span) = self.workspace.txn.journal.is_some().then_some(self.workspace.txn.span)
        {
            self.with_rules(client, |context| {
                if span.is_some_and(|span| span.own.is_sampled()) {
                    core.add_spans(|out| context.write_spans(out));
                }
                Tail::offer(context, core.index);
            });
        }
    }

    /// Writes a line, if `log-steps` names `step`.
    pub(super) fn log_step(&mut self, client: &impl Client, step: LogStep) {
        if self.session.frontend.log_steps & step.bit() != 0 {
            self.with_rules(client, |context| context.log_step(step, None));
        }
    }

    fn trace_rules(&mut self, client: &impl Client) {
        let journal = self.workspace.txn.journal.as_mut();
        let Some(journal) =
            journal.filter(|_| tracing::is_on(TraceSource::Stream, TraceLevel::State))
        else {
            return;
        };
        let start = std::mem::replace(&mut journal.traced_rules, journal.rules.len());
        let rules: Vec<_> = self.with_rules(client, |it| it.rules_since(start).cloned().collect());
        for rule in rules {
            trace!(Stream, State, Rule, self.subject(client), "{}: {}", rule.location, rule.text);
        }
    }

    fn subject(&self, client: &impl Endpoint) -> Subject<'_> {
        let (facts, backend) = (&self.workspace.txn.facts, self.backend.map(|own| own.config()));
        Subject {
            stream: Some(facts.id),
            frontend: Some(&self.session.frontend.config().name),
            backend: backend.map(|backend| &*backend.name),
            server: backend.and_then(|backend| Some(&*backend.servers.get(facts.server?)?.name)),
            ..client.subject()
        }
    }
}

fn source_of(version: Version) -> TraceSource {
    match version {
        Version::Http10 | Version::Http11 => TraceSource::H1,
        Version::Http2 => TraceSource::H2,
        Version::Http3 => TraceSource::H3,
    }
}

fn source_of_server(server: &Server) -> Option<TraceSource> {
    match server {
        Server::H1(_) => Some(TraceSource::H1),
        Server::Shared(own) if own.protocol() == Protocol::Quic => Some(TraceSource::H3),
        Server::Shared(_) => Some(TraceSource::H2),
        Server::Fcgi(_) => None,
    }
}

/// A head, as far as its source's verbosity shows it, and whether it is a request's.
struct Shown<'a>(&'a Head, TraceSource, bool);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self(head, _, is_request), verbosity) = (self, tracing::verbosity(self.1));
        match is_request {
            true => write!(
                f,
                "{} {}",
                head.method_bytes().escape_ascii(),
                head.target().escape_ascii()
            )?,
            false => write!(f, "{}", head.status())?,
        }
        for (name, value) in head.fields().filter(|_| verbosity >= TraceVerbosity::Advanced) {
            write!(f, " | {}", name.escape_ascii())?;
            if verbosity == TraceVerbosity::Complete && !CREDENTIALS.contains(&name) {
                write!(f, ": {}", value.escape_ascii())?;
            }
        }
        Ok(())
    }
}
