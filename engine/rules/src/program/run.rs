//! The order in which a stream meets its rule sets.

use ringway_config::Mode;

use super::{BackendRules, Context, FrontendRules, Sequence};
use crate::condition::Condition;
use crate::{Scope, Side, Tie, Verdict};

/// How far a stream has come through its rules. After a verdict that only asks for something, run
/// again with the same cursor.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    stage: u8,
    pub(super) block: usize,
    pub(super) rule: usize,
    /// Set when the delay of a [`Verdict::Inspect`] is over.
    pub expired: bool,
    /// Whether the rule's condition has held, and its action waits for a stick table.
    pub(super) is_decided: bool,
    /// Where to go on if the rule that has stopped ends its set.
    pub(super) set_end: u32,
    lenient: bool,
    growth: usize,
}

impl Cursor {
    /// For the first request of a connection that was inspected as TCP.
    pub fn after_switch() -> Self {
        Self { stage: 1, ..Self::default() }
    }

    /// Lets `finish` complete the rule that has stopped here.
    pub(crate) fn within<'a>(
        &mut self,
        context: &mut Context<'a>,
        finish: impl FnOnce(&mut Context<'a>) -> Verdict,
    ) -> Verdict {
        (context.bench.lenient, context.bench.growth) = (self.lenient, self.growth);
        let verdict = finish(context);
        self.growth = context.bench.growth;
        if verdict != Verdict::Accept {
            return verdict;
        }
        (self.block, self.rule, self.lenient) = (self.set_end as usize, 0, false);
        Verdict::Next
    }

    /// Differs between two waits that each have their own inspect delay.
    pub fn stage(&self) -> u8 {
        self.stage
    }
}

impl<'a> Context<'a> {
    /// `quic-initial`, which never waits.
    pub fn run_quic_initial(&mut self) -> Verdict {
        self.stages(Side::Request, &mut Cursor::default(), 1, |context, cursor| {
            context.frontend().quic_initial.run(cursor, context)
        })
    }

    /// `tcp-request connection`, which precedes the handshakes.
    pub fn run_connection(&mut self, cursor: &mut Cursor) -> Verdict {
        self.stages(Side::Request, cursor, 1, |context, cursor| {
            context.frontend().connection.run(cursor, context)
        })
    }

    /// `tcp-request session`, which follows them.
    pub fn run_session(&mut self, cursor: &mut Cursor) -> Verdict {
        self.stages(Side::Request, cursor, 1, |context, cursor| {
            context.frontend().session.run(cursor, context)
        })
    }

    /// All that precedes the server. It leaves the backend in the facts, and the server if a
    /// `use-server` or a cookie chose one, or else the hash to choose by.
    pub fn run_request(&mut self, cursor: &mut Cursor) -> Verdict {
        if !self.program.config().caches.is_empty() {
            self.txn.caching.is_authorized |= self.txn.request.head.get("authorization").is_some();
        }
        self.stages(Side::Request, cursor, 8, |context, cursor| {
            let (frontend, is_http) = (context.frontend(), context.txn.facts.is_http);
            let sequence = match cursor.stage {
                0 | 1 | 5 if context.txn.facts.is_errand => None,
                0 => Some(&frontend.content),
                1 => {
                    if context
                        .program
                        .tls
                        .challenges()
                        .is_some_and(|all| is_http && all.has_tokens())
                        && let Some(verdict) = context.answer_challenge()
                    {
                        return verdict;
                    }
                    is_http.then_some(&frontend.request)
                }
                2 | 7 if context.is_awaiting() => return Verdict::WaitForTables,
                2 => return context.choose_backend(),
                3 => context.other_backend().map(|backend| &backend.content),
                4 => context.other_backend().filter(|_| is_http).map(|backend| &backend.request),
                5 => is_http.then_some(&frontend.finish),
                6 => context.backend().filter(|_| is_http).map(|backend| &backend.finish),
                _ => return context.choose_server(),
            };
            context.run(sequence, cursor)
        })
    }

    /// All that precedes sending a server's response on.
    pub fn run_response(&mut self, cursor: &mut Cursor) -> Verdict {
        self.stages(Side::Response, cursor, 6, Self::response_stage)
    }

    /// `http-after-response` alone, for a response of Ringway's own. If one of these rules fails, the
    /// response is the page for 500.
    pub fn run_after_response(&mut self) {
        self.may_await = false;
        self.pass_over_response();
        if self.txn.response.has_head {
            self.stages(
                Side::Response,
                &mut Cursor { stage: 4, ..Cursor::default() },
                6,
                Self::response_stage,
            );
        }
    }

    fn response_stage(&mut self, cursor: &mut Cursor) -> Verdict {
        let sequence = match cursor.stage {
            0 => self.backend().map(|backend| &backend.response_content),
            _ if !self.txn.facts.is_http => None,
            2 | 5 if self.txn.facts.is_errand => None,
            1 => self.other_backend().map(|backend| &backend.response),
            2 => Some(&self.frontend().response),
            3 => return self.set_cookie(),
            4 => self.other_backend().map(|backend| &backend.after_response),
            _ => Some(&self.frontend().after_response),
        };
        let verdict = self.run(sequence, cursor);
        if verdict == Verdict::CloseServer {
            cursor.block = usize::MAX;
        }
        verdict
    }

