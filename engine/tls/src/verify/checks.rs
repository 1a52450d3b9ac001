//! What each certificate of a path must be, by RFC 5280.

use x509_parser::error::X509Error;
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::oid_registry::OID_X509_EXT_NAME_CONSTRAINTS;

use super::{Fault, Peer, code};
use crate::Certificate;

const MIN_RSA_BITS: usize = 2048;

pub(super) fn extensions(chain: &[Certificate], peer: Peer, faults: &mut Vec<Fault>) {
    for (depth, certificate) in chain.iter().enumerate() {
        let mut fault = |code| faults.push(Fault::new(code, depth));
        if certificate.rsa_bits().is_some_and(|bits| bits < MIN_RSA_BITS) {
            fault(if depth == 0 { code::LEAF_KEY_TOO_SMALL } else { code::CA_KEY_TOO_SMALL });
        }
        if certificate.x509.extensions().iter().any(|own| own.critical && !is_understood(own)) {
            fault(code::UNKNOWN_CRITICAL);
        }
        if roles(chain, depth, peer, &mut fault).is_err() {
            fault(code::INVALID_EXTENSION);
        }
    }
}

/// Checks that a certificate may do what its place asks of it.
fn roles(
    chain: &[Certificate],
    depth: usize,
    peer: Peer,
    fault: &mut impl FnMut(u8),
) -> Result<(), X509Error> {
    let (certificate, x509) = (&chain[depth], &chain[depth].x509);
    if certificate.version() < 3 && !x509.extensions().is_empty() {
        return Err(X509Error::InvalidExtensions);
    }
    x509.subject_alternative_name()?;
    let (constraints, usage) = (x509.basic_constraints()?, x509.key_usage()?.map(|own| own.value));
    let fits_purpose = x509.extended_key_usage()?.is_none_or(|purposes| match peer {
        Peer::Client => purposes.value.client_auth,
        Peer::Server => purposes.value.server_auth,
    });
    let fits_handshake = usage.is_none_or(|usage| {
        let enciphers = peer == Peer::Server && usage.key_encipherment();
        usage.digital_signature() || usage.key_agreement() || enciphers
    });
    if depth > 0 {
        let is_old_root =
            certificate.version() == 1 && certificate.is_self_issued() && depth + 1 == chain.len();
        if !is_old_root && !constraints.as_ref().is_some_and(|own| own.value.ca) {
            fault(code::NOT_A_CA);
        }
        if usage.is_some_and(|usage| !usage.key_cert_sign()) {
            fault(code::NO_CERT_SIGN);
        }
        let beneath = chain[1..depth].iter().filter(|own| !own.is_self_issued()).count();
        let limit = constraints.and_then(|own| own.value.path_len_constraint);
        if limit.is_some_and(|limit| beneath > limit as usize) {
            fault(code::PATH_TOO_LONG);
        }
    }
    if !fits_purpose || (depth == 0 && !fits_handshake) {
        fault(code::WRONG_PURPOSE);
    }
    Ok(())
}

fn is_understood(extension: &X509Extension) -> bool {
    matches!(
        extension.parsed_extension(),
        ParsedExtension::BasicConstraints(_)
            | ParsedExtension::KeyUsage(_)
            | ParsedExtension::ExtendedKeyUsage(_)
            | ParsedExtension::SubjectAlternativeName(_)
            | ParsedExtension::NameConstraints(_)
            | ParsedExtension::CertificatePolicies(_)
            | ParsedExtension::CRLDistributionPoints(_)
    )
}

/// From the root down, so that the leaf's fault is the last.
pub(super) fn dates(chain: &[Certificate], now: i64, faults: &mut Vec<Fault>) {
    for (depth, certificate) in chain.iter().enumerate().rev() {
        faults.extend(date(certificate, now).map(|code| Fault::new(code, depth)));
    }
}

pub(super) fn date(certificate: &Certificate, now: i64) -> Option<u8> {
    let validity = certificate.x509.validity();
    if now < validity.not_before.timestamp() {
        return Some(code::NOT_YET_VALID);
    }
    (now > validity.not_after.timestamp()).then_some(code::EXPIRED)
}

pub(super) fn is_constrained(chain: &[Certificate]) -> bool {
    let mut extensions = chain.iter().skip(1).flat_map(|own| own.x509.extensions());
    extensions.any(|extension| extension.oid == OID_X509_EXT_NAME_CONSTRAINTS)
}
