//! A TLS handshake on a socket, up to the point where the connection can carry data.

use std::rc::Rc;
use std::task::{Poll, ready};

use ringway_rules::ConnectionError;
use ringway_runtime::Socket;
use ringway_tls::{Error, Facts, Failure, Handshake};

use super::Transport;
use super::limits::{Slot, Ticket, TlsLimits};
use super::tls::{Layer, send_at_once};
use crate::trace;
use crate::tracing::Subject;

/// Whether what is first written to a server goes as early data, if the session allows that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EarlyData {
    Off,
    /// The connection fails if the server refuses it.
    Once,
    /// It is sent again after the handshake if the server refuses it.
    Repeated,
}

/// A handshake in progress. Its owner keeps the deadline.
pub struct Shaking {
    handshake: Box<Handshake>,
    limits: Rc<TlsLimits>,
    slot: Slot,
    /// A client's handshake waits its turn. One with a server is part of an established stream.
    ticket: Option<Ticket>,
    early_data: EarlyData,
    /// Whether to spare the work for a client that has already closed.
    aborts_on_close: bool,
}

impl Shaking {
    pub fn with_client(
        handshake: Handshake,
        limits: &Rc<TlsLimits>,
        aborts_on_close: bool,
    ) -> Result<Self, ConnectionError> {
        let shaking = Self::with_server(handshake, limits, EarlyData::Off)?;
        Ok(Self { ticket: Some(limits.ticket()), aborts_on_close, ..shaking })
    }

    pub fn with_server(
        handshake: Handshake,
        limits: &Rc<TlsLimits>,
        early_data: EarlyData,
    ) -> Result<Self, ConnectionError> {
        Ok(Self {
            slot: limits.take_slot().ok_or(ConnectionError::TlsTooMany)?,
            handshake: Box::new(handshake),
            limits: limits.clone(),
            ticket: None,
            early_data,
            aborts_on_close: false,
        })
    }

    pub fn facts(&self) -> &Rc<Facts> {
        self.handshake.facts()
    }

    /// Ready when the handshake is complete, or has got far enough for early data.
    pub fn poll(&mut self, transport: &Transport) -> Poll<Result<(), ConnectionError>> {
        let outcome = ready!(self.advance(transport));
        let (subject, facts) = (|| Subject::of_socket(&transport.options()), self.facts());
        let peer = if self.ticket.is_some() { "client" } else { "server" };
        match (outcome, facts.terms()) {
            (Err(error), _) => trace!(
                Ssl,
                Error,
                Error,
                subject(),
                "with a {peer}: {}{}",
                error.message(),
                facts.error().map(|why| format!(" ({})", why.explain())).unwrap_or_default()
            ),
            (Ok(()), Some(terms)) => trace!(
                Ssl,
                User,
                Handshake,
                subject(),
                "with a {peer}: {} {} sni={} alpn={} resumed={}",
                terms.version_name().unwrap_or("-"),
                terms.cipher().map_or("-", |suite| suite.name),
                terms.sni.as_deref().unwrap_or(b"-").escape_ascii(),
                terms.alpn.as_deref().unwrap_or(b"-").escape_ascii(),
                terms.is_resumed
            ),
            (Ok(()), None) => trace!(Ssl, User, Handshake, subject(), "with a {peer}: early data"),
        }
        Poll::Ready(outcome)
    }

    fn advance(&mut self, transport: &Transport) -> Poll<Result<(), ConnectionError>> {
        let socket = &transport.socket;
        loop {
            let output = self.handshake.take_output();
            if !output.is_empty() {
                let subject = || Subject::of_socket(&socket.options());
                trace!(
                    Ssl,
                    Proto,
                    Frame,
                    subject(),
                    "sent {} bytes of the handshake",
                    output.len()
                );
                socket.write(&output);
            }
            let sends_early = self.early_data != EarlyData::Off && self.handshake.may_send_early();
            if sends_early || self.handshake.is_complete() || self.facts().is_early() {
                return Poll::Ready(Ok(()));
            }
            ready!(socket.poll_readable());
            if !socket.has_input() || (self.aborts_on_close && self.is_forsaken(socket)) {
                return Poll::Ready(Err(self.cause_of_end(socket)));
            }
            let handshake = &mut *self.handshake;
            let mut work = || take_in(handshake, socket);
            let outcome = match &self.ticket {
                Some(ticket) => ready!(ticket.poll_work(work)),
                None => work(),
            };
            if let Err(error) = outcome {
                send_at_once(socket, &self.handshake.take_output());
                return Poll::Ready(Err(self.cause(&error)));
            }
        }
    }

    /// Puts TLS on the transport, after [`Self::poll`] has succeeded.
    pub fn install(self, transport: &mut Transport) {
        let Self { handshake, limits, slot, early_data, .. } = self;
        let layer = Layer::new(handshake, early_data, limits.record_bytes, slot, &transport.socket);
        transport.tls = Some(layer);
    }

    /// Leaves in the facts how far a handshake got that will not go on.
    pub fn abandon(mut self) {
        self.handshake.abandon();
    }

    /// A client that closed behind its hello cannot finish. Later, a close may follow a request.
    fn is_forsaken(&self, socket: &Socket) -> bool {
        !self.handshake.has_begun() && socket.poll_peer_closed().is_ready()
    }

    fn cause_of_end(&self, socket: &Socket) -> ConnectionError {
        match socket.poll_peer_closed() {
            _ if self.handshake.has_begun() => ConnectionError::TlsHandshake,
            Poll::Ready(Err(_)) => ConnectionError::TlsAborted,
            _ => ConnectionError::TlsEmpty,
        }
    }

    fn cause(&self, error: &Error) -> ConnectionError {
        match error.failure {
            Failure::Authority => ConnectionError::TlsClientChain,
            Failure::Certificate => ConnectionError::TlsClientCertificate,
            Failure::Name if self.facts().terms().is_some_and(|terms| terms.sni.is_some()) => {
                ConnectionError::TlsSniMismatch
            }
            Failure::Name => ConnectionError::TlsHostMismatch,
            _ => ConnectionError::TlsHandshake,
        }
    }
}

/// Gives the handshake one slice of what has arrived.
fn take_in(handshake: &mut Handshake, socket: &Socket) -> Result<(), Error> {
    if let Poll::Ready(Ok(Some(buf))) = socket.poll_receive() {
        handshake.receive(&buf)?;
    }
    if !handshake.has_output() && !socket.has_input() {
        // Nothing will carry our acknowledgement, and the peer may hold its next bytes until it
        // has one. This fails on a Unix socket, which needs none.
        let _ = socket.options().set_tcp_quickack(true);
    }
    Ok(())
}
