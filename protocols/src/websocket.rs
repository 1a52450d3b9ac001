//! The two fields of the WebSocket handshake (RFC 6455) that HTTP/1.1 has and HTTP/2 does without.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest, Sha1};

/// The `sec-websocket-key` for a random `nonce`.
pub fn key(nonce: [u8; 16]) -> String {
    STANDARD.encode(nonce)
}

/// The `sec-websocket-accept` that answers `key`.
///
/// ```
/// use ringway_protocols::websocket::{accept, key};
///
/// assert_eq!(accept(key(*b"the sample nonce").as_bytes()), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
/// ```
pub fn accept(key: &[u8]) -> String {
    let hash = Sha1::new_with_prefix(key).chain_update("258EAFA5-E914-47DA-95CA-C5AB0DC85B11");
    STANDARD.encode(hash.finalize())
}
