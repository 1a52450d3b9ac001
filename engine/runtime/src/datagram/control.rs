//! Socket addresses and control messages, in the kernel's forms.

use std::mem::offset_of;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

const WORD: usize = size_of::<usize>();
/// A length, a level and a type.
const HEADER_BYTES: usize = size_of::<libc::cmsghdr>();
/// Room for a destination and a segment size.
pub(super) const CONTROL_BYTES: usize = 64;
/// Room for an address of either family.
pub(super) const NAME_BYTES: usize = 32;

pub(super) fn read_address(name: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(take(name, 2)?);
    match i32::from(u16::from_ne_bytes(take(name, 0)?)) {
        libc::AF_INET => Some((take::<4>(name, 4)?, port).into()),
        libc::AF_INET6 => {
            let (ip, scope) = (take::<16>(name, 8)?, u32::from_ne_bytes(take(name, 24)?));
            Some(SocketAddrV6::new(ip.into(), port, 0, scope).into())
        }
        _ => None,
    }
}

/// Returns its length.
pub(super) fn write_address(address: SocketAddr, name: &mut [u8; NAME_BYTES]) -> usize {
    name[2..4].copy_from_slice(&address.port().to_be_bytes());
    let (family, len) = match address {
        SocketAddr::V4(own) => {
            name[4..8].copy_from_slice(&own.ip().octets());
            (libc::AF_INET, size_of::<libc::sockaddr_in>())
        }
        SocketAddr::V6(own) => {
            name[8..24].copy_from_slice(&own.ip().octets());
            name[24..28].copy_from_slice(&own.scope_id().to_ne_bytes());
            (libc::AF_INET6, size_of::<libc::sockaddr_in6>())
        }
    };
    name[..2].copy_from_slice(&(family as u16).to_ne_bytes());
    len
}

/// The address to answer from, and the size of the segments.
pub(super) fn read(mut control: &[u8]) -> (Option<IpAddr>, Option<usize>) {
    let (mut local, mut segment) = (None, None);
    while let Some(len) = take(control, 0).map(usize::from_ne_bytes)
        && let Some(data) = control.get(HEADER_BYTES..len)
    {
        let number = |at| take(control, at).map(i32::from_ne_bytes).unwrap_or_default();
        match (number(WORD), number(WORD + 4)) {
            (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                let ip = take::<4>(data, offset_of!(libc::in_pktinfo, ipi_spec_dst));
                local = ip.map(Ipv4Addr::from).filter(|ip| !ip.is_unspecified()).map(Into::into);
            }
            (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                let ip = take::<16>(data, 0).map(Ipv6Addr::from);
                local = ip.filter(|ip| !ip.is_multicast()).map(Into::into);
            }
            (libc::SOL_UDP, libc::UDP_GRO) => segment = Some(number(HEADER_BYTES) as usize),
            _ => {}
        }
        control = control.get(len.next_multiple_of(WORD)..).unwrap_or_default();
    }
    (local, segment.filter(|&bytes| bytes > 0))
}

/// Fills `control`, which is zeroed, and returns how much of it is used.
pub(super) fn write(
    local: Option<IpAddr>,
    segment: Option<u16>,
    control: &mut [u8; CONTROL_BYTES],
) -> usize {
    let mut used = 0;
    let mut add = |level: i32, kind: i32, len: usize, at: usize, data: &[u8]| {
        let message = &mut control[used..];
        message[..WORD].copy_from_slice(&(HEADER_BYTES + len).to_ne_bytes());
        message[WORD..WORD + 4].copy_from_slice(&level.to_ne_bytes());
        message[WORD + 4..WORD + 8].copy_from_slice(&kind.to_ne_bytes());
        message[HEADER_BYTES + at..][..data.len()].copy_from_slice(data);
        used += HEADER_BYTES + len.next_multiple_of(WORD);
    };
    match local {
        Some(IpAddr::V4(ip)) => {
            let (len, at) =
                (size_of::<libc::in_pktinfo>(), offset_of!(libc::in_pktinfo, ipi_spec_dst));
            add(libc::IPPROTO_IP, libc::IP_PKTINFO, len, at, &ip.octets());
        }
        Some(IpAddr::V6(ip)) => {
            let len = size_of::<libc::in6_pktinfo>();
            add(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, len, 0, &ip.octets());
        }
        None => {}
    }
    if let Some(bytes) = segment {
        add(libc::SOL_UDP, libc::UDP_SEGMENT, 2, 0, &bytes.to_ne_bytes());
    }
    used
}

#[inline]
fn take<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}
