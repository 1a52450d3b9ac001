//! The condition of `ringway tail`, and what it shows of a stream.

use std::net::SocketAddr;
use std::sync::Arc;

use ringway_config::{Config, Environment, Invalid, Line, Problem, Word};

use crate::acl::Acl;
use crate::condition::Condition;
use crate::program::Origin;
use crate::timers::{Timer, request_time};
use crate::{Compiler, Context, Phase, Program, Scope};

/// Converters that would leave their mark on the traffic.
const CHANGERS: [&str; 4] = [",set-var(", ",unset-var(", ",capture-re", ",debug"];

pub struct TailFilter {
    /// What it was compiled for.
    program: Program,
    /// Whether it names a backend or a server, whose place an edit could give to another.
    is_tied: bool,
    frontend: Option<usize>,
    condition: Option<Condition>,
}

/// A stream that has ended. Its texts are printable ASCII.
pub struct Sighting {
    /// When it began, in nanoseconds since 1970.
    pub time: u64,
    pub client: Option<SocketAddr>,
    pub frontend: String,
    pub backend: Option<String>,
    pub server: Option<String>,
    /// The request line as it arrived, and its `host`.
    pub request: Option<String>,
    pub host: Option<String>,
    pub status: Option<u16>,
    pub termination: String,
    pub retries: u32,
    pub bytes: [u64; 2],
    /// Each step that was finished, in microseconds.
    pub timings: Vec<(&'static str, u64)>,
    pub trace_id: Option<u128>,
    /// Those whose conditions held, in order.
    pub rules: Vec<Origin>,
}

impl TailFilter {
    /// `words` are what would follow `if`, or what would stand in braces there; none match every stream.
    /// With a `frontend`, only its streams match, and its ACLs can be named. Blocks.
    pub fn compile(
        program: &Program,
        frontend: Option<usize>,
        words: &[String],
        environment: &dyn Environment,
    ) -> Result<Self, Invalid> {
        let (mut condition, mut is_tied) = (Ok(None), false);
        program.compile_aside(environment, |compiler| {
            condition = compile(compiler, frontend, words).map_err(|problem| problem.invalid);
            is_tied = !compiler.named.borrow().is_empty();
        });
        Ok(Self { program: program.clone(), is_tied, frontend, condition: condition? })
    }

    /// Whether it can be tried on the streams of `program`.
    pub fn suits(&self, program: &Program) -> bool {
        Arc::ptr_eq(self.program.config(), program.config())
            || (!self.is_tied && self.program.is_of_same_load(program))
    }
}

fn compile(
    compiler: &mut Compiler,
    frontend: Option<usize>,
    words: &[String],
) -> Result<Option<Condition>, Problem> {
    let Some(first) = words.first() else { return Ok(None) };
    let config: &Config = compiler.config;
    if let Some(own) = frontend.map(|index| &config.frontends[index]) {
        compiler.section.frontend = frontend;
        compiler.uses.own = config.table_names.get(&own.name).copied();
        let is_named = |line: &&Line| {
            let name = &line.words[0].text;
            words.iter().any(|word| word.trim_start_matches('!') == name)
        };
        for line in own.rules.acl.iter().filter(is_named) {
            refuse_changes(&line.words)?;
            Acl::declare(compiler, line)?;
        }
    }
    compiler.phase = Phase::Log;
    let is_bare = !first.starts_with(['{', '!']) && Acl::named(compiler, first).is_err();
    let braces: [&[&str]; 2] = if is_bare { [&["if", "{"], &["}"]] } else { [&["if"], &[]] };
    let texts = braces[0].iter().copied().chain(words.iter().map(String::as_str));
    let all: Vec<_> =
        texts.chain(braces[1].iter().copied()).map(|it| Word::new(it, <_>::default())).collect();
    refuse_changes(&all)?;
    let condition = Condition::parse(compiler, &all)?;
    match compiler.uses.changes {
        0 => Ok(condition),
        _ => Err(Invalid::new("this condition would change a stick table").at(<_>::default())),
    }
}

fn refuse_changes(words: &[Word]) -> Result<(), Problem> {
    match words.iter().find(|word| CHANGERS.iter().any(|name| word.text.contains(name))) {
        Some(word) => {
            Err(Invalid::new("this condition would change variables or captures").at(word.span))
        }
        None => Ok(()),
    }
}

impl Context<'_> {
    /// Whether a stream that has ended matches.
    pub fn matches(&self, filter: &TailFilter) -> bool {
        let scope = Scope { is_log: true, ..self.scope() };
        filter.suits(self.program)
            && filter.frontend.is_none_or(|index| index == self.txn.facts.frontend)
            && filter.condition.as_ref().is_none_or(|it| it.holds(&scope) == Some(true))
    }

    /// The rules that have run, from the one at `start` in the journal.
    pub fn rules_since(&self, start: usize) -> impl Iterator<Item = &Origin> {
        let rules = self.txn.journal.iter().flat_map(|journal| &journal.rules);
        rules.skip(start).map(|&rule| self.program.origin(rule))
    }

    pub fn sighting(&self) -> Sighting {
        let (scope, txn) = (&self.scope(), &*self.txn);
        let (facts, backend) = (&txn.facts, scope.backend());
        let text = |bytes: &[u8]| bytes[..bytes.len().min(1024)].escape_ascii().to_string();
        let timers = [
            ("request", Timer::RequestHead),
            ("queue", Timer::Queue),
            ("connect", Timer::Connect),
            ("response", Timer::ResponseHead),
            ("data", Timer::Data),
            ("total", Timer::Active),
        ];
        let timing = |(name, timer): (_, Timer)| Some((name, timer.nanos(scope)? / 1000));
        let head = txn.request.has_head.then_some(&txn.request.head);
        Sighting {
            time: scope.wall_time(request_time(scope)),
            client: scope.source(),
            frontend: scope.frontend().map(|own| own.name.clone()).unwrap_or_default(),
            backend: backend.map(|backend| backend.name.clone()),
            server: backend.and_then(|all| Some(all.servers.get(facts.server?)?.name.clone())),
            request: (!txn.request_line.is_empty()).then(|| text(&txn.request_line)),
            host: head.and_then(|head| head.get("host")).map(text),
            status: facts.status,
            termination: text(&facts.termination.unwrap_or(*b"--")),
            retries: facts.retries,
            bytes: [facts.bytes_in, facts.bytes_out],
            timings: timers.into_iter().filter_map(timing).collect(),
            trace_id: txn.span.map(|span| span.own.trace),
            rules: self.rules_since(0).cloned().collect(),
        }
    }
}
