//! What running rules work on, and the edits that actions share.

use std::cell::Cell;
use std::net::SocketAddr;

use bumpalo::Bump;
use ringway_protocols::message::{BodySize, Head};

use super::pages::{self, reason};
use super::reply::Reply;
use super::{Origin, Program, head_bytes};
use crate::action::Parts;
use crate::expression::Expression;
use crate::format::Format;
use crate::{Cause, Host, Scope, SessionState, Side, Transaction, Verdict};

/// An arena that has grown past this is let go.
const KEPT_ARENA_BYTES: usize = 256 << 10;

/// The memory that rules work in. A core needs only one, for rules never wait while they run.
#[derive(Default)]
pub struct Workbench {
    arena: Bump,
    /// The value that an action has just made.
    pub(crate) text: Vec<u8>,
    /// Whether that value was cut at the limit.
    pub(crate) overflowed: bool,
    pub(crate) spare: Vec<u8>,
    pub(crate) value: Vec<u8>,
    /// A response in the making.
    pub(crate) reply: Head,
    pub(crate) body: Vec<u8>,
    /// The fields of `early-hint` rules, for the caller to send after a run.
    pub hints: Head,
    /// `strict-mode off`.
    pub(crate) lenient: bool,
    /// The bytes that rules have added to the message.
    pub(crate) growth: usize,
}

impl Workbench {
    pub(crate) fn start_reply(&mut self, status: u16) {
        self.reply.clear();
        self.body.clear();
        // Every status was checked at load, and each reason is plain text.
        let _ = self.reply.set_status(status).and_then(|()| self.reply.set_reason(reason(status)));
    }
}

/// Told of each rule that has run, with the [`Context::state`] that it left.
pub type Trace<'a> = &'a mut dyn FnMut(&Origin, Vec<String>);

