//! Opening the listening sockets, and sharing them out among the cores.

use std::collections::BTreeMap;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use ringway_config::{Address, Bind, Config, Frontend, Global, Shards, UnixPermissions};
use ringway_runtime::os;
use socket2::{Socket, Type};

use super::{Namespaces, context, options, socket_address};
use crate::engine::StartError;

/// One address of one `bind`, listening.
pub struct Bound {
    pub frontend: usize,
    pub bind: usize,
    /// Its index among the addresses of the `bind`.
    pub position: usize,
    /// With the real port.
    pub address: Address,
    pub cores: Arc<[usize]>,
    pub shards: Vec<Shard>,
}

/// One socket, and the cores that accept from it.
pub struct Shard {
    pub socket: Arc<Socket>,
    pub cores: Vec<usize>,
}

/// Binds every address of every enabled frontend. `groups` has each core's thread group.
/// The error has one line for each `bind` that failed.
pub fn bind_all(
    config: &Config,
    groups: &[usize],
    namespaces: &Namespaces,
    default_backlog: u32,
    warnings: &mut Vec<String>,
) -> Result<Vec<Bound>, StartError> {
    let (mut bound, mut errors) = (Vec::new(), Vec::new());
    let enabled = config.frontends.iter().enumerate().filter(|(_, frontend)| !frontend.disabled);
    for (frontend_index, frontend) in enabled {
        for (bind_index, bind) in frontend.binds.iter().enumerate() {
            let limit = bind.maxconn.or(frontend.maxconn).unwrap_or(default_backlog);
            let backlog = bind.backlog.or(frontend.backlog).unwrap_or(limit);
            let backlog = backlog.try_into().unwrap_or(i32::MAX);
            let binder = Binder { global: &config.global, frontend, bind, namespaces, backlog };
            let describe =
                |error| format!("{}: frontend {}: {error}", bind.location, frontend.name);
            let mut warn = |error| warnings.push(describe(error));
            let result = binder.cores(groups).and_then(|cores| {
                bind.addresses.iter().enumerate().try_for_each(|(position, address)| {
                    let (address, shards) = binder
                        .listen(address, &cores, groups, &mut warn)
                        .map_err(context(format!("cannot listen on {address}")))?;
                    let (frontend, bind, cores) = (frontend_index, bind_index, cores.clone());
                    bound.push(Bound { frontend, bind, position, address, cores, shards });
                    Ok(())
                })
            });
            errors.extend(result.err().map(describe));
        }
    }
    warnings.dedup();
    if errors.is_empty() { Ok(bound) } else { Err(StartError::new(errors.join("\n"))) }
}

struct Binder<'a> {
    global: &'a Global,
    frontend: &'a Frontend,
    bind: &'a Bind,
    namespaces: &'a Namespaces,
    backlog: i32,
}

impl Binder<'_> {
    fn cores(&self, groups: &[usize]) -> io::Result<Arc<[usize]>> {
        match &self.bind.thread {
            Some(set) => set.resolve(groups).map(Arc::from).map_err(io::Error::other),
            None => Ok((0..groups.len()).collect()),
        }
    }

    fn listen(
        &self,
        address: &Address,
        cores: &[usize],
        groups: &[usize],
        warn: &mut dyn FnMut(io::Error),
    ) -> io::Result<(Address, Vec<Shard>)> {
        let shards = match address {
            Address::Inet(_) if !self.global.noreuseport => {
                self.bind.shards.unwrap_or(self.global.tune.default_shards)
            }
            _ => Shards::Count(1),
        };
        let mut address = address.clone();
        let shards = share_out(shards, cores, groups).into_iter().map(|cores| {
            let socket = self.open(&address, warn)?;
            if let Address::Inet(address) = &mut address {
                address.set_port(socket.local_addr()?.as_socket().map_or(0, |local| local.port()));
            }
            Ok(Shard { socket: Arc::new(socket), cores })
        });
        let shards = shards.collect::<io::Result<_>>()?;
        Ok((address, shards))
    }

    fn open(&self, address: &Address, warn: &mut dyn FnMut(io::Error)) -> io::Result<Socket> {
        let socket = match address {
            Address::Fd(fd) => inherit(*fd)?,
            _ => self.bind_new(address)?,
        };
        let tuning = &self.global.tune.client;
        options::set_buffers(&socket, tuning)?;
        let is_tcp = !socket.local_addr()?.is_unix();
        if is_tcp {
            options::set_tcp(
                &socket,
                &self.bind.socket,
                tuning,
                &self.frontend.tcp_keep_alive,
                warn,
            )?;
            options::set_accepting(&socket, self.bind, self.backlog)?;
        }
        socket.listen(self.backlog)?;
        // `listen` resets this, so it comes after.
        if is_tcp && self.frontend.smart_accept() {
            socket.set_tcp_quickack(false)?;
        }
        Ok(socket)
    }

    fn bind_new(&self, address: &Address) -> io::Result<Socket> {
        let local = socket_address(address)?;
        let socket = self.namespaces.socket(&self.bind.socket, local.domain())?;
        if let Address::Inet(address) = address {
            options::set_before_bind(&socket, self.bind, address.is_ipv6())?;
            socket.set_reuse_port(!self.global.noreuseport)?;
        }
        if let Address::Unix(path) = address {
            remove_old_socket(path)?;
        }
        socket.bind(&local).map_err(|error| match address {
            Address::Inet(address)
                if address.port() < 1024 && error.kind() == io::ErrorKind::PermissionDenied =>
            {
                context("a port below 1024 needs root or CAP_NET_BIND_SERVICE")(error)
            }
            _ => error,
        })?;
        // Nobody can connect before `listen`, so the file is never open to the wrong users.
        if let Address::Unix(path) = address {
            set_permissions(path, self.bind.unix)?;
        }
        Ok(socket)
    }
}

fn inherit(fd: i32) -> io::Result<Socket> {
    let socket = os::inherited_socket(fd)?;
    let local = socket.local_addr()?;
    let unbound = local.is_unnamed() || local.as_socket().is_some_and(|local| local.port() == 0);
    if socket.r#type()? != Type::STREAM || unbound {
        return Err(io::Error::other("it is not a bound stream socket"));
    }
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Removes a socket that an earlier process left at `path`, and never any other file.
fn remove_old_socket(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Ok(found) if found.file_type().is_socket() => fs::remove_file(path),
        Ok(_) => Err(io::Error::other("a file that is not a socket is in the way")),
        Err(_) => Ok(()),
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
