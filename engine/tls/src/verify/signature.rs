//! Signatures, checked against a bare public key so that a certificate's version does not matter.

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY, UnparsedPublicKey};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer};
use rustls::{CertificateError, DigitallySignedStruct, PeerMisbehaved};
use webpki::RawPublicKeyEntity;
use webpki::aws_lc_rs as algorithms;

use super::Peer;
use crate::Certificate;
use crate::algorithms::{Algorithms, suits_tls13};
use crate::error::{Error, Reason};

type Candidates<'a> = &'a [&'a dyn SignatureVerificationAlgorithm];

/// Checks that the peer holds the key of its certificate. This is never skipped or ignored.
pub(crate) fn check_handshake(
    own: &Algorithms,
    peer: Peer,
    is_tls13: bool,
    message: &[u8],
    der: &[u8],
    signed: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, rustls::Error> {
    let schemes = if peer == Peer::Client { &own.client_schemes } else { &own.server_schemes };
    let id = u16::from(signed.scheme);
    let mapping = own.provider.signature_verification_algorithms.mapping;
    let (_, candidates) = mapping
        .iter()
        .find(|(scheme, _)| *scheme == signed.scheme)
        .filter(|_| schemes.contains(id) && (!is_tls13 || suits_tls13(id)))
        .ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
    let certificate = Certificate::parse(der).ok_or(CertificateError::BadEncoding)?;
    // In TLS 1.3 a scheme names its curve. Before, the list of curves governs certificates too.
    let candidates = if is_tls13 { &candidates[..1] } else { candidates };
    if !is_tls13 && certificate.curve().is_some_and(|(curve, _)| !own.has_group(curve)) {
        return Err(Error::from(Reason::WRONG_CURVE).into_rustls());
    }
    match verifies(&certificate, candidates, message, signed.signature()) {
        true => Ok(HandshakeSignatureValid::assertion()),
        false => Err(CertificateError::BadSignature.into()),
    }
}

pub(crate) fn is_signed_by(certificate: &Certificate, issuer: &Certificate) -> bool {
    let x509 = &certificate.x509;
    let candidates = by_name(certificate.signature_algorithm());
    x509.signature_algorithm == x509.tbs_certificate.signature
        && verifies(issuer, &candidates, x509.tbs_certificate.as_ref(), &x509.signature_value.data)
}

pub(super) fn is_weak(certificate: &Certificate) -> bool {
    certificate
        .signature_algorithm()
        .is_some_and(|name| name.ends_with("SHA1") || name == "RSA-MD5")
}

/// A revocation list comes from a local file, never from the peer, so SHA-1 is good enough.
pub(super) fn is_list_signed_by(
    algorithm: Option<&str>,
    signed: &[u8],
    signature: &[u8],
    issuer: &Certificate,
) -> bool {
    if algorithm == Some("RSA-SHA1") {
        let key = &issuer.x509.public_key().subject_public_key.data;
        let key = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY, key);
        return key.verify(signed, signature).is_ok();
    }
    is_signed_with(algorithm, signed, signature, issuer)
}

pub(crate) fn is_signed_with(
    algorithm: Option<&str>,
    signed: &[u8],
    signature: &[u8],
    signer: &Certificate,
) -> bool {
    verifies(signer, &by_name(algorithm), signed, signature)
}

fn verifies(
    signer: &Certificate,
    candidates: Candidates,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = SubjectPublicKeyInfoDer::from(signer.x509.public_key().raw);
    RawPublicKeyEntity::try_from(&key).is_ok_and(|key| {
        candidates.iter().any(|&own| key.verify_signature(own, message, signature).is_ok())
    })
}

fn by_name(name: Option<&str>) -> Vec<&'static dyn SignatureVerificationAlgorithm> {
    use algorithms::*;
    match name.unwrap_or_default() {
        "RSA-SHA256" => vec![RSA_PKCS1_2048_8192_SHA256],
        "RSA-SHA384" => vec![RSA_PKCS1_2048_8192_SHA384],
        "RSA-SHA512" => vec![RSA_PKCS1_2048_8192_SHA512],
        "RSASSA-PSS" => vec![
            RSA_PSS_2048_8192_SHA256_LEGACY_KEY,
            RSA_PSS_2048_8192_SHA384_LEGACY_KEY,
            RSA_PSS_2048_8192_SHA512_LEGACY_KEY,
        ],
        "ecdsa-with-SHA256" => vec![ECDSA_P256_SHA256, ECDSA_P384_SHA256, ECDSA_P521_SHA256],
        "ecdsa-with-SHA384" => vec![ECDSA_P256_SHA384, ECDSA_P384_SHA384, ECDSA_P521_SHA384],
        "ecdsa-with-SHA512" => vec![ECDSA_P256_SHA512, ECDSA_P384_SHA512, ECDSA_P521_SHA512],
        "ED25519" => vec![ED25519],
        _ => Vec::new(),
    }
}
