//! The servers that may take traffic now.

use ringway_config as config;

/// Built by the control core whenever a server's health changes, and shared by all cores.
#[derive(Default)]
pub struct Roster {
    /// The index and weight of each usable server, in file order.
    pub members: Vec<(usize, u32)>,
    /// Each member's index as often as its weight, spread evenly.
    pub schedule: Vec<u32>,
}

impl Roster {
    pub fn new(config: &config::Backend, is_up: impl Fn(usize) -> bool) -> Self {
        let usable = |backup: bool| {
            let (servers, is_up) = (config.servers.iter().enumerate(), &is_up);
            servers
                .filter(move |(_, server)| server.backup == backup && server.takes_traffic())
                .filter(move |(index, _)| !config.disabled && is_up(*index))
                .map(|(index, server)| (index, server.weight))
        };
        let mut members: Vec<_> = usable(false).collect();
        if members.is_empty() {
            members.extend(usable(true).take(if config.all_backups { usize::MAX } else { 1 }));
        }
        Self { schedule: schedule(&members), members }
    }
}

/// A member of weight `w` takes its turns at the middles of `w` equal parts of the cycle.
fn schedule(members: &[(usize, u32)]) -> Vec<u32> {
    let divisor = members.iter().fold(0, |divisor, &(_, weight)| gcd(divisor, weight));
    let mut turns = Vec::new();
    for &(index, weight) in members {
        let parts = u64::from(weight / divisor);
        turns.extend((0..parts).map(|part| (((2 * part + 1) << 32) / parts, index as u32)));
    }
    turns.sort_unstable();
    turns.into_iter().map(|(_, index)| index).collect()
}

fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_weights_go_in_order_and_unequal_ones_interleave() {
        assert_eq!(schedule(&[(0, 10), (1, 10), (3, 10)]), [0, 1, 3]);
        assert_eq!(schedule(&[(0, 40), (1, 20), (2, 10)]), [0, 1, 0, 2, 0, 1, 0]);
        assert!(schedule(&[]).is_empty());
    }

    #[test]
    fn backups_stand_in_only_when_no_other_server_can() {
        let server = |weight, backup| config::Server { weight, backup, ..Default::default() };
        let servers = vec![server(1, false), server(0, false), server(1, true), server(1, true)];
        let mut backend = config::Backend { servers, ..Default::default() };
        assert_eq!(Roster::new(&backend, |_| true).schedule, [0]);
        assert_eq!(Roster::new(&backend, |index| index > 0).schedule, [2]);
        assert_eq!(Roster::new(&backend, |index| index > 2).schedule, [3]);
        backend.all_backups = true;
        assert_eq!(Roster::new(&backend, |index| index > 0).schedule, [2, 3]);
    }
}
