//! A check's connection, with or without TLS.

use std::io;

use ringway_config::{HttpCheck, Server};
use ringway_tls::{Connector, Session, Target};

use super::outcome::{Outcome, Status};
use crate::executor::Stream;

const READ_BYTES: usize = 4096;

/// How a server's checks speak TLS. They resume no session, so each one verifies the certificate.
#[derive(Clone, Copy)]
pub struct Tls<'a> {
    connector: &'a Connector,
    target: Target<'a>,
}

impl<'a> Tls<'a> {
    /// `None` if this server's checks do not.
    pub fn new(
        server: &'a Server,
        connector: Option<&'a Connector>,
        http: Option<&'a HttpCheck>,
    ) -> Option<Self> {
        let settings = server.check_tls()?;
        let mut fields = http
            .filter(|_| settings.check_sni_auto)
            .into_iter()
            .flat_map(|own| &own.request.headers);
        let host = fields.find(|(name, _)| name.eq_ignore_ascii_case("host"));
        let host = host.map(|(_, value)| ringway_tls::without_port(value.as_bytes()));
        let alpn = settings.check_alpn.as_ref().or(settings.settings.options.alpn.as_ref());
        let target = Target {
            sni: settings.check_sni.as_deref().map(str::as_bytes).or(host),
            verify_host: settings.verify_host.as_deref(),
            alpn: alpn.map_or(&[], |protocols| protocols),
            ..Target::default()
        };
        Some(Self { connector: connector?, target })
    }
}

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

    /// Shakes hands. An error is the check's outcome.
    pub async fn secure(stream: Stream, tls: Tls<'_>) -> Result<Self, Outcome> {
        let failed = |why| {
            Outcome::with_info(Status::HandshakeFailed, format!("SSL handshake failure: {why}"))
        };
        let handshake =
            tls.connector.connect(tls.target).map_err(|error| failed(error.explain()))?;
        let mut channel = Self { tls: Some(Session::new(handshake)), ..Self::plain(stream) };
        loop {
            channel.flush().await.map_err(|error| failed(error.to_string()))?;
            if channel.tls.as_ref().is_some_and(Session::is_established) {
                return Ok(channel);
            }
            if !channel.fill().await.map_err(|error| failed(error.to_string()))? {
                return Err(failed("the server closed the connection".into()));
            }
        }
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

    /// Ends TLS in good order, so that the server logs no error.
    pub async fn close(mut self) {
        self.tls.iter_mut().for_each(Session::close);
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
