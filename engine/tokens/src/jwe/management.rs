//! From the recipient's key to that of the content: RFC 7518, section 4.

use aws_lc_rs::agreement::{self, UnparsedPublicKey};
use aws_lc_rs::cipher::{DecryptingKey, DecryptionContext};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::kdf::{SskdfDigestAlgorithmId, get_sskdf_digest_algorithm, sskdf_digest};
use aws_lc_rs::rsa::{
    self, OaepAlgorithm, OaepPrivateDecryptingKey, Pkcs1PrivateDecryptingKey, PrivateDecryptingKey,
};

use super::content::{Cipher, aes_key};
use super::{Encrypted, Object};
use crate::private_key::Material;
use crate::public_key::Curve;

/// `None` unless the key is of the kind and the size that the token's algorithm names.
pub fn content_key(token: &Encrypted, key: &Material) -> Option<Vec<u8>> {
    let (algorithm, encrypted) = (token.algorithm, &token.encrypted_key[..]);
    match (key, algorithm) {
        (Material::Secret(secret), "dir") => encrypted.is_empty().then(|| secret.clone()),
        (Material::Secret(secret), "A128KW" | "A192KW" | "A256KW") => {
            (secret.len() == wrapping_bytes(algorithm)?).then_some(())?;
            unwrap(token, secret)
        }
        (Material::Secret(secret), "A128GCMKW" | "A192GCMKW" | "A256GCMKW") => {
            let (nonce, tag) = (token.header.bytes("iv").ok()?, token.header.bytes("tag").ok()?);
            let cipher = Cipher::named(algorithm.strip_suffix("KW")?)?;
            cipher.open(secret, &nonce, &[], encrypted.to_vec(), &tag)
        }
        (Material::Rsa(key), "RSA1_5") => by_rsa(token, key, None),
        (Material::Rsa(key), "RSA-OAEP") => by_rsa(token, key, Some(&rsa::OAEP_SHA1_MGF1SHA1)),
        (Material::Rsa(key), "RSA-OAEP-256") => {
            by_rsa(token, key, Some(&rsa::OAEP_SHA256_MGF1SHA256))
        }
        (Material::Ec(curve, key), "ECDH-ES") if encrypted.is_empty() => {
            agree(token, (*curve, key), token.encryption, token.cipher.key_bytes())
        }
        (Material::Ec(curve, key), _) => {
            let len = wrapping_bytes(algorithm.strip_prefix("ECDH-ES+")?)?;
            unwrap(token, &agree(token, (*curve, key), algorithm, len)?)
        }
        _ => None,
    }
}

fn wrapping_bytes(algorithm: &str) -> Option<usize> {
    let sizes = [("A128KW", 16), ("A192KW", 24), ("A256KW", 32)];
    sizes.into_iter().find(|(name, _)| *name == algorithm).map(|(_, len)| len)
}

/// RFC 3394, section 2.2.2. aws-lc-rs has it for two of the three sizes only.
fn unwrap(token: &Encrypted, wrapping_key: &[u8]) -> Option<Vec<u8>> {
    let (check, key) = token.encrypted_key.split_first_chunk::<8>()?;
    (key.len() == token.cipher.key_bytes()).then_some(())?;
    let aes = DecryptingKey::ecb(aes_key(wrapping_key)?).ok()?;
    let (mut check, mut key) = (u64::from_be_bytes(*check), key.to_vec());
    let words = key.len() / 8;
    for step in (0..6 * words).rev() {
        let (word, mut block) = (&mut key[step % words * 8..][..8], [0; 16]);
        block[..8].copy_from_slice(&(check ^ (step as u64 + 1)).to_be_bytes());
        block[8..].copy_from_slice(word);
        aes.decrypt(&mut block, DecryptionContext::None).ok()?;
        check = u64::from_be_bytes(*block.first_chunk()?);
        word.copy_from_slice(&block[8..]);
    }
    verify_slices_are_equal(&check.to_be_bytes(), &[0xa6; 8]).ok().map(|()| key)
}

/// Bad padding gives a random key, so that it fails where a bad tag does: RFC 7516, section 11.5.
fn by_rsa(
    token: &Encrypted,
    key: &PrivateDecryptingKey,
    oaep: Option<&'static OaepAlgorithm>,
) -> Option<Vec<u8>> {
    let encrypted = &token.encrypted_key[..];
    (encrypted.len() == key.key_size_bytes()).then_some(())?;
    let (mut random, mut room) = (vec![0; token.cipher.key_bytes()], vec![0; encrypted.len()]);
    aws_lc_rs::rand::fill(&mut random).ok()?;
    let opened = match oaep {
        Some(padding) => {
            let key = OaepPrivateDecryptingKey::new(key.clone()).ok()?;
            key.decrypt(padding, encrypted, &mut room, None)
        }
        None => Pkcs1PrivateDecryptingKey::new(key.clone()).ok()?.decrypt(encrypted, &mut room),
    };
    let opened = opened.ok().filter(|opened| opened.len() == random.len());
    Some(opened.map_or(&random[..], |opened| opened).to_vec())
}

/// `len` bytes from ECDH with the sender's `epk`. aws-lc refuses a point that is not on our curve.
fn agree(
    token: &Encrypted,
    (curve, key): (Curve, &agreement::PrivateKey),
    purpose: &str,
    len: usize,
) -> Option<Vec<u8>> {
    let header = &token.header;
    let sender = Object(header.0.get("epk")?.as_object()?.clone());
    let (_, point) = Curve::point(&sender).ok().filter(|(theirs, _)| *theirs == curve)?;
    let party = |name| if header.has(name) { header.bytes(name).ok() } else { Some(Vec::new()) };
    let mut info = Vec::new();
    for field in [purpose.into(), party("apu")?, party("apv")?] {
        info.extend((field.len() as u32).to_be_bytes().into_iter().chain(field));
    }
    info.extend((8 * len as u32).to_be_bytes());
    let digest = get_sskdf_digest_algorithm(SskdfDigestAlgorithmId::Sha256)?;
    let mut derived = vec![0; len];
    let derive = |shared: &[u8]| sskdf_digest(digest, shared, &info, &mut derived).map_err(drop);
    agreement::agree(key, UnparsedPublicKey::new(key.algorithm(), point), (), derive).ok()?;
    Some(derived)
}
