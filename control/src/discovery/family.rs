//! The kinds of address to ask for.

use std::cell::Cell;
use std::io::{self, Read};
use std::time::{Duration, Instant};

use hickory_proto::rr::RecordType::{self, A, AAAA};
use nix::libc;
use ringway_config::DnsFamilies;
use socket2::{Socket, Type};

/// How long `auto` trusts what it has found of the routes.
const ROUTE_TIME: Duration = Duration::from_secs(30);

thread_local! {
    static ROUTED: Cell<Option<(Instant, bool)>> = const { Cell::new(None) };
}

/// Those that are accepted, the preferred one first.
pub fn kinds(families: DnsFamilies, prefers_ipv4: bool) -> &'static [RecordType] {
    match (families.ipv4, families.ipv6.unwrap_or_else(is_ipv6_routed)) {
        (false, _) => &[AAAA],
        (true, false) => &[A],
        (true, true) if prefers_ipv4 => &[A, AAAA],
        (true, true) => &[AAAA, A],
    }
}

fn is_ipv6_routed() -> bool {
    let known = ROUTED.get().filter(|(since, _)| since.elapsed() < ROUTE_TIME);
    let known = known.unwrap_or_else(|| (Instant::now(), has_default_route().unwrap_or(false)));
    ROUTED.set(Some(known));
    known.1
}

/// Asks the kernel for its route to `2000::`, which no network has, so that only a default route
/// leads there. Netlink works inside a chroot, and answers before `send` returns.
fn has_default_route() -> io::Result<bool> {
    let mut request = [0; 48];
    request[..4].copy_from_slice(&48u32.to_ne_bytes());
    request[4..6].copy_from_slice(&libc::RTM_GETROUTE.to_ne_bytes());
    request[6..8].copy_from_slice(&(libc::NLM_F_REQUEST as u16).to_ne_bytes());
    (request[16], request[17]) = (libc::AF_INET6 as u8, 128);
    request[28..30].copy_from_slice(&20u16.to_ne_bytes());
    request[30..32].copy_from_slice(&libc::RTA_DST.to_ne_bytes());
    request[32] = 0x20;
    let mut socket = Socket::new(libc::AF_NETLINK.into(), Type::DGRAM.nonblocking(), None)?;
    socket.send(&request)?;
    let mut header = [0; 16];
    socket.read_exact(&mut header)?;
    Ok(header[4..6] == libc::RTM_NEWROUTE.to_ne_bytes())
}
