//! Opening one address, and sharing its sockets out among the cores.

use std::collections::BTreeMap;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use ringway_config::{Address, Carriage, Global, Shards, UnixPermissions};
use ringway_runtime::os;
use socket2::{SockAddr, Socket, Type};

use super::sockets::Wanted;
use super::{Namespaces, context, options, socket_address};

/// Of a `stats socket`.
const COMMAND_BACKLOG: u32 = 128;

pub struct Binder<'a> {
    pub global: &'a Global,
    pub wanted: Wanted<'a>,
}

/// An address's sockets, on their way into use.
pub struct Opened {
    sockets: Vec<Arc<Socket>>,
    /// How many of them, from the first, were in use before.
    held: usize,
    /// The name that a new Unix socket has until it takes the place of the old one.
    draft: Option<PathBuf>,
}

/// One socket, and the cores that accept from it.
pub struct Shard {
    pub socket: Arc<Socket>,
    pub cores: Vec<usize>,
}

impl Binder<'_> {
    /// Binds what `held` lacks. All of those stay, for closing one would reset its waiting clients.
    /// `twin` is the TCP side of a bind with `http3`, whose port it takes.
    pub fn bind(
        &self,
        held: &[Arc<Socket>],
        twin: Option<&Opened>,
        groups: &[usize],
        namespaces: &Namespaces,
    ) -> io::Result<Opened> {
        let mut address = self.wanted.address.clone();
        if let Some(tcp) = twin.and_then(|twin| twin.sockets.first()) {
            address = tcp.local_addr()?.as_socket().map_or(address, Address::Inet);
        }
        let is_lost = matches!(&address, Address::Unix(path) if !path.exists());
        let held = if is_lost { &[] } else { held };
        let mut opened = Opened { sockets: held.to_vec(), held: held.len(), draft: None };
        // A port that the kernel chose would be given up while its frontend is disabled.
        let mut _reservation = None;
        let count = match held.first() {
            Some(first) if !first.reuse_port().unwrap_or(false) => 0,
            _ => self.shares(groups)?.1.len(),
        };
        while opened.sockets.len() < count {
            match &mut address {
                Address::Fd(fd) => match inherit(*fd, self.kind())? {
                    Ok(socket) => {
                        opened.sockets.push(socket.into());
                        break;
                    }
                    Err(local) => address = Address::Inet(local),
                },
                Address::Inet(inet) if inet.port() == 0 => {
                    let bound = match held.first() {
                        Some(first) => first,
                        None => &*_reservation.insert(self.bind_to(
                            &(*inet).into(),
                            namespaces,
                            false,
                        )?),
                    };
                    inet.set_port(bound.local_addr()?.as_socket().map_or(0, |local| local.port()));
                    // UDP's sockets hold their port themselves, and cannot share it with this one.
                    _reservation.take_if(|_| self.kind() == Type::DGRAM);
                }
                Address::Unix(path) => {
                    opened.draft = draft_for(path)?;
                    opened.draft.iter().for_each(|draft| path.clone_from(draft));
                }
                Address::Inet(_) | Address::Abstract { .. } | Address::Reverse(_) => {}
            }
            let is_shared = !self.global.noreuseport;
            opened
                .sockets
                .push(self.bind_to(&socket_address(&address)?, namespaces, is_shared)?.into());
        }
        Ok(opened)
    }

    /// Sets the options, and has the new sockets listen.
    pub fn listen(&self, opened: &Opened, warn: &mut dyn FnMut(io::Error)) -> io::Result<()> {
        // Nobody can connect before `listen`, so a new file is never open to the wrong users.
        if let Address::Unix(path) = self.wanted.address {
            set_permissions(opened.draft.as_ref().unwrap_or(path), self.wanted.bind.unix)?;
        }
        if self.kind() == Type::DGRAM {
            let (bind, tuning) = (self.wanted.bind, &self.global.tune.client);
            return opened
                .sockets
                .iter()
                .try_for_each(|own| options::set_datagrams(own, bind, tuning));
        }
        for (index, socket) in opened.sockets.iter().enumerate() {
            let is_new = index >= opened.held;
            let peers = self.wanted.peers.map(|peers| &peers.frontend);
            if let Some(frontend) = self.wanted.frontend.map(|(_, frontend)| frontend).or(peers) {
                let (bind, tuning) = (self.wanted.bind, &self.global.tune.client);
                options::set_buffers(socket, tuning)?;
                if !socket.local_addr()?.is_unix() {
                    if !is_new {
                        options::reset(socket)?;
                    }
                    options::set_tcp(socket, &bind.socket, tuning, &frontend.tcp_keep_alive, warn)?;
                    options::set_accepting(socket, bind, self.backlog())?;
                }
            }
            if is_new || self.wanted.frontend.is_none() {
                socket.listen(self.backlog())?;
            }
        }
        Ok(())
    }

    /// Gives a new Unix socket its name.
    pub fn publish(&self, mut opened: Opened) -> io::Result<Vec<Arc<Socket>>> {
        if let (Some(draft), Address::Unix(path)) = (&opened.draft, self.wanted.address) {
            fs::rename(draft, path)?;
            opened.draft = None;
        }
        Ok(std::mem::take(&mut opened.sockets))
    }

    pub fn backlog(&self) -> i32 {
        let bind = self.wanted.bind;
        let usual = self.wanted.frontend.map_or(Some(COMMAND_BACKLOG), |(_, frontend)| {
            frontend.backlog.or(bind.maxconn).or(frontend.maxconn).or(self.global.maxconn)
        });
        bind.backlog.or(usual).and_then(|backlog| backlog.try_into().ok()).unwrap_or(i32::MAX)
    }

    /// The cores that serve the address, and who accepts from which of its `sockets`.
    pub fn share_out(
        &self,
        sockets: &[Arc<Socket>],
        groups: &[usize],
    ) -> io::Result<(Arc<[usize]>, Vec<Shard>)> {
        let (cores, shares) = self.shares(groups)?;
        let shard = |socket: &Arc<Socket>| Shard { socket: socket.clone(), cores: Vec::new() };
        let mut shards: Vec<_> = sockets.iter().map(shard).collect();
        if shards.is_empty() {
            return Err(io::Error::other("no socket was opened for it"));
        }
        for turn in 0..shares.len().max(shards.len()) {
            shards[turn % sockets.len()].cores.extend(&shares[turn % shares.len()]);
        }
        Ok((cores.into(), shards))
    }

    /// The cores that serve the address, and those of each shard.
    pub fn shares(&self, groups: &[usize]) -> io::Result<(Vec<usize>, Vec<Vec<usize>>)> {
        let Wanted { bind, address, frontend, .. } = self.wanted;
        let cores = match bind.thread.as_ref().filter(|_| frontend.is_some()) {
            Some(set) => set.resolve(groups).map_err(io::Error::other)?,
            None => (0..groups.len()).collect(),
        };
        let shards = match address {
            _ if self.kind() == Type::DGRAM && !self.global.noreuseport => {
                bind.shards.unwrap_or(Shards::ByThread)
            }
            Address::Inet(_) if frontend.is_some() && !self.global.noreuseport => {
                bind.shards.unwrap_or(self.global.tune.default_shards)
            }
            _ => Shards::Count(1),
        };
        let shares = share_out(shards, &cores, groups);
        Ok((cores, shares))
    }

    fn kind(&self) -> Type {
        if self.wanted.bind.carriage == Carriage::Stream { Type::STREAM } else { Type::DGRAM }
    }

    fn bind_to(
        &self,
        local: &SockAddr,
        namespaces: &Namespaces,
        is_shared: bool,
    ) -> io::Result<Socket> {
        let socket = namespaces.socket(&self.wanted.bind.socket, local.domain(), self.kind())?;
        let inet = local.as_socket();
        if let Some(inet) = inet {
            options::set_before_bind(&socket, self.wanted.bind, inet.is_ipv6())?;
            socket.set_reuse_port(is_shared)?;
        }
        socket.bind(local).map_err(|error| match inet {
            Some(inet) if inet.port() < 1024 && error.kind() == io::ErrorKind::PermissionDenied => {
                context("a port below 1024 needs root or CAP_NET_BIND_SERVICE")(error)
            }
            _ => error,
        })?;
        Ok(socket)
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        self.draft.iter().for_each(|draft| _ = fs::remove_file(draft));
    }
}

