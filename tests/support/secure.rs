//! One end of a TLS connection, on rustls's own record layer, driven by the test.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::sync::Arc;

use ringway_tls::rustls::crypto::{CryptoProvider, aws_lc_rs};
use ringway_tls::rustls::{self, ClientConfig, ClientConnection, Connection, ServerConfig};
use ringway_tls::rustls::{RootCertStore, ServerConnection, SupportedProtocolVersion};
use socket2::Socket;

use super::{GET, Holder, Origin, Peer, Pki};

pub const TLS12: &SupportedProtocolVersion = &rustls::version::TLS12;
pub const TLS13: &SupportedProtocolVersion = &rustls::version::TLS13;

impl Pki {
    /// A client that trusts the root. Connections made with it share their sessions.
    pub fn client(&self, version: &'static SupportedProtocolVersion) -> ClientConfig {
        self.client_with(version, None, |_| ())
    }

    pub fn client_with(
        &self,
        version: &'static SupportedProtocolVersion,
        holder: Option<&Holder>,
        change: impl FnOnce(&mut CryptoProvider),
    ) -> ClientConfig {
        let (mut provider, mut roots) = (aws_lc_rs::default_provider(), RootCertStore::empty());
        change(&mut provider);
        roots.add(self.root.der.clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(provider.into());
        let builder =
            builder.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots);
        match holder.map(Holder::chain_and_key) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
            None => builder.with_no_client_auth(),
        }
    }
}

impl Holder {
    pub fn server(&self) -> ServerConfig {
        let builder = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        let (builder, (chain, key)) =
            (builder.with_safe_default_protocol_versions(), self.chain_and_key());
        builder.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap()
    }
}

/// Its handshake happens as it is first used.
pub struct Secure {
    pub tls: Connection,
    pub socket: Socket,
}

impl Secure {
    pub fn connect(address: SocketAddr, config: &ClientConfig, name: &str) -> Self {
        let name = name.to_owned().try_into().unwrap();
        Self::on(
            Peer::connect(address),
            ClientConnection::new(config.clone().into(), name).unwrap(),
        )
    }

    pub fn accept(origin: &Origin, config: &Arc<ServerConfig>) -> Self {
        Self::on(origin.accept(), ServerConnection::new(config.clone()).unwrap())
    }

    fn on(peer: Peer, tls: impl Into<Connection>) -> Self {
        let mut secure = Self { tls: tls.into(), socket: peer.socket().try_clone().unwrap() };
        secure.tls.set_buffer_limit(None);
        secure
    }

    /// What would be sent next, for the test to send in its own way.
    pub fn take_output(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        while self.tls.write_tls(&mut bytes).unwrap() > 0 {}
        bytes
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let bytes = self.take_output();
        self.socket.write_all(&bytes)
    }

    /// Reads once, and sends nothing.
    pub fn pull(&mut self) -> io::Result<()> {
        let count = self.tls.read_tls(&mut self.socket)?;
        self.tls.process_new_packets().map_err(io::Error::other)?;
        if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    pub fn shake(&mut self) -> io::Result<&mut Self> {
        self.flush()?;
        while self.tls.is_handshaking() {
            let pulled = self.pull();
            pulled.and(self.flush())?;
        }
        Ok(self)
    }

    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.try_send(bytes.as_ref()).unwrap();
        self
    }

    fn try_send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.shake()?.tls.writer().write_all(bytes)?;
        self.flush()
    }

    /// Sends the hello with `text` as early data, and no more. Says what went on the wire.
    #[track_caller]
    pub fn send_early(&mut self, text: &str) -> Vec<u8> {
        let Connection::Client(client) = &mut self.tls else { panic!("a server") };
        client.early_data().expect("a session for early data").write_all(text.as_bytes()).unwrap();
        let bytes = self.take_output();
        self.socket.write_all(&bytes).unwrap();
        bytes
    }

    pub fn close_notify(&mut self) -> &mut Self {
        self.tls.send_close_notify();
        self.flush().unwrap();
        self
    }

    fn try_head(&mut self) -> io::Result<String> {
        let (mut head, mut byte) = (Vec::new(), [0]);
        while !head.ends_with(b"\r\n\r\n") {
            self.read_exact(&mut byte)?;
            head.extend(byte);
        }
        Ok(String::from_utf8(head).unwrap())
    }

    #[track_caller]
    pub fn head(&mut self) -> String {
        self.shake().unwrap().try_head().unwrap()
    }

    /// The status and body of the next response, which has a `content-length`. Sends nothing.
    pub fn response(&mut self) -> io::Result<(u16, String)> {
        let head = self.try_head()?;
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.expect("a length").parse().unwrap()];
        self.read_exact(&mut body)?;
        Ok((head[9..12].parse().unwrap(), String::from_utf8(body).unwrap()))
    }

    /// The body that answers a plain GET, if one does.
    pub fn try_get(&mut self) -> Option<String> {
        self.try_send(GET.as_bytes()).and_then(|_| self.response()).ok().map(|(_, body)| body)
    }

    /// The body that answers a plain GET, or the error as text.
    pub fn get(&mut self) -> String {
        // A write can fail because of an alert that is still to be read.
        let sent = self.try_send(GET.as_bytes());
        match (self.response(), sent) {
            (Ok((_, body)), _) => body,
            (_, Err(error)) if error.kind() == io::ErrorKind::Other => error.to_string(),
            (Err(error), _) => error.to_string(),
        }
    }

    /// All that remains, and whether close_notify ended it.
    pub fn rest(&mut self) -> (Vec<u8>, bool) {
        let mut bytes = Vec::new();
        let is_whole = self.read_to_end(&mut bytes).is_ok();
        (bytes, is_whole)
    }
}

impl Read for Secure {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.tls.reader().read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.pull()?,
                outcome => return outcome,
            }
        }
    }
}

/// The body that a new connection gets for a plain GET to `a.test`, or the error as text.
pub fn fetch(address: SocketAddr, config: &ClientConfig) -> String {
    Secure::connect(address, config, "a.test").get()
}
