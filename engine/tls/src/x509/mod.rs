//! The fields of a certificate, in the forms that OpenSSL gives them.

mod name;
mod text;

use std::net::IpAddr;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use x509_parser::asn1_rs::{FromDer, Oid};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;
use x509_parser::public_key::PublicKey;
use x509_parser::time::ASN1Time;

pub use name::Name;
pub(crate) use text::{hex, long_algorithm};
pub use text::{long_time, revocation_details};

const ALGORITHM_NAMES: [(&str, &str); 15] = [
    ("1.2.840.113549.1.1.1", "rsaEncryption"),
    ("1.2.840.113549.1.1.4", "RSA-MD5"),
    ("1.2.840.113549.1.1.5", "RSA-SHA1"),
    ("1.2.840.113549.1.1.10", "RSASSA-PSS"),
    ("1.2.840.113549.1.1.11", "RSA-SHA256"),
    ("1.2.840.113549.1.1.12", "RSA-SHA384"),
    ("1.2.840.113549.1.1.13", "RSA-SHA512"),
    ("1.2.840.113549.1.1.14", "RSA-SHA224"),
    ("1.2.840.10045.2.1", "id-ecPublicKey"),
    ("1.2.840.10045.4.1", "ecdsa-with-SHA1"),
    ("1.2.840.10045.4.3.2", "ecdsa-with-SHA256"),
    ("1.2.840.10045.4.3.3", "ecdsa-with-SHA384"),
    ("1.2.840.10045.4.3.4", "ecdsa-with-SHA512"),
    ("1.3.101.112", "ED25519"),
    ("1.3.101.113", "ED448"),
];

/// Each curve's identifier, its number in TLS, and its size.
const CURVES: [(&str, u16, usize); 3] =
    [("1.2.840.10045.3.1.7", 0x17, 256), ("1.3.132.0.34", 0x18, 384), ("1.3.132.0.35", 0x19, 521)];

/// A parsed certificate of any version. Nothing about it has been verified.
pub struct Certificate<'a> {
    pub(crate) x509: X509Certificate<'a>,
    pub der: &'a [u8],
}

impl<'a> Certificate<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let (rest, x509) = X509Certificate::from_der(der).ok()?;
        rest.is_empty().then_some(Self { x509, der })
    }

    /// From 1.
    pub fn version(&self) -> u32 {
        self.x509.version().0.saturating_add(1)
    }

    /// Without the zero that DER puts before a high first bit.
    pub fn serial(&self) -> &'a [u8] {
        trim_serial(self.x509.raw_serial())
    }

    /// Its SubjectPublicKeyInfo.
    pub fn public_key(&self) -> &'a [u8] {
        self.x509.tbs_certificate.subject_pki.raw
    }

    pub fn subject(&self) -> Name<'_> {
        Name(self.x509.subject())
    }

    pub fn issuer(&self) -> Name<'_> {
        Name(self.x509.issuer())
    }

    /// As `YYMMDDhhmmssZ`.
    pub fn not_before(&self) -> String {
        short_time(self.x509.validity().not_before)
    }

    /// As `YYMMDDhhmmssZ`.
    pub fn not_after(&self) -> String {
        short_time(self.x509.validity().not_after)
    }

    pub fn key_algorithm(&self) -> Option<&'static str> {
        algorithm_name(&self.x509.public_key().algorithm.algorithm)
    }

    pub fn signature_algorithm(&self) -> Option<&'static str> {
        algorithm_name(&self.x509.signature_algorithm.algorithm)
    }

    /// The kind of key and its size, as the PROXY protocol words them: `RSA2048`, `EC256`.
    pub fn key_description(&self) -> Option<String> {
        match (self.rsa_bits(), self.curve()) {
            (Some(bits), _) => Some(format!("RSA{bits}")),
            (_, Some((_, bits))) => Some(format!("EC{bits}")),
            _ => self.key_algorithm().map(str::to_owned),
        }
    }

    /// As `DNS:a.example, IP Address:192.0.2.1`. `None` if there are none.
    pub fn alternative_names(&self) -> Option<String> {
        let describe = |name: &GeneralName| match name {
            GeneralName::DNSName(name) => format!("DNS:{name}"),
            GeneralName::RFC822Name(address) => format!("email:{address}"),
            GeneralName::URI(uri) => format!("URI:{uri}"),
            GeneralName::IPAddress(bytes) => match ip_address(bytes) {
                Some(IpAddr::V6(ip)) => {
                    format!("IP Address:{}", ip.segments().map(|n| format!("{n:X}")).join(":"))
                }
                Some(ip) => format!("IP Address:{ip}"),
                None => "IP Address:<invalid>".into(),
            },
            GeneralName::DirectoryName(name) => format!("DirName:{}", Name(name).one_line()),
            GeneralName::RegisteredID(id) => format!("Registered ID:{id}"),
            _ => "othername:<unsupported>".into(),
        };
        let names: Vec<_> = self.general_names().iter().map(describe).collect();
        (!names.is_empty()).then(|| names.join(", ").replace(char::is_control, "."))
    }

    pub(crate) fn general_names(&self) -> &[GeneralName<'_>] {
        let extension = self.x509.subject_alternative_name().ok().flatten();
        extension.map_or(&[], |extension| &extension.value.general_names)
    }

    pub(crate) fn dns_names(&self) -> impl Iterator<Item = &str> {
        self.general_names().iter().filter_map(|name| match name {
            GeneralName::DNSName(name) => Some(*name),
            _ => None,
        })
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.is_issued_by(self)
    }

    /// Compares names only.
    pub(crate) fn is_issued_by(&self, issuer: &Certificate) -> bool {
        self.x509.issuer().as_raw() == issuer.x509.subject().as_raw()
    }

    pub(crate) fn rsa_bits(&self) -> Option<usize> {
        let PublicKey::RSA(key) = self.x509.public_key().parsed().ok()? else { return None };
        let modulus = trim_serial(key.modulus);
        Some(modulus.len() * 8 - modulus.first()?.leading_zeros() as usize)
    }

    /// The number in TLS and the size of an ECDSA key's curve.
    pub(crate) fn curve(&self) -> Option<(u16, usize)> {
        let parameters = self.x509.public_key().algorithm.parameters.as_ref()?;
        let id = parameters.as_oid().ok()?.to_id_string();
        CURVES.iter().find(|curve| curve.0 == id).map(|&(_, number, bits)| (number, bits))
    }
}

/// The SHA-1 of a certificate.
pub fn fingerprint(der: &[u8]) -> impl AsRef<[u8]> + use<> {
    digest(&SHA1_FOR_LEGACY_USE_ONLY, der)
}

pub(crate) fn trim_serial(mut serial: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = serial
        && !rest.is_empty()
    {
        serial = rest;
    }
    serial
}

pub(crate) fn ip_address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

pub(crate) fn algorithm_name(id: &Oid) -> Option<&'static str> {
    let id = id.to_id_string();
    ALGORITHM_NAMES.iter().find(|(own, _)| *own == id).map(|&(_, name)| name)
}

pub(crate) fn short_time(time: ASN1Time) -> String {
    let time = time.to_datetime();
    let (year, month, day) = (time.year() % 100, u8::from(time.month()), time.day());
    let (hour, minute, second) = time.to_hms();
    format!("{year:02}{month:02}{day:02}{hour:02}{minute:02}{second:02}Z")
}
