//! A check's connection, with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use ringway_config::script::Status;
use ringway_tls::{Connector, Facts, Session, Target};

use crate::checks::outcome::Outcome;
use crate::executor::Stream;

const READ_BYTES: usize = 4096;

pub struct Channel {
    stream: Stream,
    tls: Option<Session>,
    /// What has been read and not yet taken.
    received: Vec<u8>,
}

impl Channel {
    pub fn plain(stream: Stream) -> Self {
        Self { stream, tls: None, received: Vec::new() }
    }

    /// Shakes hands. An error is the check's outcome. No session is resumed, so each check verifies the
    /// certificate.
    pub async fn secure(
        stream: Stream,
        connector: &Connector,
        target: Target<'_>,
    ) -> Result<Self, Outcome> {
        let closed = || {
            Outcome::with_info(Status::HandshakeFailed, "Connection closed during SSL handshake")
        };
        let failed = |why| {
            Outcome::with_info(Status::HandshakeFailed, format!("SSL handshake failure: {why}"))
        };
        let broken =
            |error: io::Error| if is_reset(&error) { closed() } else { failed(error.to_string()) };
        let handshake = connector.connect(target).map_err(|error| failed(error.explain()))?;
        let mut channel = Self { tls: Some(Session::new(handshake)), ..Self::plain(stream) };
        loop {
            channel.flush().await.map_err(broken)?;
            if channel.tls.as_ref().is_some_and(Session::is_established) {
                return Ok(channel);
            }
            if !channel.fill().await.map_err(broken)? {
                return Err(closed());
            }
        }
    }

    pub fn tls(&self) -> Option<&Rc<Facts>> {
        self.tls.as_ref().map(Session::facts)
    }

    /// Our address and the peer's.
    pub fn addresses(&self) -> Option<(SocketAddr, SocketAddr)> {
        self.stream.addresses()
    }

    /// Whether ALPN has chosen this protocol.
    pub fn agreed_on(&self, protocol: &[u8]) -> bool {
        self.tls.as_ref().and_then(|tls| tls.facts().terms()?.alpn.as_deref()) == Some(protocol)
    }

    pub async fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(session) = &mut self.tls else { return self.stream.write_all(bytes).await };
        session.send(bytes).map_err(|error| io::Error::other(error.explain()))?;
        self.flush().await
    }

    /// The next bytes; none at the end of the stream.
    pub async fn read(&mut self) -> io::Result<Vec<u8>> {
        while self.received.is_empty() && self.fill().await? {}
        Ok(std::mem::take(&mut self.received))
    }

    /// Adds the next bytes to `input`, and says whether more may follow. None do once it has `limit`. A
    /// server that closes with something unread causes a reset, which here is just its end.
    pub async fn gather(&mut self, input: &mut Vec<u8>, limit: usize) -> Result<bool, Outcome> {
        let bytes = match self.read().await {
            Err(error) if is_reset(&error) => Vec::new(),
            other => other.map_err(broken)?,
        };
        input.extend_from_slice(&bytes);
        input.truncate(limit);
        Ok(!bytes.is_empty() && input.len() < limit)
    }

    /// Ends TLS in good order, so that the server logs no error.
    pub async fn close(mut self) {
        let Some(session) = &mut self.tls else { return };
        session.close();
        // The verdict is in, whatever comes of this.
        let _ = self.flush().await;
    }

    /// Reads once, and says whether the stream goes on.
    async fn fill(&mut self) -> io::Result<bool> {
        if self.tls.as_ref().is_some_and(Session::has_peer_closed) {
            return Ok(false);
        }
        let mut buffer = vec![0; READ_BYTES];
        let length = self.stream.read(&mut buffer).await?;
        match &mut self.tls {
            None => self.received.extend_from_slice(&buffer[..length]),
            Some(session) => {
                if let Err(error) = session.receive(&buffer[..length], &mut self.received) {
                    let _ = self.flush().await;
                    return Err(io::Error::other(error.explain()));
                }
            }
        }
        Ok(length > 0)
    }

    async fn flush(&mut self) -> io::Result<()> {
        let output = self.tls.as_mut().map(|session| std::mem::take(&mut session.output));
        self.stream.write_all(&output.unwrap_or_default()).await
    }
}

/// The outcome when a connection fails after it was set up.
pub fn broken(error: io::Error) -> Outcome {
    Outcome::from_error(Status::ConnectFailed, &error)
}

fn is_reset(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe)
}
