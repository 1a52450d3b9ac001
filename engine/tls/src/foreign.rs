//! What another TLS library needs to make the same choices. QUIC's handshakes run in BoringSSL.

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::sign::CertifiedKey;

use crate::algorithms::{Algorithms, Schemes};

/// A chain, and a key that never leaves this library.
#[derive(Clone, Debug)]
pub struct Credential(pub(crate) Arc<CertifiedKey>);

impl Credential {
    pub fn chain(&self) -> &[CertificateDer<'static>] {
        &self.0.cert
    }

    pub fn ocsp_response(&self) -> Option<&[u8]> {
        self.0.ocsp.as_deref()
    }

    /// `None` if the key or the settings do not allow `scheme`.
    pub fn sign(&self, scheme: u16, message: &[u8]) -> Option<Vec<u8>> {
        self.0.key.choose_scheme(&[scheme.into()])?.sign(message).ok()
    }
}

/// The algorithms that one end allows, by IANA's numbers.
pub struct Allowed {
    pub suites: Vec<u16>,
    pub groups: Vec<u16>,
    pub own_schemes: Vec<u16>,
    pub peer_schemes: Vec<u16>,
}

impl Allowed {
    pub(crate) fn new(algorithms: &Algorithms, own: &Schemes, peer: &Schemes) -> Self {
        let numbers = |schemes: &Schemes| schemes.list().into_iter().map(u16::from).collect();
        let provider = &algorithms.provider;
        Self {
            suites: provider.cipher_suites.iter().map(|suite| suite.suite().into()).collect(),
            groups: provider.kx_groups.iter().map(|group| group.name().into()).collect(),
            own_schemes: numbers(own),
            peer_schemes: numbers(peer),
        }
    }
}
