//! Keys that decrypt.

use std::rc::Rc;

use aws_lc_rs::agreement;
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeyPairComponents, PrivateDecryptingKey, PublicKeyComponents};

use crate::json::Object;
use crate::memo::Memo;
use crate::public_key::Curve;

/// An RSA key of 8192 bits takes 6.5 KiB.
const MAX_JWK_BYTES: usize = 16 << 10;

pub struct PrivateKey {
    pub(crate) material: Material,
    /// A JWK's `alg`, which is then the only one that the key serves.
    pub(crate) algorithm: Option<String>,
}

pub(crate) enum Material {
    Secret(Vec<u8>),
    Rsa(PrivateDecryptingKey),
    Ec(Curve, agreement::PrivateKey),
}

impl PrivateKey {
    pub fn secret(bytes: Vec<u8>) -> Self {
        Self { material: Material::Secret(bytes), algorithm: None }
    }

    /// This thread's copy of a key in PKCS #8, PKCS #1 or SEC 1.
    pub fn of_der(der: &[u8]) -> Option<Rc<Self>> {
        thread_local!(static PARSED: Memo<PrivateKey> = Memo::default());
        PARSED.with(|memo| memo.get(der, Self::from_der))
    }

    /// This thread's copy of a JWK.
    pub fn of_jwk(text: &[u8]) -> Option<Rc<Self>> {
        thread_local!(static PARSED: Memo<PrivateKey> = Memo::default());
        PARSED.with(|memo| memo.get(text, |text| Self::from_jwk(text).ok()))
    }

    fn from_der(der: &[u8]) -> Option<Self> {
        let rsa = PrivateDecryptingKey::from_pkcs8(der).ok();
        let rsa = rsa.or_else(|| decrypting(&KeyPair::from_der(der).ok()?));
        let on = |curve| {
            let key = agreement::PrivateKey::from_private_key_der(agreement_on(curve), der);
            Some(Material::Ec(curve, key.ok()?))
        };
        let material = rsa.map(Material::Rsa).or_else(|| Curve::ALL.into_iter().find_map(on))?;
        Some(Self { material, algorithm: None })
    }

    /// An error quotes nothing of the key.
    pub fn from_jwk(text: &[u8]) -> Result<Self, String> {
        if text.len() > MAX_JWK_BYTES {
            return Err(format!("it is larger than the limit of {MAX_JWK_BYTES} bytes"));
        }
        let jwk = Object::parse(text)?;
        let material = match jwk.text("kty")? {
            "oct" => Material::Secret(jwk.bytes("k")?),
            "RSA" => Material::Rsa(rsa_from_jwk(&jwk)?),
            "EC" => {
                let curve = Curve::of(&jwk)?;
                let scalar = jwk.padded("d", curve.bytes())?;
                let key = agreement::PrivateKey::from_private_key(agreement_on(curve), &scalar);
                Material::Ec(curve, key.map_err(|_| "its `d` is no key on its curve")?)
            }
            _ => return Err("its `kty` is not `oct`, `RSA` or `EC`".into()),
        };
        Ok(Self { material, algorithm: jwk.optional_text("alg")?.map(Into::into) })
    }
}

fn rsa_from_jwk(jwk: &Object) -> Result<PrivateDecryptingKey, String> {
    // Checking a key costs the square of its numbers' length.
    let number = |name| match jwk.number(name)? {
        number if number.len() <= 8192 / 8 => Ok(number),
        _ => Err(format!("its `{name}` has more than 8192 bits")),
    };
    let components = KeyPairComponents {
        public_key: PublicKeyComponents { n: number("n")?, e: number("e")? },
        d: number("d")?,
        p: number("p")?,
        q: number("q")?,
        dP: number("dp")?,
        dQ: number("dq")?,
        qInv: number("qi")?,
    };
    let key = KeyPair::from_components(&components).ok().and_then(|pair| decrypting(&pair));
    key.ok_or_else(|| "its numbers are no RSA key of 2048 to 8192 bits".into())
}

fn decrypting(pair: &KeyPair) -> Option<PrivateDecryptingKey> {
    PrivateDecryptingKey::from_pkcs8(pair.as_der().ok()?.as_ref()).ok()
}

fn agreement_on(curve: Curve) -> &'static agreement::Algorithm {
    [&agreement::ECDH_P256, &agreement::ECDH_P384, &agreement::ECDH_P521][curve as usize]
}
