//! The JSON objects of headers and keys, and the Base64 in and around them.

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use serde_json::{Map, Value};

/// Of a token's header, decoded. It has room for a chain of certificates.
const MAX_HEADER_BYTES: usize = 16 << 10;

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &URL_SAFE,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// One part of a token. Each value has one spelling only, so that a token has no twins.
pub fn decode_part(text: &[u8]) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Base64 of either alphabet, with or without padding.
pub fn decode_secret(text: &[u8]) -> Option<Vec<u8>> {
    let for_urls = |&byte: &u8| match byte {
        b'+' => b'-',
        b'/' => b'_',
        other => other,
    };
    LENIENT.decode(text.iter().map(for_urls).collect::<Vec<_>>()).ok()
}

/// The parts of a token, if it has just so many.
pub fn split<const N: usize>(token: &[u8]) -> Option<[&[u8]; N]> {
    let (mut rest, mut parts) = (token.split(|&byte| byte == b'.'), [&[][..]; N]);
    for part in &mut parts {
        *part = rest.next()?;
    }
    rest.next().is_none().then_some(parts)
}

pub struct Object(pub Map<String, Value>);

impl Object {
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        match serde_json::from_slice(text) {
            Ok(Value::Object(members)) => Ok(Self(members)),
            Ok(_) => Err("it is not a JSON object".into()),
            Err(error) => Err(format!("it is not JSON: {error}")),
        }
    }

    /// A token's first part. One with `crit` is refused, for no extension is understood.
    pub fn header(encoded: &[u8]) -> Option<Self> {
        let text = decode_part(encoded).filter(|text| text.len() <= MAX_HEADER_BYTES)?;
        Self::parse(&text).ok().filter(|header| !header.has("crit"))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn text(&self, name: &str) -> Result<&str, String> {
        self.optional_text(name)?.ok_or_else(|| format!("it has no `{name}`"))
    }

    pub fn optional_text(&self, name: &str) -> Result<Option<&str>, String> {
        let wrong = || format!("its `{name}` is not a string");
        self.0.get(name).map(|value| value.as_str().ok_or_else(wrong)).transpose()
    }

    pub fn bytes(&self, name: &str) -> Result<Vec<u8>, String> {
        decode_secret(self.text(name)?.as_bytes())
            .ok_or_else(|| format!("its `{name}` is not Base64"))
    }

    /// An unsigned number, without the zeros that some writers put before it.
    pub fn number(&self, name: &str) -> Result<Vec<u8>, String> {
        Ok(self.bytes(name)?.into_iter().skip_while(|&byte| byte == 0).collect())
    }

    /// A number of `len` bytes. Some writers drop the zeros that it starts with.
    pub fn padded(&self, name: &str, len: usize) -> Result<Vec<u8>, String> {
        let number = self.number(name)?;
        let zeros = len.checked_sub(number.len());
        let zeros = zeros.ok_or_else(|| format!("its `{name}` is too long for its curve"))?;
        Ok([vec![0; zeros], number].concat())
    }
}
