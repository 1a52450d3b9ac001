//! Log profiles, `do-log`, and what else sends log lines on their ways.

use std::sync::Arc;

use ringway_config::{Line, LogProfile, LogStep, StepFormat};

use super::{Context, Program, Workbench};
use crate::action::phases::ALL;
use crate::action::{ActionKeyword, effect, keyword};
use crate::format::{Format, Use};
use crate::{Compiler, NoTraffic, Phase, Sample, SessionState, Transaction};

const PHASES: [Phase; ALL.len() + 1] = {
    let mut phases = [Phase::QuicInitial; ALL.len() + 1];
    phases.split_at_mut(1).1.copy_from_slice(ALL);
    phases
};

pub const ACTIONS: &[ActionKeyword] = &[keyword(
    "do-log",
    "[profile NAME]",
    &PHASES,
    "Writes a line to the frontend's loggers now, besides any other.",
    |parser| {
        let config = parser.config();
        let profile = parser.option("profile", |name| config.find_log_profile(name))?;
        let step = match parser.phase {
            Phase::QuicInitial => LogStep::QuicInitial,
            Phase::TcpConnection => LogStep::TcpConnection,
            Phase::TcpSession => LogStep::TcpSession,
            Phase::TcpRequestContent => LogStep::TcpRequestContent,
            Phase::TcpResponseContent => LogStep::TcpResponseContent,
            Phase::HttpResponse => LogStep::HttpResponse,
            Phase::HttpAfterResponse => LogStep::HttpAfterResponse,
            _ => LogStep::HttpRequest,
        };
        effect(move |context| context.log_step(step, profile))
    },
)];

/// A `log-profile` section.
pub struct Profile(Vec<(Option<LogStep>, Step)>);

/// What it has for one step. Where a format is missing, the frontend's applies.
pub struct Step {
    pub drops: bool,
    pub format: Option<Format>,
    pub structured_data: Option<Format>,
}

impl Profile {
    pub(super) fn compile_all(compiler: &mut Compiler) -> Arc<[Self]> {
        let profiles = &compiler.config.log_profiles;
        let mut format = |line: &Option<Line>| {
            let line = line.as_ref()?;
            compiler.enter(line, Phase::Log);
            let parse =
                |compiler: &mut Compiler, text: &[u8]| Format::parse(compiler, text, Use::Log);
            let format = compiler.word(&line.words[0], parse);
            compiler.problems.check(format)
        };
        let mut step = |(step, own): &(_, StepFormat)| {
            let (structured_data, format) = (format(&own.structured_data), format(&own.format));
            (*step, Step { drops: own.drops, format, structured_data })
        };
        profiles
            .iter()
            .map(|own: &LogProfile| Self(own.steps.iter().map(&mut step).collect()))
            .collect()
    }

    /// What it has for `step`. The last line of a stream that failed is first looked for under `error`.
    pub fn at(&self, step: LogStep, has_failed: bool) -> Option<&Step> {
        let find = |wanted| self.0.iter().find(|(step, _)| *step == wanted).map(|(_, own)| own);
        let error = (has_failed && step == LogStep::Close).then(|| find(Some(LogStep::Error)));
        error.flatten().or_else(|| find(Some(step))).or_else(|| find(None))
    }
}

impl Program {
    /// The hash by which the backend at `index` balances a log line, if it has `balance log-hash`.
    pub fn hash_log_line(&self, index: usize, line: &[u8], bench: &mut Workbench) -> Option<u32> {
        let (converters, backend) =
            (self.backends[index].hashed.as_ref()?, &self.config.backends[index]);
        let (mut txn, session) = (Transaction::default(), SessionState::new(None));
        let context = Context::new(self, &mut txn, &session, &NoTraffic, bench);
        let scope = context.scope();
        let key = converters.convert(&scope, Sample::Str(scope.copy(line)))?.to_str(scope.arena);
        Some(super::hashing::finish(
            &backend.hashing,
            super::hashing::of_key(&backend.hashing, key),
        ))
    }

    /// The SNI for a server that takes log lines, if it has an `sni`.
    pub fn log_server_name(&self, backend: usize, server: usize) -> Option<Vec<u8>> {
        let tls = self.config.backends[backend].servers[server].traffic_tls()?;
        self.without_traffic(|context| {
            let (facts, mut name) = (&mut context.txn.facts, Vec::new());
            (facts.frontend, facts.backend, facts.server) =
                (super::NO_FRONTEND, Some(backend), Some(server));
            context.write_server_name(tls, &mut name);
            Some(name).filter(|name| !name.is_empty())
        })
    }
}
