//! Encrypted tokens. `alg` says how the content's key is had, and `enc` how the content is encrypted.
//!
//! Every failure is the same `None`, so that a sender learns nothing from it.

mod content;
mod management;

use crate::PrivateKey;
use crate::json::{Object, decode_part, split};
use content::Cipher;

/// A token of five parts, whose algorithms are allowed.
pub struct Encrypted<'a> {
    /// As it was sent. It is authenticated with the content.
    protected: &'a [u8],
    header: Object,
    algorithm: &'a str,
    encryption: &'a str,
    cipher: Cipher,
    encrypted_key: Vec<u8>,
    nonce: Vec<u8>,
    ciphertext: Vec<u8>,
    tag: Vec<u8>,
}

impl<'a> Encrypted<'a> {
    /// One with compressed content is refused.
    pub fn parse(token: &'a [u8], algorithms: &[&'a str], encryptions: &[&'a str]) -> Option<Self> {
        let [protected, encrypted_key, nonce, ciphertext, tag] = split(token)?;
        let header = Object::header(protected).filter(|header| !header.has("zip"))?;
        let allowed = |member, names: &[&'a str]| {
            let name = header.text(member).ok()?;
            names.iter().copied().find(|own| *own == name)
        };
        let (algorithm, encryption) = (allowed("alg", algorithms)?, allowed("enc", encryptions)?);
        Some(Self {
            protected,
            header,
            algorithm,
            encryption,
            cipher: Cipher::named(encryption)?,
            encrypted_key: decode_part(encrypted_key)?,
            nonce: decode_part(nonce)?,
            ciphertext: decode_part(ciphertext)?,
            tag: decode_part(tag)?,
        })
    }

    pub fn decrypt(self, key: &PrivateKey) -> Option<Vec<u8>> {
        // A key that is used directly goes by the name of its cipher too.
        let is_meant = |own: &str| {
            own == self.algorithm || (self.algorithm == "dir" && own == self.encryption)
        };
        key.algorithm.as_deref().is_none_or(is_meant).then_some(())?;
        let key = management::content_key(&self, &key.material)?;
        self.cipher.open(&key, &self.nonce, self.protected, self.ciphertext, &self.tag)
    }
}
