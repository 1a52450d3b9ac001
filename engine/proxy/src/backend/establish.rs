//! One attempt to set up a connection to a server: connect, SOCKS4, PROXY header, TLS.

use std::io;
use std::net::SocketAddr;
use std::task::{Poll, ready};

use ringway_config::Address;
use ringway_protocols::socks4;
use ringway_rules::{ConnectionError, Transaction};
use ringway_runtime::{Datagrams, Errno, Instant, Socket, poll_deadline, until};

use super::{Assignment, Key};
use crate::core::Scene;
use crate::mux::Presence;
use crate::net;
use crate::stats::Stat;
use crate::stream::Failure;
use crate::transport::Transport;

/// Why an attempt failed.
enum Setback {
    /// The server, or the way to it.
    Connection(ConnectionError),
    /// The deadline, or the client.
    Stream(Failure),
}

impl Assignment {
    /// A new connection to the server, ready for its first request by `deadline`.
    pub(super) async fn establish(
        &self,
        (scene, client): (&Scene, &impl Presence),
        txn: &mut Transaction,
        key: Option<&Key>,
        deadline: Instant,
    ) -> Result<Transport, Failure> {
        self.backend.check_client(client)?;
        self.count(Stat::Connects);
        txn.facts.server_error = ConnectionError::None;
        txn.server_tls = None;
        self.set_up((scene, client), txn, key, deadline).await.map_err(|setback| match setback {
            Setback::Connection(error) => {
                txn.facts.server_error = error;
                Failure::ConnectFailed
            }
            Setback::Stream(failure) => failure,
        })
    }

    async fn set_up(
        &self,
        (scene, client): (&Scene, &impl Presence),
        txn: &mut Transaction,
        key: Option<&Key>,
        deadline: Instant,
    ) -> Result<Transport, Setback> {
        let server = self.config();
        let target = &self.address(key).map_err(Setback::Connection)?;
        let relay = server.preamble.as_ref().and_then(|all| all.socks4).map(Address::Inet);
        let socket = self
            .dial(scene, txn, relay.as_ref().unwrap_or(target), key.and_then(|key| key.source))
            .map_err(|error| Setback::Connection(self.report(&error)))?;
        self.wait(client, deadline, || socket.poll_connected().map_err(cause)).await?;
        if relay.is_some() {
            let Address::Inet(SocketAddr::V4(target)) = target else {
                return Err(Setback::Connection(ConnectionError::NoProtocol));
            };
            socket.write(&socks4::request(*target));
            let mut reply = Vec::new();
            self.wait(client, deadline, || poll_socks4(&socket, &mut reply)).await?;
        }
        if let Some(key) = key.filter(|key| !key.proxy_header.is_empty()) {
            socket.write(&key.proxy_header);
        }
        let mut transport = Transport::new(socket);
        if let Some(settings) = server.traffic_tls() {
            let mut shaking =
                self.start_tls(scene, settings, txn, key).map_err(Setback::Connection)?;
            if let Err(setback) = self.wait(client, deadline, || shaking.poll(&transport)).await {
                self.count(Stat::HandshakeErrors);
                shaking.abandon();
                return Err(setback);
            }
            self.count(Stat::TlsHandshakes);
            // Only a resumed session lets data go before the terms are known.
            if shaking.facts().terms().is_none_or(|terms| terms.is_resumed) {
                self.count(Stat::TlsResumptions);
            }
            shaking.install(&mut transport);
        }
        Ok(transport)
    }

    /// Waits for one step of the set-up, for as long as the deadline and the client allow.
    async fn wait<T>(
        &self,
        client: &impl Presence,
        deadline: Instant,
        mut poll: impl FnMut() -> Poll<Result<T, ConnectionError>>,
    ) -> Result<T, Setback> {
        until(|| {
            if let Poll::Ready(outcome) = poll() {
                return Poll::Ready(outcome.map_err(Setback::Connection));
            }
            self.backend.check_client(client).map_err(Setback::Stream)?;
            poll_deadline(deadline).map(|()| Err(Setback::Stream(Failure::ConnectTimeout)))
        })
        .await
    }

    fn dial(
        &self,
        scene: &Scene,
        txn: &Transaction,
        address: &Address,
        guise: Option<SocketAddr>,
    ) -> io::Result<Socket> {
        let (backend, address) = (&self.backend, net::socket_address(address)?);
        let socket = net::server_socket(
            &scene.generation,
            backend.config(),
            self.server,
            (&address, guise),
            &mut drop,
        )?;
        if backend.config().nolinger {
            socket.set_linger(Some(std::time::Duration::ZERO))?;
        }
        mark(&socket, txn)?;
        Socket::connect(socket, &address)
    }

