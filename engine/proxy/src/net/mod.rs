//! Making sockets: listening ones, and those that lead to servers.

mod bind;
mod descriptors;
mod namespaces;
mod options;
mod sockets;
mod source;
mod syslog;

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use ringway_config::{Address, Backend};
use socket2::{SockAddr, Socket};

use crate::generation::Generation;

pub use bind::Binder;
pub use descriptors::{Descriptors, is_shortage, raise_descriptor_limit};
pub use namespaces::Namespaces;
pub use options::{prepare_silent_drop, set_tos};
pub use sockets::{Sockets, wanted};

/// The size of `sun_path`.
const UNIX_PATH_BYTES: usize = 108;

/// The kernel's form of `address`. An inherited descriptor has none.
pub fn socket_address(address: &Address) -> io::Result<SockAddr> {
    match address {
        Address::Inet(address) => Ok((*address).into()),
        Address::Unix(path) => SockAddr::unix(path),
        Address::Abstract { name, padded } => {
            let mut path = [b"\0", name.as_bytes()].concat();
            if *padded {
                path.resize(path.len().max(UNIX_PATH_BYTES), 0);
            }
            SockAddr::unix(OsStr::from_bytes(&path))
        }
        Address::Fd(_) | Address::Reverse(_) => Err(io::ErrorKind::InvalidInput.into()),
    }
}

/// A non-blocking socket for reaching a server at `address`, with all of that server's options.
/// `guise` is the address for `usesrc`. `warn` hears of an option that the socket can do without.
pub fn server_socket(
    generation: &Generation,
    backend: &Backend,
    server: usize,
    (address, guise): (&SockAddr, Option<std::net::SocketAddr>),
    warn: &mut dyn FnMut(io::Error),
) -> io::Result<Socket> {
    let options = &backend.servers[server].socket;
    let socket = generation.namespaces.socket(options, address.domain())?;
    options::set_buffers(&socket, &generation.config.global.tune.server)?;
    if !address.is_unix() {
        let tuning = &generation.config.global.tune.server;
        options::set_tcp(&socket, options, tuning, &backend.tcp_keep_alive, warn)?;
        if let Some(source) = backend.source_of(&backend.servers[server]) {
            source::bind(&socket, address.domain(), source, guise)?;
        }
    }
    Ok(socket)
}

/// Puts what was being done in front of an error's text.
fn context(doing: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{doing}: {error}"))
}
