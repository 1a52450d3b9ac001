//! The tables that lead from a hash to a server.
//!
//! Hosts with the same servers must agree on them, whatever their release. So none may change.

use std::net::IpAddr;

use ringway_config::{self as config, Address, HashKey};
use xxhash_rust::xxh3::xxh3_64;

use super::roster::Member;

/// A ring has the most points for each unit of weight that keep it within this, and at most the other.
const MAX_RING_POINTS: u64 = 1 << 18;
const POINTS_PER_WEIGHT: u64 = 256;
/// Primes. The second is for more servers than the first has room for, with 64 entries each.
const MAGLEV_SIZES: [usize; 2] = [65_537, 655_373];
/// A map takes as many steps as it has entries times servers.
const MAX_MAP_STEPS: usize = 1 << 25;

pub struct Table {
    servers: Vec<u32>,
    /// Where each stands on a ring, in order. Empty for a table that is indexed.
    points: Vec<u32>,
}

impl Table {
    /// Its servers, and where to start among them.
    #[inline]
    pub fn find(&self, hash: u32) -> (&[u32], usize) {
        let spread = (mix(hash.into()) >> 32) as u32;
        let start = match self.points.is_empty() {
            true => spread as usize % self.servers.len(),
            false => self.points.partition_point(|&point| point < spread),
        };
        (&self.servers, start)
    }
}

/// The order in which HAProxy can be seen to use its servers under `static-rr`: each earns its weight
/// in every turn, and the first with the most whole cycles of credit pays one. `None` if any even order
/// is the same, or if it would take too long.
pub fn map(members: &[Member]) -> Option<Vec<u32>> {
    let total: usize = members.iter().map(|&(_, weight)| weight as usize).sum();
    (total > members.len() && total * members.len() <= MAX_MAP_STEPS).then_some(())?;
    let (mut credits, cycle) = (vec![0; members.len()], total as i32);
    let turn = |_| {
        let mut best = (0, i32::MIN);
        for (position, (credit, &(_, weight))) in credits.iter_mut().zip(members).enumerate() {
            *credit += weight as i32;
            if *credit >= best.1 {
                best = (position, (credit.div_euclid(cycle) + 1) * cycle);
            }
        }
        credits[best.0] -= cycle;
        members[best.0].0 as u32
    };
    Some((0..total).map(turn).collect())
}

/// A server's points depend on its key and its weight alone, so only its own keys move when it goes.
pub fn ring(config: &config::Backend, members: &[Member]) -> Table {
    let configured: u64 = config.servers.iter().map(|server| u64::from(server.weight)).sum();
    let halvings =
        (configured * POINTS_PER_WEIGHT).div_ceil(MAX_RING_POINTS).next_power_of_two().ilog2();
    // A slow start has scaled the weights, and these undo that.
    let scale = u64::from(super::roster::scale(config));
    let mut points = Vec::new();
    for &(index, weight) in members {
        let count = ((u64::from(weight) * POINTS_PER_WEIGHT / scale) >> halvings).max(1);
        let key = key(&config.servers[index]);
        points.extend(
            (0..count).map(|point| mix(key.wrapping_add(point)) >> 32 << 32 | index as u64),
        );
    }
    points.sort_unstable();
    let (points, servers) =
        points.into_iter().map(|both| ((both >> 32) as u32, both as u32)).unzip();
    Table { servers, points }
}

/// Servers take turns, by their weights, at claiming the next free entry in an order of their own.
pub fn maglev(config: &config::Backend, members: &[Member]) -> Table {
    let size = MAGLEV_SIZES[usize::from(config.servers.len() * 64 > MAGLEV_SIZES[0])];
    let mut keyed: Vec<_> = members
        .iter()
        .map(|&(index, weight)| (key(&config.servers[index]), index, weight))
        .collect();
    keyed.sort_unstable();
    let start =
        |&(key, ..): &(u64, _, _)| (key as usize % size, mix(key) as usize % (size - 1) + 1, 0);
    let mut walks: Vec<_> = keyed.iter().map(start).collect();
    let heaviest = members.iter().map(|&(_, weight)| weight).max().unwrap_or(1);
    let (mut servers, mut free) = (vec![u32::MAX; size], size);
    while free > 0 {
        for ((place, step, credit), &(_, index, weight)) in walks.iter_mut().zip(&keyed) {
            *credit += weight;
            if *credit >= heaviest && free > 0 {
                while servers[*place] != u32::MAX {
                    *place = (*place + *step) % size;
                }
                (servers[*place], *credit, free) = (index as u32, *credit - heaviest, free - 1);
            }
        }
    }
    Table { servers, points: Vec::new() }
}

fn key(server: &config::Server) -> u64 {
    let of_address = |ip: IpAddr, port: u16| {
        let ip = match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        xxh3_64(&[&ip.octets()[..], &port.to_be_bytes()].concat())
    };
    match (server.hash_key, &server.guid, &server.address) {
        (HashKey::Guid, Some(guid), _) => xxh3_64(guid.text.as_bytes()),
        (HashKey::Address, _, Address::Inet(address)) => of_address(address.ip(), 0),
        (HashKey::AddressAndPort, _, Address::Inet(address)) => {
            of_address(address.ip(), address.port())
        }
        _ => xxh3_64(&server.id.to_be_bytes()),
    }
}

#[inline]
fn mix(value: u64) -> u64 {
    xxh3_64(&value.to_le_bytes())
}
