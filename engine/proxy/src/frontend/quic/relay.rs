//! Datagrams between the processes that use one UDP address, as during an upgrade.
//!
//! Each takes a slot: a Unix socket with an abstract name, which needs no privilege and works in a
//! chroot. Its connection IDs name the slot. Only its own user and root are listened to.

use std::cell::RefCell;
use std::io::IoSliceMut;
use std::mem::MaybeUninit;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use ringway_runtime::{BufMut, Datagram, TaskId, now, poll_deadline};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

/// The slots that have a name. A process that finds none free takes the next number.
/// It passes packets on, but none can be passed to it.
const SLOTS: u8 = 15;
/// Begins every name. It stands for the form of the messages too, which pass between releases.
const PREFIX: &str = "ringway-quic-1";
/// A larger datagram is not relayed. QUIC takes that for a limit of the path.
const MAX_DATAGRAM_BYTES: usize = 2048;
/// A message holds many datagrams, for the kernel may queue as few as ten messages.
const MAX_MESSAGE_BYTES: usize = 60 << 10;
/// Its length, the slots visited, the family, the peer's address, port and scope, and the local address.
const HEADER_BYTES: usize = 2 + 2 + 1 + 16 + 2 + 4 + 16;
const MAX_AT_ONCE: usize = 16;

/// What all cores share of one listener.
pub struct Relay {
    name: String,
    slot: Option<(u8, Arc<UnixDatagram>)>,
    /// Those of all cores.
    pub(super) connections: AtomicU32,
}

/// One core's datagrams for other processes, until it has read all that has come in this turn.
#[derive(Default)]
pub(super) struct Courier(RefCell<Vec<(u8, Option<Vec<u8>>)>>);

impl Relay {
    pub(super) fn open(address: SocketAddr) -> Self {
        let name = format!("{PREFIX}/{address}");
        let take = |slot| {
            let socket = UnixDatagram::bind_addr(&abstract_name(&name, slot)?).ok()?;
            socket.set_nonblocking(true).ok()?;
            rustix::net::sockopt::set_socket_passcred(&socket, true).ok()?;
            Some((slot, Arc::new(socket)))
        };
        let nameless = || {
            let socket = UnixDatagram::unbound().ok()?;
            socket.set_nonblocking(true).ok().map(|()| (SLOTS, Arc::new(socket)))
        };
        Self {
            slot: (0..SLOTS).find_map(take).or_else(nameless),
            name,
            connections: AtomicU32::new(0),
        }
    }

    #[inline]
    pub(super) fn slot(&self) -> u8 {
        self.slot.as_ref().map_or(SLOTS, |(slot, _)| *slot)
    }

    /// Whether an ID of `slot` that no connection here has can belong to no other process either.
    pub(super) fn knows_the_end_of(&self, slot: u8) -> bool {
        self.slot.is_some() && slot < SLOTS
    }

    pub(super) fn watch(&self) -> Option<Watch> {
        Some(Watch(ringway_runtime::Watch::in_turns(self.slot.as_ref()?.1.clone())))
    }
}

impl Courier {
    /// Says whether there is a process in `slot`.
    pub fn take(&self, relay: &Relay, slot: u8, datagram: &Datagram, visited: u16) -> bool {
        let mut parcels = self.0.borrow_mut();
        let index = parcels.iter().position(|(own, _)| *own == slot).unwrap_or_else(|| {
            let is_there = relay.slot.is_some() && exists(&relay.name, slot);
            parcels.push((slot, is_there.then(Vec::new)));
            parcels.len() - 1
        });
        let Some(message) = &mut parcels[index].1 else { return false };
        if message.len() + HEADER_BYTES + datagram.data.len() > MAX_MESSAGE_BYTES {
            post(relay, slot, &std::mem::take(message));
        }
        if datagram.data.len() <= MAX_DATAGRAM_BYTES {
            write(datagram, visited | 1 << relay.slot(), message);
        }
        true
    }

    /// Offers a new connection to the next process that has not had it, and says whether there is one.
    pub fn pass_on(&self, relay: &Relay, datagram: &Datagram, visited: u16) -> bool {
        let mut others =
            (0..SLOTS).filter(|&slot| slot != relay.slot() && visited & 1 << slot == 0);
        others.any(|slot| self.take(relay, slot, datagram, visited))
    }

    #[inline]
    pub fn flush(&self, relay: &Relay) {
        for (slot, message) in self.0.borrow_mut().drain(..) {
            message.inspect(|message| post(relay, slot, message));
        }
    }
}

/// What finds no room is lost, as it could be anywhere on its way.
fn post(relay: &Relay, slot: u8, message: &[u8]) {
    if let (Some((_, socket)), Some(to)) = (&relay.slot, abstract_name(&relay.name, slot)) {
        let _ = socket.send_to_addr(message, &to);
    }
}