/// One run of rules on one stream.
pub struct Context<'a> {
    pub(crate) program: &'a Program,
    pub(crate) txn: &'a mut Transaction,
    pub(crate) session: &'a SessionState,
    pub(crate) host: &'a dyn Host,
    pub(crate) bench: &'a mut Workbench,
    pub(crate) side: Side,
    pub(crate) may_wait: bool,
    /// Whether the running rules can wait for the cores that own keys of stick tables.
    pub(crate) may_await: bool,
    trace: Option<Trace<'a>>,
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(
        program: &'a Program,
        txn: &'a mut Transaction,
        session: &'a SessionState,
        host: &'a dyn Host,
        bench: &'a mut Workbench,
    ) -> Self {
        if bench.arena.allocated_bytes() > KEPT_ARENA_BYTES {
            bench.arena = Bump::new();
        }
        bench.arena.reset();
        bench.hints.clear();
        bench.overflowed = false;
        Self {
            program,
            txn,
            session,
            host,
            bench,
            side: Side::Request,
            may_wait: false,
            may_await: program.needs.tables,
            trace: None,
        }
    }

    /// Has `trace` told of each rule that runs.
    pub fn traced(self, trace: Trace<'a>) -> Self {
        Self { trace: Some(trace), ..self }
    }

    /// The address that the client connected to, as rules have left it.
    pub fn destination(&self) -> Option<SocketAddr> {
        self.scope().destination()
    }

    /// Makes the stream's page for `status` its response, or removes the response if that page is empty.
    pub fn page(&mut self, status: u16) {
        self.answer_with_page(status, Verdict::Next);
    }

    #[inline]
    pub(crate) fn scope(&self) -> Scope<'_> {
        let Self { program, session, host, side, may_wait, .. } = *self;
        Scope {
            program,
            txn: self.txn,
            session,
            host,
            arena: &self.bench.arena,
            side,
            may_wait,
            is_log: false,
            unsettled: Cell::new(false),
        }
    }

    #[inline]
    pub(crate) fn limit(&self) -> usize {
        self.program.limit()
    }

    #[inline]
    pub(super) fn is_awaiting(&mut self) -> bool {
        self.may_await && self.txn.tracking.get_mut().is_waiting()
    }

    /// Notes that a rule has run.
    #[inline]
    pub(super) fn ran(&mut self, origin: u32, verdict: Verdict) {
        use Verdict::*;
        if matches!(
            verdict,
            Accept | Answer(_) | Serve | Tarpit | Reject | SilentDrop(_) | CloseServer
        ) {
            self.txn.direct().last_rule = Some(origin);
        }
        if let Some(journal) = &mut self.txn.journal {
            journal.note_rule(origin);
        }
        if let Some(trace) = self.trace.take() {
            trace(self.program.origin(origin), self.state());
            self.trace = Some(trace);
        }
        // Samples do not outlive their rule, so many rules need no more memory than one.
        self.bench.arena.reset();
    }

    /// The head of the message that the rules are about.
    #[inline]
    pub(crate) fn head(&mut self) -> &mut Head {
        &mut self.txn.message_mut(self.side).head
    }

    /// The name of the proxy whose rules are running.
    pub(crate) fn proxy_name(&self) -> &'a str {
        let (config, facts) = (self.program.config(), &self.txn.facts);
        facts.backend.map_or(&config.frontends[facts.frontend].name, |backend| {
            &config.backends[backend].name
        })
    }

    #[inline]
    pub(crate) fn set_text(&mut self, text: &[u8]) {
        self.bench.text.clear();
        self.bench.text.extend_from_slice(text);
        self.bench.overflowed = false;
    }

    /// Puts a format's output in the workbench's text.
    #[inline]
    pub(crate) fn render(&mut self, format: &Format) {
        if let Some(text) = format.constant() {
            return self.set_text(text);
        }
        let mut text = std::mem::take(&mut self.bench.text);
        text.clear();
        self.bench.overflowed = !format.write(&self.scope(), &mut text);
        self.bench.text = text;
    }

    pub(crate) fn bytes(&self, expression: &Expression) -> Option<&[u8]> {
        expression.get(&self.scope()).map(|sample| sample.to_bytes(&self.bench.arena))
    }

    /// Accounts for `added` bytes in place of `removed`. `None` if the message has no room for that.
    ///
    /// A head may grow by `tune.bufsize`. Where `tune.maxrewrite` is set, that is the room in a message
    /// that fills a buffer.
    #[inline]
    pub(crate) fn grow(&mut self, added: usize, removed: usize) -> Option<()> {
        let (tune, message) = (&self.program.config().global.tune, self.txn.message(self.side));
        let growth = (self.bench.growth + added).saturating_sub(removed);
        let fits = match tune.maxrewrite {
            None => growth <= tune.bufsize,
            Some(reserve) if growth <= reserve => true,
            Some(_) => {
                let announced = if let BodySize::Known(len) = message.head.body {
                    len.min(1 << 30) as usize
                } else {
                    0
                };
                head_bytes(&message.head) + announced.max(message.data.len()) + added
                    <= tune.bufsize + removed
            }
        };
        (fits && !self.bench.overflowed).then(|| self.bench.growth = growth)
    }

    /// Adds a field whose value is the workbench's text.
    #[inline]
    pub(crate) fn add_field(&mut self, name: &[u8]) -> Option<()> {
        // Whether a connection stays open is not a field of the message, but is told to the mux.
        if name == b"connection" {
            let closes = self.bench.text.eq_ignore_ascii_case(b"close");
            if closes || self.bench.text.eq_ignore_ascii_case(b"keep-alive") {
                self.txn.direct().closes[self.side as usize] = closes;
                return Some(());
            }
        }
        (self.head().field_count() < 2 * self.program.config().global.tune.max_headers)
            .then_some(())?;
        self.grow(name.len() + self.bench.text.len() + 4, 0)?;
        self.txn.message_mut(self.side).head.append_padded(name, &self.bench.text).ok()?;
        self.follow_host(name)
    }

    /// After an edit of field `name`: an absolute target must name the same host as `host` does.
    #[inline]
    pub(crate) fn follow_host(&mut self, name: &[u8]) -> Option<()> {
        let request = &mut self.txn.request.head;
        let authority = (name == b"host" && self.side == Side::Request)
            .then(|| Parts::of(request.target()).authority());
        let Some(Some(range)) = authority else { return Some(()) };
        let host =
            request.get("host").filter(|host| !host.iter().any(|byte| b"/?@".contains(byte)))?;
        let target =
            [&request.target()[..range.start], host, &request.target()[range.end..]].concat();
        request.set_target(target).ok()
    }

    /// The verdict on a rewrite, which `None` says has failed.
    #[inline]
    pub(crate) fn rewritten(&mut self, outcome: Option<()>) -> Verdict {
        if outcome.is_some() || self.bench.lenient {
            return Verdict::Next;
        }
        self.answer_with_page(500, Verdict::Answer(Cause::Rewrite))
    }

    pub(crate) fn answer_with_page(&mut self, status: u16, verdict: Verdict) -> Verdict {
        self.answer(&Reply::Page(status), verdict)
    }

    /// Makes `reply` the stream's response.
    pub(crate) fn answer(&mut self, reply: &Reply, verdict: Verdict) -> Verdict {
        let reply = match reply {
            Reply::Page(status) => {
                let backend = self.backend().and_then(|backend| backend.pages.get(*status));
                backend.or_else(|| self.frontend().pages.get(*status)).unwrap_or(reply)
            }
            _ => reply,
        };
        let built = match reply {
            Reply::Silence => {
                self.txn.response.has_head = false;
                return verdict;
            }
            Reply::Page(status) => {
                pages::build(*status, self.bench);
                Some(())
            }
            Reply::File { head, body, closes } => {
                self.bench.reply.clone_from(head);
                self.bench.body.clone_from(body);
                self.txn.direct().closes[Side::Response as usize] |= closes;
                Some(())
            }
            Reply::Built(parts) => parts.build(self),
        };
        self.finish_answer(built, verdict)
    }

    /// Makes the workbench's reply the stream's response; or, if building it failed, the page for 500.
    pub(crate) fn finish_answer(&mut self, built: Option<()>, verdict: Verdict) -> Verdict {
        if built.is_none() {
            pages::build(500, self.bench);
        }
        let response = &mut self.txn.response;
        std::mem::swap(&mut response.head, &mut self.bench.reply);
        std::mem::swap(&mut response.data, &mut self.bench.body);
        response.head.body = BodySize::Known(response.data.len() as u64);
        (response.has_head, response.is_whole) = (true, true);
        built.map_or(Verdict::Answer(Cause::Rewrite), |()| verdict)
    }
}
