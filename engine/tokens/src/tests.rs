//! Seeded changes to sound tokens and keys. That other writers' tokens pass is a black-box test.

use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use aws_lc_rs::{agreement, hmac};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use fastrand::Rng;

use super::*;

const SECRET: [u8; 16] = [7; 16];

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Texts that each differ from `sound` in a few places.
fn damaged(seed: u64, sound: &str) -> impl Iterator<Item = Vec<u8>> {
    let mut random = Rng::with_seed(seed);
    let texts = (0..3000).map(move |_| {
        let mut text = sound.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..=text.len());
            let bytes =
                [random.u8(..), random.alphanumeric() as u8, b".=\"{}[],"[random.usize(..8)]];
            let byte = bytes[random.usize(..3)];
            match random.u8(..6) {
                0 => text.truncate(at),
                1 => text.insert(at, byte),
                2 => _ = text.drain(at..text.len().min(at + 4)),
                _ => text.get_mut(at).into_iter().for_each(|old| *old = byte),
            }
        }
        text
    });
    texts.filter(move |text| text != sound.as_bytes())
}

struct Issuer(Ed25519KeyPair);

impl Issuer {
    fn new(seed: u8) -> Self {
        Self(Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap())
    }

    fn jwk(&self, more: &str) -> String {
        format!(r#"{{"kty":"OKP","crv":"Ed25519","x":"{}"{more}}}"#, encode(self.0.public_key()))
    }

    fn sign(&self, more: &str) -> String {
        let message = encode(format!(r#"{{"alg":"EdDSA"{more}}}"#)) + ".e30";
        format!("{message}.{}", encode(self.0.sign(message.as_bytes())))
    }
}

fn document(keys: &[String]) -> String {
    format!(r#"{{"keys":[{}]}}"#, keys.join(","))
}

fn set_of(keys: &[String]) -> KeySet {
    let set = KeySet::default();
    set.replace(Keys::parse(document(keys).as_bytes()).unwrap());
    set
}

fn verify(set: &KeySet, token: impl AsRef<[u8]>) -> Outcome {
    Signed::parse(b"EdDSA", token.as_ref()).map_or_else(|why| why, |own| set.verify(&own, || true))
}

fn seal(header: &str, text: &str) -> String {
    let (header, mut text) = (encode(header), text.as_bytes().to_vec());
    let key = LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &SECRET).unwrap());
    let nonce = Nonce::assume_unique_for_key([1; 12]);
    let tag = key.seal_in_place_separate_tag(nonce, Aad::from(&header), &mut text).unwrap();
    format!("{header}..{}.{}.{}", encode([1; 12]), encode(text), encode(tag))
}

fn open(token: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    let key = PrivateKey::secret(SECRET.into());
    Encrypted::parse(token.as_ref(), &["dir"], &["A128GCM"])?.decrypt(&key)
}

#[test]
fn no_change_to_a_signed_token_verifies() {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &SECRET), b"e30.e30");
    let token = format!("e30.e30.{}", encode(tag));
    let passes = |token: &[u8]| {
        let token = Signed::parse(b"HS256", token);
        token.is_ok_and(|token| token.verify_with_secret(&SECRET) == Outcome::Verified)
    };
    assert!(passes(token.as_bytes()));
    assert_eq!(damaged(1, &token).find(|token| passes(token)), None);

