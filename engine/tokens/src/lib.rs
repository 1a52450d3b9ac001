//! JSON web tokens in their compact form: signed (RFC 7515) and encrypted (RFC 7516), and their keys
//! (RFC 7517). No I/O and no clock, so claims such as `exp` are for rules to check.
//!
//! A key is never taken from a token: `jwk`, `jku`, `x5c` and `x5u` are not read.

#![forbid(unsafe_code)]

mod json;
mod jwe;
mod jws;
mod key_set;
mod memo;
mod private_key;
mod public_key;
#[cfg(test)]
mod tests;

pub use json::decode_secret;
pub use jwe::Encrypted;
pub use jws::{Algorithm, Outcome, Signed};
pub use key_set::{History, Key, KeySet, Keys, MAX_DOCUMENT_BYTES};
pub use private_key::PrivateKey;
pub use public_key::PublicKey;
