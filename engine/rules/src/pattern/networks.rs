//! Sets of IP networks, searched for the longest prefix.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::BitAnd;

use ringway_config::Invalid;

#[derive(Default)]
pub struct Networks {
    v4: Family<u32>,
    v6: Family<u128>,
}

/// For each mask, its networks in order with their entries' numbers.
#[derive(Default)]
struct Family<T>(BTreeMap<T, Vec<(T, u32)>>);

impl<T: Copy + Ord + BitAnd<Output = T>> Family<T> {
    fn add(&mut self, address: T, mask: T, entry: u32) {
        self.0.entry(mask).or_default().push((address & mask, entry));
    }

    fn sort(&mut self) {
        for networks in self.0.values_mut() {
            networks.sort_unstable();
            networks.shrink_to_fit();
        }
    }

    fn find(&self, address: T, accept: &impl Fn(u32) -> bool) -> Option<u32> {
        self.0.iter().rev().find_map(|(&mask, networks)| {
            let rest = &networks[networks.partition_point(|network| network.0 < address & mask)..];
            rest.iter()
                .take_while(|network| network.0 == address & mask)
                .map(|network| network.1)
                .find(|&entry| accept(entry))
        })
    }
}

impl Networks {
    /// Adds an address, or a network with a prefix length or a mask.
    pub fn add(&mut self, text: &[u8], entry: u32) -> Result<(), Invalid> {
        self.try_add(text, entry).ok_or_else(|| {
            Invalid::new(format!("`{}` is not an IP address or network", text.escape_ascii()))
        })
    }

    fn try_add(&mut self, text: &[u8], entry: u32) -> Option<()> {
        let text = str::from_utf8(text).ok()?;
        let (address, mask) =
            text.split_once('/').map_or((text, None), |(address, mask)| (address, Some(mask)));
        let host_bits = |all: u32| mask.map_or(Some(0), |mask| all.checked_sub(mask.parse().ok()?));
        match address.parse().ok()? {
            IpAddr::V4(ip) => {
                let by_length = host_bits(32).map(|bits| u32::MAX.checked_shl(bits).unwrap_or(0));
                let mask = by_length.or_else(|| mask?.parse().ok().map(Ipv4Addr::to_bits))?;
                self.v4.add(ip.to_bits(), mask, entry);
            }
            IpAddr::V6(ip) => {
                let by_length = host_bits(128).map(|bits| u128::MAX.checked_shl(bits).unwrap_or(0));
                let mask = by_length.or_else(|| mask?.parse().ok().map(Ipv6Addr::to_bits))?;
                self.v6.add(ip.to_bits(), mask, entry);
            }
        }
        Some(())
    }

    pub fn finish(&mut self) {
        self.v4.sort();
        self.v6.sort();
    }

    /// An IPv4 address also matches its mapped form. An IPv6 one that is mapped, compatible or 6to4
    /// also matches the IPv4 address in it.
    pub fn find(&self, ip: IpAddr, accept: &impl Fn(u32) -> bool) -> Option<u32> {
        match ip {
            IpAddr::V4(ip) => self
                .v4
                .find(ip.to_bits(), accept)
                .or_else(|| self.v6.find(ip.to_ipv6_mapped().to_bits(), accept)),
            IpAddr::V6(ip) => self.v6.find(ip.to_bits(), accept).or_else(|| {
                let six_to_four =
                    (ip.segments()[0] == 0x2002).then_some((ip.to_bits() >> 80) as u32);
                self.v4.find(ip.to_ipv4().map(Ipv4Addr::to_bits).or(six_to_four)?, accept)
            }),
        }
    }
}
