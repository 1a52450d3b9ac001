//! Reading an OCSP response, and verifying it by RFC 6960, 3.2.

use x509_parser::asn1_rs::{FromDer, Oid};
use x509_parser::time::ASN1Time;

use super::{HASHES, issuer_hashes};
use crate::Certificate;
use crate::der::{self, FIELD, Reader, SEQUENCE};
use crate::verify::signature;
use crate::x509::{algorithm_name, trim_serial};

const BASIC: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x30\x01\x01";
/// How far a responder's clock may be ahead.
const SKEW_SECONDS: i64 = 300;
/// How long a response holds that does not say.
const DEFAULT_SECONDS: i64 = 24 * 3600;
const MAX_SIGNERS: usize = 8;

/// A response that has been verified. Times are seconds since 1970.
#[derive(Debug)]
pub struct OcspResponse {
    pub der: Vec<u8>,
    pub this_update: i64,
    pub expiry: i64,
}

/// A `BasicOCSPResponse`.
pub(super) struct Basic<'a> {
    signed: &'a [u8],
    pub algorithm: Option<&'static str>,
    signature: &'a [u8],
    certificates: Reader<'a>,
    /// A name in DER, or else a key's hash.
    pub responder: Result<&'a [u8], &'a [u8]>,
    pub produced_at: i64,
    pub singles: Vec<Single<'a>>,
}

pub(super) struct Single<'a> {
    pub id: Id<'a>,
    pub status: Status,
    pub this_update: i64,
    pub next_update: Option<i64>,
}

pub(super) struct Id<'a> {
    pub hash: &'a [u8],
    /// Of the issuer's name and key.
    pub hashes: [&'a [u8]; 2],
    pub serial: &'a [u8],
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Good,
    Revoked(i64),
    Unknown,
}

impl OcspResponse {
    /// A handshake's extension counts it in 16 bits.
    pub const MAX_BYTES: usize = 60 << 10;

    pub(super) fn verify(
        der: &[u8],
        leaf: &Certificate,
        issuer: &Certificate,
        now: i64,
    ) -> Result<Self, String> {
        let basic = Basic::parse(der)?;
        let single = basic.singles.iter().find(|single| single.id.names(leaf, issuer));
        let single = single.ok_or("the response is about another certificate")?;
        let expiry = single.next_update.unwrap_or(single.this_update + DEFAULT_SECONDS);
        let fault = if !basic.is_signed_for(issuer, now) {
            "the response is signed neither by the issuer nor by a responder of its own"
        } else if single.this_update > now + SKEW_SECONDS {
            "the response is not yet valid"
        } else if expiry <= now {
            "the response has expired"
        } else if single.status == Status::Unknown {
            "the responder does not know the certificate"
        } else {
            return Ok(Self { der: der.into(), this_update: single.this_update, expiry });
        };
        Err(fault.into())
    }

    /// The serial numbers that a response is about, which nothing has yet verified.
    pub fn serials(der: &[u8]) -> Result<Vec<&[u8]>, String> {
        Ok(Basic::parse(der)?.singles.iter().map(|own| trim_serial(own.id.serial)).collect())
    }
}

