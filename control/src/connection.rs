//! A connection that the control core has opened, with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use ringway_tls::{Connector, Facts, Session, Target};

use crate::executor::Stream;

const READ_BYTES: usize = 4096;

pub struct Connection {
    stream: Stream,
    tls: Option<Session>,
    /// What has been read and not yet taken.
    received: Vec<u8>,
}

impl Connection {
    pub fn plain(stream: Stream) -> Self {
        Self { stream, tls: None, received: Vec::new() }
    }

    /// Shakes hands. What TLS itself refuses is an error of the kind `Other`.
    pub async fn secure(
        stream: Stream,
        connector: &Connector,
        target: Target<'_>,
    ) -> io::Result<Self> {
        let handshake = connector.connect(target).map_err(|why| io::Error::other(why.explain()))?;
        let mut own = Self { tls: Some(Session::new(handshake)), ..Self::plain(stream) };
        loop {
            own.flush().await?;
            if own.tls.as_ref().is_some_and(Session::is_established) {
                return Ok(own);
            }
            if !own.fill().await? {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "closed in the handshake",
                ));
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

    /// Whether an end of the stream was the peer's own doing. With TLS, that takes close_notify.
    pub fn has_ended_in_order(&self) -> bool {
        self.tls.as_ref().is_none_or(Session::has_peer_closed)
    }

    /// Of a plain connection on which nothing is unread.
    pub fn into_stream(self) -> Stream {
        self.stream
    }

    /// Ends TLS in good order, so that the server logs no error.
    pub async fn close(mut self) {
        let Some(session) = &mut self.tls else { return };
        session.close();
        // The work is done, whatever comes of this.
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
