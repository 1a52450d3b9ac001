//! Signed tokens.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{self, VerificationAlgorithm};

use crate::json::{Object, decode_part, split};
use crate::public_key::{Curve, Kind, Verifiers};

/// The result of a verification, with HAProxy's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Verified = 1,
    /// The signature is wrong, or the key is not one for the algorithm.
    Refused = 0,
    UnknownAlgorithm = -1,
    /// `none`, or HMAC where only public keys are to be had.
    UnusableAlgorithm = -2,
    InvalidToken = -3,
    UnknownKey = -5,
    /// The certificate is not marked for tokens.
    UnavailableCertificate = -7,
}

/// A value of a signed token's `alg`.
pub struct Algorithm {
    pub name: &'static str,
    pub(crate) method: Method,
}

pub(crate) enum Method {
    Unsigned,
    Mac(&'static hmac::Algorithm),
    Signature(Kind, &'static dyn VerificationAlgorithm),
}

const fn signed(
    name: &'static str,
    kind: Kind,
    method: &'static dyn VerificationAlgorithm,
) -> Algorithm {
    Algorithm { name, method: Method::Signature(kind, method) }
}

pub(crate) static ALGORITHMS: [Algorithm; 15] = [
    Algorithm { name: "HS256", method: Method::Mac(&hmac::HMAC_SHA256) },
    Algorithm { name: "HS384", method: Method::Mac(&hmac::HMAC_SHA384) },
    Algorithm { name: "HS512", method: Method::Mac(&hmac::HMAC_SHA512) },
    signed("RS256", Kind::Rsa, &signature::RSA_PKCS1_2048_8192_SHA256),
    signed("RS384", Kind::Rsa, &signature::RSA_PKCS1_2048_8192_SHA384),
    signed("RS512", Kind::Rsa, &signature::RSA_PKCS1_2048_8192_SHA512),
    signed("PS256", Kind::Rsa, &signature::RSA_PSS_2048_8192_SHA256),
    signed("PS384", Kind::Rsa, &signature::RSA_PSS_2048_8192_SHA384),
    signed("PS512", Kind::Rsa, &signature::RSA_PSS_2048_8192_SHA512),
    signed("ES256", Kind::Ec(Curve::P256), &signature::ECDSA_P256_SHA256_FIXED),
    signed("ES384", Kind::Ec(Curve::P384), &signature::ECDSA_P384_SHA384_FIXED),
    signed("ES512", Kind::Ec(Curve::P521), &signature::ECDSA_P521_SHA512_FIXED),
    signed("EdDSA", Kind::Ed25519, &signature::ED25519),
    signed("Ed25519", Kind::Ed25519, &signature::ED25519),
    Algorithm { name: "none", method: Method::Unsigned },
];

impl Algorithm {
    pub fn named(name: &[u8]) -> Option<&'static Self> {
        ALGORITHMS.iter().find(|algorithm| algorithm.name.as_bytes() == name)
    }

    /// Of those that can verify.
    pub fn names() -> impl Iterator<Item = &'static str> {
        let usable = ALGORITHMS.iter().filter(|own| own.takes_secret() || own.takes_public_key());
        usable.map(|algorithm| algorithm.name)
    }

    pub fn takes_secret(&self) -> bool {
        matches!(self.method, Method::Mac(_))
    }

    pub fn takes_public_key(&self) -> bool {
        self.key_kind().is_some()
    }

    pub(crate) fn key_kind(&self) -> Option<Kind> {
        if let Method::Signature(kind, _) = self.method { Some(kind) } else { None }
    }
}

/// A token of three parts that is to be verified with one algorithm.
pub struct Signed<'a> {
    pub algorithm: &'static Algorithm,
    header: &'a [u8],
    /// The first two parts, and the dot between them.
    message: &'a [u8],
    signature: Vec<u8>,
}

impl<'a> Signed<'a> {
    pub fn parse(algorithm: &[u8], token: &'a [u8]) -> Result<Self, Outcome> {
        let algorithm = Algorithm::named(algorithm).ok_or(Outcome::UnknownAlgorithm)?;
        let [header, payload, signature] = split(token).ok_or(Outcome::InvalidToken)?;
        if matches!(algorithm.method, Method::Unsigned) {
            return Err(Outcome::UnusableAlgorithm);
        }
        let signature = decode_part(signature).filter(|bytes| !bytes.is_empty());
        let signature = signature.ok_or(Outcome::InvalidToken)?;
        let message = &token[..header.len() + 1 + payload.len()];
        Ok(Self { algorithm, header, message, signature })
    }

    /// An empty secret, and the text of a PEM file, verify nothing: anyone could sign with them.
    pub fn verify_with_secret(&self, secret: &[u8]) -> Outcome {
        let Method::Mac(algorithm) = self.algorithm.method else { return Outcome::UnknownKey };
        let is_secret = !secret.is_empty() && !secret.windows(11).any(|own| own == b"-----BEGIN ");
        let key = hmac::Key::new(*algorithm, secret);
        // That compares the lengths, and then the tags in constant time.
        outcome(is_secret && hmac::verify(&key, self.message, &self.signature).is_ok())
    }

    /// `key` is what [`PublicKey::bytes`](crate::PublicKey::bytes) gives, or a SubjectPublicKeyInfo.
    pub fn verify_with_public_key(&self, key: &[u8]) -> Outcome {
        if let Some(Kind::Ec(curve)) = self.algorithm.key_kind()
            && self.signature.len() != 2 * curve.bytes()
        {
            return Outcome::InvalidToken;
        }
        let verifiers = Verifiers::of(key);
        let verifier = verifiers.as_ref().and_then(|all| all.get(self.algorithm));
        outcome(verifier.is_some_and(|own| own.verify_sig(self.message, &self.signature).is_ok()))
    }

    pub(crate) fn header(&self) -> Option<Object> {
        Object::header(self.header)
    }
}

fn outcome(is_verified: bool) -> Outcome {
    if is_verified { Outcome::Verified } else { Outcome::Refused }
}