    #[inline]
    fn stages(
        &mut self,
        side: Side,
        cursor: &mut Cursor,
        count: u8,
        run: impl Fn(&mut Self, &mut Cursor) -> Verdict,
    ) -> Verdict {
        self.side = side;
        (self.bench.lenient, self.bench.growth) = (cursor.lenient, cursor.growth);
        while cursor.stage < count {
            let verdict = run(self, cursor);
            if verdict != Verdict::Next {
                (cursor.lenient, cursor.growth) = (self.bench.lenient, self.bench.growth);
                return self.unless_failed(verdict);
            }
            *cursor = Cursor { stage: cursor.stage + 1, ..Cursor::default() };
        }
        self.unless_failed(Verdict::Next)
    }

    #[inline]
    fn run(&mut self, sequence: Option<&Sequence>, cursor: &mut Cursor) -> Verdict {
        sequence
            .filter(|sequence| !sequence.is_empty())
            .map_or(Verdict::Next, |sequence| sequence.run(cursor, self))
    }

    #[inline]
    pub(crate) fn frontend(&self) -> &'a FrontendRules {
        &self.program.frontends[self.txn.facts.frontend]
    }

    #[inline]
    pub(crate) fn backend(&self) -> Option<&'a BackendRules> {
        Some(&self.program.backends[self.txn.facts.backend?])
    }

    /// The backend, unless it is the frontend's own `listen` section, whose rules run only once.
    #[inline]
    pub(crate) fn other_backend(&self) -> Option<&'a BackendRules> {
        let (config, facts) = (self.program.config(), &self.txn.facts);
        self.backend().filter(|_| {
            facts.backend.is_some_and(|index| {
                config.backends[index].id != config.frontends[facts.frontend].id
            })
        })
    }

    fn choose_backend(&mut self) -> Verdict {
        self.may_wait = false;
        let (config, is_http) = (&**self.program.config(), self.txn.facts.is_http);
        if self.txn.facts.backend.is_none() {
            let holds = |condition: &Condition| condition.holds(&self.scope()) == Some(true);
            let is_forced = self.frontend().forces_switch.iter().any(holds);
            let mode =
                if is_http { Mode::Http } else { config.frontends[self.txn.facts.frontend].mode };
            let can_serve = |index: usize| {
                let backend = &config.backends[index];
                (is_forced || !(backend.disabled || backend.unpublished))
                    && mode.feeds(backend.mode)
                    && !backend.is_spop
            };
            let routed = self.frontend().router.route(
                self,
                |name| config.find_backend(name),
                |_, index| can_serve(index),
            );
            let usual = || {
                config.frontends[self.txn.facts.frontend]
                    .default_backend
                    .filter(|&index| can_serve(index))
            };
            self.txn.facts.backend = routed.or_else(usual);
        }
        let needs_http =
            self.txn.facts.backend.is_some_and(|index| config.backends[index].mode == Mode::Http);
        if needs_http && !is_http { Verdict::SwitchToHttp } else { Verdict::Next }
    }

    pub(crate) fn choose_server(&mut self) -> Verdict {
        self.may_wait = false;
        let Some((rules, index)) = self.backend().zip(self.txn.facts.backend) else {
            return Verdict::Next;
        };
        let config = &*self.program.config().backends[index];
        let holds = |condition: &Condition| condition.holds(&self.scope()) == Some(true);
        let [is_forced, is_ignored] = rules.persists.each_ref().map(|all| all.iter().any(holds));
        self.txn.facts.tie = if is_forced { Tie::Forced } else { Tie::Loose };
        self.txn.facts.cookie.is_ignored = is_ignored && !is_forced;
        let find = |name: &str| {
            config.servers.iter().position(|server| server.name == name && !server.is_deleted)
        };
        let ignores_health = is_forced || config.persistence.ignores_health;
        let ruled = rules
            .router
            .route(self, find, |scope, server| ignores_health || scope.is_up(index, server));
        let named = match (
            config.persistence.cookie.as_deref().zip(rules.cookies.as_deref()),
            &config.persistence.rdp_cookie,
        ) {
            (Some((cookie, values)), _) if self.txn.facts.is_http => {
                self.follow_cookie(index, cookie, values)
            }
            (_, Some(name)) if !self.txn.facts.cookie.is_ignored => {
                self.follow_rdp_cookie(index, name)
            }
            _ => None,
        };
        let stuck = rules.stickiness.as_ref().zip(rules.stick_servers.as_ref());
        let stuck = stuck.and_then(|(lines, servers)| {
            let is_wanted = ruled.or(named).is_none() && !self.txn.facts.cookie.is_ignored;
            let suits = |scope: &Scope, server| ignores_health || scope.is_up(index, server);
            lines.follow(self, servers, is_wanted, suits)
        });
        let hash = self.hash(config, rules.hashed.as_deref());
        let facts = &mut self.txn.facts;
        (facts.server, facts.hash) = (ruled.or(named).or(stuck), hash);
        if ruled.is_some() && facts.cookie.request.is_some_and(|letter| letter != b'N') {
            facts.cookie.request = Some(b'U');
        }
        facts.tie = match facts.server {
            None => Tie::Loose,
            Some(_) if is_forced => Tie::Forced,
            Some(_) => Tie::Firm,
        };
        Verdict::Next
    }
}
