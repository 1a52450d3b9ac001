//! The load generator's side of an HTTP/3 connection.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;

use anyhow::{Context, Result};
use quiche::h3::Header;
use ringway_runtime::{Buf, Errno, spawn, until};
use rustls::pki_types::ServerName;

use super::plan::{Request, Response};
use super::tally::Failure;
use super::target::Target;
use crate::quic::{self, Quic, REQUEST_REJECTED};
use crate::tls::Trust;
use crate::wire::ReadError;

/// How often a request is sent again after a server that was closing refused it.
const MAX_REPEATS: usize = 3;
/// The TLS alerts about certificates, as QUIC's codes.
const CERTIFICATE_ALERTS: std::ops::RangeInclusive<u64> = 0x12a..=0x130;

pub(crate) type Settings = Arc<Mutex<quiche::Config>>;

pub(crate) fn settings(trust: Trust) -> Result<Settings> {
    let mut config = match trust {
        // quiche's own would trust the system's authorities as well.
        Trust::File(path) => {
            let mut context = boring::ssl::SslContextBuilder::new(boring::ssl::SslMethod::tls())?;
            context.set_ca_file(path).with_context(|| format!("cannot use {}", path.display()))?;
            quiche::Config::with_boring_ssl_ctx_builder(quiche::PROTOCOL_VERSION, context)?
        }
        _ => quiche::Config::new(quiche::PROTOCOL_VERSION)?,
    };
    config.verify_peer(!matches!(trust, Trust::Anyone));
    config.set_curves_list("X25519:P-256:P-384")?;
    quic::configure(&mut config)?;
    Ok(Arc::new(config.into()))
}

/// A connection that several senders share. It connects whenever it has to.
pub(super) struct Client {
    target: Target,
    settings: Settings,
    fields: Vec<Header>,
    body: Option<Buf>,
    current: RefCell<Option<Rc<Connection>>>,
    opened: Cell<u64>,
}

/// Closes when the last sender has left it.
struct Connection {
    quic: Rc<Quic>,
    /// Why it could not be set up.
    failure: Rc<Cell<Option<Failure>>>,
}

impl Client {
    pub fn new(request: &Request, settings: &Settings) -> Rc<Self> {
        let (head, body) = (&request.head, request.body.as_deref().filter(|own| !own.is_empty()));
        let length = request.body.as_ref().map(|body| body.len().to_string());
        let pseudo: [(&[u8], _); 4] = [
            (b":method", head.method_bytes()),
            (b":scheme", b"https"),
            (b":authority", head.get("host").unwrap_or_default()),
            (b":path", head.target()),
        ];
        let fields = pseudo.into_iter().chain(head.fields().filter(|(name, _)| name != b"host"));
        let fields =
            fields.chain(length.as_ref().map(|own| (&b"content-length"[..], own.as_bytes())));
        Rc::new(Self {
            target: request.target.clone(),
            settings: settings.clone(),
            fields: fields.map(|(name, value)| Header::new(name, value)).collect(),
            body: body.map(Buf::copy_from),
            current: RefCell::default(),
            opened: Cell::new(0),
        })
    }

    /// Starts to connect, if there is no connection.
    pub fn prepare(&self) {
        // The exchange will meet the same failure, and report it.
        let _ = self.connection();
    }

    /// Sends the request and reads the whole final response. Dropping this resets the stream.
    pub async fn exchange(&self) -> Result<Response, Failure> {
        for _ in 0..=MAX_REPEATS {
            let connection = self.connection()?;
            match self.attempt(&connection.quic).await {
                Ok(Some(response)) => return Ok(response),
                Ok(None) => {}
                Err(ReadError::Reset(REQUEST_REJECTED)) if !connection.quic.is_open() => {}
                Err(error) => return Err(connection.failure.get().unwrap_or(error.into())),
            }
        }
        Err(Failure::Closed)
    }

    /// How many connections were begun since the last call.
    pub fn take_opened(&self) -> u64 {
        self.opened.take()
    }

    async fn attempt(&self, quic: &Rc<Quic>) -> Result<Option<Response>, ReadError> {
        let Some(stream) = quic.open(&self.fields, self.body.is_none()).await? else {
            return Ok(None);
        };
        stream.send_body(self.body.clone()).await?;
        match stream.received().await? {
            progress if progress.breaks_promise() || progress.status < 200 => {
                Err(ReadError::Truncated)
            }
            progress => {
                Ok(Some(Response { status: progress.status, body_bytes: progress.body_bytes }))
            }
        }
    }

    fn connection(&self) -> Result<Rc<Connection>, Failure> {
        let mut current = self.current.borrow_mut();
        if let Some(connection) = current.as_ref().filter(|open| open.quic.is_open()) {
            return Ok(connection.clone());
        }
        let (socket, local) = self.target.connect_udp()?;
        let name = self.target.tls.as_ref().map(|(_, name)| name);
        let name =
            name.filter(|name| matches!(name, ServerName::DnsName(_))).map(ServerName::to_str);
        let id = quiche::ConnectionId::from_vec(fastrand::u64(..).to_be_bytes().into());
        let config = &mut self.settings.lock().unwrap_or_else(PoisonError::into_inner);
        let quic = quiche::connect(name.as_deref(), &id, local, self.target.address, config);
        let socket = Rc::new(socket);
        let quic = Quic::new(quic.map_err(|_| Failure::Tls)?, socket.clone(), local);
        let failure = Rc::<Cell<_>>::default();
        let connection = Connection { quic: quic.clone(), failure: failure.clone() };
        self.opened.update(|count| count + 1);
        spawn(async move {
            let outcome = until(|| {
                while let Poll::Ready(datagram) = socket.poll_receive()? {
                    quic.receive(datagram);
                    quic.wake_waiters();
                }
                quic.poll(|_, _| ()).map(Ok::<_, Errno>)
            });
            let outcome = outcome.await;
            failure.set(
                outcome.err().map(Failure::Connect).or_else(|| quic.inspect(handshake_failure)),
            );
            quic.abandon();
        });
        Ok(current.insert(Rc::new(connection)).clone())
    }
}

fn handshake_failure(quic: &quiche::Connection) -> Option<Failure> {
    let is_untrusted =
        quic.local_error().is_some_and(|own| CERTIFICATE_ALERTS.contains(&own.error_code));
    (!quic.is_established()).then_some(if is_untrusted { Failure::Untrusted } else { Failure::Tls })
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.quic.close();
    }
}
