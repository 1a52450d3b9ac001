//! TLS on listeners, to servers and in checks.

mod certificates;
mod client_auth;
mod early_data;
mod inspection;
mod limits;
mod negotiation;
mod ocsp;
mod openssl;
mod records;
mod resumption;
mod servers;
mod store;
mod updates;

use std::net::SocketAddr;

use ringway_tls::rustls::pki_types::CertificateDer;

use crate::support::{Pki, Secure, TLS13};

/// Fails with `text` unless it holds `part`.
#[track_caller]
fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "no {part:?} in {:?}", text.as_ref());
}

/// For a `listen` section that logs failed handshakes to stderr, each line starting with `<`.
const LOGGED: &str = "\n log stderr format short local0\n option httplog";

/// The certificate that a client of `name` gets from a bind, if the handshake succeeds.
fn served(pki: &Pki, address: SocketAddr, name: &str) -> Option<CertificateDer<'static>> {
    let mut client = Secure::connect(address, &pki.client(TLS13), name);
    Some(client.shake().ok()?.tls.peer_certificates()?[0].clone())
}
