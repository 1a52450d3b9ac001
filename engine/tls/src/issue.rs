//! Certificates that Ringway makes: self-signed ones, and those of `generate-certificates`.

use std::net::IpAddr;
use std::sync::Arc;

use aws_lc_rs::digest;
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{self, EcdsaKeyPair};
use ringway_config::{CertificateSource, KeyKind};
use rustls::SignatureScheme;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::{CertifiedKey, SigningKey};
use x509_parser::extensions::ParsedExtension;
use x509_parser::time::ASN1Time;

use crate::der::{self, sequence, write};
use crate::identity::Material;
use crate::shards::Shards;
use crate::{Certificate, Identity, now};

const DAY: i64 = 24 * 3600;
const LIFETIME: i64 = 365 * DAY;
const MAX_COMMON_NAME_BYTES: usize = 64;

/// Each way of signing, with the content of its `AlgorithmIdentifier`.
const SCHEMES: [(SignatureScheme, &[u8]); 5] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02"),
    (SignatureScheme::ECDSA_NISTP384_SHA384, b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02"),
    (SignatureScheme::ECDSA_NISTP521_SHA512, b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x04"),
    (SignatureScheme::RSA_PKCS1_SHA256, b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b\x05\x00"),
    (SignatureScheme::ED25519, b"\x06\x03\x2b\x65\x70"),
];

/// A new private key, in PKCS #8. An RSA key takes up to seconds.
pub fn new_key(kind: KeyKind) -> Option<Vec<u8>> {
    let rsa = |size| Some(KeyPair::generate(size).ok()?.as_der().ok()?.as_ref().to_vec());
    let ecdsa =
        |curve| Some(EcdsaKeyPair::generate(curve).ok()?.to_pkcs8v1().ok()?.as_ref().into());
    match kind {
        KeyKind::Rsa(2048) => rsa(KeySize::Rsa2048),
        KeyKind::Rsa(3072) => rsa(KeySize::Rsa3072),
        KeyKind::Rsa(4096) => rsa(KeySize::Rsa4096),
        KeyKind::Rsa(8192) => rsa(KeySize::Rsa8192),
        KeyKind::Ecdsa(256) => ecdsa(&signature::ECDSA_P256_SHA256_ASN1_SIGNING),
        KeyKind::Ecdsa(384) => ecdsa(&signature::ECDSA_P384_SHA384_ASN1_SIGNING),
        KeyKind::Ecdsa(521) => ecdsa(&signature::ECDSA_P521_SHA512_ASN1_SIGNING),
        _ => None,
    }
}

/// A self-signed certificate with the key `der`, for the source's names or else for `localhost`.
pub(crate) fn stand_in(source: &CertificateSource, der: Vec<u8>) -> Option<Material> {
    let key = any_supported_type(&PrivateKeyDer::try_from(&der[..]).ok()?).ok()?;
    let mut domains: Vec<_> = source.domains.iter().map(String::as_str).collect();
    domains.extend((domains.is_empty() && source.ips.is_empty()).then_some("localhost"));
    let name = sequence(&[&common_name(domains.first().unwrap_or(&"localhost"))]);
    let extensions = extensions(&domains, &source.ips);
    let leaf = sign(&name, &key.public_key()?, &extensions, &name, (&*key, &der))?;
    Some(Material { chain: vec![leaf], key: Some(der), ..Material::default() })
}

/// Makes certificates for the names that a bind's clients ask for.
#[derive(Debug)]
pub(crate) struct Forge {
    authority: Identity,
    /// By name, and by the certificate whose key each has.
    made: Shards<(String, [u8; 16]), Arc<Identity>>,
}

impl Forge {
    pub fn new(authority: Identity, capacity: usize) -> Self {
        Self { authority, made: Shards::new(capacity) }
    }

    /// A certificate for `name` with the key of `model`.
    pub fn certificate(&self, name: &str, model: &Identity) -> Option<Arc<Identity>> {
        let key = (ringway_config::parse_dns_name(name).ok()?.to_owned(), model.digest);
        let fresh = |own: &mut Arc<Identity>| (own.not_after > now() + DAY).then(|| own.clone());
        self.made.with(&key, fresh).or_else(|| {
            let made = Arc::new(self.make(name, model)?);
            self.made.insert(key, made.clone(), 1);
            Some(made)
        })
    }

    fn make(&self, name: &str, model: &Identity) -> Option<Identity> {
        let (authority, key) = (Certificate::parse(self.authority.der())?, &model.certified.key);
        let issuer = authority.x509.subject().as_raw();
        let subject = sequence(&[der::Reader(issuer).take(der::SEQUENCE)?, &common_name(name)]);
        let mut extensions = extensions(&[name], &[]);
        for own in authority.x509.extensions() {
            if let ParsedExtension::SubjectKeyIdentifier(id) = own.parsed_extension() {
                extensions.extend(extension(35, &sequence(&[&write(0x80, &[id.0])])));
            }
        }
        let signer = &self.authority.certified;
        let secret = (&*signer.key, self.authority.private_key()?.secret_der());
        let leaf = sign(&subject, &key.public_key()?, &extensions, issuer, secret)?;
        let chain = [leaf.into()].into_iter().chain(signer.cert.iter().cloned()).collect();
        Some(Identity {
            hosts: vec![name.into()],
            not_after: now() + LIFETIME,
            certified: Arc::new(CertifiedKey::new(chain, key.clone())),
            staple: None,
            ..model.clone()
        })
    }
}

fn common_name(name: &str) -> Vec<u8> {
    let name = &name.as_bytes()[..name.len().min(MAX_COMMON_NAME_BYTES)];
    let attribute = sequence(&[&write(der::OID, &[b"\x55\x04\x03"]), &write(der::UTF8, &[name])]);
    write(der::SET, &[&attribute])
}

/// The extension 2.5.29.`number`.
fn extension(number: u8, value: &[u8]) -> Vec<u8> {
    sequence(&[&write(der::OID, &[&[0x55, 0x1d, number]]), &write(der::OCTETS, &[value])])
}

/// The names, and the purpose of a server.
fn extensions(domains: &[&str], ips: &[IpAddr]) -> Vec<u8> {
    let ips = ips.iter().flat_map(|ip| match ip {
        IpAddr::V4(ip) => write(0x87, &[&ip.octets()]),
        IpAddr::V6(ip) => write(0x87, &[&ip.octets()]),
    });
    let names: Vec<_> =
        domains.iter().flat_map(|name| write(0x82, &[name.as_bytes()])).chain(ips).collect();
    let purpose = write(der::OID, &[b"\x2b\x06\x01\x05\x05\x07\x03\x01"]);
    [extension(17, &sequence(&[&names])), extension(37, &sequence(&[&purpose]))].concat()
}

fn sign(
    subject: &[u8],
    public_key: &[u8],
    extensions: &[u8],
    issuer: &[u8],
    (key, key_der): (&dyn SigningKey, &[u8]),
) -> Option<Vec<u8>> {
    let (signer, algorithm) =
        SCHEMES.iter().find_map(|&(scheme, id)| Some((key.choose_scheme(&[scheme])?, id)))?;
    let (algorithm, mut serial) = (sequence(&[algorithm]), [0; 15]);
    aws_lc_rs::rand::fill(&mut serial).ok()?;
    let body = sequence(&[
        &write(der::FIELD, &[&write(der::INTEGER, &[&[2]])]),
        &write(der::INTEGER, &[&[1], &serial]),
        &algorithm,
        issuer,
        &sequence(&[&time(now() - DAY)?, &time(now() + LIFETIME)?]),
        subject,
        public_key,
        &write(der::FIELD + 3, &[&sequence(&[extensions])]),
    ]);
    let signature = match signer.scheme() {
        SignatureScheme::ECDSA_NISTP384_SHA384 => sign_p384(key_der, &body)?,
        _ => signer.sign(&body).ok()?,
    };
    Some(sequence(&[&body, &algorithm, &write(der::BITS, &[&[0], &signature])]))
}

/// With SHA-256, as HAProxy signs. aws-lc pairs this curve only with 48-byte hashes, but ECDSA
/// takes a hash as a number, which zeros in front do not change.
fn sign_p384(key_der: &[u8], message: &[u8]) -> Option<Vec<u8>> {
    let curve = &signature::ECDSA_P384_SHA384_ASN1_SIGNING;
    let padded = [&[0; 16], digest::digest(&digest::SHA256, message).as_ref()].concat();
    let hash = digest::Digest::import_less_safe(&padded, &digest::SHA384).ok()?;
    let key = EcdsaKeyPair::from_private_key_der(curve, key_der).ok()?;
    Some(key.sign_digest(&hash).ok()?.as_ref().into())
}

fn time(seconds: i64) -> Option<Vec<u8>> {
    let time = ASN1Time::from_timestamp(seconds).ok()?;
    let (year, short) = (time.to_datetime().year(), crate::x509::short_time(time));
    Some(match year {
        ..2050 => write(der::UTC_TIME, &[short.as_bytes()]),
        _ => write(der::TIME, &[format!("{}{short}", year / 100).as_bytes()]),
    })
}
