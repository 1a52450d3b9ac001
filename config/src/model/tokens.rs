//! JSON web tokens.

use std::time::Duration;

/// The values of an encrypted token's `alg` that can be decrypted.
pub(crate) const KEY_ALGORITHMS: [&str; 14] = [
    "dir",
    "A128KW",
    "A192KW",
    "A256KW",
    "A128GCMKW",
    "A192GCMKW",
    "A256GCMKW",
    "RSA1_5",
    "RSA-OAEP",
    "RSA-OAEP-256",
    "ECDH-ES",
    "ECDH-ES+A128KW",
    "ECDH-ES+A192KW",
    "ECDH-ES+A256KW",
];

/// The same for its `enc`.
pub(crate) const CONTENT_ALGORITHMS: [&str; 6] =
    ["A128GCM", "A192GCM", "A256GCM", "A128CBC-HS256", "A192CBC-HS384", "A256CBC-HS512"];

/// The algorithms that an encrypted token may name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decryption {
    /// `jwt.decrypt_alg_list`
    pub algorithms: Vec<&'static str>,
    /// `jwt.decrypt_enc_list`
    pub encryptions: Vec<&'static str>,
}

impl Default for Decryption {
    fn default() -> Self {
        Self {
            algorithms: KEY_ALGORITHMS.into_iter().filter(|name| *name != "RSA1_5").collect(),
            encryptions: CONTENT_ALGORITHMS.into(),
        }
    }
}

/// A `jwks` section: where an issuer publishes its keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Jwks {
    pub name: String,
    pub url: String,
    pub refresh: Duration,
    /// The least time between two fetches, unless `refresh` is less.
    pub cooldown: Duration,
    pub timeout: Duration,
}

impl Default for Jwks {
    fn default() -> Self {
        Self {
            name: String::new(),
            url: String::new(),
            refresh: Duration::from_secs(300),
            cooldown: Duration::from_secs(5),
            timeout: Duration::from_secs(10),
        }
    }
}
