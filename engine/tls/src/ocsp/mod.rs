//! OCSP stapling: what is asked about a certificate, and the answer that is sent with it.

mod response;
mod text;

use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwapOption;
use aws_lc_rs::digest::{Algorithm, SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use rustls::sign::CertifiedKey;
use x509_parser::extensions::{GeneralName, ParsedExtension};
use x509_parser::oid_registry::OID_PKIX_ACCESS_DESCRIPTOR_OCSP;

pub use response::OcspResponse;

use crate::der::{self, sequence, write};
use crate::{Certificate, Identity, now};

/// The hashes by which a response may name a certificate: name, identifier and function.
static HASHES: [(&str, &[u8], &Algorithm); 2] = [
    ("sha1", b"\x2b\x0e\x03\x02\x1a", &SHA1_FOR_LEGACY_USE_ONLY),
    ("sha256", b"\x60\x86\x48\x01\x65\x03\x04\x02\x01", &SHA256),
];

/// One certificate's response. It outlives reloads, and all cores see a new one at once.
#[derive(Debug)]
pub struct Staple {
    /// The `CertID`, in DER.
    pub id: Box<[u8]>,
    response: ArcSwapOption<OcspResponse>,
    updates: Mutex<Updates>,
}

/// How fetching a response has gone. Times are seconds since 1970.
#[derive(Clone, Copy, Debug, Default)]
pub struct Updates {
    /// `None` until it is first scheduled.
    pub next: Option<i64>,
    pub last_success: Option<i64>,
    pub successes: u64,
    pub failures: u64,
    pub failures_in_a_row: u32,
    /// HAProxy's number for the last outcome.
    pub status: u8,
}

impl Staple {
    pub(crate) fn new(leaf: &Certificate, issuer: &Certificate) -> Self {
        let (_, oid, algorithm) = HASHES[0];
        let [name, key] = issuer_hashes(issuer, algorithm).map(|own| write(der::OCTETS, &[&own]));
        let algorithm = sequence(&[&write(der::OID, &[oid]), der::NULL]);
        let id =
            sequence(&[&algorithm, &name, &key, &write(der::INTEGER, &[leaf.x509.raw_serial()])]);
        Self { id: id.into(), response: <_>::default(), updates: <_>::default() }
    }

    /// Another for the same certificate, so that this one stays as it is.
    pub(crate) fn with(&self, response: OcspResponse) -> Self {
        let response = ArcSwapOption::from_pointee(response);
        Self { id: self.id.clone(), response, updates: Mutex::new(*self.updates()) }
    }

    /// The latest, though it may have expired.
    pub fn response(&self) -> Option<Arc<OcspResponse>> {
        self.response.load_full()
    }

    pub fn set(&self, response: OcspResponse) {
        self.response.store(Some(response.into()));
    }

    pub fn updates(&self) -> MutexGuard<'_, Updates> {
        crate::shards::lock(&self.updates)
    }

    /// An `OCSPRequest`, without a nonce so that responders can cache the answer.
    pub fn request(&self) -> Vec<u8> {
        sequence(&[&sequence(&[&sequence(&[&sequence(&[&self.id])])])])
    }
}

impl Identity {
    /// The URL of its first OCSP responder.
    pub fn responder(&self) -> Option<String> {
        let leaf = Certificate::parse(self.der())?;
        let all = leaf.x509.extensions().iter().flat_map(|own| match own.parsed_extension() {
            ParsedExtension::AuthorityInfoAccess(access) => &access.accessdescs[..],
            _ => &[],
        });
        let mut all = all.filter(|own| own.access_method == OID_PKIX_ACCESS_DESCRIPTOR_OCSP);
        all.find_map(|own| match own.access_location {
            GeneralName::URI(url) => Some(url.to_owned()),
            _ => None,
        })
    }

    /// A response, if it is about this certificate, is signed for its issuer, and holds now.
    pub fn verify_ocsp(&self, der: &[u8]) -> Result<OcspResponse, String> {
        let issuer = self.staple.as_ref().and(self.issuer_der()).and_then(Certificate::parse);
        let both = Certificate::parse(self.der()).zip(issuer);
        let (leaf, issuer) = both.ok_or("the certificate's issuer is not known")?;
        OcspResponse::verify(der, &leaf, &issuer, now())
    }

    /// What a client that asks for the certificate's status is sent.
    pub(crate) fn stapled(&self) -> Option<Arc<CertifiedKey>> {
        let response = self.staple.as_ref()?.response().filter(|own| own.expiry > now())?;
        let ocsp = Some(response.der.clone());
        Some(Arc::new(CertifiedKey { ocsp, ..CertifiedKey::clone(&self.certified) }))
    }
}

/// Of its name and of its key.
fn issuer_hashes(issuer: &Certificate, algorithm: &'static Algorithm) -> [Vec<u8>; 2] {
    let key = &issuer.x509.public_key().subject_public_key.data;
    [issuer.x509.subject().as_raw(), key].map(|bytes| digest(algorithm, bytes).as_ref().to_vec())
}
