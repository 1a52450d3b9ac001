//! What rules and logs can know of one connection's TLS.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use ringway_config::ciphers::{CURVES, Suite, TLS12_SUITES, TLS13_SUITES};
use ringway_protocols::tls::ClientHello;
use rustls::pki_types::CertificateDer;

use crate::shards::lock;
use crate::{Certificate, Error, Identity, Verdict};

/// Shared between a connection and its streams, and filled in as the handshake goes.
#[derive(Debug, Default)]
pub struct Facts {
    pub(crate) terms: OnceCell<Terms>,
    error: OnceCell<Error>,
    pub(crate) got_early_data: Cell<bool>,
    is_complete: Cell<bool>,
    /// The streams that wait for the handshake. Early data is bounded, and so are they.
    waiters: RefCell<Vec<Waker>>,
}

impl Facts {
    /// The facts of a connection that has completed a handshake with these terms.
    pub fn of(terms: Terms) -> Self {
        Self { terms: terms.into(), is_complete: true.into(), ..Self::default() }
    }

    /// Known once the handshake has ended, well or badly, or has let early data in.
    pub fn terms(&self) -> Option<&Terms> {
        self.terms.get()
    }

    /// The first thing that went wrong.
    pub fn error(&self) -> Option<&Error> {
        self.error.get()
    }

    pub fn fail(&self, error: &Error) {
        self.error.get_or_init(|| error.clone());
    }

    /// Whether the client ever sent early data that was accepted.
    pub fn got_early_data(&self) -> bool {
        self.got_early_data.get()
    }

    /// Whether all that has been received so far is early data, and so may be a replay.
    #[inline]
    pub fn is_early(&self) -> bool {
        self.got_early_data.get() && !self.is_complete.get()
    }

    /// Ready when [`Self::is_early`] no longer holds.
    pub fn poll_confirmed(&self, context: &Context) -> Poll<()> {
        if !self.is_early() {
            return Poll::Ready(());
        }
        let mut waiters = self.waiters.borrow_mut();
        if !waiters.iter().any(|waker| waker.will_wake(context.waker())) {
            waiters.push(context.waker().clone());
        }
        Poll::Pending
    }

    /// For another library's handshake, which has ended or has let early data in.
    pub fn settle(&self, terms: impl FnOnce() -> Terms, got_early_data: bool) {
        self.terms.get_or_init(terms);
        self.got_early_data.set(got_early_data);
    }

    /// The handshake has succeeded.
    pub fn complete(&self) {
        self.is_complete.set(true);
        self.waiters.take().into_iter().for_each(Waker::wake);
    }
}

/// What a handshake settled. One that failed leaves out what it did not get to.
#[derive(Debug, Default)]
pub struct Terms {
    /// IANA's numbers.
    pub version: Option<u16>,
    pub suite: Option<u16>,
    pub group: Option<u16>,
    pub sni: Option<Box<[u8]>>,
    pub alpn: Option<Box<[u8]>>,
    pub is_resumed: bool,
    /// The certificate of a listener.
    pub identity: Option<Arc<Identity>>,
    /// The peer's own certificate, then what it sent with it.
    pub peer_chain: Vec<CertificateDer<'static>>,
    /// Of a client's certificate.
    pub verdict: Verdict,
    /// The authority that a client's chain verified up to.
    pub root: Option<Arc<[u8]>>,
    pub client_random: Option<[u8; 32]>,
    pub server_random: Option<[u8; 32]>,
    pub session_id: Box<[u8]>,
    /// The ClientHello, with `tune.ssl.capture-buffer-size`.
    pub hello: Option<Box<[u8]>>,
    /// By their labels in an `SSLKEYLOGFILE`, with `tune.ssl.keylog`.
    pub secrets: Secrets,
}

impl Terms {
    /// `TLSv1.2` or `TLSv1.3`.
    pub fn version_name(&self) -> Option<&'static str> {
        Some(if self.version? == 0x0304 { "TLSv1.3" } else { "TLSv1.2" })
    }

    pub fn cipher(&self) -> Option<&'static Suite> {
        TLS13_SUITES.iter().chain(&TLS12_SUITES).find(|suite| Some(suite.id) == self.suite)
    }

    pub fn curve_name(&self) -> Option<&'static str> {
        CURVES.iter().find(|(id, _)| Some(*id) == self.group).map(|(_, names)| names[0])
    }

    /// Parses the peer's certificate.
    pub fn peer_certificate(&self) -> Option<Certificate<'_>> {
        Certificate::parse(self.peer_chain.first()?)
    }

    /// Parses the listener's certificate.
    pub fn own_certificate(&self) -> Option<Certificate<'_>> {
        Certificate::parse(self.identity.as_ref()?.der())
    }

    pub fn client_hello(&self) -> Option<ClientHello<'_>> {
        ClientHello::parse(self.hello.as_ref()?)
    }
}

/// A connection's secrets. They never show in debugging output.
#[derive(Default)]
pub struct Secrets(Vec<(Box<str>, Box<[u8]>)>);

impl Secrets {
    pub fn add(&mut self, label: &str, secret: &[u8]) {
        self.0.push((label.into(), secret.into()));
    }

    pub fn get(&self, label: &str) -> Option<&[u8]> {
        self.0.iter().find(|(own, _)| **own == *label).map(|(_, secret)| &**secret)
    }
}

impl std::fmt::Debug for Secrets {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(label, _)| label)).finish()
    }
}

/// Collects the secrets of one handshake.
#[derive(Debug, Default)]
pub(crate) struct SecretLog(Mutex<Secrets>);

impl SecretLog {
    pub fn take(&self) -> Secrets {
        std::mem::take(&mut lock(&self.0))
    }
}

impl rustls::KeyLog for SecretLog {
    fn log(&self, label: &str, _: &[u8], secret: &[u8]) {
        lock(&self.0).add(label, secret);
    }
}