    let issuer = Issuer::new(1);
    let (set, token) = (set_of(&[issuer.jwk(r#","kid":"a""#)]), issuer.sign(r#","kid":"a""#));
    assert_eq!(verify(&set, &token), Outcome::Verified);
    assert_eq!(damaged(2, &token).find(|token| verify(&set, token) == Outcome::Verified), None);
}

#[test]
fn no_change_to_an_encrypted_token_decrypts() {
    let token = seal(r#"{"alg":"dir","enc":"A128GCM"}"#, "some claims");
    assert_eq!(open(&token).unwrap(), b"some claims");
    assert_eq!(damaged(3, &token).find(|token| open(token).is_some()), None);
}

#[test]
fn compression_and_critical_extensions_are_refused() {
    for more in [r#""zip":"DEF""#, r#""crit":["x"],"x":1"#] {
        assert_eq!(open(seal(&format!(r#"{{"alg":"dir","enc":"A128GCM",{more}}}"#), "a")), None);
    }
    let issuer = Issuer::new(1);
    let token = issuer.sign(r#","crit":["x"],"x":1"#);
    assert_eq!(verify(&set_of(&[issuer.jwk("")]), token), Outcome::InvalidToken);
}

#[test]
fn a_damaged_key_is_refused_or_read_and_never_passes_for_another() {
    let (issuer, stranger) = (Issuer::new(1), Issuer::new(2).sign(""));
    let own = agreement::PrivateKey::from_private_key(&agreement::ECDH_P256, &[9; 32]).unwrap();
    let point = own.compute_public_key().unwrap();
    let (x, y) = point.as_ref()[1..].split_at(32);
    let ec = format!(r#""kty":"EC","crv":"P-256","x":"{}","y":"{}""#, encode(x), encode(y));
    let rsa = format!(r#"{{"kty":"RSA","e":"AQAB","n":"{}"}}"#, encode([0xc5; 256]));
    let sound = document(&[issuer.jwk(r#","key_ops":["verify"]"#), format!("{{{ec}}}"), rsa]);
    assert_eq!(Keys::parse(sound.as_bytes()).unwrap().usable.len(), 3);
    let (set, mut read) = (KeySet::default(), 0);
    for keys in damaged(4, &sound).filter_map(|text| Keys::parse(&text).ok()) {
        read += 1;
        set.replace(keys);
        assert_ne!(verify(&set, &stranger), Outcome::Verified);
    }
    assert!(read > 100, "{read}");

    let private = format!(r#"{{{ec},"d":"{}"}}"#, encode([9; 32]));
    assert!(PrivateKey::from_jwk(private.as_bytes()).is_ok());
    for why in damaged(5, &private).filter_map(|text| PrivateKey::from_jwk(&text).err()) {
        assert!(!why.contains(&encode([9; 3])), "{why}");
    }

    let der = STANDARD.encode(point.as_der().unwrap().as_ref());
    let pem = format!("-----BEGIN PUBLIC KEY-----\r\n{der}\r\n-----END PUBLIC KEY-----\r\n");
    assert_eq!(PublicKey::from_pem(pem.as_bytes()).unwrap().to_string(), "P-256");
    for key in damaged(6, &pem).filter_map(|text| PublicKey::from_pem(&text).ok()) {
        assert!(key.bytes().ends_with(&point.as_ref()[1..]));
    }
}

#[test]
fn keys_that_must_not_verify_are_skipped_with_the_cause() {
    let issuer = Issuer::new(1);
    let cases = [
        (issuer.jwk(r#","use":"enc""#), "not meant"),
        (issuer.jwk(r#","key_ops":["sign"]"#), "not meant"),
        (issuer.jwk(r#","d":"AA""#), "private half"),
        (issuer.jwk(r#","alg":"HS256""#), "`alg`"),
        (issuer.jwk(r#","kid":1"#), "not a string"),
        (issuer.jwk(&format!(r#","kid":"{}""#, "a".repeat(257))), "longer than"),
        (r#"{"kty":"oct","k":"AAAA"}"#.into(), "a secret"),
        (format!(r#"{{"kty":"RSA","e":"AQAB","n":"{}"}}"#, encode([0xc5; 128])), "2048"),
        (r#"{"kty":"EC","crv":"P-256","x":"AQ","y":"AQ"}"#.into(), "damaged"),
        ("1".into(), "object"),
    ];
    for (jwk, cause) in cases {
        let keys = set_of(&[jwk, issuer.jwk("")]).keys();
        assert!(matches!(&keys.skipped[..], [(1, why)] if why.contains(cause)), "{keys:?}");
        assert_eq!(keys.usable.len(), 1);
    }
    let too_many = document(&vec![issuer.jwk(""); 129]);
    assert!(Keys::parse(too_many.as_bytes()).unwrap_err().contains("limit is 128"));
}

#[test]
fn a_token_without_an_id_is_tried_with_four_keys() {
    let issuers: Vec<_> = (1..=5).map(Issuer::new).collect();
    let set = set_of(&issuers.iter().map(|issuer| issuer.jwk("")).collect::<Vec<_>>());
    assert_eq!(verify(&set, issuers[3].sign("")), Outcome::Verified);
    assert_eq!(verify(&set, issuers[4].sign("")), Outcome::Refused);
}

#[test]
fn unknown_keys_ask_for_one_fetch() {
    let (set, token) = (KeySet::default(), Issuer::new(1).sign(r#","kid":"new""#));
    let (token, mut asked) = (Signed::parse(b"EdDSA", token.as_bytes()).unwrap(), 0);
    for is_heard in [false, true, true, true] {
        let ask = || {
            asked += 1;
            is_heard
        };
        assert_eq!(set.verify(&token, ask), Outcome::UnknownKey);
    }
    assert_eq!((asked, set.take_demand(), set.take_demand()), (2, true, false));
}
