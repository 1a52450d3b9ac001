//! Where load goes, and connecting there.

use std::net::SocketAddr;
use std::sync::Arc;

use ringway_runtime::{Errno, Socket, until};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};

use super::tally::Failure;
use crate::link::Link;
use crate::server::tcp_socket;
use crate::wire::ReadError;

#[derive(Clone)]
pub(crate) struct Target {
    pub address: SocketAddr,
    pub tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
}

impl Target {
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