/// An inherited socket. Where UDP is wanted and it is TCP's, the inner error is its address to bind.
fn inherit(fd: i32, kind: Type) -> io::Result<Result<Socket, std::net::SocketAddr>> {
    let socket = Socket::from(os::inherited_descriptor(fd)?);
    let local = socket.local_addr()?;
    let unbound = local.is_unnamed() || local.as_socket().is_some_and(|local| local.port() == 0);
    match (kind, local.as_socket()) {
        (Type::STREAM, _) if unbound || socket.r#type()? != kind => {
            Err(io::Error::other("it is not a bound stream socket"))
        }
        (Type::DGRAM, inet) if unbound || inet.is_none() => {
            Err(io::Error::other("it is not bound to an IP address"))
        }
        (Type::DGRAM, Some(inet)) if socket.r#type()? != kind => Ok(Err(inet)),
        _ => socket.set_nonblocking(true).map(|()| Ok(socket)),
    }
}

/// A name beside `path` to bind first. If there is no room for one, the socket that an earlier
/// process left at `path` is removed; no other kind of file ever is.
fn draft_for(path: &Path) -> io::Result<Option<PathBuf>> {
    let found = fs::symlink_metadata(path).ok();
    if found.as_ref().is_some_and(|found| !found.file_type().is_socket()) {
        return Err(io::Error::other("a file that is not a socket is in the way"));
    }
    let draft = path.with_file_name(format!(".{:08x}", fastrand::u32(..)));
    match found {
        None => Ok(Some(draft).filter(|draft| SockAddr::unix(draft).is_ok())),
        Some(_) if SockAddr::unix(&draft).is_ok() => Ok(Some(draft)),
        Some(_) => fs::remove_file(path).map(|()| None),
    }
}

