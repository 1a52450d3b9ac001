//! What rustls asks during one client's handshake. rustls does not tell its callbacks which
//! connection they serve, so each handshake has its own, and they keep notes.

use std::sync::{Arc, Mutex};

use ringway_config::Verify;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ProducesTickets, StoresServerSessions};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use super::profile::Profile;
use super::resumption::Stamp;
use crate::shards::lock;
use crate::verify::{self, Fault, Peer};
use crate::{Certificate, Error, Failure, Terms};

/// A session holds the client's chain, and a ticket must fit the hello that brings it back.
const MAX_TICKET_SESSION_BYTES: usize = 16 << 10;

#[derive(Debug)]
pub(crate) struct Exchange {
    pub(super) profile: Arc<Profile>,
    pub(super) uses_tickets: bool,
    pub(super) uses_cache: bool,
    pub(super) notes: Mutex<Notes>,
}

#[derive(Debug, Default)]
pub(super) struct Notes {
    /// What the client sent in this handshake, and what came of verifying it.
    chain: Vec<CertificateDer<'static>>,
    verified: Option<Stamp>,
    fault: Option<Fault>,
    /// Of the last session that the client offered and that was found.
    restored: Option<Stamp>,
}

impl Exchange {
    /// Why the client's certificate was refused, if it was.
    pub fn refusal(&self) -> Option<Error> {
        let fault = lock(&self.notes).fault?;
        Some(fault.error().of(if fault.depth == 0 {
            Failure::Certificate
        } else {
            Failure::Authority
        }))
    }

    /// Adds what is known of the client's certificate.
    pub fn report(&self, terms: &mut Terms) {
        let mut notes = lock(&self.notes);
        if terms.peer_chain.is_empty() {
            terms.peer_chain = std::mem::take(&mut notes.chain);
        }
        let stamp = notes.verified.or(notes.restored.filter(|_| terms.is_resumed));
        if let Some(stamp) = stamp.filter(|_| !terms.peer_chain.is_empty()) {
            let root = self.profile.trust.as_ref().zip(stamp.root);
            terms.root = root.and_then(|(trust, at)| trust.authorities.get(at as usize).cloned());
            terms.verdict = stamp.verdict;
        }
    }

    fn fresh_stamp(&self) -> Stamp {
        Stamp { policy: self.profile.policy, issued: UnixTime::now().as_secs(), ..Stamp::default() }
    }

    /// Where clients are verified, a resumed session keeps the age of the handshake that did it.
    /// Otherwise a client could renew its tickets for ever, past its certificate's end.
    fn stamp(&self, session: &[u8]) -> Vec<u8> {
        let notes = lock(&self.notes);
        let restored = notes.restored.filter(|_| self.profile.trust.is_some());
        notes.verified.or(restored).unwrap_or_else(|| self.fresh_stamp()).wrap(session)
    }

    fn restore(&self, stamped: &[u8]) -> Option<Vec<u8>> {
        let (stamp, session) = Stamp::unwrap(stamped)?;
        let age = UnixTime::now().as_secs().abs_diff(stamp.issued);
        if stamp.policy != self.profile.policy || age > self.profile.resumption.lifetime.as_secs() {
            return None;
        }
        lock(&self.notes).restored = Some(stamp);
        Some(session.to_vec())
    }
}

impl ClientCertVerifier for Exchange {
    fn offer_client_auth(&self) -> bool {
        self.profile.settings.verify != Verify::None
    }

    fn client_auth_mandatory(&self) -> bool {
        self.profile.settings.verify == Verify::Required
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        let trust = self.profile.trust.as_ref().filter(|_| !self.profile.settings.no_ca_names);
        trust.map_or(&[], |trust| &trust.names)
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        let settings = &self.profile.settings;
        let trust = self.profile.trust.as_ref().ok_or(CertificateError::UnknownIssuer)?;
        let parsed = Certificate::parse(leaf).ok_or(CertificateError::BadEncoding)?;
        let findings = trust.verify(parsed, sent, Peer::Client, now);
        let (verdict, fault) = findings.judge(settings.crt_ignore, settings.ca_ignore);
        let root = findings.root.filter(|_| findings.faults.is_empty()).map(|root| root as u32);
        let mut notes = lock(&self.notes);
        notes.chain = vec![leaf.clone().into_owned()];
        notes.verified = Some(Stamp { verdict, root, ..self.fresh_stamp() });
        notes.fault = fault;
        fault.map_or(Ok(ClientCertVerified::assertion()), |fault| Err(fault.alert()))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify::check_handshake(
            &self.profile.algorithms,
            Peer::Client,
            false,
            message,
            leaf,
            signed,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify::check_handshake(&self.profile.algorithms, Peer::Client, true, message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.profile.algorithms.client_schemes.list()
    }
}

impl ProducesTickets for Exchange {
    fn enabled(&self) -> bool {
        self.uses_tickets
    }

    fn lifetime(&self) -> u32 {
        self.profile.resumption.lifetime.as_secs() as u32
    }

    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        match &self.profile.ticket_keys {
            _ if session.len() > MAX_TICKET_SESSION_BYTES => None,
            Some(keys) => keys.seal(self.stamp(session)),
            None => self.profile.resumption.tickets.encrypt(&self.stamp(session)),
        }
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        self.restore(&match &self.profile.ticket_keys {
            _ if !self.uses_tickets => return None,
            Some(keys) => keys.open(ticket)?,
            None => self.profile.resumption.tickets.decrypt(ticket)?,
        })
    }
}

impl StoresServerSessions for Exchange {
    fn put(&self, key: Vec<u8>, session: Vec<u8>) -> bool {
        self.uses_cache && self.profile.resumption.store(key, self.stamp(&session))
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        let cache = self.profile.resumption.cache.as_ref()?;
        self.restore(&cache.with(&key.to_vec(), |stamped| Some(stamped.clone()))?)
    }

    /// TLS 1.3 takes its sessions out, so early data cannot be replayed to this process.
    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.restore(&self.profile.resumption.cache.as_ref()?.remove(&key.to_vec())?)
    }

    fn can_cache(&self) -> bool {
        self.uses_cache
    }
}
