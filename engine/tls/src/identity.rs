//! A certificate with its chain and its private key.

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::digest;
use ringway_config::{CertificateSource, GlobalTls, Invalid};
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};

use crate::files::pem::{self, Block};
use crate::keyless::NoKey;
use crate::{Certificate, Staple, Store};

/// More would not fit the handshake messages that peers accept.
const MAX_CHAIN: usize = 32;

/// What one side proves itself with. It never changes: an update makes another.
#[derive(Clone, Debug)]
pub struct Identity {
    /// What the store calls it.
    pub name: Arc<str>,
    pub source: Arc<CertificateSource>,
    /// The subject's common names and DNS names, in lower case.
    pub hosts: Vec<Box<str>>,
    /// In seconds since 1970.
    pub not_before: i64,
    pub not_after: i64,
    /// Whether it only stands in for a missing file.
    pub is_placeholder: bool,
    /// Whether its key was made just for that.
    pub has_made_key: bool,
    /// The file of `issuers-chain-path` that completed its chain.
    pub chain_file: Option<Arc<str>>,
    /// Set if its issuer is known.
    pub staple: Option<Arc<Staple>>,
    /// The number in TLS of an ECDSA key's curve.
    pub(crate) curve: Option<u16>,
    pub(crate) certified: Arc<CertifiedKey>,
    pub(crate) private_key: Option<Arc<PrivateKeyDer<'static>>>,
    /// Set if the issuer is known, but not sent.
    pub(crate) issuer: Option<Arc<[u8]>>,
    /// Of the certificates that it was made from.
    pub(crate) digest: [u8; 16],
}

/// The parts of an identity in DER, not yet checked against each other.
#[derive(Default)]
pub(crate) struct Material {
    pub chain: Vec<Vec<u8>>,
    pub key: Option<Vec<u8>>,
    /// The file that the key is in, and its line.
    pub key_place: Option<(String, usize)>,
    pub issuer: Option<Vec<u8>>,
}

impl Material {
    /// Takes the certificates and the first key among the blocks of `path`.
    pub fn of(path: &Path, blocks: Vec<Block>) -> Result<Self, Invalid> {
        let mut material = Self::default();
        for block in blocks {
            let wrong = |message: &str| pem::at(path, block.line, message);
            if block.is_certificate() && !material.chain.contains(&block.der) {
                if material.chain.len() == MAX_CHAIN {
                    return Err(wrong(&format!("a chain has at most {MAX_CHAIN} certificates")));
                } else if Certificate::parse(&block.der).is_none() {
                    return Err(wrong("this certificate cannot be parsed"));
                }
                material.chain.push(block.der);
            } else if block.label.ends_with("PRIVATE KEY") && material.key.is_none() {
                if block.is_encrypted {
                    let help = "take its passphrase off with `openssl pkey`";
                    return Err(wrong("this key is encrypted").help(help));
                }
                material.key_place = Some((path.display().to_string(), block.line));
                material.key = Some(block.der);
            }
        }
        Ok(material)
    }
}

impl Identity {
    /// The certificate itself.
    pub fn der(&self) -> &[u8] {
        &self.certified.cert[0]
    }

    /// What is sent, the certificate itself first.
    pub fn chain(&self) -> &[CertificateDer<'static>] {
        &self.certified.cert
    }

