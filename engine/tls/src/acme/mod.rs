//! The cryptography of ACME (RFC 8555), and the answers to its challenges. The control core speaks
//! the protocol.

mod account;
mod challenges;
mod keys;

pub use account::{AccountKey, Binding, Credentials};
pub use challenges::{Challenges, Posted};
pub use keys::{Identifier, PrivateKey};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// The SHA-256 of `text`, as thumbprints and TXT records have it.
pub fn digest(text: &str) -> String {
    base64url(sha256(text))
}

fn sha256(text: &str) -> aws_lc_rs::digest::Digest {
    aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes())
}
