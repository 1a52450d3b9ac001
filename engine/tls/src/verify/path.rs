//! Finds the authorities above a certificate, and checks each one's signature.

use rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, KeyUsage};
use x509_parser::extensions::ParsedExtension;

use super::{Fault, Peer, Trust, checks, code, signature};
use crate::Certificate;

/// The most certificates of a peer that are looked at, and the most on a path.
const MAX_CERTIFICATES: usize = 10;
/// The most signatures that one walk checks.
const MAX_SIGNATURES: usize = 16;

pub(super) struct Path<'a> {
    /// From the leaf upwards, as far as it could be followed.
    pub chain: Vec<Certificate<'a>>,
    /// Set if the last of the chain is trusted.
    pub root: Option<usize>,
    pub faults: Vec<Fault>,
    /// Whether webpki refused it, and not for one of the forms that are tolerated.
    pub is_refused: bool,
}

pub(super) fn find<'a>(
    trust: &'a Trust,
    leaf: Certificate<'a>,
    sent: &'a [CertificateDer<'a>],
    peer: Peer,
    now: UnixTime,
) -> Path<'a> {
    let sent = &sent[..sent.len().min(MAX_CERTIFICATES)];
    let root = trust.index_of(&leaf).filter(|_| leaf.is_self_issued());
    let is_tolerated = leaf.version() == 1 || leaf.x509.is_ca();
    let mut path = Path { chain: vec![leaf], root, faults: Vec::new(), is_refused: false };
    if root.is_some() {
        return path;
    }
    match by_webpki(trust, path.chain[0].der, sent, peer, now) {
        Ok((above, root)) => {
            path.chain.extend(above);
            path.root = Some(root);
        }
        Err(error) => {
            path.is_refused = !is_tolerated;
            path.walk(trust, sent, now.as_secs() as i64);
            if checks::is_constrained(&path.chain) {
                let is_violated = matches!(error, webpki::Error::NameConstraintViolation);
                let code =
                    if is_violated { code::NAME_NOT_PERMITTED } else { code::CONSTRAINT_UNCHECKED };
                path.faults.push(Fault::new(code, 0));
            }
        }
    }
    path
}

/// The certificates above the leaf, and the index of the last among the trusted.
fn by_webpki<'a>(
    trust: &'a Trust,
    leaf: &[u8],
    sent: &'a [CertificateDer<'a>],
    peer: Peer,
    now: UnixTime,
) -> Result<(Vec<Certificate<'a>>, usize), webpki::Error> {
    let known = || sent.iter().chain(&trust.intermediates).map(|der| &der[..]);
    let intermediates: Vec<_> = known().map(CertificateDer::from).collect();
    let usage =
        if peer == Peer::Client { KeyUsage::client_auth() } else { KeyUsage::server_auth() };
    let (leaf, algorithms) = (CertificateDer::from(leaf), webpki::ALL_VERIFICATION_ALGS);
    let leaf = EndEntityCert::try_from(&leaf)?;
    // webpki takes a root's dates on trust. Of two issues of one root, the current one must serve.
    let root_of = |path: &webpki::VerifiedPath| {
        let position = trust.anchors.iter().position(|own| std::ptr::eq(own, path.anchor()));
        position.map(|position| trust.anchor_indices[position]).ok_or(webpki::Error::UnknownIssuer)
    };
    let has_current_root = |path: &webpki::VerifiedPath| {
        let root = Certificate::parse(&trust.authorities[root_of(path)?]);
        let is_current = root.is_some_and(|own| checks::date(&own, now.as_secs() as i64).is_none());
        is_current.then_some(()).ok_or(webpki::Error::UnknownIssuer)
    };
    let path = leaf.verify_for_usage(
        algorithms,
        &trust.anchors,
        &intermediates,
        now,
        usage,
        None,
        Some(&has_current_root),
    )?;
    let root = root_of(&path)?;
    let above = path.intermediate_certificates().map(|own| known().find(|der| **der == *own.der()));
    let above = above.chain([Some(&*trust.authorities[root])]).map(|der| Certificate::parse(der?));
    Ok((above.collect::<Option<_>>().ok_or(webpki::Error::BadDer)?, root))
}

