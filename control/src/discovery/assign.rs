//! Sharing the records of one name out among the servers of one backend, moving as few as can be.

use std::collections::HashMap;
use std::net::IpAddr;

use ringway_config::Server;

use super::Found;

/// The records of a name. With none, its servers go into maintenance.
#[derive(PartialEq)]
pub enum Known {
    Addresses(Vec<IpAddr>),
    Targets(Vec<Target>),
}

/// One SRV record.
#[derive(PartialEq)]
pub struct Target {
    pub host: String,
    pub port: u16,
    pub weight: u16,
    /// `None` until there is a verdict.
    pub addresses: Option<Vec<IpAddr>>,
}

impl Known {
    /// What each of `servers` is to have.
    pub fn assign(&self, servers: &[&Server]) -> Vec<Found> {
        let found = |server: &Server, ip, target| Found {
            name: server.looked_up().unwrap_or_default().into(),
            ip,
            target,
        };
        match self {
            Self::Addresses(addresses) => {
                let chosen = servers.iter().zip(share_addresses(addresses, servers));
                chosen.map(|(server, at)| found(server, at.map(|at| addresses[at]), None)).collect()
            }
            Self::Targets(targets) => {
                // RFC 2782 has every weight 0 where there is no choice to make.
                let least = u32::from(targets.iter().all(|target| target.weight == 0));
                let chosen = servers.iter().zip(share_targets(targets, servers));
                let placed = |(server, target): (&&Server, Option<&Target>)| {
                    let Some(target) = target else { return found(server, None, None) };
                    let (now, weight) = (ip_of(server), u32::from(target.weight).div_ceil(256));
                    let ip = target.addresses.as_ref().map_or(now, |all| {
                        all.iter().copied().min_by_key(|&ip| (rank(server, ip), Some(ip) != now))
                    });
                    found(server, ip, Some((target.host.clone(), target.port, weight.max(least))))
                };
                chosen.map(placed).collect()
            }
        }
    }
}

/// The position in `addresses` that each server takes.
fn share_addresses(addresses: &[IpAddr], servers: &[&Server]) -> Vec<Option<usize>> {
    let mut free: HashMap<_, _> = addresses.iter().copied().zip(0..).collect();
    let mut chosen: Vec<Option<usize>> =
        servers.iter().map(|server| free.remove(&ip_of(server)?)).collect();
    let mut uses = vec![0; addresses.len()];
    chosen.iter().flatten().for_each(|&at| uses[at] = 1);
    // Those that can keep their address choose last, and move only to a better one.
    let mut order: Vec<_> = (0..servers.len()).collect();
    order.sort_by_key(|&index| chosen[index].is_some());
    for index in order {
        let (server, kept, now) = (servers[index], chosen[index], ip_of(servers[index]));
        let may_share = server.lookup.as_ref().is_some_and(|lookup| lookup.allows_duplicates);
        kept.inspect(|&at| uses[at] -= 1);
        let open = (0..uses.len()).filter(|&at| may_share || uses[at] == 0 || kept == Some(at));
        chosen[index] = open.min_by_key(|&at| {
            (rank(server, addresses[at]), uses[at] > 0, Some(addresses[at]) != now, uses[at])
        });
        chosen[index].inspect(|&at| uses[at] += 1);
    }
    chosen
}

fn share_targets<'t>(targets: &'t [Target], servers: &[&Server]) -> Vec<Option<&'t Target>> {
    let alive = targets.iter().filter(|own| own.addresses.as_ref().is_none_or(|a| !a.is_empty()));
    let mut free: HashMap<_, _> = alive.map(|own| ((&*own.host, own.port), own)).collect();
    let mut chosen = Vec::with_capacity(servers.len());
    for server in servers {
        let place = server.hostname.as_deref().zip(server.resolved().map(|own| own.port()));
        chosen.push(place.and_then(|place| free.remove(&place)));
    }
    let mut new: Vec<_> = free.into_values().filter(|own| own.addresses.is_some()).collect();
    new.sort_by_key(|own| (&own.host, own.port));
    let mut vacant: Vec<_> = (0..servers.len()).filter(|&index| chosen[index].is_none()).collect();
    vacant.sort_by_key(|&index| servers[index].disabled);
    vacant.into_iter().zip(new).for_each(|(index, target)| chosen[index] = Some(target));
    chosen
}

fn ip_of(server: &Server) -> Option<IpAddr> {
    server.resolved().map(|address| address.ip())
}

/// The least is the best: by `resolve-net`, and then by `resolve-prefer`.
fn rank(server: &Server, ip: IpAddr) -> (bool, bool) {
    server.lookup.as_ref().map_or((true, true), |lookup| {
        let is_near = lookup.networks.iter().any(|network| network.contains(ip));
        (!is_near, ip.is_ipv4() != lookup.prefers_ipv4)
    })
}
