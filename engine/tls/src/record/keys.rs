//! The protection of records in one direction: RFC 8446, 5.2 and RFC 5246, 6.2.3.3.

use std::ops::Range;

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use ringway_protocols::tls::{HEADER_BYTES, MAX_PLAINTEXT_BYTES};
use rustls::ConnectionTrafficSecrets;

use super::APPLICATION_DATA;
use crate::error::{Error, Reason};

const TAG_BYTES: usize = 16;
const EXPLICIT_NONCE_BYTES: usize = 8;

pub(super) struct Keys {
    key: LessSafeKey,
    iv: [u8; 12],
    pub sequence: u64,
    is_tls13: bool,
    /// AES-GCM in TLS 1.2 sends the end of its nonce.
    explicit_bytes: u8,
}

impl Keys {
    pub fn new(
        (sequence, secrets): (u64, ConnectionTrafficSecrets),
        is_tls13: bool,
    ) -> Result<Self, Error> {
        let unusable = || Reason::NO_CIPHER.because("the negotiated keys cannot be used");
        let (algorithm, key, iv) = match &secrets {
            ConnectionTrafficSecrets::Aes128Gcm { key, iv } => (&aead::AES_128_GCM, key, iv),
            ConnectionTrafficSecrets::Aes256Gcm { key, iv } => (&aead::AES_256_GCM, key, iv),
            ConnectionTrafficSecrets::Chacha20Poly1305 { key, iv } => {
                (&aead::CHACHA20_POLY1305, key, iv)
            }
            _ => return Err(unusable()),
        };
        let is_explicit = !is_tls13 && *algorithm != aead::CHACHA20_POLY1305;
        Ok(Self {
            key: LessSafeKey::new(
                UnboundKey::new(algorithm, key.as_ref()).map_err(|_| unusable())?,
            ),
            iv: iv.as_ref().try_into().map_err(|_| unusable())?,
            sequence,
            is_tls13,
            explicit_bytes: if is_explicit { EXPLICIT_NONCE_BYTES as u8 } else { 0 },
        })
    }

    #[inline]
    pub fn prefix_len(&self) -> usize {
        HEADER_BYTES + usize::from(self.explicit_bytes)
    }

    #[inline]
    pub fn suffix_len(&self) -> usize {
        TAG_BYTES + usize::from(self.is_tls13)
    }

    /// `record` is plaintext between room for the prefix and the suffix.
    #[inline]
    pub fn seal(&mut self, kind: u8, record: &mut [u8]) -> Result<(), Error> {
        let (nonce, sequence) = self.next_nonce()?;
        let [high, low] = ((record.len() - HEADER_BYTES) as u16).to_be_bytes();
        let (prefix, rest) = record.split_at_mut(self.prefix_len());
        let (body, tag) = rest.split_at_mut(rest.len() - TAG_BYTES);
        let header = [if self.is_tls13 { APPLICATION_DATA } else { kind }, 3, 3, high, low];
        prefix[..HEADER_BYTES].copy_from_slice(&header);
        prefix[HEADER_BYTES..].copy_from_slice(&nonce[12 - usize::from(self.explicit_bytes)..]);
        let nonce = Nonce::assume_unique_for_key(nonce);
        let sealed = if self.is_tls13 {
            body[body.len() - 1] = kind;
            self.key.seal_in_place_separate_tag(nonce, Aad::from(header), body)
        } else {
            let aad = tls12_aad(sequence, &header, body.len());
            self.key.seal_in_place_separate_tag(nonce, aad, body)
        };
        tag.copy_from_slice(sealed.map_err(|_| Reason::BAD_MAC)?.as_ref());
        Ok(())
    }

    /// Opens one whole record. Gives its content type, and where in it the plaintext now lies.
    #[inline]
    pub fn open(&mut self, record: &mut [u8]) -> Result<(u8, Range<usize>), Error> {
        let ((mut nonce, sequence), start) = (self.next_nonce()?, self.prefix_len());
        let (prefix, sealed) = record.split_at_mut_checked(start).ok_or(Reason::BAD_MAC)?;
        let (&mut header, explicit) = prefix.split_first_chunk_mut().ok_or(Reason::BAD_MAC)?;
        let len = sealed.len().checked_sub(TAG_BYTES).ok_or(Reason::BAD_MAC)?;
        if len > MAX_PLAINTEXT_BYTES + usize::from(self.is_tls13) {
            return Err(Reason::RECORD_TOO_LONG.into());
        }
        nonce[12 - explicit.len()..].copy_from_slice(explicit);
        let nonce = Nonce::assume_unique_for_key(nonce);
        if !self.is_tls13 {
            let opened = self.key.open_in_place(nonce, tls12_aad(sequence, &header, len), sealed);
            return Ok((header[0], start..start + opened.map_err(|_| Reason::BAD_MAC)?.len()));
        }
        if header[0] != APPLICATION_DATA {
            return Err(Reason::UNEXPECTED.into());
        }
        let padded = self.key.open_in_place(nonce, Aad::from(header), sealed);
        let padded = padded.map_err(|_| Reason::BAD_MAC)?;
        let len = padded.iter().rposition(|&byte| byte != 0).ok_or(Reason::UNEXPECTED)?;
        Ok((padded[len], start..start + len))
    }

    /// The only place where a sequence number is used, so none is used twice.
    #[inline]
    fn next_nonce(&mut self) -> Result<([u8; 12], u64), Error> {
        let (mut nonce, sequence) = (self.iv, self.sequence);
        self.sequence = sequence.checked_add(1).ok_or(Reason::KEYS_WORN_OUT)?;
        nonce[4..].iter_mut().zip(sequence.to_be_bytes()).for_each(|(own, byte)| *own ^= byte);
        Ok((nonce, sequence))
    }
}

#[inline]
fn tls12_aad(sequence: u64, header: &[u8; HEADER_BYTES], len: usize) -> Aad<[u8; 13]> {
    let mut aad = [0; 13];
    aad[..8].copy_from_slice(&sequence.to_be_bytes());
    aad[8..11].copy_from_slice(&header[..3]);
    aad[11..].copy_from_slice(&(len as u16).to_be_bytes());
    Aad::from(aad)
}
