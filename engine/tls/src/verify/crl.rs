//! Revocation lists of version 1 and 2. webpki reads only the latter; `openssl ca` writes both.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use x509_parser::asn1_rs::FromDer;
use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::revocation_list::CertificateRevocationList;

use super::{Fault, code, signature};
use crate::Certificate;
use crate::x509::{algorithm_name, trim_serial};

#[derive(Debug)]
pub(crate) struct Crl {
    pub(super) issuer: Box<[u8]>,
    serials: HashSet<Box<[u8]>>,
    this_update: i64,
    next_update: Option<i64>,
    /// If set, it covers only authorities, or only the others.
    only_authorities: Option<bool>,
    /// If set, it covers only certificates that name one of these distribution points.
    points: Option<Vec<String>>,
    algorithm: Option<&'static str>,
    signed: Box<[u8]>,
    signature: Box<[u8]>,
    /// The key that the signature has been found to be of, so that a long list is hashed once.
    signer: OnceLock<Box<[u8]>>,
}

impl Crl {
    pub fn parse(der: &[u8]) -> Result<Self, &'static str> {
        const PARTIAL: &str = "delta, indirect and by-reason revocation lists are not supported";
        let (_, list) = CertificateRevocationList::from_der(der)
            .map_err(|_| "this revocation list cannot be parsed")?;
        let (mut only_authorities, mut points) = (None, None);
        for extension in list.extensions() {
            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(scope) => {
                    let is_partial = scope.indirect_crl || scope.only_some_reasons.is_some();
                    if is_partial || scope.only_contains_attribute_certs {
                        return Err(PARTIAL);
                    }
                    only_authorities = (scope.only_contains_ca_certs
                        || scope.only_contains_user_certs)
                        .then_some(scope.only_contains_ca_certs);
                    points = scope.distribution_point.as_ref().map(|own| uris(own).collect());
                }
                _ if extension.critical => return Err(PARTIAL),
                _ => {}
            }
        }
        let serials = list.iter_revoked_certificates().map(|own| trim_serial(own.raw_serial()));
        Ok(Self {
            issuer: list.issuer().as_raw().into(),
            serials: serials.map(Into::into).collect(),
            this_update: list.last_update().timestamp(),
            next_update: list.next_update().map(|time| time.timestamp()),
            only_authorities,
            points,
            algorithm: algorithm_name(&list.signature_algorithm.algorithm),
            signed: list.tbs_cert_list.as_ref().into(),
            signature: list.signature_value.data.as_ref().into(),
            signer: OnceLock::new(),
        })
    }

    fn covers(&self, certificate: &Certificate) -> bool {
        let extensions = certificate.x509.extensions().iter();
        let named = extensions.flat_map(|extension| match extension.parsed_extension() {
            ParsedExtension::CRLDistributionPoints(own) => &own.points[..],
            _ => &[],
        });
        let mut named = named.flat_map(|point| &point.distribution_point).flat_map(uris);
        self.only_authorities.is_none_or(|only| only == certificate.x509.is_ca())
            && self.points.as_ref().is_none_or(|points| named.any(|uri| points.contains(&uri)))
    }

    fn is_signed_by(&self, issuer: &Certificate) -> bool {
        let key = issuer.x509.public_key().raw;
        if self.signer.get().is_some_and(|known| **known == *key) {
            return true;
        }
        let holds =
            signature::is_list_signed_by(self.algorithm, &self.signed, &self.signature, issuer);
        if holds {
            self.signer.get_or_init(|| key.into());
        }
        holds
    }
}

fn uris<'a>(point: &'a DistributionPointName) -> impl Iterator<Item = String> + 'a {
    let names = match point {
        DistributionPointName::FullName(names) => &names[..],
        DistributionPointName::NameRelativeToCRLIssuer(_) => &[],
    };
    names.iter().filter_map(|name| match name {
        GeneralName::URI(uri) => Some((*uri).to_owned()),
        _ => None,
    })
}

/// Each certificate that has an issuer on the path needs a current list of that issuer.
pub(super) fn check(
    lists: &HashMap<Box<[u8]>, Vec<Crl>>,
    chain: &[Certificate],
    now: i64,
    faults: &mut Vec<Fault>,
) {
    for (depth, pair) in chain.windows(2).enumerate() {
        let (certificate, issuer) = (&pair[0], &pair[1]);
        let mut fault = |code| faults.push(Fault::new(code, depth));
        let named = lists.get(certificate.x509.issuer().as_raw()).into_iter().flatten();
        let covering = named.filter(|list| list.covers(certificate));
        let signed = covering.clone().filter(|list| list.is_signed_by(issuer));
        let Some(newest) = signed.max_by_key(|list| (list.this_update <= now, list.this_update))
        else {
            fault(if covering.count() == 0 { code::NO_CRL } else { code::BAD_CRL_SIGNATURE });
            continue;
        };
        if issuer.x509.key_usage().is_ok_and(|own| own.is_some_and(|own| !own.value.crl_sign())) {
            fault(code::NO_CRL_SIGN);
        }
        if now < newest.this_update {
            fault(code::CRL_NOT_YET_VALID);
        } else if newest.next_update.is_some_and(|next| now > next) {
            fault(code::CRL_EXPIRED);
        }
        let mut as_new = covering.filter(|list| list.this_update >= newest.this_update);
        if as_new
            .any(|list| list.serials.contains(certificate.serial()) && list.is_signed_by(issuer))
        {
            fault(code::REVOKED);
        }
    }
}
