//! The `balance` algorithms.

mod latency;
mod load;
mod roster;
mod tables;
mod tournament;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::{Balance, HashMethod};
use ringway_runtime::{Instant, now};

use super::SharedBackend;
use crate::core::{Core, Settle};
use crate::lease::{Pace, Turns};
use crate::stats::Stat;

use latency::Latency;
pub use load::SharedLoad;
use load::{Loads, Rank};
pub use roster::{Fitness, Roster};
use tournament::Tournament;

/// How many entries of a hash's table are tried before each server is, in turn.
const MAX_CANDIDATES: usize = 128;

/// One core's chooser for one backend.
pub struct Balancer {
    algorithm: Balance,
    /// `hash-balance-factor`, where it applies.
    factor: Option<u32>,
    watches_load: bool,
    state: RefCell<State>,
    turns: Turns,
    pace: Pace,
    shared: Arc<SharedBackend>,
    core: Rc<Core>,
}

struct State {
    roster: Arc<Roster>,
    version: u64,
    random: fastrand::Rng,
    /// By server: its position in the roster and its weight, if it is usable.
    standing: Vec<Option<(usize, u32)>>,
    loads: Loads,
    /// By server, for `ewma` alone.
    latencies: Vec<Latency>,
    settling: bool,
    /// For `leastconn`: the roster's members by rank.
    ranks: Tournament<Rank>,
    /// Whether other cores may have published loads since `ranks` was built.
    stale: bool,
    last_choice: u64,
}

impl Balancer {
    pub fn new(core: &Rc<Core>, algorithm: Balance, shared: &Arc<SharedBackend>) -> Rc<Self> {
        let state = State {
            roster: shared.roster(),
            version: u64::MAX,
            random: fastrand::Rng::new(),
            standing: vec![None; shared.servers.len()],
            loads: Loads::new(shared.servers.len(), core.count()),
            latencies: vec![
                Latency::default();
                if algorithm == Balance::Ewma { shared.servers.len() } else { 0 }
            ],
            settling: false,
            ranks: Tournament::default(),
            stale: true,
            last_choice: 0,
        };
        let hashing = &shared.config.hashing;
        let is_bounded = match algorithm {
            Balance::Hash => hashing.method != HashMethod::MapBased,
            other => matches!(other, Balance::Random { .. }),
        };
        let factor = Some(hashing.balance_factor).filter(|&factor| factor > 0 && is_bounded);
        let compares = matches!(
            algorithm,
            Balance::LeastConn | Balance::Ewma | Balance::Random { draws: 2.. }
        );
        let watches_load = shared.servers.len() > 1 && (compares || factor.is_some());
        let (state, shared, core) = (RefCell::new(state), shared.clone(), core.clone());
        Rc::new(Self {
            algorithm,
            factor,
            watches_load,
            state,
            turns: Turns::default(),
            pace: Pace::default(),
            shared,
            core,
        })
    }

    /// How many servers may take traffic.
    pub fn usable(&self) -> usize {
        let mut state = self.state.borrow_mut();
        state.follow(&self.shared);
        state.roster.members.len()
    }

    pub fn is_usable(&self, server: usize) -> bool {
        let mut state = self.state.borrow_mut();
        state.follow(&self.shared);
        state.standing[server].is_some()
    }

    /// The first server for `hash` that `suits` and is not overloaded, or failing that the first.
    #[inline]
    pub fn choose_by_hash(
        &self,
        hash: u32,
        avoid: Option<usize>,
        suits: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let state = &mut *self.state.borrow_mut();
        state.follow(&self.shared);
        let (roster, is_other) = (&state.roster, |&server: &usize| Some(server) != avoid);
        let all = || {
            roster
                .candidates(hash)
                .take(MAX_CANDIDATES)
                .chain(roster.members.iter().map(|&(server, _)| server))
        };
        let best = all()
            .filter(is_other)
            .find(|&server| suits(server) && self.is_within_bound(state, server));
        best.or_else(|| all().find(is_other)).or_else(|| all().next())
    }

    /// Whether one more stream leaves the server within `hash-balance-factor` times its share.
    #[inline]
    fn is_within_bound(&self, state: &State, server: usize) -> bool {
        let Some((factor, (_, weight))) = self.factor.zip(state.standing[server]) else {
            return true;
        };
        let [active, queued] = [Stat::Active, Stat::Queued]
            .map(|stat| self.core.figures.total(&self.shared.row, stat));
        let total = active.saturating_sub(queued).max(1);
        let bound = total
            .saturating_mul(u64::from(factor * weight))
            .div_ceil(100 * state.roster.total_weight);
        (state.loads.streams(&self.shared.servers, server) as u64) < bound
    }

