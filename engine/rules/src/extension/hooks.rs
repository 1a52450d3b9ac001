//! The points in a stream's rules at which its `filter lua.*` and `filter spoe` lines act.

use ringway_config::{Config, Rules, SpoeEvent};

use super::Job;
use crate::action::Action;
use crate::script::ScriptFilter;
use crate::{Context, Rank, Side, Verdict};

/// In the order in which a stream meets them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    FrontendStart,
    FrontendHttp,
    BackendStart,
    BackendHttp,
    RequestHeaders,
    ResponseStart,
    HttpResponse,
    ResponseHeaders,
}

/// One such line.
#[derive(Clone)]
pub struct Declared {
    /// By side; `None` where `filter-sequence` leaves it out.
    pub ranks: [Option<Rank>; 2],
    pub kind: Kind,
}

#[derive(Clone)]
pub enum Kind {
    Script(ScriptFilter),
    /// An index into the program's agents.
    Agent(usize),
}

/// Whether any section has such a line. Every section then has the hooks, for a stream passes two.
pub fn are_declared(config: &Config) -> bool {
    let has_one = |rules: &Rules| {
        let mut kinds = rules.filters.iter().map(|line| &line.words[0].text);
        kinds.any(|kind| kind == "spoe" || kind.starts_with("lua."))
    };
    config.frontends.iter().any(|frontend| has_one(&frontend.rules))
        || config.backends.iter().any(|backend| has_one(&backend.rules))
}

impl Hook {
    pub fn action(self) -> Action {
        Box::new(move |context| context.hook(self))
    }

    fn events(self) -> &'static [SpoeEvent] {
        match self {
            Self::FrontendStart => &[SpoeEvent::ClientSession, SpoeEvent::FrontendTcpRequest],
            Self::FrontendHttp => &[SpoeEvent::FrontendHttpRequest],
            Self::BackendStart => &[SpoeEvent::BackendTcpRequest],
            Self::BackendHttp => &[SpoeEvent::BackendHttpRequest],
            Self::ResponseStart => &[SpoeEvent::ServerSession, SpoeEvent::TcpResponse],
            Self::HttpResponse => &[SpoeEvent::HttpResponse],
            Self::RequestHeaders | Self::ResponseHeaders => &[],
        }
    }

    fn bit(self) -> u16 {
        1 << self as u16
    }
}

impl<'a> Context<'a> {
    fn hook(&mut self, hook: Hook) -> Verdict {
        let owners = match hook {
            Hook::FrontendStart | Hook::FrontendHttp => [true, false],
            Hook::BackendStart | Hook::BackendHttp => [false, true],
            _ => [true, true],
        };
        let (side, is_http) = (self.side, self.txn.facts.is_http);
        let mut filters = self.declared(side, owners);
        if !owners[0] {
            let sends_them = |(_, kind): &(_, &Kind)| matches!(kind, Kind::Agent(index) if !self.program.agents[*index].is_in_listen);
            filters.splice(..0, self.declared(side, [true, false]).into_iter().filter(sends_them));
        }
        let needs_http =
            !matches!(hook, Hook::FrontendStart | Hook::BackendStart | Hook::ResponseStart);
        if filters.is_empty() || (needs_http && !is_http) {
            return Verdict::Next;
        }
        let own = self.txn.extend();
        if own.passed & hook.bit() != 0 {
            return Verdict::Next;
        }
        own.passed |= hook.bit();
        own.jobs.clear();
        for (_, kind) in filters {
            match (kind, hook) {
                (&Kind::Script(filter), Hook::RequestHeaders | Hook::ResponseHeaders) => {
                    own.jobs.push_back(Job::Callback(filter, "http_headers", side));
                }
                (&Kind::Script(filter), _) if !needs_http => {
                    own.jobs.push_back(Job::Callback(filter, "start_analyze", side));
                }
                (Kind::Script(_), _) => {}
                (&Kind::Agent(index), _) => {
                    let events = hook
                        .events()
                        .iter()
                        .filter(|&&event| self.program.agents[index].heeds(event));
                    own.jobs.extend(events.map(|&event| Job::Notify(index, event)));
                }
            }
        }
        self.run_jobs()
    }

    /// Filters do not see a response of Ringway's own.
    pub(crate) fn pass_over_response(&mut self) {
        if self.program.has_hooks {
            self.txn.extend().passed |= Hook::ResponseHeaders.bit();
        }
    }

    /// Those of the frontend and of the backend, as `owners` says, in the order in which `side` meets them.
    fn declared(&self, side: Side, owners: [bool; 2]) -> Vec<(Rank, &'a Kind)> {
        let frontend =
            Some(&self.frontend().filters).filter(|_| owners[0] && !self.txn.facts.is_errand);
        let backend = self.other_backend().filter(|_| owners[1]).map(|own| &own.filters);
        let all = frontend.into_iter().chain(backend).flatten();
        let mut ranked: Vec<_> =
            all.filter_map(|own| Some((own.ranks[side as usize]?, &own.kind))).collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked
    }

    /// The filters of scripts that the body of `side` is to pass through.
    pub fn script_filters(
        &self,
        side: Side,
    ) -> impl Iterator<Item = (Rank, ScriptFilter)> + use<'a> {
        self.declared(side, [true, true]).into_iter().filter_map(|(rank, kind)| match kind {
            &Kind::Script(filter) if filter.sees_data => Some((rank, filter)),
            _ => None,
        })
    }

    /// Shows filters the head of a request that a service is to answer. They cannot wait here.
    pub fn filter_for_service(&mut self) -> Verdict {
        match self.hook(Hook::RequestHeaders) {
            Verdict::Await => self.internal_error(),
            verdict => verdict,
        }
    }

    /// Tells filters that the stream is over.
    pub fn end_filters(&mut self) {
        let passed = self.txn.extend().passed;
        let starts = Hook::FrontendStart.bit() | Hook::BackendStart.bit();
        for (side, start) in [(Side::Request, starts), (Side::Response, Hook::ResponseStart.bit())]
        {
            self.side = side;
            for (_, kind) in self.declared(side, [passed & start != 0; 2]) {
                if let Kind::Script(filter) = *kind {
                    self.call_filter_at_once(filter, "end_analyze", side);
                }
            }
        }
    }
}
