//! The sockets of log routing: those of `dgram-bind`, and those that lead to log servers.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use ringway_config::{Address, Bind, Config};
use socket2::{SockAddr, Socket, Type};

use super::{Namespaces, Sockets, options, server_socket, socket_address, source};
use crate::Generation;
use crate::engine::StartError;

/// Asked for each `dgram-bind`, unless `tune.rcvbuf.client` is set. `net.core.rmem_max` caps it.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// One address of one `dgram-bind`.
struct Wanted<'c> {
    key: String,
    frontend: usize,
    bind: &'c Bind,
    address: SocketAddr,
}

impl Sockets {
    /// Adds a socket for each address of each `dgram-bind`: one of `held`, or a new one.
    pub(super) fn open_syslog(&mut self, config: &Config, held: &Self) -> Result<(), StartError> {
        let all = wanted(config);
        let namespaces =
            Namespaces::open(all.iter().map(|it| (&it.bind.socket, &it.bind.location)))?;
        for Wanted { key, frontend, bind, address } in all {
            let open = || {
                let local = SockAddr::from(address);
                let socket = namespaces.socket(&bind.socket, local.domain(), Type::DGRAM)?;
                options::set_before_bind(&socket, bind, address.is_ipv6())?;
                // With datagrams, this one would let any user's socket take them over.
                socket.set_reuse_address(false)?;
                socket.set_reuse_port(!config.global.noreuseport && address.port() != 0)?;
                socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
                options::set_buffers(&socket, &config.global.tune.client)?;
                socket.bind(&local).map(|()| Arc::new(socket))
            };
            let blame = |error: io::Error| StartError {
                is_address_in_use: error.kind() == io::ErrorKind::AddrInUse,
                text: format!(
                    "{}: log-forward {}: cannot listen on udp@{address}: {error}",
                    bind.location, config.frontends[frontend].name
                ),
            };
            let socket = held.get(&key).first().cloned().map_or_else(open, Ok).map_err(blame)?;
            self.insert(key, socket);
        }
        Ok(())
    }

    /// The socket of each address of each `dgram-bind`, with the index of its frontend.
    pub fn for_syslog(&self, config: &Config) -> Vec<(usize, Arc<Socket>)> {
        let all = wanted(config).into_iter();
        all.filter_map(|it| Some((it.frontend, self.get(&it.key).first()?.clone()))).collect()
    }
}

fn wanted(config: &Config) -> Vec<Wanted<'_>> {
    let mut all: Vec<Wanted> = Vec::new();
    for (frontend, own) in config.frontends.iter().enumerate() {
        for bind in own.forwarding.iter().flat_map(|it| &it.datagram_binds) {
            for address in &bind.addresses {
                let &Address::Inet(address) = address else { continue };
                let key = format!(
                    "syslog udp@{address} for={} namespace={} interface={} flags={}{}{} #{}",
                    if address.port() == 0 { &own.name } else { "" },
                    bind.socket.namespace.as_deref().unwrap_or_default(),
                    bind.interface.as_deref().unwrap_or_default(),
                    u8::from(bind.transparent),
                    u8::from(bind.v4v6),
                    u8::from(bind.v6only),
                    all.iter().filter(|earlier| earlier.address == address).count(),
                );
                all.push(Wanted { key, frontend, bind, address });
            }
        }
    }
    all
}

impl Generation {
    /// A non-blocking socket for a server of a backend in `mode log`, and where to connect it to.
    pub fn log_socket(&self, backend: usize, index: usize) -> io::Result<(Socket, SockAddr)> {
        let config = &self.config.backends[backend];
        let server = &config.servers[index];
        if server.is_unresolved {
            return Err(io::Error::other("its name has no address"));
        }
        let address = socket_address(&server.address)?;
        if !server.is_datagram() {
            return Ok((server_socket(self, config, index, (&address, None), &mut drop)?, address));
        }
        let socket = self.namespaces.socket(&server.socket, address.domain(), Type::DGRAM)?;
        if let Some(source) = config.source_of(server).filter(|_| !address.is_unix()) {
            source::bind(&socket, address.domain(), source, None)?;
        }
        Ok((socket, address))
    }
}
