//! SPOE: the messages that a stream sends an agent, and the variables that the answer sets.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ringway_config::{Invalid, Line, Mode, Problem, SpoeEngine, SpoeEvent, SpoeMessage};
use ringway_protocols::spop::{self, Datum};

use super::Pending;
use crate::acl::Acl;
use crate::action::{ActionKeyword, act, keyword};
use crate::compiler::{Compiler, Phase};
use crate::condition::Condition;
use crate::expression::Expression;
use crate::sample::Sample;
use crate::variables::Variable;
use crate::{Context, Side, Verdict};

pub const ACTIONS: &[ActionKeyword] = &[keyword(
    "send-spoe-group",
    "ENGINE GROUP",
    &[Phase::TcpRequestContent, Phase::TcpResponseContent, Phase::HttpRequest, Phase::HttpResponse],
    "Sends an SPOE agent a group of messages, and waits for its answer.",
    |parser| {
        let (engine, group) = (parser.word("an engine")?, parser.word("a group")?);
        let compiler = &*parser.compiler;
        let index = compiler
            .order
            .agents()
            .find(|&index| compiler.agents[index].config.name == engine.text);
        let missing = || {
            Invalid::new(format!(
                "this section has no `filter spoe` with the engine `{}`",
                engine.text
            ))
        };
        let index = index.ok_or_else(|| missing().at(engine.span))?;
        let mut groups = compiler.agents[index].config.groups.iter();
        let missing = || Invalid::new(format!("the agent's `groups` lack `{}`", group.text));
        let group = groups
            .position(|(name, _)| *name == group.text)
            .ok_or_else(|| missing().at(group.span))?;
        act(move |context| context.notify(index, Trigger::Group(group)))
    },
)];

/// One `filter spoe` line, compiled.
pub struct Agent {
    /// Unique in the process.
    pub id: u64,
    pub config: Arc<SpoeEngine>,
    pub backend: usize,
    /// Such a filter has no events of a backend's.
    pub(super) is_in_listen: bool,
    /// Parallel to those of `config`.
    messages: Vec<Message>,
    /// For the error, the last time and the total time.
    variables: [Option<Variable>; 3],
}

struct Message {
    args: Vec<(Vec<u8>, Expression)>,
    condition: Option<Condition>,
}

#[derive(Clone, Copy)]
pub enum Trigger {
    Event(SpoeEvent),
    /// An index into the engine's groups.
    Group(usize),
}

/// Messages for an agent, which is an index into the program's.
pub struct Notice {
    pub agent: usize,
    pub trigger: Trigger,
    pub messages: Vec<u8>,
}

/// What a stream has had of one agent.
#[derive(Default)]
pub struct Dealings {
    agent: u64,
    has_failed: bool,
    total: Duration,
}

impl Agent {
    /// Adds the line's agent to the compiler's, and returns its index.
    pub(crate) fn declare(compiler: &mut Compiler, line: &Line) -> Result<usize, Problem> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        let config = compiler.config.spoe.iter().find(|own| own.span == line.span());
        let config =
            config.ok_or_else(|| Invalid::new("this filter cannot stand here").at(line.span()))?;
        let backend = config.backend.parse(|name| match compiler.backend(name)? {
            index if compiler.config.backends[index].mode == Mode::Tcp => Ok(index),
            _ => Err(Invalid::new(format!("the backend `{name}` needs `mode spop`"))),
        })?;
        let acls = std::mem::take(&mut compiler.acls);
        let messages: Result<_, _> =
            config.messages.iter().map(|own| Message::compile(compiler, own)).collect();
        compiler.acls = acls;
        let mut variable = |scope: &str, name: &String| {
            compiler
                .variables
                .get(&format!("{scope}.{}.{name}", config.prefix))
                .map_err(|invalid| invalid.at(line.span()))
        };
        for scope in ["proc", "sess", "txn", "req", "res"] {
            config.registered.iter().try_for_each(|name| variable(scope, name).map(drop))?;
        }
        let own = [&config.error_variable, &config.time_variable, &config.total_variable];
        let [error, time, total] =
            own.map(|name| name.as_ref().map(|name| variable("txn", name)).transpose());
        let agent = Self {
            id: IDS.fetch_add(1, Relaxed),
            config: config.clone(),
            backend,
            is_in_listen: compiler.section.frontend.is_some() && compiler.section.backend.is_some(),
            messages: messages?,
            variables: [error?, time?, total?],
        };
        agent.doubt_events(compiler);
        compiler.agents.push(agent.into());
        Ok(compiler.agents.len() - 1)
    }

    /// A message that is never sent may leave a site without its firewall.
    fn doubt_events(&self, compiler: &mut Compiler) {
        use SpoeEvent::*;
        let (is_frontend, is_http) =
            (compiler.section.frontend.is_some(), compiler.mode() == Some(Mode::Http));
        for message in self.config.listed.iter().map(|&index| &self.config.messages[index]) {
            let why = match message.event.as_ref().map(|(event, _)| event) {
                None => "it has no `event`",
                Some(ClientSession | FrontendTcpRequest | FrontendHttpRequest) if !is_frontend => {
                    "its event is a frontend's"
                }
                Some(BackendTcpRequest | BackendHttpRequest) if self.is_in_listen => {
                    "a `listen` section does not have its event"
                }
                Some(BackendHttpRequest | HttpResponse) if !is_http && !is_frontend => {
                    "its event needs `mode http`"
                }
                _ => continue,
            };
            let doubt =
                Invalid::new(format!("this filter never sends `{}`: {why}", message.name.text));
            compiler.problems.warn(doubt.at(self.config.span));
        }
    }

    /// Whether any message is for this event.
    pub(crate) fn heeds(&self, event: SpoeEvent) -> bool {
        self.of_event(event).next().is_some()
    }

    fn of_event(&self, event: SpoeEvent) -> impl Iterator<Item = usize> {
        let has_it = move |&index: &usize| {
            self.config.messages[index].event.as_ref().is_some_and(|own| own.0 == event)
        };
        self.config.listed.iter().copied().filter(has_it)
    }
}

