//! Whether a peer's certificate can be trusted, and if not, OpenSSL's number for why.
//!
//! webpki finds the path of every chain that it can read. It refuses some that private authorities
//! still issue, and it names neither all faults nor their depths, which `ca-ignore-err` needs. So
//! where it refuses, `path` walks the chain by name and signature. That walk alone passes only a
//! version 1 leaf, a leaf marked as an authority, and a self-signed leaf that is itself trusted;
//! it never passes a path with name constraints. `checks` and `crl` then judge either path.

mod checks;
mod crl;
mod host;
mod path;
pub(crate) mod signature;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use aws_lc_rs::digest;
use ringway_config::{IgnoredErrors, verify_errors};
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use rustls::{CertificateError, DistinguishedName};

pub(crate) use crl::Crl;
pub(crate) use host::has_name;
pub(crate) use signature::check_handshake;

use crate::Certificate;
use crate::error::{Error, Reason};

/// OpenSSL's numbers.
pub(crate) mod code {
    pub const UNSPECIFIED: u8 = 1;
    pub const NO_ISSUER: u8 = 2;
    pub const NO_CRL: u8 = 3;
    pub const BAD_SIGNATURE: u8 = 7;
    pub const BAD_CRL_SIGNATURE: u8 = 8;
    pub const NOT_YET_VALID: u8 = 9;
    pub const EXPIRED: u8 = 10;
    pub const CRL_NOT_YET_VALID: u8 = 11;
    pub const CRL_EXPIRED: u8 = 12;
    pub const SELF_SIGNED_LEAF: u8 = 18;
    pub const SELF_SIGNED_IN_CHAIN: u8 = 19;
    pub const NO_LOCAL_ISSUER: u8 = 20;
    pub const LEAF_UNVERIFIED: u8 = 21;
    pub const CHAIN_TOO_LONG: u8 = 22;
    pub const REVOKED: u8 = 23;
    pub const PATH_TOO_LONG: u8 = 25;
    pub const WRONG_PURPOSE: u8 = 26;
    pub const NO_CERT_SIGN: u8 = 32;
    pub const UNKNOWN_CRITICAL: u8 = 34;
    pub const NO_CRL_SIGN: u8 = 35;
    pub const INVALID_EXTENSION: u8 = 41;
    pub const NAME_NOT_PERMITTED: u8 = 47;
    pub const CONSTRAINT_UNCHECKED: u8 = 51;
    pub const LEAF_KEY_TOO_SMALL: u8 = 66;
    pub const CA_KEY_TOO_SMALL: u8 = 67;
    pub const DIGEST_TOO_WEAK: u8 = 68;
    pub const NOT_A_CA: u8 = 79;
}

/// The side whose certificate is verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Peer {
    Client,
    Server,
}

/// Something wrong with the certificate at `depth`, where the leaf is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub code: u8,
    pub depth: u8,
}

impl Fault {
    fn new(code: u8, depth: usize) -> Self {
        Self { code, depth: depth as u8 }
    }

    pub fn error(self) -> Error {
        let name = verify_errors::name(self.code.into()).unwrap_or_default();
        Reason::VERIFY_FAILED.because(format!(
            "{}{name} at depth {}",
            verify_errors::PREFIX,
            self.depth
        ))
    }

    /// What makes rustls send the fitting alert.
    pub fn alert(self) -> rustls::Error {
        match self.code {
            code::EXPIRED | code::NOT_YET_VALID => CertificateError::Expired,
            code::REVOKED => CertificateError::Revoked,
            code::WRONG_PURPOSE => CertificateError::InvalidPurpose,
            code::BAD_SIGNATURE => CertificateError::BadSignature,
            _ => CertificateError::UnknownIssuer,
        }
        .into()
    }
}

/// The outcome for a client's certificate, in OpenSSL's numbers. 0 is no error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// The last error at any depth.
    pub result: u8,
    /// The first error of the client's own certificate.
    pub leaf_error: u8,
    /// The first error of an authority, and that one's depth.
    pub ca_error: u8,
    pub ca_error_depth: u8,
}

/// All that verifying one chain found.
pub(crate) struct Findings {
    pub faults: Vec<Fault>,
    /// Which trusted authority the path ends at.
    pub root: Option<usize>,
    /// Whether an authority on the path limits the names beneath it.
    pub is_constrained: bool,
}

