//! The converters that decrypt, one for each source of keys.

use std::borrow::Borrow;

use ringway_tokens::{Encrypted, PrivateKey, decode_secret};

use super::{Given, certificate};
use crate::arguments::Arguments;
use crate::convert::{Made, any};
use crate::{Sample, Scope};

/// Those of AES, and of AES with HMAC.
const SECRET_BYTES: [usize; 5] = [16, 24, 32, 48, 64];

pub fn with_secret(arguments: &mut Arguments) -> Made {
    let given = Given::new(arguments, 0)?;
    if let Given::Fixed(text) = &given
        && !decode_secret(text).is_some_and(|secret| SECRET_BYTES.contains(&secret.len()))
    {
        return Err(
            arguments.invalid(0, "must be a variable, or Base64 of 16, 24, 32, 48 or 64 bytes")
        );
    }
    decrypter(given, |_, text| decode_secret(text).map(PrivateKey::secret))
}

pub fn with_certificate(arguments: &mut Arguments) -> Made {
    decrypter(Given::certificate(arguments, 0, true)?, |scope, name| {
        PrivateKey::of_der(certificate(scope, name).ok()?.private_key()?.secret_der())
    })
}

pub fn with_jwk(arguments: &mut Arguments) -> Made {
    let given = Given::new(arguments, 0)?;
    if let Given::Fixed(text) = &given
        && let Err(why) = PrivateKey::from_jwk(text)
    {
        return Err(arguments.invalid(0, &format!("is no JWK that can decrypt: {why}")));
    }
    decrypter(given, |_, text| PrivateKey::of_jwk(text))
}

fn decrypter<K: Borrow<PrivateKey> + 'static>(
    given: Given,
    key: fn(&Scope, &[u8]) -> Option<K>,
) -> Made {
    any(move |scope, sample| {
        let (given, allowed) = (given.get(scope)?, &scope.config().global.decryption);
        let token = sample.to_str(scope.arena);
        let token = Encrypted::parse(token, &allowed.algorithms, &allowed.encryptions);
        let content = token.and_then(|token| token.decrypt(key(scope, given)?.borrow()));
        Some(Sample::Bin(scope.copy(&content.unwrap_or_default())))
    })
}