    /// `None` for one that only verifies tokens. No bind or server has such a one.
    pub fn private_key(&self) -> Option<&PrivateKeyDer<'static>> {
        self.private_key.as_deref()
    }

    /// Of the private key: `rsa`, `ecdsa`, `ed25519` or `none`.
    pub fn key_kind(&self) -> &'static str {
        match self.certified.key.algorithm() {
            rustls::SignatureAlgorithm::RSA => "rsa",
            rustls::SignatureAlgorithm::ECDSA => "ecdsa",
            rustls::SignatureAlgorithm::Anonymous => "none",
            _ => "ed25519",
        }
    }

    /// Whether it asks for `ocsp-update`.
    pub fn wants_updates(&self, global: &GlobalTls) -> bool {
        self.source.ocsp_update.unwrap_or(global.ocsp.is_default)
    }

    pub(crate) fn issuer_der(&self) -> Option<&[u8]> {
        self.issuer.as_deref().or(self.chain().get(1).map(|der| &der[..]))
    }

    /// The certificates may be in any order. The key tells which is the leaf; without one, it is the first.
    pub(crate) fn new(
        source: Arc<CertificateSource>,
        material: Material,
        global: &GlobalTls,
        store: &Store,
    ) -> Result<Self, Invalid> {
        let path = source.crt.display();
        let mut chain: Vec<_> =
            material.chain.iter().filter_map(|der| Certificate::parse(der)).collect();
        if chain.is_empty() {
            return Err(Invalid::new(format!("{path} holds no certificate"))
                .help("it needs a block that starts with `-----BEGIN CERTIFICATE-----`"));
        }
        let (private_key, key, leaf) = match material.key {
            Some(der) => {
                let place = material.key_place.unwrap_or_default();
                let (private_key, key, leaf) = match_key(der, place, &chain, &source.crt)?;
                (Some(Arc::new(private_key)), key, leaf)
            }
            None => (None, Arc::new(NoKey) as Arc<dyn SigningKey>, 0),
        };
        put_in_order(&mut chain, leaf);
        let mut hash = digest::Context::new(&digest::SHA256);
        chain.iter().for_each(|own| hash.update(own.der));
        let completion = store.chain_of(&chain[0]).filter(|_| chain.len() == 1);
        let further = completion.iter().flat_map(|(_, chain)| chain);
        chain.extend(further.filter_map(|der| Certificate::parse(der)));

        let leaf = &chain[0];
        let apart = material.issuer.as_deref().and_then(Certificate::parse);
        let issuer = chain.get(1).into_iter().chain(&apart).find(|own| leaf.is_issued_by(own));
        if apart.is_some() && issuer.is_none() {
            return Err(Invalid::new(format!("the issuer given for {path} did not issue it")));
        }
        let names = leaf.subject().values("CN").chain(leaf.dns_names().map(Into::into));
        let mut hosts: Vec<Box<str>> = names.map(|name| name.to_ascii_lowercase().into()).collect();
        hosts.sort();
        hosts.dedup();
        hosts.shrink_to_fit();
        let is_sent = |own: &&Certificate| !(global.skip_self_issued_ca && own.is_self_issued());
        let sent = [leaf].into_iter().chain(chain[1..].iter().filter(is_sent));
        let mut sent: Vec<_> = sent.map(|own| CertificateDer::from(own.der.to_vec())).collect();
        sent.shrink_to_fit();
        let (validity, hash) = (leaf.x509.validity(), hash.finish());
        let unsent = issuer.filter(|own| sent.get(1).is_none_or(|second| **second != *own.der));
        Ok(Self {
            name: source.name.as_str().into(),
            hosts,
            not_before: validity.not_before.timestamp(),
            not_after: validity.not_after.timestamp(),
            is_placeholder: false,
            has_made_key: false,
            chain_file: completion.map(|(name, _)| name.clone()),
            staple: issuer.map(|issuer| store.staple(&source.name, Staple::new(leaf, issuer))),
            curve: leaf.curve().map(|(number, _)| number),
            issuer: unsent.map(|own| own.der.into()),
            certified: Arc::new(CertifiedKey::new(sent, key.clone())),
            private_key,
            digest: std::array::from_fn(|at| hash.as_ref()[at]),
            source: source.clone(),
        })
    }
}

/// A private key in both its forms, and the index of its certificate among those of `path`.
fn match_key(
    der: Vec<u8>,
    (key_path, line): (String, usize),
    chain: &[Certificate],
    path: &Path,
) -> Result<(PrivateKeyDer<'static>, Arc<dyn SigningKey>, usize), Invalid> {
    let private_key = PrivateKeyDer::try_from(der).ok();
    let key = private_key.as_ref().and_then(|key| any_supported_type(key).ok());
    let (private_key, key) = private_key.zip(key).ok_or_else(|| {
        let message = "this key is damaged, too weak or of an unsupported kind";
        pem::at(key_path.as_ref(), line, message)
            .help("use RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519")
    })?;
    let (public, path) = (key.public_key(), path.display());
    let leaf = chain.iter().position(|own| public.as_deref() == Some(own.public_key()));
    let leaf = leaf.ok_or_else(|| {
        Invalid::new(format!("the key in {key_path} does not match any certificate in {path}"))
    })?;
    Ok((private_key, key, leaf))
}

/// The leaf first, and each issuer behind what it issued. The rest keep their order.
fn put_in_order(chain: &mut [Certificate], leaf: usize) {
    chain[..=leaf].rotate_right(1);
    for placed in 1..chain.len() {
        let issuer = chain[placed..].iter().position(|own| chain[placed - 1].is_issued_by(own));
        let Some(offset) = issuer else { return };
        chain[placed..=placed + offset].rotate_right(1);
    }
}
