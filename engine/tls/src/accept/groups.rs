//! Which group a client's key exchange uses.
//!
//! Left to itself, rustls ranks P-384 above X25519 whatever the configured order is. Most clients
//! list both and send a key for X25519, so each would pay a further round trip and a slower curve.
//! Hence rustls is given just the one group that is chosen here.

use std::sync::Arc;

use ringway_protocols::tls::{ClientHello, numbers};
use rustls::ProtocolVersion;
use rustls::crypto::CryptoProvider;

/// A provider for each of a bind's groups, in its order.
#[derive(Debug)]
pub(super) struct Groups(Vec<Arc<CryptoProvider>>);

impl Groups {
    pub fn new(all: &CryptoProvider) -> Self {
        let only = |&group| Arc::new(CryptoProvider { kx_groups: vec![group], ..all.clone() });
        Self(all.kx_groups.iter().map(only).collect())
    }

    /// The first group that the client has sent a key for, or else the first that it has. Only
    /// resistance to quantum computers is worth asking for another key.
    pub fn choose(&self, hello: &ClientHello, is_tls13: bool) -> Option<&Arc<CryptoProvider>> {
        let version = if is_tls13 { ProtocolVersion::TLSv1_3 } else { ProtocolVersion::TLSv1_2 };
        let name = |own: &CryptoProvider| own.kx_groups[0].name();
        let mut common = self.0.iter().filter(|own| {
            own.kx_groups[0].usable_for_version(version)
                && numbers(hello.groups().unwrap_or_default()).any(|id| id == u16::from(name(own)))
        });
        let first = common.clone().next()?;
        let is_hybrid =
            |own: &CryptoProvider| !own.kx_groups[0].usable_for_version(ProtocolVersion::TLSv1_2);
        let keyed = common.find(|own| {
            let mut shares = hello.key_share_groups().filter(|_| is_tls13).into_iter().flatten();
            (is_hybrid(own) || !is_hybrid(first)) && shares.any(|id| id == u16::from(name(own)))
        });
        keyed.or(Some(first))
    }
}