impl Findings {
    /// The verdict up to the first fault that is not ignored, and that fault.
    pub fn judge(&self, leaf: IgnoredErrors, ca: IgnoredErrors) -> (Verdict, Option<Fault>) {
        let mut verdict = Verdict::default();
        for &fault in &self.faults {
            verdict.result = fault.code;
            if fault.depth == 0 && verdict.leaf_error == 0 {
                verdict.leaf_error = fault.code;
            } else if fault.depth > 0 && verdict.ca_error == 0 {
                (verdict.ca_error, verdict.ca_error_depth) = (fault.code, fault.depth);
            }
            if !(if fault.depth == 0 { leaf } else { ca }).contains(fault.code) {
                return (verdict, Some(fault));
            }
        }
        (verdict, None)
    }
}

/// Trusted authorities, and revocation lists. As in OpenSSL, a path must end at a self-signed
/// authority; the others only help to get there.
#[derive(Debug, Default)]
pub(crate) struct Trust {
    pub authorities: Vec<Arc<[u8]>>,
    /// The subjects that clients are told of.
    pub names: Vec<DistinguishedName>,
    /// Changes with anything that is added.
    pub fingerprint: [u8; 32],
    by_subject: HashMap<Box<[u8]>, Vec<usize>>,
    named: HashSet<Box<[u8]>>,
    /// For webpki: the self-signed authorities, their indices, and the others.
    anchors: Vec<TrustAnchor<'static>>,
    anchor_indices: Vec<usize>,
    intermediates: Vec<CertificateDer<'static>>,
    /// By issuer. If there are any, each certificate beneath the root needs one.
    lists: HashMap<Box<[u8]>, Vec<Crl>>,
}

impl Trust {
    pub fn add_authority(&mut self, certificate: &Certificate, is_named: bool) {
        let subject = certificate.x509.subject().as_raw();
        if is_named && self.named.insert(subject.into()) {
            self.names.push(subject.to_vec().into());
        }
        if self.index_of(certificate).is_some() {
            return;
        }
        let (index, der) = (self.authorities.len(), CertificateDer::from(certificate.der));
        self.by_subject.entry(subject.into()).or_default().push(index);
        self.authorities.push(certificate.der.into());
        self.absorb(certificate.der);
        if !certificate.is_self_issued() {
            self.intermediates.push(der.into_owned());
        } else if let Ok(anchor) = webpki::anchor_from_trusted_cert(&der) {
            self.anchors.push(anchor.to_owned());
            self.anchor_indices.push(index);
        }
    }

    pub fn add_list(&mut self, list: Crl, der: &[u8]) {
        self.absorb(der);
        self.lists.entry(list.issuer.clone()).or_default().push(list);
    }

    /// Verifies all but the name. `sent` is what the peer sent behind its own certificate.
    pub fn verify(
        &self,
        leaf: Certificate<'_>,
        sent: &[CertificateDer<'_>],
        peer: Peer,
        now: UnixTime,
    ) -> Findings {
        let path = path::find(self, leaf, sent, peer, now);
        let (chain, mut faults, now) = (&path.chain, path.faults, now.as_secs() as i64);
        checks::extensions(chain, peer, &mut faults);
        if !self.lists.is_empty() {
            crl::check(&self.lists, chain, now, &mut faults);
        }
        checks::dates(chain, now, &mut faults);
        if faults.is_empty() && path.is_refused {
            faults.push(Fault::new(code::UNSPECIFIED, 0));
        }
        Findings { faults, root: path.root, is_constrained: checks::is_constrained(chain) }
    }

    fn index_of(&self, certificate: &Certificate) -> Option<usize> {
        let candidates = self.by_subject.get(certificate.x509.subject().as_raw())?;
        candidates.iter().copied().find(|&index| *self.authorities[index] == *certificate.der)
    }

    fn absorb(&mut self, der: &[u8]) {
        let mut hash = digest::Context::new(&digest::SHA256);
        hash.update(&self.fingerprint);
        hash.update(der);
        self.fingerprint.copy_from_slice(hash.finish().as_ref());
    }
}

#[cfg(test)]
mod tests;
