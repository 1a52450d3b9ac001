//! Making sockets: listening ones, and those that lead to servers.

mod bind;
mod descriptors;
mod namespaces;
mod options;
mod sockets;
mod source;
pub mod spares;
mod syslog;

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::io;
use std::net::SocketAddr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use ringway_config::{Address, Backend};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::generation::Generation;

pub use bind::Binder;
pub use descriptors::{Descriptors, is_shortage, raise_descriptor_limit};
pub use namespaces::Namespaces;
pub use options::{prepare_silent_drop, set_tos};
pub use sockets::{Sockets, wanted};

/// The size of `sun_path`.
const UNIX_PATH_BYTES: usize = 108;

/// Each buffer of a UDP socket that many clients share, or that carries QUIC.
pub const DATAGRAM_BUFFER_BYTES: i32 = 4 << 20;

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
    (address, guise): (&SockAddr, Option<SocketAddr>),
    warn: &mut dyn FnMut(io::Error),
) -> io::Result<Socket> {
    let options = &backend.servers[server].socket;
    let socket = generation.namespaces.socket(options, address.domain(), Type::STREAM)?;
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

/// The same for UDP. It is connected.
pub fn datagram_socket(
    generation: &Generation,
    backend: &Backend,
    server: usize,
    (address, guise): (SocketAddr, Option<SocketAddr>),
) -> io::Result<Socket> {
    let (server, domain) = (&backend.servers[server], Domain::for_address(address));
    let socket = generation.namespaces.socket(&server.socket, domain, Type::DGRAM)?;
    options::set_buffers(&socket, &generation.config.global.tune.server)?;
    if let Some(source) = backend.source_of(server) {
        source::bind(&socket, domain, source, guise)?;
    }
    socket.connect(&address.into()).map(|()| socket)
}

/// This thread's socket that is connected to nothing. It stands for that of a client which has none.
pub fn placeholder() -> io::Result<Arc<Socket>> {
    thread_local! {
        static SOCKET: OnceCell<Arc<Socket>> = const { OnceCell::new() };
    }
    SOCKET.with(|shared| match shared.get() {
        Some(socket) => Ok(socket.clone()),
        None => {
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            Ok(shared.get_or_init(|| socket.into()).clone())
        }
    })
}

/// Puts what was being done in front of an error's text.
fn context(doing: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{doing}: {error}"))
}
