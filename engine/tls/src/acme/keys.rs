//! Making keys, and asking for their certificates.

use std::fmt;
use std::net::IpAddr;

use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PublicKeyData};
use ringway_config::{CertificateSource, KeyKind};
use x509_parser::extensions::GeneralName;

use crate::Certificate;
use crate::files::pem;
use crate::x509::ip_address;

/// RFC 5280's bound. A longer name is only among the alternative ones.
const MAX_COMMON_NAME_BYTES: usize = 64;

pub struct PrivateKey(KeyPair);

/// What a certificate is for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identifier {
    /// In lower case. It may start with `*.`.
    Domain(String),
    Ip(IpAddr),
}

impl PrivateKey {
    /// Blocks: a large RSA key takes many seconds.
    pub fn generate(kind: KeyKind) -> Result<Self, String> {
        Self::from_der(&crate::new_key(kind).ok_or("cannot make a key")?)
    }

    pub fn from_der(der: &[u8]) -> Result<Self, String> {
        KeyPair::try_from(der).map(Self).map_err(|_| super::account::UNUSABLE.into())
    }

    /// In PKCS #8.
    pub fn pem(&self) -> String {
        self.0.serialize_pem()
    }

    /// A request in DER. The first domain is the common name.
    pub fn signing_request(&self, identifiers: &[Identifier]) -> Result<Vec<u8>, String> {
        let failed = |error| format!("cannot make a signing request: {error}");
        let mut params = parameters(identifiers).map_err(failed)?;
        if let Some(Identifier::Domain(name)) = identifiers.first()
            && name.len() <= MAX_COMMON_NAME_BYTES
        {
            params.distinguished_name.push(DnType::CommonName, name);
        }
        Ok(params.serialize_request(&self.0).map_err(failed)?.der().to_vec())
    }

    /// The certificates of an authority's answer, written anew, if the first is for this key and for all
    /// of `identifiers`, and ends after `now`.
    pub fn accept_chain(
        &self,
        text: &str,
        identifiers: &[Identifier],
        now: i64,
    ) -> Result<String, String> {
        let mut blocks = pem::parse(text).map_err(|(_, why)| why)?;
        blocks.retain(pem::Block::is_certificate);
        let leaf = blocks.first().and_then(|block| Certificate::parse(&block.der));
        let leaf = leaf.ok_or("it is no certificate")?;
        if leaf.x509.public_key().raw != self.0.subject_public_key_info() {
            return Err("it is for another key".into());
        } else if let Some(missing) = identifiers.iter().find(|each| !each.is_in(&leaf)) {
            return Err(format!("it is not for {missing}"));
        } else if leaf.x509.validity().not_after.timestamp() <= now {
            return Err("it has expired, by this host's clock".into());
        }
        Ok(blocks.iter().map(|block| pem::write("CERTIFICATE", &block.der)).collect())
    }
}

impl Identifier {
    /// Each once, and the domains first.
    pub fn all_of(source: &CertificateSource) -> Vec<Self> {
        let (domains, mut seen) =
            (source.domains.iter().cloned(), std::collections::HashSet::new());
        let all = domains.map(Self::Domain).chain(source.ips.iter().copied().map(Self::Ip));
        all.filter(|each| seen.insert(each.clone())).collect()
    }

    /// Whether it is, to the letter, among the alternative names.
    pub fn is_in(&self, certificate: &Certificate) -> bool {
        certificate.general_names().iter().any(|name| match (self, name) {
            (Self::Domain(own), GeneralName::DNSName(name)) => own.eq_ignore_ascii_case(name),
            (Self::Ip(own), GeneralName::IPAddress(bytes)) => ip_address(bytes) == Some(*own),
            _ => false,
        })
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Domain(name) => f.write_str(name),
            Self::Ip(ip) => ip.fmt(f),
        }
    }
}

/// With these alternative names, and no subject.
pub(super) fn parameters(identifiers: &[Identifier]) -> Result<CertificateParams, rcgen::Error> {
    let names: Vec<_> = identifiers.iter().map(Identifier::to_string).collect();
    let mut params = CertificateParams::new(names)?;
    params.distinguished_name = DistinguishedName::new();
    Ok(params)
}

pub(super) fn first_key(text: &str) -> Result<Vec<u8>, String> {
    let blocks = pem::parse(text).map_err(|(line, why)| format!("line {line}: {why}"))?;
    match blocks.into_iter().find(|block| block.label.ends_with("PRIVATE KEY")) {
        Some(block) if block.is_encrypted => Err("the key is encrypted".into()),
        Some(block) => Ok(block.der),
        None => Err("it holds no private key in PEM".into()),
    }
}
