//! The ciphers of RFC 7518, section 5.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{self, DecryptionContext, PaddedBlockDecryptingKey, UnboundCipherKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac;
use aws_lc_rs::iv::FixedLength;

#[derive(Clone, Copy)]
pub enum Cipher {
    Gcm(&'static aead::Algorithm),
    /// Half of the key is for each, and the tag is as long as that half.
    CbcHmac(hmac::Algorithm),
}

impl Cipher {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "A128GCM" => Self::Gcm(&aead::AES_128_GCM),
            "A192GCM" => Self::Gcm(&aead::AES_192_GCM),
            "A256GCM" => Self::Gcm(&aead::AES_256_GCM),
            "A128CBC-HS256" => Self::CbcHmac(hmac::HMAC_SHA256),
            "A192CBC-HS384" => Self::CbcHmac(hmac::HMAC_SHA384),
            "A256CBC-HS512" => Self::CbcHmac(hmac::HMAC_SHA512),
            _ => return None,
        })
    }

    pub fn key_bytes(self) -> usize {
        match self {
            Self::Gcm(algorithm) => algorithm.key_len(),
            Self::CbcHmac(mac) => mac.digest_algorithm().output_len(),
        }
    }

    /// The plain text, if the tag is whole and right.
    pub fn open(
        self,
        key: &[u8],
        nonce: &[u8],
        associated: &[u8],
        mut text: Vec<u8>,
        tag: &[u8],
    ) -> Option<Vec<u8>> {
        (key.len() == self.key_bytes()).then_some(())?;
        let len = match self {
            Self::Gcm(algorithm) => {
                (tag.len() == algorithm.tag_len()).then_some(())?;
                let key = LessSafeKey::new(UnboundKey::new(algorithm, key).ok()?);
                let nonce = Nonce::try_assume_unique_for_key(nonce).ok()?;
                text.extend_from_slice(tag);
                key.open_in_place(nonce, Aad::from(associated), &mut text).ok()?.len()
            }
            Self::CbcHmac(mac) => {
                let (mac_key, key) = key.split_at(key.len() / 2);
                (tag.len() == key.len()).then_some(())?;
                let mut mac = hmac::Context::with_key(&hmac::Key::new(mac, mac_key));
                let bits = (8 * associated.len() as u64).to_be_bytes();
                [associated, nonce, &text, &bits].into_iter().for_each(|part| mac.update(part));
                // The padding is looked at only after this.
                verify_slices_are_equal(&mac.sign().as_ref()[..key.len()], tag).ok()?;
                (!text.is_empty()).then_some(())?;
                let nonce = DecryptionContext::Iv128(FixedLength::try_from(nonce).ok()?);
                let key = PaddedBlockDecryptingKey::cbc_pkcs7(aes_key(key)?).ok()?;
                key.decrypt(&mut text, nonce).ok()?.len()
            }
        };
        text.truncate(len);
        Some(text)
    }
}

/// For the size of AES that it has.
pub fn aes_key(key: &[u8]) -> Option<UnboundCipherKey> {
    let algorithm = match key.len() {
        16 => &cipher::AES_128,
        24 => &cipher::AES_192,
        32 => &cipher::AES_256,
        _ => return None,
    };
    UnboundCipherKey::new(algorithm, key).ok()
}
