//! One `resolvers` section: asking all its name servers, and asking again.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use hickory_proto::rr::RecordType;
use ringway_config::Resolvers;

use super::cache::Cache;
use super::counters::{Count, Counters, Figures};
use super::message::{Question, Records};
use super::nameserver::Nameserver;
use crate::executor::{self, Lock, Signal};

/// The most look-ups for servers that run at once. The others wait for their turn.
const MAX_LOOKUPS: u64 = 128;

pub struct Resolver {
    pub config: Arc<Resolvers>,
    pub turns: Lock,
    pub cache: Cache,
    nameservers: Vec<Rc<Nameserver>>,
}

/// Why a look-up has failed. Each has its `hold`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Nx,
    Refused,
    Timeout,
    Other,
}

/// Records, and the name server that gave them.
pub type Outcome = Result<(Records, Rc<Nameserver>), Failure>;

/// One question, put to every name server.
struct Round {
    outcome: Cell<Outcome>,
    is_settled: Cell<bool>,
    left: Cell<usize>,
    ended: Signal,
}

impl Resolver {
    /// Name servers keep the counts of their namesakes in `old`.
    pub fn new(config: &Arc<Resolvers>, old: Option<&Self>) -> Rc<Self> {
        let nameservers = config.nameservers.iter().map(|own| {
            let mut old = old.into_iter().flat_map(|old| &old.nameservers);
            let counters = old.find(|old| old.config.name == own.name).map(|old| &old.counters);
            let counters: Rc<Counters> = counters.cloned().unwrap_or_default();
            Rc::new(Nameserver::new(own, config, counters))
        });
        Rc::new(Self {
            config: config.clone(),
            turns: Lock::for_many(MAX_LOOKUPS),
            cache: Cache::default(),
            nameservers: nameservers.collect(),
        })
    }

    pub fn figures(&self) -> impl Iterator<Item = Figures> {
        self.nameservers.iter().map(|own| Figures {
            section: self.config.name.clone(),
            nameserver: own.config.name.clone(),
            counts: own.counters.read(),
        })
    }

    /// The records of the first of `kinds` that `name` has.
    pub async fn look_up(&self, name: &str, kinds: &[RecordType]) -> Outcome {
        let mut failure = Failure::Other;
        for _ in 0..self.config.attempts.max(1) {
            for &kind in kinds {
                let question = Question::new(name, kind).ok_or(Failure::Other)?;
                let deadline = Instant::now() + self.config.patience;
                failure = match self.ask(question, deadline).await {
                    Err(failure) => failure,
                    found => return found,
                };
                // A closed port fails at once, and must not be asked any faster than a silent one.
                if failure == Failure::Timeout {
                    executor::sleep(deadline.saturating_duration_since(Instant::now())).await;
                    break;
                }
            }
        }
        Err(failure)
    }

    /// The first good answer, or else the last bad one.
    async fn ask(&self, question: Question, deadline: Instant) -> Outcome {
        let round = Rc::new(Round {
            outcome: Cell::new(Err(Failure::Timeout)),
            is_settled: Cell::new(false),
            left: Cell::new(self.nameservers.len()),
            ended: Signal::default(),
        });
        for nameserver in &self.nameservers {
            let (round, nameserver, question) =
                (round.clone(), nameserver.clone(), question.clone());
            executor::detach(async move {
                round.note(nameserver.ask(&question, deadline).await, &nameserver);
            });
        }
        if !self.nameservers.is_empty() {
            round.ended.wait().await;
        }
        round.outcome.replace(Err(Failure::Timeout))
    }
}

impl Round {
    fn note(&self, reply: Result<Records, Count>, nameserver: &Rc<Nameserver>) {
        let (count, outcome) = match reply {
            Err(count @ (Count::Timeout | Count::SendError)) => (count, None),
            _ if self.is_settled.get() => (Count::Outdated, None),
            Ok(records) => (Count::Valid, Some(Ok((records, nameserver.clone())))),
            Err(Count::Nx) => (Count::Nx, Some(Err(Failure::Nx))),
            Err(Count::Refused) => (Count::Refused, Some(Err(Failure::Refused))),
            Err(count) => (count, Some(Err(Failure::Other))),
        };
        nameserver.counters.increment(count);
        outcome.into_iter().for_each(|outcome| self.outcome.set(outcome));
        self.left.update(|left| left - 1);
        if (count == Count::Valid || self.left.get() == 0) && !self.is_settled.replace(true) {
            self.ended.raise();
        }
    }
}
