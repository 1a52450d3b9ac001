//! Opening a check's connection.

use std::io;
use std::time::{Duration, Instant};

use ringway_config::script::{Connect, Status};
use ringway_config::{Address, Carriage, Protocol};
use ringway_proxy::socket_address;
use ringway_tls::Target;

use super::Probe;
use super::channel::{broken, secure};
use super::preamble::Preamble;
use crate::checks::outcome::Outcome;
use crate::connection::Connection;
use crate::executor::Stream;

/// Where a connection goes, and what it is wrapped in.
pub struct Route<'a> {
    pub address: Address,
    pub preamble: Preamble,
    pub tls: Option<Target<'a>>,
    /// `None` leaves the choice to ALPN.
    pub protocol: Option<Protocol>,
    /// If not, a plain connection ends with a reset, and leaves no port in TIME_WAIT.
    pub lingers: bool,
    pub uses_udp: bool,
}

impl Route<'_> {
    pub fn plain(address: Address) -> Self {
        Self {
            address,
            preamble: Preamble::default(),
            tls: None,
            protocol: None,
            lingers: false,
            uses_udp: false,
        }
    }
}

impl<'a> Probe<'a> {
    /// What a `connect` rule comes to for this server, if it goes to `address`.
    pub(super) fn route(&self, connect: &'a Connect, address: Address) -> Route<'a> {
        let (server, inherits) = (self.server, connect.inherits);
        let has_tls = connect.tls || (inherits && server.check_tls().is_some());
        let tls = server.tls.as_deref().filter(|_| has_tls).map(|own| {
            let sni = connect.sni.as_ref().or(own.check_sni.as_ref().filter(|_| inherits));
            let alpn = connect.alpn.as_ref().or(own.check_alpn.as_ref().filter(|_| inherits));
            Target {
                sni: sni.map(String::as_bytes),
                verify_host: own.verify_host.as_deref(),
                alpn: alpn
                    .or(own
                        .settings
                        .options
                        .alpn
                        .as_ref()
                        .filter(|_| server.carriage != Carriage::Quic))
                    .map_or(&[], |all| all),
                ..Target::default()
            }
        });
        Route {
            preamble: Preamble::new(connect, &address, server, &self.generation.config.global),
            address,
            tls,
            protocol: connect.protocol.or(server
                .check
                .protocol
                .or(server.mux.protocol)
                .filter(|&own| own != Protocol::Quic)
                .filter(|_| inherits)),
            lingers: connect.lingers,
            uses_udp: server.check.uses_udp,
        }
    }

    /// With `timeout check`, the lesser of `inter` and `timeout connect` bounds this.
    pub(super) async fn open(&self, route: Route<'_>) -> Result<Connection, Outcome> {
        let timeouts = &self.backend.config.timeouts;
        if timeouts.check.is_some() {
            self.deadline
                .set(Instant::now() + timeouts.connect.unwrap_or(self.inter).min(self.inter));
        }
        let address = route.preamble.relay().unwrap_or(route.address);
        let opened = socket_address(&address).and_then(|address| {
            let (engine, server) = (&self.running.engine, self.place.1);
            let socket = match address.as_socket().filter(|_| route.uses_udp) {
                Some(inet) => engine.check_udp_socket(self.backend, server, inet)?,
                None => engine.check_socket(self.backend, server, &address)?,
            };
            if !route.lingers && route.tls.is_none() {
                socket.set_linger(Some(Duration::ZERO))?;
            }
            Ok((socket, address))
        });
        let (socket, address) =
            opened.map_err(|error| self.local_failure(Status::SocketError, &error))?;
        let stream = self.within(Status::ConnectTimeout, async {
            let mut stream = Stream::connect(socket, &address).await.map_err(broken)?;
            route.preamble.send(&mut stream).await.map(|()| stream).map_err(broken)
        });
        let stream = stream.await?;
        let channel = match route.tls {
            None => Connection::plain(stream),
            Some(target) => {
                let connector = self.generation.program.tls.connector(self.place.0, self.place.1);
                let connector = connector
                    .ok_or(Outcome::with_info(Status::SocketError, "it has no TLS settings"))?;
                let secure = Box::pin(secure(stream, connector, target));
                self.within(Status::HandshakeTimeout, secure).await?
            }
        };
        self.begin_exchange();
        Ok(channel)
    }

    /// The outcome of an error on this host. A shortage makes it count for nothing.
    pub(super) fn local_failure(&self, status: Status, error: &io::Error) -> Outcome {
        use nix::libc::{EAGAIN, EMFILE, ENFILE, ENOBUFS, ENOMEM};
        let is_shortage =
            matches!(error.raw_os_error(), Some(EAGAIN | EMFILE | ENFILE | ENOBUFS | ENOMEM));
        self.is_starved.set(is_shortage);
        Outcome::from_error(status, error)
    }
}
