//! The client's side of SOCKS version 4: one request, and one reply.

use std::net::SocketAddrV4;

pub const REPLY_BYTES: usize = 8;

const CONNECT: [u8; 2] = [4, 1];
/// A proxy may admit its clients by this name, so it is the one that HAProxy gives.
const USER: &[u8] = b"HAProxy\0";
const GRANTED: u8 = 0x5a;

/// Asks for a connection to `target`.
pub fn request(target: SocketAddrV4) -> Vec<u8> {
    [&CONNECT[..], &target.port().to_be_bytes(), &target.ip().octets(), USER].concat()
}

/// Whether the proxy has made the connection.
pub fn is_granted(reply: &[u8; REPLY_BYTES]) -> bool {
    reply[..2] == [0, GRANTED]
}