    /// The best server that has room. `avoid` is chosen only if no other has.
    #[inline]
    pub fn choose(&self, avoid: Option<usize>, has_room: impl Fn(usize) -> bool) -> Option<usize> {
        let state = &mut *self.state.borrow_mut();
        state.follow(&self.shared);
        let &(first, _) = state.roster.members.first()?;
        let preferred = match self.algorithm {
            _ if state.roster.members.len() == 1 => first,
            Balance::First | Balance::Sticky => first,
            Balance::Ewma => state.quicker_of_two(&self.shared),
            Balance::RoundRobin | Balance::StaticRoundRobin | Balance::Hash => {
                state.scheduled(self.turns.take(&self.shared.state.turns))
            }
            Balance::Random { draws } => state.least_of_random(&self.shared, draws),
            Balance::LeastConn => state.least_loaded(&self.shared)?,
        };
        let suits = |server| Some(server) != avoid && has_room(server);
        if suits(preferred) && self.is_within_bound(state, preferred) {
            return Some(preferred);
        }
        let next_best = match self.algorithm {
            Balance::LeastConn if state.roster.members.len() > 1 => state
                .ranks
                .keys()
                .iter()
                .filter(|rank| suits(rank.server))
                .min()
                .map(|rank| rank.server),
            _ => {
                let (before, after) = state.roster.members.split_at(state.standing[preferred]?.0);
                let all = || {
                    after
                        .iter()
                        .chain(before)
                        .map(|&(server, _)| server)
                        .filter(|&server| suits(server))
                };
                all()
                    .find(|&server| self.is_within_bound(state, server))
                    .or_else(|| self.factor.and_then(|_| all().next()))
            }
        };
        next_best.or(avoid.filter(|&server| state.standing[server].is_some() && has_room(server)))
    }

    /// A stream has begun on `server`. If it gets the time back, it must call [`Self::note_answer`].
    #[inline]
    pub fn begin(self: &Rc<Self>, server: usize) -> Option<Instant> {
        self.watches_load.then(|| self.change(server, true))?;
        self.state.borrow_mut().latencies.get_mut(server)?.ask();
        Some(now())
    }

    pub fn note_answer(&self, server: usize, took: Duration, has_failed: bool) {
        self.state.borrow_mut().latencies[server].answer(took, has_failed);
    }

    /// A stream has ended on `server`.
    #[inline]
    pub fn end(self: &Rc<Self>, server: usize) {
        if self.watches_load {
            self.change(server, false);
        }
    }

    fn change(self: &Rc<Self>, server: usize, begins: bool) {
        let state = &mut *self.state.borrow_mut();
        let chosen_at = begins.then(|| {
            state.last_choice = now().as_nanos().max(state.last_choice + 1);
            state.last_choice
        });
        state.loads.change(server, chosen_at);
        if !self.pace.tick() {
            return state.publish(&self.shared);
        }
        if !std::mem::replace(&mut state.settling, true) {
            self.core.settle_soon(self.clone());
        }
        if let (false, Some((position, weight))) = (state.stale, state.standing[server]) {
            state.ranks.set(position, state.loads.rank(&self.shared.servers, server, weight));
        }
    }
}

impl Settle for Balancer {
    fn settle(&self) {
        let mut state = self.state.borrow_mut();
        state.settling = false;
        state.publish(&self.shared);
    }
}

impl State {
    /// Takes up the newest roster.
    #[inline]
    fn follow(&mut self, shared: &SharedBackend) {
        let version = shared.roster_version();
        if std::mem::replace(&mut self.version, version) == version {
            return;
        }
        self.roster = shared.roster();
        self.standing.fill(None);
        for (position, &(server, weight)) in self.roster.members.iter().enumerate() {
            self.standing[server] = Some((position, weight));
        }
        self.stale = true;
    }

    fn publish(&mut self, shared: &SharedBackend) {
        self.loads.publish(&shared.servers);
        self.stale = true;
    }

    #[inline]
    fn scheduled(&self, turn: u64) -> usize {
        self.roster.schedule[(turn % self.roster.schedule.len() as u64) as usize] as usize
    }

    fn least_of_random(&mut self, shared: &SharedBackend, draws: u32) -> usize {
        let mut best = (u64::MAX, 0);
        for _ in 0..draws.max(1) {
            let turn = self.random.u64(..);
            let server = self.scheduled(turn);
            let weight = self.standing[server].map_or(1, |(_, weight)| weight);
            let load = self.loads.rank(&shared.servers, server, weight).load;
            if load < best.0 {
                best = (load, server);
            }
        }
        best.1
    }

    /// The second draw is of another server, unless two tries give the same.
    fn quicker_of_two(&mut self, shared: &SharedBackend) -> usize {
        let turns = [(); 3].map(|()| self.random.u64(..));
        let [first, second, third] = turns.map(|turn| self.scheduled(turn));
        let other = if second == first { third } else { second };
        let cost = |server: usize| {
            let streams = self.loads.streams(&shared.servers, server) + 1;
            self.latencies[server].seconds() * streams as f32
                / self.standing[server].map_or(1, |(_, weight)| weight) as f32
        };
        if cost(other) < cost(first) { other } else { first }
    }

    fn least_loaded(&mut self, shared: &SharedBackend) -> Option<usize> {
        // The ranks are kept up only while changes are being gathered, which settling ends.
        if std::mem::take(&mut self.stale) || !self.settling {
            let rank = |&(server, weight): &_| self.loads.rank(&shared.servers, server, weight);
            self.ranks.rebuild(self.roster.members.iter().map(rank));
        }
        self.ranks.least().map(|rank| rank.server)
    }
}
