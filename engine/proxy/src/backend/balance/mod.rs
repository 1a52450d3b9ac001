//! The `balance` algorithms.

mod load;
mod roster;
mod tournament;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::Balance;
use ringway_runtime::now;

use super::SharedBackend;
use crate::core::{Core, Settle};
use crate::lease::{Pace, Turns};

pub use load::SharedLoad;
use load::{Loads, Rank};
pub use roster::Roster;
use tournament::Tournament;

/// One core's chooser for one backend.
pub struct Balancer {
    algorithm: Balance,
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
            settling: false,
            ranks: Tournament::default(),
            stale: true,
            last_choice: 0,
        };
        let (state, shared, core) = (RefCell::new(state), shared.clone(), core.clone());
        Rc::new(Self {
            algorithm,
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

    /// The best server that has room. `avoid` is chosen only if no other has.
    #[inline]
    pub fn choose(&self, avoid: Option<usize>, has_room: impl Fn(usize) -> bool) -> Option<usize> {
        let state = &mut *self.state.borrow_mut();
        state.follow(&self.shared);
        let &(first, _) = state.roster.members.first()?;
        let preferred = match self.algorithm {
            _ if state.roster.members.len() == 1 => first,
            Balance::First => first,
            Balance::RoundRobin => state.scheduled(self.turns.take(&self.shared.state.turns)),
            Balance::Random { draws } => state.least_of_random(&self.shared, draws),
            Balance::LeastConn => state.least_loaded(&self.shared)?,
        };
        let suits = |server| Some(server) != avoid && has_room(server);
        if suits(preferred) {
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
                after.iter().chain(before).map(|&(server, _)| server).find(|&server| suits(server))
            }
        };
        next_best.or(avoid.filter(|&server| state.standing[server].is_some() && has_room(server)))
    }

    /// A stream has begun on `server`.
    #[inline]
    pub fn begin(self: &Rc<Self>, server: usize) {
        if self.watches_load() {
            self.change(server, true);
        }
    }

    /// A stream has ended on `server`.
    #[inline]
    pub fn end(self: &Rc<Self>, server: usize) {
        if self.watches_load() {
            self.change(server, false);
        }
    }

    #[inline]
    fn watches_load(&self) -> bool {
        self.shared.servers.len() > 1
            && matches!(self.algorithm, Balance::LeastConn | Balance::Random { draws: 2.. })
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

    fn least_loaded(&mut self, shared: &SharedBackend) -> Option<usize> {
        // The ranks are kept up only while changes are being gathered, which settling ends.
        if std::mem::take(&mut self.stale) || !self.settling {
            let rank = |&(server, weight): &_| self.loads.rank(&shared.servers, server, weight);
            self.ranks.rebuild(self.roster.members.iter().map(rank));
        }
        self.ranks.least().map(|rank| rank.server)
    }
}
