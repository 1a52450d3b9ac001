//! The servers that may take traffic now.

use ringway_config::{self as config, Balance, HashMethod};

use super::tables::{self, Table};

/// Built by the control core whenever a server's health changes, and shared by all cores.
#[derive(Default)]
pub struct Roster {
    pub members: Vec<Member>,
    /// Each member's index as often as its weight, spread evenly.
    pub schedule: Vec<u32>,
    /// With none, a hash is a place in the schedule.
    pub table: Option<Table>,
    pub total_weight: u64,
    /// What the weights have been multiplied by.
    pub scale: u32,
}

/// The index and the weight of a usable server.
pub type Member = (usize, u32);

/// What the roster needs to know of a server that is up.
#[derive(Clone, Copy)]
pub struct Fitness {
    /// How far its slow start has come, up to 1.
    pub warmth: f32,
    /// When it last became usable.
    pub since: u64,
}

/// A slow start takes this many steps, unless that would take a weight past 256.
const WARMTH_STEPS: u32 = 32;

impl Roster {
    /// In file order, but for the algorithms that take the first.
    pub fn members(
        config: &config::Backend,
        fitness: impl Fn(usize) -> Option<Fitness>,
    ) -> Vec<Member> {
        let usable = |backup: bool| {
            let (servers, fitness) = (config.servers.iter().enumerate(), &fitness);
            servers
                .filter(move |(_, server)| {
                    server.backup == backup && server.takes_traffic() && !config.disabled
                })
                .filter_map(move |(index, server)| Some((index, server, fitness(index)?)))
        };
        let mut all: Vec<_> = usable(false).collect();
        if all.is_empty() {
            all.extend(usable(true).take(if config.all_backups { usize::MAX } else { 1 }));
        }
        match config.balance {
            Balance::First => all.sort_by_key(|(_, server, _)| server.id),
            Balance::Sticky => all.sort_by_key(|(.., fitness)| fitness.since),
            _ => {}
        }
        let (warms, scale) = (!is_static(config), scale(config));
        let weight = |server: &config::Server, fitness: Fitness| match warms {
            true => (((server.weight * scale) as f32 * fitness.warmth) as u32).max(1),
            false => server.weight,
        };
        all.into_iter().map(|(index, server, fitness)| (index, weight(server, fitness))).collect()
    }

    pub fn new(config: &config::Backend, members: Vec<Member>) -> Self {
        let table = match config.hashing.method {
            _ if config.balance != Balance::Hash || members.len() < 2 => None,
            HashMethod::MapBased => None,
            HashMethod::Consistent => Some(tables::ring(config, &members)),
            HashMethod::Maglev => Some(tables::maglev(config, &members)),
        };
        let divisor = members.iter().fold(0, |divisor, &(_, weight)| gcd(divisor, weight));
        let reduced: Vec<_> =
            members.iter().map(|&(index, weight)| (index, weight / divisor)).collect();
        let map = is_static(config).then(|| tables::map(&reduced)).flatten();
        let total_weight = members.iter().map(|&(_, weight)| u64::from(weight)).sum();
        let scale = if is_static(config) { 1 } else { scale(config) };
        Self {
            scale,
            schedule: map.unwrap_or_else(|| schedule(&reduced)),
            table,
            total_weight,
            members,
        }
    }

    /// The servers for `hash`, the best first. They repeat, and some may be missing.
    #[inline]
    pub fn candidates(&self, hash: u32) -> impl Iterator<Item = usize> {
        let (list, start) = match &self.table {
            None => (&self.schedule[..], hash as usize % self.schedule.len().max(1)),
            Some(table) => table.find(hash),
        };
        list[start..].iter().chain(&list[..start]).map(|&server| server as usize)
    }
}

/// What weights are multiplied by, so that a slow start can take small steps.
pub(super) fn scale(config: &config::Backend) -> u32 {
    let slow =
        config.servers.iter().filter(|server| server.slowstart.is_some() && server.weight > 0);
    let heaviest = config.servers.iter().map(|server| server.weight).max().unwrap_or(1);
    slow.map(|server| WARMTH_STEPS.div_ceil(server.weight).min(256 / heaviest)).max().unwrap_or(1)
}

fn is_static(config: &config::Backend) -> bool {
    config.balance == Balance::StaticRoundRobin
        || (config.balance == Balance::Hash && config.hashing.method == HashMethod::MapBased)
}

/// A member of weight `w` takes its turns at the middles of `w` equal parts of the cycle.
fn schedule(members: &[Member]) -> Vec<u32> {
    let mut turns = Vec::new();
    for (position, &(_, weight)) in members.iter().enumerate() {
        let parts = u64::from(weight);
        turns.extend((0..parts).map(|part| (((2 * part + 1) << 32) / parts, position)));
    }
    turns.sort_unstable();
    turns.into_iter().map(|(_, position)| members[position].0 as u32).collect()
}

fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roster(backend: &config::Backend, is_up: fn(usize) -> bool) -> Roster {
        let fitness = |index| is_up(index).then_some(Fitness { warmth: 1.0, since: 0 });
        Roster::new(backend, Roster::members(backend, fitness))
    }

    #[test]
    fn equal_weights_go_in_order_and_unequal_ones_interleave() {
        let schedule = |members: &[Member]| Roster::new(&<_>::default(), members.into()).schedule;
        assert_eq!(schedule(&[(0, 10), (1, 10), (3, 10)]), [0, 1, 3]);
        assert_eq!(schedule(&[(0, 40), (1, 20), (2, 10)]), [0, 1, 0, 2, 0, 1, 0]);
        assert!(schedule(&[]).is_empty());
    }

    #[test]
    fn backups_stand_in_only_when_no_other_server_can() {
        let server = |weight, backup| config::Server { weight, backup, ..Default::default() };
        let servers = vec![server(1, false), server(0, false), server(1, true), server(1, true)];
        let mut backend = config::Backend { servers, ..Default::default() };
        assert_eq!(roster(&backend, |_| true).schedule, [0]);
        assert_eq!(roster(&backend, |index| index > 0).schedule, [2]);
        assert_eq!(roster(&backend, |index| index > 2).schedule, [3]);
        backend.all_backups = true;
        assert_eq!(roster(&backend, |index| index > 0).schedule, [2, 3]);
    }

    #[test]
    fn losing_one_of_a_hundred_servers_moves_about_one_key_in_a_hundred() {
        for (method, most) in [(HashMethod::Consistent, 1_300), (HashMethod::Maglev, 1_800)] {
            let servers = (1..=100).map(|id| config::Server { id, ..Default::default() }).collect();
            let mut backend =
                config::Backend { servers, balance: Balance::Hash, ..Default::default() };
            backend.hashing.method = method;
            let (all, fewer) = (roster(&backend, |_| true), roster(&backend, |index| index != 42));
            let moves = |&key: &u32| all.candidates(key).next() != fewer.candidates(key).next();
            let moved = (0..100_000).filter(moves).count();
            assert!((700..most).contains(&moved), "{method:?}: {moved}");
        }
    }
}
