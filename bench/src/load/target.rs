//! Where load goes, and connecting there.

use std::net::SocketAddr;
use std::sync::Arc;

use ringway_runtime::{Datagrams, Errno, Socket, until};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};
use socket2::{Domain, Type};

use super::tally::Failure;
use crate::link::Link;
use crate::server::tcp_socket;
use crate::wire::ReadError;

#[derive(Clone)]
pub(crate) struct Target {
    pub address: SocketAddr,
    pub tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
    pub way: Way,
}

#[derive(Clone)]
pub(crate) enum Way {
    Tcp,
    Udp,
    #[cfg(feature = "http3")]
    Quic(super::h3::Settings),
}

impl Target {
    /// A UDP socket, and its own address.
    pub(super) fn connect_udp(&self) -> Result<(Datagrams, SocketAddr), Failure> {
        let open = || {
            let socket = socket2::Socket::new(
                Domain::for_address(self.address),
                Type::DGRAM.nonblocking(),
                None,
            )?;
            if !matches!(self.way, Way::Udp) {
                ringway_runtime::os::widen_buffers(&socket, 4 << 20)?;
            }
            socket.connect(&self.address.into())?;
            let local = socket.local_addr()?.as_socket().unwrap_or(self.address);
            Ok((Datagrams::new(Arc::new(socket))?, local))
        };
        open().map_err(|error| Failure::Connect(Errno::from_io_error(&error).unwrap_or(Errno::IO)))
    }

    /// Starts to connect. What is written meanwhile is sent once it can be.
    pub(super) fn connect(&self) -> Result<Link, Failure> {
        let socket = tcp_socket(self.address)
            .and_then(|socket| Socket::connect(socket, &self.address.into()))
            .map_err(|error| Failure::Connect(Errno::from_io_error(&error).unwrap_or(Errno::IO)))?;
        let session = self.tls.clone().map(|(config, name)| ClientConnection::new(config, name));
        let session = session.transpose().map_err(|_| Failure::Tls)?;
        Ok(Link::new(socket, session.map(Into::into)))
    }
}

/// Waits until a connection is made, and its handshake done.
pub(super) async fn establish(link: &Link) -> Result<(), Failure> {
    until(|| link.socket.poll_connected()).await.map_err(Failure::Connect)?;
    Ok(until(|| link.poll_secured()).await.map_err(ReadError::Io)?)
}
