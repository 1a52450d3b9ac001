//! A certificate with its chain and its private key.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{Environment, GlobalTls, Invalid};
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};

use super::pem::{self, Block};
use crate::Certificate;

/// More would not fit the handshake messages that peers accept.
const MAX_CHAIN: usize = 32;

/// What one side proves itself with. It never changes: an update makes another.
#[derive(Debug)]
pub struct Identity {
    /// The file that it came from.
    pub name: String,
    /// The subject's common names and DNS names, in lower case.
    pub hosts: Vec<Box<str>>,
    /// In seconds since 1970.
    pub not_after: i64,
    /// The number in TLS of an ECDSA key's curve.
    pub(crate) curve: Option<u16>,
    pub(crate) certified: Arc<CertifiedKey>,
}

impl Identity {
    /// The certificate itself.
    pub fn der(&self) -> &[u8] {
        &self.certified.cert[0]
    }

    /// Reads a file whose blocks may be in any order. The key tells which certificate is the leaf.
    pub(crate) fn read(
        host: &dyn Environment,
        path: &Path,
        global: &GlobalTls,
    ) -> Result<Self, Invalid> {
        let blocks = pem::read(host, path)?;
        let mut chain: Vec<Certificate> = Vec::new();
        for block in blocks.iter().filter(|block| block.is_certificate()) {
            let damaged = || pem::at(path, block.line, "this certificate cannot be parsed");
            if chain.len() == MAX_CHAIN {
                let message = format!("a chain has at most {MAX_CHAIN} certificates");
                return Err(pem::at(path, block.line, &message));
            }
            if chain.iter().all(|earlier| earlier.der != block.der) {
                chain.push(Certificate::parse(&block.der).ok_or_else(damaged)?);
            }
        }
        if chain.is_empty() {
            return Err(Invalid::new(format!("{} holds no certificate", path.display()))
                .help("it needs a block that starts with `-----BEGIN CERTIFICATE-----`"));
        }
        let (key, key_path) = find_key(host, path, &blocks, global)?;
        let public = key.public_key();
        let is_leaf = |own: &Certificate| public.as_deref() == Some(own.x509.public_key().raw);
        let leaf = chain.iter().position(is_leaf).ok_or_else(|| {
            let (key_path, path) = (key_path.display(), path.display());
            Invalid::new(format!("the key in {key_path} does not match any certificate in {path}"))
        })?;
        put_in_order(&mut chain, leaf);
        let leaf = &chain[0];
        let names = leaf.subject().values("CN").chain(leaf.dns_names().map(Into::into));
        let mut hosts: Vec<Box<str>> = names.map(|name| name.to_ascii_lowercase().into()).collect();
        hosts.sort();
        hosts.dedup();
        let is_sent = |own: &&Certificate| !(global.skip_self_issued_ca && own.is_self_issued());
        let sent = [leaf].into_iter().chain(chain[1..].iter().filter(is_sent));
        let sent = sent.map(|own| CertificateDer::from(own.der.to_vec())).collect();
        Ok(Self {
            name: path.display().to_string(),
            hosts,
            not_after: leaf.x509.validity().not_after.timestamp(),
            curve: leaf.curve().map(|(number, _)| number),
            certified: Arc::new(CertifiedKey::new(sent, key.clone())),
        })
    }
}

/// The file beside `path` that has the further `extension`.
pub(super) fn companion(path: &Path, extension: &str, global: &GlobalTls) -> PathBuf {
    if global.replace_extension && path.extension().is_some_and(|own| own == "crt") {
        return path.with_extension(extension);
    }
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{extension}"));
    name.into()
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

fn find_key(
    host: &dyn Environment,
    path: &Path,
    blocks: &[Block],
    global: &GlobalTls,
) -> Result<(Arc<dyn SigningKey>, PathBuf), Invalid> {
    if let Some(key) = first_key(path, blocks)? {
        return Ok((key, path.to_owned()));
    }
    let beside = companion(path, "key", global);
    if global.load_keys
        && host.exists(&beside)
        && let Some(key) = first_key(&beside, &pem::read(host, &beside)?)?
    {
        return Ok((key, beside));
    }
    let help = match global.load_keys {
        true => format!("append it to that file, or put it in {}", beside.display()),
        false => "append it to that file".to_owned(),
    };
    Err(Invalid::new(format!("there is no private key for {}", path.display())).help(help))
}

fn first_key(path: &Path, blocks: &[Block]) -> Result<Option<Arc<dyn SigningKey>>, Invalid> {
    let Some(block) = blocks.iter().find(|block| block.label.ends_with("PRIVATE KEY")) else {
        return Ok(None);
    };
    if block.is_encrypted {
        return Err(pem::at(path, block.line, "this key is encrypted")
            .help("take its passphrase off with `openssl pkey`"));
    }
    let key = PrivateKeyDer::try_from(&block.der[..]).ok();
    key.and_then(|key| any_supported_type(&key).ok()).map(Some).ok_or_else(|| {
        pem::at(path, block.line, "this key is damaged, too weak or of an unsupported kind")
            .help("use RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519")
    })
}