impl Message {
    fn compile(compiler: &mut Compiler, config: &SpoeMessage) -> Result<Self, Problem> {
        compiler.acls.clear();
        config.acl.iter().try_for_each(|line| Acl::declare(compiler, line))?;
        let mut args = Vec::new();
        for line in &config.args {
            compiler.enter(line, Phase::Anywhere);
            for word in &line.words {
                args.push(compiler.word(word, |compiler, text| {
                    let end = text
                        .iter()
                        .position(|byte| b"=(,".contains(byte))
                        .filter(|&at| text[at] == b'=');
                    let (name, expression) =
                        end.map_or((&[][..], text), |at| (&text[..at], &text[at + 1..]));
                    Ok((name.to_vec(), Expression::parse(compiler, expression)?))
                })?);
            }
        }
        let condition = config.event.as_ref().map(|(_, line)| {
            compiler.enter(line, Phase::Anywhere);
            Condition::parse(compiler, &line.words[1..])
        });
        Ok(Self { args, condition: condition.transpose()?.flatten() })
    }
}

impl Context<'_> {
    /// Stops the rules for an agent, if there is anything to tell it.
    pub(super) fn notify(&mut self, index: usize, trigger: Trigger) -> Verdict {
        let agent = &self.program.agents[index];
        if self.dealings(agent).has_failed {
            return Verdict::Next;
        }
        self.may_wait = false;
        let (scope, mut messages) = (self.scope(), Vec::new());
        let holds = |&index: &usize| {
            agent.messages[index]
                .condition
                .as_ref()
                .is_none_or(|own| own.holds(&scope) == Some(true))
        };
        let due = match trigger {
            Trigger::Event(event) => agent.of_event(event).filter(holds).collect(),
            Trigger::Group(group) => agent.config.groups[group].1.clone(),
        };
        for index in due {
            let args = &agent.messages[index].args;
            spop::put_message(
                &mut messages,
                agent.config.messages[index].name.bytes(),
                args.len() as u8,
            );
            for (name, expression) in args {
                // Past the limit, all that matters is that the frame is too large.
                let sample = (messages.len() <= agent.config.max_frame_bytes)
                    .then(|| expression.get(&scope));
                spop::put_item(&mut messages, name, sample.flatten().map_or(Datum::Null, datum));
            }
        }
        if messages.is_empty() {
            return Verdict::Next;
        }
        self.txn.extend().pending =
            Some(Pending::Agent(Notice { agent: index, trigger, messages }));
        Verdict::Await
    }

    /// Takes in an agent's actions, or the number of the error.
    pub fn hear_agent(
        &mut self,
        index: usize,
        outcome: Result<&[u8], u32>,
        took: Duration,
    ) -> Verdict {
        let agent = &self.program.agents[index];
        let (config, own) = (&agent.config, self.dealings(agent));
        own.total += took;
        own.has_failed = outcome.is_err() && !config.continues_on_error;
        let numbers =
            [outcome.err().map(u128::from), Some(took.as_millis()), Some(own.total.as_millis())];
        let (scope, directory) = (self.scope(), &self.program.directory);
        for action in spop::actions(outcome.unwrap_or_default()) {
            let name = format!(
                "{}.{}.{}",
                action.scope,
                config.prefix,
                String::from_utf8_lossy(action.name)
            );
            let variable = if config.sets_any_variable {
                directory.find(&name, true).ok()
            } else {
                directory.known(&name)
            };
            variable.and_then(|variable| variable.set(&scope, sample(action.value)));
        }
        for (variable, number) in agent.variables.iter().zip(numbers) {
            variable
                .as_ref()
                .zip(number)
                .and_then(|(own, number)| own.set(&scope, Some(Sample::Int(number as i64))));
        }
        Verdict::Next
    }

    /// Applies a backend's `use-server` rules and works out its hash, for a stream that runs no others.
    pub fn pick_server(&mut self) {
        self.side = Side::Request;
        self.choose_server();
    }

    fn dealings(&mut self, agent: &Agent) -> &mut Dealings {
        let all = &mut self.txn.extend().dealings;
        let index = all.iter().position(|own| own.agent == agent.id).unwrap_or_else(|| {
            all.push(Dealings { agent: agent.id, ..Dealings::default() });
            all.len() - 1
        });
        &mut all[index]
    }
}

fn datum(sample: Sample) -> Datum {
    match sample {
        Sample::Bool(flag) => Datum::Bool(flag),
        Sample::Int(number) => Datum::Int(number),
        Sample::Ip(ip) => Datum::Ip(ip),
        Sample::Str(text) => Datum::Str(text),
        Sample::Bin(bytes) => Datum::Bin(bytes),
    }
}

fn sample(datum: Datum) -> Option<Sample> {
    Some(match datum {
        Datum::Null => return None,
        Datum::Bool(flag) => Sample::Bool(flag),
        Datum::Int(number) => Sample::Int(number),
        Datum::Ip(ip) => Sample::Ip(ip),
        Datum::Str(text) => Sample::Str(text),
        Datum::Bin(bytes) => Sample::Bin(bytes),
    })
}