fn set_permissions(
    path: &Path,
    UnixPermissions { mode, uid, gid }: UnixPermissions,
) -> io::Result<()> {
    if uid.is_some() || gid.is_some() {
        std::os::unix::fs::lchown(path, uid, gid).map_err(context("cannot set its owner"))?;
    }
    mode.map_or(Ok(()), |mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)))
}

/// The cores of each shard.
fn share_out(shards: Shards, cores: &[usize], groups: &[usize]) -> Vec<Vec<usize>> {
    let mut shares = BTreeMap::<usize, Vec<usize>>::new();
    for (position, &core) in cores.iter().enumerate() {
        let shard = match shards {
            Shards::ByThread => position,
            Shards::ByGroup => groups[core],
            Shards::Count(count) => position * count.min(cores.len()) / cores.len(),
        };
        shares.entry(shard).or_default().push(core);
    }
    shares.into_values().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_get_fair_shares_of_neighbouring_cores() {
        let share = |shards| share_out(shards, &[0, 1, 2, 4, 5], &[0, 0, 0, 1, 1, 1]);
        assert_eq!(share(Shards::Count(1)), [vec![0, 1, 2, 4, 5]]);
        assert_eq!(share(Shards::Count(3)), [vec![0, 1], vec![2, 4], vec![5]]);
        assert_eq!(share(Shards::Count(99)), share(Shards::ByThread));
        assert_eq!(share(Shards::ByThread).len(), 5);
        assert_eq!(share(Shards::ByGroup), [vec![0, 1, 2], vec![4, 5]]);
    }
}
