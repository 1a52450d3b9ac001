//! Opening the command sockets.

use std::os::unix::fs::{FileTypeExt, PermissionsExt, lchown};
use std::{fmt, fs, io};

use ringway_config::{AccessLevel, Address, Bind, Global, UnixPermissions};
use ringway_proxy::socket_address;
use ringway_runtime::os::inherited_socket;
use socket2::{Socket, Type};

const DEFAULT_BACKLOG: u32 = 128;

/// One address of a `stats socket`, listening. Displays as that address, with its real port.
pub struct Listener {
    pub(super) socket: Socket,
    pub(super) level: AccessLevel,
    pub(super) maxconn: Option<u32>,
    address: Address,
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

/// Opens every address. The error names the line and the cause.
pub fn bind(global: &Global) -> Result<Vec<Listener>, String> {
    let binds = &global.cli.sockets;
    let all =
        binds.iter().flat_map(|bind| bind.addresses.iter().map(move |address| (bind, address)));
    all.map(|(bind, address)| {
        listen(global, bind, address).map_err(|error| {
            format!("{}: stats socket: cannot listen on {address}: {error}", bind.location)
        })
    })
    .collect()
}

fn listen(global: &Global, bind: &Bind, address: &Address) -> io::Result<Listener> {
    let socket = match address {
        Address::Fd(fd) => inherited_socket(*fd)?,
        _ => bind_new(global, bind, address)?,
    };
    let local = socket.local_addr()?;
    if local.is_unnamed() || local.as_socket().is_some_and(|local| local.port() == 0) {
        return Err(io::Error::other("it is not a bound socket"));
    }
    socket.set_nonblocking(true)?;
    socket.listen(bind.backlog.unwrap_or(DEFAULT_BACKLOG).try_into().unwrap_or(i32::MAX))?;
    let address = local.as_socket().map_or_else(|| address.clone(), Address::Inet);
    Ok(Listener { socket, level: bind.level.unwrap_or_default(), maxconn: bind.maxconn, address })
}

fn bind_new(global: &Global, bind: &Bind, address: &Address) -> io::Result<Socket> {
    let local = socket_address(address)?;
    let socket = Socket::new(local.domain(), Type::STREAM, None)?;
    match address {
        Address::Inet(inet) => {
            socket.set_reuse_address(true)?;
            socket.set_reuse_port(!global.noreuseport)?;
            if inet.is_ipv6() && (bind.v6only || bind.v4v6) {
                socket.set_only_v6(bind.v6only)?;
            }
            if let Some(interface) = &bind.interface {
                socket.bind_device(Some(interface.as_bytes()))?;
            }
        }
        Address::Unix(path) => match fs::symlink_metadata(path) {
            Ok(found) if found.file_type().is_socket() => fs::remove_file(path)?,
            Ok(_) => return Err(io::Error::other("a file that is not a socket is in the way")),
            Err(_) => {}
        },
        _ => {}
    }
    socket.bind(&local)?;
    // Nobody can connect before `listen`, so the file is never open to the wrong users.
    if let (Address::Unix(path), UnixPermissions { mode, uid, gid }) = (address, bind.unix) {
        if uid.is_some() || gid.is_some() {
            lchown(path, uid, gid)?;
        }
        if let Some(mode) = mode {
            fs::set_permissions(path, fs::Permissions::from_mode(mode))?;
        }
    }
    Ok(socket)
}
