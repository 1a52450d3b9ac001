//! An account's key, and the signatures (RFC 7515) that it makes.

use std::io;
use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::hmac;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, KeyPair, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ringway_config::{Acme, Environment, Invalid, Problem, TlsFile};

use super::{base64url, digest, keys};

const MAX_FILE_BYTES: usize = 64 << 10;
pub(super) const UNUSABLE: &str =
    "the key is neither RSA of 2048 to 8192 bits nor ECDSA on P-256, P-384 or P-521";

static CURVES: [(&EcdsaSigningAlgorithm, &str, &str); 3] = [
    (&signature::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256", "ES256"),
    (&signature::ECDSA_P384_SHA384_FIXED_SIGNING, "P-384", "ES384"),
    (&signature::ECDSA_P521_SHA512_FIXED_SIGNING, "P-521", "ES512"),
];

pub struct AccountKey {
    signer: Signer,
    /// Its `alg`.
    pub algorithm: &'static str,
    /// The public key as JSON, in the canonical form of RFC 7638.
    pub jwk: String,
}

enum Signer {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

/// What ties a new account to one that the authority knows already.
pub struct Binding {
    pub key_id: String,
    /// Its `alg`.
    pub algorithm: &'static str,
    key: hmac::Key,
}

/// What the files of an `acme` section held at load.
pub struct Credentials {
    /// `None` if it is yet to be made.
    pub key: Option<Arc<AccountKey>>,
    pub binding: Option<Binding>,
}

impl AccountKey {
    /// From the first key in PEM text.
    pub fn parse(text: &str) -> Result<Self, String> {
        let der = keys::first_key(text)?;
        for &(scheme, curve, algorithm) in &CURVES {
            let Ok(pair) = EcdsaKeyPair::from_private_key_der(scheme, &der) else { continue };
            let point = &pair.public_key().as_ref()[1..];
            let (x, y) = point.split_at(point.len() / 2);
            let (x, y) = (base64url(x), base64url(y));
            let jwk = format!(r#"{{"crv":"{curve}","kty":"EC","x":"{x}","y":"{y}"}}"#);
            return Ok(Self { signer: Signer::Ecdsa(pair), algorithm, jwk });
        }
        let pair = RsaKeyPair::from_pkcs8(&der).or_else(|_| RsaKeyPair::from_der(&der));
        let pair = pair.map_err(|_| UNUSABLE)?;
        let public = x509_parser::prelude::FromDer::from_der(pair.public_key().as_ref());
        let (_, public): (_, x509_parser::public_key::RSAPublicKey) =
            public.map_err(|_| UNUSABLE)?;
        let [e, n] = [public.exponent, public.modulus]
            .map(|number| base64url(number.strip_prefix(&[0]).unwrap_or(number)));
        let jwk = format!(r#"{{"e":"{e}","kty":"RSA","n":"{n}"}}"#);
        Ok(Self { signer: Signer::Rsa(pair), algorithm: "RS256", jwk })
    }

    pub fn thumbprint(&self) -> String {
        digest(&self.jwk)
    }

    /// A flattened JWS. A large RSA key takes tens of milliseconds.
    pub fn sign(&self, header: &str, payload: &str) -> Result<String, String> {
        let random = SystemRandom::new();
        let sign = |message: &[u8]| match &self.signer {
            Signer::Ecdsa(pair) => Some(pair.sign(&random, message).ok()?.as_ref().to_vec()),
            Signer::Rsa(pair) => {
                let mut out = vec![0; pair.public_modulus_len()];
                pair.sign(&signature::RSA_PKCS1_SHA256, &random, message, &mut out).ok()?;
                Some(out)
            }
        };
        flattened(header, payload, sign).ok_or_else(|| "cannot sign with the account's key".into())
    }
}

impl Binding {
    /// A flattened JWS.
    pub fn sign(&self, header: &str, payload: &str) -> String {
        let sign = |message: &[u8]| Some(hmac::sign(&self.key, message).as_ref().to_vec());
        flattened(header, payload, sign).unwrap_or_default()
    }

    /// An empty file counts as none.
    fn load(section: &Acme, host: &dyn Environment) -> Result<Option<Self>, Problem> {
        let line = |file: &Option<TlsFile>| {
            let Some(file) = file else { return Ok(None) };
            let text =
                read(host, &file.path).map_err(|why| unusable(&file.path, why).at(file.span))?;
            let line = text.trim_end_matches(['\r', '\n']);
            Ok::<_, Problem>((!line.is_empty()).then(|| (line.to_owned(), file.clone())))
        };
        let ((key_id, _), (key, file)) =
            match (line(&section.eab_key_id)?, line(&section.eab_mac_key)?) {
                (Some(id), Some(key)) => (id, key),
                (None, None) => return Ok(None),
                _ => {
                    let invalid = Invalid::new("`eab-key-id` and `eab-mac-key` go together");
                    return Err(invalid
                        .help("one is missing, or its file is empty")
                        .at(section.span.0));
                }
            };
        let (scheme, algorithm) = match section.eab_hash_bits {
            256 => (hmac::HMAC_SHA256, "HS256"),
            384 => (hmac::HMAC_SHA384, "HS384"),
            _ => (hmac::HMAC_SHA512, "HS512"),
        };
        let wrong = |why: String| Err(unusable(&file.path, why).at(file.span));
        let least = usize::from(section.eab_hash_bits / 8);
        match URL_SAFE_NO_PAD.decode(key.trim_end_matches('=')) {
            Err(_) => wrong("the key is not in Base64url".into()),
            Ok(key) if key.len() < least => wrong(format!(
                "{algorithm} needs a key of {least} bytes, but this has {}",
                key.len()
            )),
            Ok(key) => Ok(Some(Self { key_id, algorithm, key: hmac::Key::new(scheme, &key) })),
        }
    }
}

impl Credentials {
    /// Blocks.
    pub fn load(section: &Acme, host: &dyn Environment) -> Result<Self, Problem> {
        let path = &section.account_key;
        let key = match read(host, path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.to_string()),
            Ok(text) => AccountKey::parse(&text).map(|key| Some(Arc::new(key))),
        };
        let key = key.map_err(|why| unusable(path, why).at(section.span.0))?;
        Ok(Self { key, binding: Binding::load(section, host)? })
    }
}

fn flattened(
    header: &str,
    payload: &str,
    sign: impl FnOnce(&[u8]) -> Option<Vec<u8>>,
) -> Option<String> {
    let (header, payload) = (base64url(header), base64url(payload));
    let signature = base64url(sign(format!("{header}.{payload}").as_bytes())?);
    Some(format!(r#"{{"protected":"{header}","payload":"{payload}","signature":"{signature}"}}"#))
}

fn read(host: &dyn Environment, path: &Path) -> io::Result<String> {
    match host.read(path, MAX_FILE_BYTES)? {
        bytes if bytes.len() > MAX_FILE_BYTES => Err(io::Error::other("it is larger than 64 KiB")),
        bytes => Ok(ringway_config::decode(&bytes)),
    }
}

fn unusable(path: &Path, why: impl std::fmt::Display) -> Invalid {
    Invalid::new(format!("cannot use {}: {why}", path.display()))
}
