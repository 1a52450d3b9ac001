//! Keys that verify signatures.

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{self, PublicKeyComponents, RsaParameters};
use aws_lc_rs::signature::ParsedPublicKey;

use crate::json::{Object, decode_secret};
use crate::jws::{ALGORITHMS, Algorithm, Method};
use crate::memo::Memo;

const KINDS: &str = "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519";

/// One that has been found sound. Threads may share it: each parses its own copy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    kind: Kind,
    bytes: Arc<[u8]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Rsa,
    Ec(Curve),
    Ed25519,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Curve {
    P256,
    P384,
    P521,
}

impl PublicKey {
    /// The first `PUBLIC KEY` or `RSA PUBLIC KEY` block of a file. An error completes "the file …".
    pub fn from_pem(text: &[u8]) -> Result<Self, String> {
        let text = String::from_utf8_lossy(text);
        let mut labels = ["PUBLIC KEY", "RSA PUBLIC KEY"].into_iter();
        let block = labels.find_map(|label| {
            let (_, rest) = text.split_once(&format!("-----BEGIN {label}-----"))?;
            Some(rest.split_once(&format!("-----END {label}-----")).map(|(block, _)| block))
        });
        let block = block.ok_or(match () {
            _ if text.contains("BEGIN CERTIFICATE") => "holds a certificate, not a public key",
            _ if text.contains("PRIVATE KEY-----") => "holds a private key, not a public one",
            _ => "has no block that starts with `-----BEGIN PUBLIC KEY-----`",
        })?;
        let encoded = block.map(|block| block.split_whitespace().collect::<String>());
        let der = encoded.and_then(|encoded| decode_secret(encoded.as_bytes()));
        Self::new(&der.ok_or("has a damaged PEM block")?)
            .ok_or_else(|| format!("holds a key that is damaged, or is not {KINDS}"))
    }

    pub(crate) fn from_jwk(jwk: &Object) -> Result<Self, String> {
        let (kind, bytes) = match jwk.text("kty")? {
            "RSA" => {
                let der = PublicKeyComponents { n: jwk.number("n")?, e: jwk.number("e")? }.as_der();
                (Kind::Rsa, der.map(|der| der.as_ref().to_vec()).unwrap_or_default())
            }
            "EC" => Curve::point(jwk).map(|(curve, point)| (Kind::Ec(curve), point))?,
            "OKP" if jwk.text("crv")? == "Ed25519" => (Kind::Ed25519, jwk.bytes("x")?),
            "oct" => {
                return Err("it is a secret, which anyone who fetches it could sign with".into());
            }
            _ => return Err(format!("it is not {KINDS}")),
        };
        let key = Self::new(&bytes).filter(|key| key.kind == kind);
        key.ok_or_else(|| format!("it is damaged, or is not {KINDS}"))
    }

    fn new(bytes: &[u8]) -> Option<Self> {
        Some(Self { kind: Verifiers::parse(bytes)?.kind, bytes: bytes.into() })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn fits(&self, algorithm: &Algorithm) -> bool {
        algorithm.key_kind() == Some(self.kind)
    }
}

/// Its kind: `RSA-2048`, `P-256` or `Ed25519`.
impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Rsa => write!(f, "RSA-{}", rsa_bits(&self.bytes).unwrap_or_default()),
            Kind::Ec(curve) => f.write_str(curve.name()),
            Kind::Ed25519 => f.write_str("Ed25519"),
        }
    }
}

fn rsa_bits(der: &[u8]) -> Option<u32> {
    RsaParameters::public_modulus_len(rsa::PublicKey::from_der(der).ok()?.as_ref()).ok()
}

impl Curve {
    pub const ALL: [Self; 3] = [Self::P256, Self::P384, Self::P521];

    pub fn of(jwk: &Object) -> Result<Self, String> {
        let name = jwk.text("crv")?;
        let curve = Self::ALL.into_iter().find(|curve| curve.name() == name);
        curve.ok_or_else(|| "its curve is not P-256, P-384 or P-521".into())
    }

    /// A JWK's curve, and its point in the uncompressed form. That may not lie on the curve.
    pub fn point(jwk: &Object) -> Result<(Self, Vec<u8>), String> {
        let curve = Self::of(jwk)?;
        let (x, y) = (jwk.padded("x", curve.bytes())?, jwk.padded("y", curve.bytes())?);
        Ok((curve, [vec![4], x, y].concat()))
    }

    fn name(self) -> &'static str {
        ["P-256", "P-384", "P-521"][self as usize]
    }

    /// Of one coordinate.
    pub fn bytes(self) -> usize {
        [32, 48, 66][self as usize]
    }
}

/// One key, parsed for each algorithm that it fits, and for no other.
pub(crate) struct Verifiers {
    kind: Kind,
    by_algorithm: Vec<(&'static str, ParsedPublicKey)>,
}

impl Verifiers {
    /// This thread's own.
    pub fn of(bytes: &[u8]) -> Option<Rc<Self>> {
        thread_local!(static PARSED: Memo<Verifiers> = Memo::default());
        PARSED.with(|memo| memo.get(bytes, Self::parse))
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fitting = ALGORITHMS.iter().filter_map(|algorithm| {
            let Method::Signature(kind, method) = algorithm.method else { return None };
            Some((kind, (algorithm.name, ParsedPublicKey::new(method, bytes).ok()?)))
        });
        let (kind, first) = fitting.next()?;
        if kind == Kind::Rsa && !(2048..=8192).contains(&rsa_bits(bytes)?) {
            return None;
        }
        let others = fitting.filter(|(own, _)| *own == kind).map(|(_, verifier)| verifier);
        Some(Self { kind, by_algorithm: [first].into_iter().chain(others).collect() })
    }

    pub fn get(&self, algorithm: &Algorithm) -> Option<&ParsedPublicKey> {
        self.by_algorithm.iter().find(|(name, _)| *name == algorithm.name).map(|(_, key)| key)
    }
}