pub(super) struct Watch(ringway_runtime::Watch<Arc<UnixDatagram>>);

impl Watch {
    /// Gives `take` what has come, each with the slots that have had it.
    #[inline]
    pub fn read(&mut self, mut take: impl FnMut(Datagram, u16)) {
        if self.0.poll_readable().is_pending() {
            return;
        }
        TaskId::current().wake_next_turn();
        let mut bytes = vec![0; MAX_MESSAGE_BYTES];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmCredentials(1))];
        let own = rustix::process::getuid();
        for _ in 0..MAX_AT_ONCE {
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let slices = &mut [IoSliceMut::new(&mut bytes)];
            let Ok(message) = recvmsg(self.0.source(), slices, &mut control, RecvFlags::DONTWAIT)
            else {
                return;
            };
            let is_trusted = control.drain().any(|each| {
                matches!(each, RecvAncillaryMessage::ScmCredentials(sender) if sender.uid == own || sender.uid.is_root())
            });
            let mut rest = &bytes[..message.bytes];
            while is_trusted && let Some((datagram, visited)) = parse(&mut rest) {
                take(datagram, visited);
            }
        }
    }
}

fn write(datagram: &Datagram, visited: u16, out: &mut Vec<u8>) {
    let octets = |ip| match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let scope = if let SocketAddr::V6(peer) = datagram.peer { peer.scope_id() } else { 0 };
    out.extend((datagram.data.len() as u16).to_be_bytes());
    out.extend(visited.to_be_bytes());
    out.push(datagram.peer.is_ipv6().into());
    out.extend(octets(datagram.peer.ip()));
    out.extend(datagram.peer.port().to_be_bytes());
    out.extend(scope.to_be_bytes());
    out.extend(datagram.local.map_or([0; 16], octets));
    out.extend_from_slice(&datagram.data);
}

fn parse(message: &mut &[u8]) -> Option<(Datagram, u16)> {
    let len = usize::from(u16::from_be_bytes(*message.first_chunk()?));
    let (&[_, _, high, low, is_v6], rest) =
        message.split_off(..HEADER_BYTES + len)?.split_first_chunk()?;
    let (&ip, rest) = rest.split_first_chunk::<16>()?;
    let (&port, rest) = rest.split_first_chunk()?;
    let (&scope, rest) = rest.split_first_chunk()?;
    let (&local, payload) = rest.split_first_chunk::<16>()?;
    let (ip, port, local) = (Ipv6Addr::from(ip), u16::from_be_bytes(port), Ipv6Addr::from(local));
    let (peer, local) = match is_v6 {
        0 => (SocketAddr::new(ip.to_canonical(), port), local.to_canonical()),
        _ => (SocketAddrV6::new(ip, port, 0, u32::from_be_bytes(scope)).into(), local.into()),
    };
    let mut data = BufMut::with_capacity(payload.len());
    data.extend(payload);
    let local = Some(local).filter(|local| !local.is_unspecified());
    Some((
        Datagram { data, peer, local, segment_bytes: payload.len() },
        u16::from_be_bytes([high, low]),
    ))
}

/// A name that says that a slot reads one UDP socket, and takes new connections from it.
pub(super) struct Marker {
    name: String,
    slot: u8,
    socket: Option<UnixDatagram>,
    /// The reader before this one may hold the name a little longer.
    tries_left: u8,
}

impl Marker {
    pub fn new(socket: &socket2::Socket, slot: u8) -> Self {
        let inode = rustix::fs::fstat(socket).map_or(0, |status| status.st_ino);
        Self { name: format!("{PREFIX}/socket:{inode}"), slot, socket: None, tries_left: 20 }
    }

    #[inline]
    pub fn raise(&mut self) {
        if self.socket.is_none() && self.tries_left > 0 {
            self.tries_left -= 1;
            let name = abstract_name(&self.name, self.slot);
            self.socket = name.and_then(|name| UnixDatagram::bind_addr(&name).ok());
            let _ = poll_deadline(now() + Duration::from_millis(50));
        }
    }

    pub fn lower(&mut self) {
        self.socket = None;
    }

    /// Whether another slot has raised one for the same socket.
    pub fn has_twin(&self) -> bool {
        // Several may have no slot, and this one has lowered its own.
        (0..=SLOTS).any(|slot| (slot != self.slot || slot == SLOTS) && exists(&self.name, slot))
    }
}

/// In doubt it does, so that no live connection is reset.
fn exists(name: &str, slot: u8) -> bool {
    let (Ok(asker), Some(name)) = (UnixDatagram::unbound(), abstract_name(name, slot)) else {
        return true;
    };
    asker.connect_addr(&name).is_ok()
}

fn abstract_name(name: &str, slot: u8) -> Option<net::SocketAddr> {
    net::SocketAddr::from_abstract_name(format!("{name}/{slot}")).ok()
}
