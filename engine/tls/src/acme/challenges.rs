//! The answers that data cores give while an authority validates.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use rcgen::{CustomExtension, DnType, KeyPair};
use ringway_protocols::tls::ClientHello;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::PrivateKeyDer;
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::{Identifier, keys, sha256};
use crate::shards::lock;

/// The path of an `http-01` request, up to its token.
const HTTP_PREFIX: &str = "/.well-known/acme-challenge/";
const PROTOCOL: &[u8] = b"acme-tls/1";

/// Shared by all cores and all generations. Only a request for a challenge takes one of its locks.
#[derive(Debug, Default)]
pub struct Challenges {
    has_tokens: AtomicBool,
    /// Key authorizations, by their tokens.
    tokens: Mutex<HashMap<String, String>>,
    /// By the name that the authority sends.
    handshakes: Mutex<HashMap<String, Arc<ServerConfig>>>,
}

/// An answer is given until this is dropped.
pub struct Posted {
    challenges: Arc<Challenges>,
    key: String,
    is_http: bool,
}

impl Challenges {
    /// For `http-01`.
    pub fn post_token(self: &Arc<Self>, token: &str, authorization: &str) -> Posted {
        lock(&self.tokens).insert(token.into(), authorization.into());
        self.has_tokens.store(true, Ordering::Release);
        Posted { challenges: self.clone(), key: token.into(), is_http: true }
    }

    /// For `tls-alpn-01` (RFC 8737), which has one answer at a time for a name.
    pub fn post_certificate(
        self: &Arc<Self>,
        identifier: &Identifier,
        authorization: &str,
    ) -> Result<Posted, String> {
        let config = server_config(identifier, authorization)
            .map_err(|error| format!("cannot make the challenge's certificate: {error}"))?;
        let key = server_name(identifier);
        lock(&self.handshakes).insert(key.clone(), config.into());
        Ok(Posted { challenges: self.clone(), key, is_http: false })
    }

    /// Whether any request can have an answer here.
    #[inline]
    pub fn has_tokens(&self) -> bool {
        self.has_tokens.load(Ordering::Acquire)
    }

    /// The body to answer a request for `path` with.
    pub fn for_path(&self, path: &[u8]) -> Option<String> {
        let token = str::from_utf8(path.strip_prefix(HTTP_PREFIX.as_bytes())?).ok()?;
        lock(&self.tokens).get(token).cloned()
    }

    /// How to answer an authority's hello. It asks for no client certificate, so the connection must
    /// end with the handshake.
    pub(crate) fn for_hello(&self, hello: &ClientHello) -> Option<Arc<ServerConfig>> {
        hello.protocols().eq([PROTOCOL]).then_some(())?;
        let name = str::from_utf8(hello.server_name()?).ok()?.to_ascii_lowercase();
        lock(&self.handshakes).get(&name).cloned()
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        if self.is_http {
            let mut tokens = lock(&self.challenges.tokens);
            tokens.remove(&self.key);
            self.challenges.has_tokens.store(!tokens.is_empty(), Ordering::Release);
        } else {
            lock(&self.challenges.handshakes).remove(&self.key);
        }
    }
}

fn server_config(
    identifier: &Identifier,
    authorization: &str,
) -> Result<ServerConfig, Box<dyn std::error::Error>> {
    let (key, mut params) = (
        KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?,
        keys::parameters(std::slice::from_ref(identifier))?,
    );
    params.distinguished_name.push(DnType::CommonName, "ACME challenge");
    let proof = CustomExtension::new_acme_identifier(sha256(authorization).as_ref());
    params.custom_extensions.push(proof);
    let chain = vec![params.self_signed(&key)?.der().clone()];
    let signer = aws_lc_rs::sign::any_supported_type(&PrivateKeyDer::from(key))?;
    let mut config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, signer))));
    config.alpn_protocols = vec![PROTOCOL.into()];
    (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
    Ok(config)
}

/// An address is sent as its name in the reverse zone (RFC 8738).
fn server_name(identifier: &Identifier) -> String {
    match identifier {
        Identifier::Domain(name) => name.clone(),
        Identifier::Ip(IpAddr::V4(ip)) => {
            let [a, b, c, d] = ip.octets();
            format!("{d}.{c}.{b}.{a}.in-addr.arpa")
        }
        Identifier::Ip(IpAddr::V6(ip)) => {
            let digits = format!("{:032x}", ip.to_bits());
            digits.chars().rev().flat_map(|digit| [digit, '.']).chain("ip6.arpa".chars()).collect()
        }
    }
}
