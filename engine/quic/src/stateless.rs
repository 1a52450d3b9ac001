//! Answers that take no connection. None is larger than the datagram that it answers.

use quiche::ConnectionId;
use ringway_protocols::quic::{Header, VERSION};
use ringway_tls::rustls::crypto::aws_lc_rs::cipher_suite::TLS13_AES_128_GCM_SHA256;
use ringway_tls::rustls::{Side, quic};

use crate::Id;
use crate::ids::random;

/// Holds any of them: two IDs of 255 bytes, or a token.
const ROOM_BYTES: usize = 600;
const MIN_RESET_BYTES: usize = 21;
const MAX_RESET_BYTES: usize = 43;

/// QUIC's codes for turning a client away.
#[derive(Clone, Copy)]
pub enum Refusal {
    Refused = 0x02,
    InvalidToken = 0x0b,
}

/// Tells a client which version there is.
pub fn negotiate(header: &Header) -> Option<Vec<u8>> {
    written(|out| quiche::negotiate_version(&id(header.source), &id(header.destination), out))
}

/// Has a client come back to `next` with `token`.
pub fn retry(header: &Header, next: &Id, token: &[u8]) -> Option<Vec<u8>> {
    let (source, destination) = (id(header.source), id(header.destination));
    written(|out| quiche::retry(&source, &destination, &id(&next.0), token, VERSION, out))
}

/// Ends a connection that is not known here. It is shorter than what it answers, so that two ends
/// which know nothing of each other fall silent.
pub fn reset(token: u128, answered_bytes: usize) -> Option<Vec<u8>> {
    let len = Some(answered_bytes.saturating_sub(1).min(MAX_RESET_BYTES));
    let len = len.filter(|&len| len >= MIN_RESET_BYTES)?;
    let mut packet = random::<MAX_RESET_BYTES>()[..len - 16].to_vec();
    packet[0] = packet[0] & 0x3f | 0x40;
    packet.extend(token.to_be_bytes());
    Some(packet)
}

/// An Initial packet that closes the connection, at the cost of no handshake.
pub fn refuse(header: &Header, why: Refusal) -> Option<Vec<u8>> {
    const INITIAL: u8 = 0xc0;
    const CONNECTION_CLOSE: u8 = 0x1c;
    let suite = TLS13_AES_128_GCM_SHA256.tls13()?.quic_suite()?;
    let keys = suite.keys(header.destination, Side::Server, quic::Version::V1).local;
    let mut payload = [CONNECTION_CLOSE, why as u8, 0, 0];
    let mut packet = [&[INITIAL][..], &VERSION.to_be_bytes()].concat();
    for id in [header.source, header.destination] {
        packet.push(id.len() as u8);
        packet.extend_from_slice(id);
    }
    // No token, the length, and packet number 0.
    packet.extend([0, (1 + payload.len() + keys.packet.tag_len()) as u8, 0]);
    let tag = keys.packet.encrypt_in_place(0, &packet, &mut payload).ok()?;
    let sealed = [&payload[..], tag.as_ref()].concat();
    let [first, .., number] = &mut packet[..] else { return None };
    keys.header.encrypt_in_place(&sealed[3..19], first, std::slice::from_mut(number)).ok()?;
    Some([packet, sealed].concat())
}

fn id(bytes: &[u8]) -> ConnectionId<'_> {
    ConnectionId::from_ref(bytes)
}

fn written(write: impl FnOnce(&mut [u8]) -> quiche::Result<usize>) -> Option<Vec<u8>> {
    let mut out = [0; ROOM_BYTES];
    let len = write(&mut out).ok()?;
    Some(out[..len].to_vec())
}
