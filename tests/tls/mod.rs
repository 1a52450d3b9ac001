//! TLS on listeners, to servers and in checks.

mod certificates;
mod client_auth;
mod early_data;
mod inspection;
mod limits;
mod negotiation;
mod openssl;
mod records;
mod resumption;
mod servers;

/// Fails with `text` unless it holds `part`.
#[track_caller]
fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "no {part:?} in {:?}", text.as_ref());
}

/// For a `listen` section that logs failed handshakes to stderr, each line starting with `<`.
const LOGGED: &str = "\n log stderr format short local0\n option httplog";
