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
        match parse(text)? {
            (IpAddr::V4(ip), mask) => self.v4.add(ip.to_bits(), mask as u32, entry),
            (IpAddr::V6(ip), mask) => self.v6.add(ip.to_bits(), mask, entry),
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
            IpAddr::V6(ip) => self
                .v6
                .find(ip.to_bits(), accept)
                .or_else(|| self.v4.find(embedded(ip)?.to_bits(), accept)),
        }
    }
}

/// An address and its mask. That of an IPv4 address has its upper 96 bits set.
fn parse(text: &[u8]) -> Option<(IpAddr, u128)> {
    let text = str::from_utf8(text).ok()?;
    let (address, mask) =
        text.split_once('/').map_or((text, None), |(address, mask)| (address, Some(mask)));
    let address = address.parse().ok().or_else(|| abbreviated(address))?;
    let all: u32 = if address.is_ipv4() { 32 } else { 128 };
    let host_bits = mask.map_or(Some(0), |mask| all.checked_sub(mask.parse().ok()?));
    let by_length = host_bits.map(|bits| u128::MAX.checked_shl(bits).unwrap_or(0));
    let written = || match (address, mask?.parse().ok()?) {
        (IpAddr::V4(_), IpAddr::V4(mask)) => Some(u128::MAX << 32 | u128::from(mask.to_bits())),
        (IpAddr::V6(_), IpAddr::V6(mask)) => Some(mask.to_bits()),
        _ => None,
    };
    Some((address, by_length.or_else(written)?))
}

/// An IPv4 address without the zeros before its last number, as `127.1`.
fn abbreviated(text: &str) -> Option<IpAddr> {
    let (start, last) = text.rsplit_once('.')?;
    let zeros = if start.contains('.') { "0" } else { "0.0" };
    format!("{start}.{zeros}.{last}").parse().ok().map(IpAddr::V4)
}

/// A network's address and mask, as IPv6.
pub fn parse_mapped(text: &[u8]) -> Option<(u128, u128)> {
    let (address, mask) = parse(text)?;
    Some((mapped_forms(address).next()?, mask))
}

/// An address as IPv6, and then any IPv4 address that it holds.
pub fn mapped_forms(ip: IpAddr) -> impl Iterator<Item = u128> {
    let forms = match ip {
        IpAddr::V4(ip) => [Some(ip.to_ipv6_mapped()), None],
        IpAddr::V6(ip) => [Some(ip), embedded(ip).map(|inner| inner.to_ipv6_mapped())],
    };
    forms.into_iter().flatten().map(Ipv6Addr::to_bits)
}

fn embedded(ip: Ipv6Addr) -> Option<Ipv4Addr> {
    let six_to_four = Ipv4Addr::from_bits((ip.to_bits() >> 80) as u32);
    ip.to_ipv4().or((ip.segments()[0] == 0x2002).then_some(six_to_four))
}