impl<'a> Path<'a> {
    /// Ends at a trusted root, or else records a fault.
    fn walk(&mut self, trust: &'a Trust, sent: &'a [CertificateDer<'a>], now: i64) {
        let (mut signatures_left, mut top_is_known) = (MAX_SIGNATURES, false);
        while self.chain.len() < MAX_CERTIFICATES {
            let depth = self.chain.len() - 1;
            let top = &self.chain[depth];
            let mut candidates = self.candidates(trust, sent, now);
            let signer = candidates.iter().take(signatures_left).position(|(issuer, _)| {
                signatures_left -= 1;
                signature::is_signed_by(top, issuer)
            });
            if signer.is_none() && (candidates.is_empty() || top.is_self_issued()) {
                return self.end_short(top_is_known);
            }
            if signer.is_none() {
                let code = if signature::is_weak(top) {
                    code::DIGEST_TOO_WEAK
                } else {
                    code::BAD_SIGNATURE
                };
                // A signature that is too weak to check is also unproven: to let it pass, both
                // errors must be ignored.
                self.faults.push(Fault::new(code, depth));
                if code != code::BAD_SIGNATURE {
                    self.faults.push(Fault::new(code::BAD_SIGNATURE, depth));
                }
            }
            let (issuer, index) = candidates.swap_remove(signer.unwrap_or(0));
            top_is_known = index.is_some();
            self.root = index.filter(|_| issuer.is_self_issued());
            self.chain.push(issuer);
            if self.root.is_some() {
                return;
            }
        }
        self.faults.push(Fault::new(code::CHAIN_TOO_LONG, self.chain.len() - 1));
    }

    /// What may have issued the top of the chain: the trusted first, and of those the current.
    fn candidates(
        &self,
        trust: &'a Trust,
        sent: &'a [CertificateDer<'a>],
        now: i64,
    ) -> Vec<(Certificate<'a>, Option<usize>)> {
        let top = &self.chain[self.chain.len() - 1];
        let indices = trust.by_subject.get(top.x509.issuer().as_raw()).into_iter().flatten();
        let trusted = indices.map(|&index| (&*trust.authorities[index], Some(index)));
        let mut candidates: Vec<_> = trusted
            .chain(sent.iter().map(|der| (&der[..], None)))
            .filter(|(der, _)| self.chain.iter().all(|used| used.der != *der))
            .filter_map(|(der, index)| Some((Certificate::parse(der)?, index)))
            .filter(|(issuer, _)| top.is_issued_by(issuer) && key_ids_agree(top, issuer))
            .collect();
        candidates.sort_by_key(|(own, index)| (index.is_none(), checks::date(own, now).is_some()));
        candidates
    }

    fn end_short(&mut self, top_is_known: bool) {
        let depth = self.chain.len() - 1;
        let codes: &[u8] = match (self.chain[depth].is_self_issued(), depth) {
            (true, 0) => &[code::SELF_SIGNED_LEAF],
            (true, _) => &[code::SELF_SIGNED_IN_CHAIN],
            (false, 0) => &[code::NO_LOCAL_ISSUER, code::LEAF_UNVERIFIED],
            (false, _) if top_is_known => &[code::NO_ISSUER],
            (false, _) => &[code::NO_LOCAL_ISSUER],
        };
        self.faults.splice(..0, codes.iter().map(|&code| Fault::new(code, depth)));
    }
}

fn key_ids_agree(certificate: &Certificate, issuer: &Certificate) -> bool {
    let wanted =
        certificate.x509.extensions().iter().find_map(|own| match own.parsed_extension() {
            ParsedExtension::AuthorityKeyIdentifier(id) => id.key_identifier.as_ref(),
            _ => None,
        });
    let found = issuer.x509.extensions().iter().find_map(|own| match own.parsed_extension() {
        ParsedExtension::SubjectKeyIdentifier(id) => Some(id),
        _ => None,
    });
    wanted.zip(found).is_none_or(|(wanted, found)| wanted.0 == found.0)
}