    /// A UDP socket that is connected to the server.
    pub fn datagram_socket(
        &self,
        scene: &Scene,
        txn: &Transaction,
        key: Option<&Key>,
    ) -> Result<socket2::Socket, ConnectionError> {
        let Address::Inet(address) = self.address(key)? else {
            return Err(ConnectionError::NoProtocol);
        };
        let ends = (address, key.and_then(|key| key.source));
        net::datagram_socket(&scene.generation, self.backend.config(), self.server, ends)
            .and_then(|socket| mark(&socket, txn).map(|()| socket))
            .map_err(|error| self.report(&error))
    }

    /// The same for a flow. If it is fit to become a [spare](net::spares), also whether it is IPv6.
    pub fn flow_socket(
        &self,
        scene: &Scene,
        txn: &Transaction,
        key: Option<&Key>,
    ) -> Result<(Datagrams, Option<bool>), ConnectionError> {
        let is_plain = self.backend.config().source_of(self.config()).is_none()
            && self.config().socket.namespace.is_none()
            && scene.generation.config.global.tune.server == <_>::default()
            && txn
                .directives
                .as_ref()
                .is_none_or(|own| own.server_mark.is_none() && own.server_tos.is_none());
        let plain = match self.address(key)? {
            Address::Inet(address) if is_plain => Some(address),
            _ => None,
        };
        let socket = match plain.and_then(net::spares::take) {
            Some(spare) => spare,
            None => Datagrams::new(self.datagram_socket(scene, txn, key)?.into())
                .map_err(|error| self.report(&error))?,
        };
        Ok((socket, plain.map(|address| address.is_ipv6())))
    }

    fn address(&self, key: Option<&Key>) -> Result<Address, ConnectionError> {
        let server = self.config();
        let followed = key.and_then(|key| server.address_for(key.destination?)).map(Address::Inet);
        let own = || (!server.follows_client()).then(|| server.address.clone());
        followed.or_else(own).ok_or(ConnectionError::NoProtocol)
    }

    /// Names a failure, and tells the operator if its cause lies on this host.
    fn report(&self, error: &io::Error) -> ConnectionError {
        let named = Errno::from_io_error(error).map_or(ConnectionError::Socket, cause);
        let (core, config) = (&self.backend.core, self.backend.config());
        if net::is_shortage(error) {
            core.relieve_shortage();
        } else if !matches!(
            error.kind(),
            io::ErrorKind::AddrNotAvailable
                | io::ErrorKind::AddrInUse
                | io::ErrorKind::PermissionDenied
        ) {
            return named;
        }
        let server = &config.servers[self.server].name;
        core.notice(|| format!("cannot connect to server {}/{server}: {error}", config.name));
        named
    }
}

/// `set-bc-mark` and `set-bc-tos`
fn mark(socket: &socket2::Socket, txn: &Transaction) -> io::Result<()> {
    if let Some(directives) = &txn.directives {
        directives.server_mark.map(|mark| socket.set_mark(mark)).transpose()?;
        directives.server_tos.iter().for_each(|&tos| net::set_tos(socket, tos));
    }
    Ok(())
}

/// `reply` keeps what has arrived of the proxy's reply between calls.
fn poll_socks4(socket: &Socket, reply: &mut Vec<u8>) -> Poll<Result<(), ConnectionError>> {
    loop {
        if let Some(reply) = reply.first_chunk() {
            let granted = socks4::is_granted(reply).then_some(());
            return Poll::Ready(granted.ok_or(ConnectionError::Socks4Denied));
        }
        let received = ready!(socket.poll_receive()).map_err(|_| ConnectionError::Socks4Receive)?;
        let mut buf = received.ok_or(ConnectionError::Socks4Aborted)?;
        reply.extend_from_slice(&buf.split_to(buf.len().min(socks4::REPLY_BYTES - reply.len())));
        socket.unread(buf);
    }
}

fn cause(errno: Errno) -> ConnectionError {
    match errno {
        Errno::MFILE => ConnectionError::ProcessDescriptors,
        Errno::NFILE => ConnectionError::SystemDescriptors,
        Errno::NOBUFS | Errno::NOMEM => ConnectionError::SystemMemory,
        Errno::AFNOSUPPORT | Errno::PROTONOSUPPORT => ConnectionError::NoProtocol,
        Errno::ADDRNOTAVAIL => ConnectionError::NoFreePorts,
        Errno::CONNREFUSED => ConnectionError::Refused,
        Errno::CONNRESET => ConnectionError::Reset,
        Errno::NETUNREACH | Errno::HOSTUNREACH => ConnectionError::Unreachable,
        _ => ConnectionError::Socket,
    }
}