impl<'a> Basic<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, String> {
        const DAMAGED: &str = "this is no OCSP response in DER";
        if der.len() > OcspResponse::MAX_BYTES {
            return Err(format!("a response has at most {} bytes", OcspResponse::MAX_BYTES));
        }
        let mut all = Reader(der);
        let mut outer = all.enter(SEQUENCE).filter(|_| all.0.is_empty()).ok_or(DAMAGED)?;
        let refusal = match outer.take(der::ENUMERATED).ok_or(DAMAGED)? {
            [0] => return Self::read(outer).ok_or(DAMAGED.into()),
            [1] => "malformedRequest",
            [3] => "tryLater",
            [5] => "sigRequired",
            [6] => "unauthorized",
            _ => "internalError",
        };
        Err(format!("the responder answered {refusal}"))
    }

    fn read(mut outer: Reader<'a>) -> Option<Self> {
        let mut bytes = outer.enter(FIELD)?.enter(SEQUENCE)?;
        bytes.take(der::OID).filter(|&kind| kind == BASIC)?;
        let mut basic = bytes.enter(der::OCTETS)?.enter(SEQUENCE)?;
        let signed = basic.whole(SEQUENCE)?;
        let algorithm = algorithm_name(&Oid::new(basic.enter(SEQUENCE)?.take(der::OID)?.into()));
        let signature = basic.take(der::BITS)?.strip_prefix(&[0])?;
        let certificates = basic.enter(FIELD).and_then(|mut field| field.enter(SEQUENCE));
        let mut data = Reader(signed).enter(SEQUENCE)?;
        data.take(FIELD);
        let responder = match data.take(FIELD + 1) {
            Some(name) => Ok(name),
            None => Err(data.enter(FIELD + 2)?.take(der::OCTETS)?),
        };
        let (produced_at, mut list) = (time(&mut data)?, data.enter(SEQUENCE)?);
        let singles = std::iter::from_fn(|| list.enter(SEQUENCE)).map(Single::read);
        let (singles, certificates) =
            (singles.collect::<Option<_>>()?, certificates.unwrap_or(Reader(&[])));
        Some(Self { signed, algorithm, signature, certificates, responder, produced_at, singles })
    }

    fn is_signed_for(&self, issuer: &Certificate, now: i64) -> bool {
        let has_signed = |signer: &Certificate| {
            signature::is_signed_with(self.algorithm, self.signed, self.signature, signer)
        };
        let is_delegate = |own: &Certificate| {
            let (purposes, validity) = (own.x509.extended_key_usage(), own.x509.validity());
            purposes.is_ok_and(|found| found.is_some_and(|found| found.value.ocsp_signing))
                && (validity.not_before.timestamp()..=validity.not_after.timestamp()).contains(&now)
                && own.is_issued_by(issuer)
                && signature::is_signed_by(own, issuer)
        };
        let mut sent = self.certificates;
        let sent = std::iter::from_fn(|| sent.whole(SEQUENCE)).take(MAX_SIGNERS);
        has_signed(issuer)
            || sent.filter_map(Certificate::parse).any(|own| is_delegate(&own) && has_signed(&own))
    }
}

impl<'a> Single<'a> {
    fn read(mut single: Reader<'a>) -> Option<Self> {
        let id = Id::read(&mut single)?;
        let status = if single.take(0x80).is_some() {
            Status::Good
        } else if let Some(mut revoked) = single.enter(FIELD + 1) {
            Status::Revoked(time(&mut revoked)?)
        } else {
            single.take(0x82).map(|_| Status::Unknown)?
        };
        let this_update = time(&mut single)?;
        let next_update = match single.enter(FIELD) {
            Some(mut field) => Some(time(&mut field)?),
            None => None,
        };
        Some(Self { id, status, this_update, next_update })
    }
}

impl<'a> Id<'a> {
    pub fn read(outer: &mut Reader<'a>) -> Option<Self> {
        let mut id = outer.enter(SEQUENCE)?;
        let hash = id.enter(SEQUENCE)?.take(der::OID)?;
        let hashes = [id.take(der::OCTETS)?, id.take(der::OCTETS)?];
        Some(Self { hash, hashes, serial: id.take(der::INTEGER)? })
    }

    fn names(&self, leaf: &Certificate, issuer: &Certificate) -> bool {
        let algorithm = HASHES.iter().find(|(_, oid, _)| *oid == self.hash);
        self.serial == leaf.x509.raw_serial()
            && algorithm.is_some_and(|&(.., own)| issuer_hashes(issuer, own) == self.hashes)
    }
}

fn time(reader: &mut Reader) -> Option<i64> {
    Some(ASN1Time::from_der(reader.whole(der::TIME)?).ok()?.1.timestamp())
}
