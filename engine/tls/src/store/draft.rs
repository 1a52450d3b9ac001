//! A certificate while commands put it together.

use std::path::Path;

use ringway_config::Invalid;
use rustls::pki_types::PrivateKeyDer;
use serde::{Deserialize, Serialize};

use super::explain;
use crate::Identity;
use crate::files::pem;
use crate::identity::Material;

/// Each part is PEM text, or empty. They need not yet fit each other.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Draft {
    pub key: String,
    pub chain: String,
    pub issuer: String,
}

/// What a payload stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// A certificate with its chain, and perhaps its key.
    Whole,
    Key,
    Issuer,
}

impl Draft {
    pub fn of(identity: &Identity) -> Self {
        let own = if identity.chain_file.is_some() { 1 } else { identity.chain().len() };
        Self {
            key: identity.private_key().map(|key| key_text(key.secret_der())).unwrap_or_default(),
            chain: certificates_text(&identity.chain()[..own]),
            issuer: certificates_text(identity.issuer.as_slice()),
        }
    }

    /// Replaces a part. A new certificate keeps the key, unless it brings one. `name` is for errors.
    pub fn set(&mut self, part: Part, name: &str, text: &str) -> Result<(), String> {
        let Material { chain, key, .. } = material(name, text).map_err(explain)?;
        match (part, key, &chain[..]) {
            (Part::Key, None, _) => return Err(format!("{name} holds no private key")),
            (Part::Key, Some(key), _) => self.key = key_text(&key),
            (_, _, []) => return Err(format!("{name} holds no certificate")),
            (Part::Issuer, ..) => self.issuer = certificates_text(&chain[..1]),
            (Part::Whole, key, _) => {
                let key = key.map_or(std::mem::take(&mut self.key), |key| key_text(&key));
                *self = Self { key, chain: certificates_text(&chain), issuer: String::new() };
            }
        }
        Ok(())
    }

    /// In DER, in the order in which they were given.
    pub fn certificates(&self) -> Vec<Vec<u8>> {
        material("", &self.chain).map_or(Vec::new(), |material| material.chain)
    }

    pub(super) fn material(&self, name: &str) -> Result<Material, Invalid> {
        let issuer = material(name, &self.issuer)?.chain.pop();
        Ok(Material { issuer, ..material(name, &[&*self.key, &self.chain].concat())? })
    }
}

fn material(name: &str, text: &str) -> Result<Material, Invalid> {
    Material::of(Path::new(name), pem::blocks(Path::new(name), text)?)
}

fn key_text(der: &[u8]) -> String {
    let label = match PrivateKeyDer::try_from(der) {
        Ok(PrivateKeyDer::Pkcs1(_)) => "RSA PRIVATE KEY",
        Ok(PrivateKeyDer::Sec1(_)) => "EC PRIVATE KEY",
        _ => "PRIVATE KEY",
    };
    pem::write(label, der)
}

fn certificates_text(all: &[impl AsRef<[u8]>]) -> String {
    all.iter().map(|der| pem::write("CERTIFICATE", der.as_ref())).collect()
}
