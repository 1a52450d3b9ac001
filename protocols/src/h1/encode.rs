//! Heads and chunks, written as HTTP/1. Every function appends to `out`.

use super::Framing;
use super::body::is_allowed_in_trailers;
use crate::message::{Head, Version};

/// What follows the data of each chunk.
pub const CHUNK_END: &[u8] = b"\r\n";

/// The `connection` option to add to a head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connection {
    /// None: the version's default holds.
    Omit,
    /// `connection: close`.
    Close,
    /// `connection: keep-alive`.
    KeepAlive,
}

/// Writes a request head.
///
/// `framing` alone decides `content-length` and `transfer-encoding`: such fields in `head` are left
/// out. The version is HTTP/1.0 if the head's is and the body is not chunked, and else HTTP/1.1.
pub fn encode_request(head: &Head, framing: Framing, connection: Connection, out: &mut Vec<u8>) {
    reserve(head, out);
    out.extend_from_slice(head.method_bytes());
    out.push(b' ');
    out.extend_from_slice(super::target::on_the_wire(head));
    out.extend_from_slice(if is_http10(head, framing) {
        b" HTTP/1.0\r\n"
    } else {
        b" HTTP/1.1\r\n"
    });
    encode_fields(head, out, |name| !is_framing(name));
    finish(framing, connection, out);
}

/// Writes a response head, as [`encode_request`] does.
///
/// With [`Framing::None`], a response that describes a body it does not carry (a 304, or the answer
/// to HEAD) keeps its own framing fields. A 1xx or 204 does not.
pub fn encode_response(head: &Head, framing: Framing, connection: Connection, out: &mut Vec<u8>) {
    reserve(head, out);
    let status = head.status();
    let digit = |place: u16| b'0' + (status / place % 10) as u8;
    out.extend_from_slice(if is_http10(head, framing) { b"HTTP/1.0 " } else { b"HTTP/1.1 " });
    out.extend_from_slice(&[digit(100), digit(10), digit(1), b' ']);
    out.extend_from_slice(head.reason());
    out.extend_from_slice(b"\r\n");
    let describes_body = framing == Framing::None && !matches!(status, 100..=199 | 204);
    encode_fields(head, out, |name| describes_body || !is_framing(name));
    finish(framing, connection, out);
}

/// Writes the size line of a chunk of `len` bytes. `len` must not be zero, which ends a body.
#[inline]
pub fn encode_chunk_header(len: usize, out: &mut Vec<u8>) {
    debug_assert!(len > 0, "an empty chunk would end the body");
    let digits = (usize::BITS - len.leading_zeros()).div_ceil(4);
    out.extend((0..digits).rev().map(|place| b"0123456789abcdef"[(len >> (4 * place)) & 0xf]));
    out.extend_from_slice(b"\r\n");
}

/// Writes [`CHUNK_END`].
#[inline]
pub fn encode_chunk_end(out: &mut Vec<u8>) {
    out.extend_from_slice(CHUNK_END);
}

/// Ends a chunked body. Framing and routing fields among the `trailers` are left out.
pub fn encode_last_chunk(trailers: Option<&Head>, out: &mut Vec<u8>) {
    out.extend_from_slice(b"0\r\n");
    if let Some(trailers) = trailers {
        encode_fields(trailers, out, is_allowed_in_trailers);
    }
    out.extend_from_slice(b"\r\n");
}

/// Makes room for a typical head at once, rather than by doubling.
#[inline]
fn reserve(head: &Head, out: &mut Vec<u8>) {
    const ADDED_BYTES: usize = 96;
    out.reserve(head.arena.len() + ADDED_BYTES);
}

#[inline]
fn is_http10(head: &Head, framing: Framing) -> bool {
    head.version == Version::Http10 && framing != Framing::Chunked
}

#[inline]
fn is_framing(name: &[u8]) -> bool {
    name == b"content-length" || name == b"transfer-encoding"
}

#[inline]
fn encode_fields(head: &Head, out: &mut Vec<u8>, wanted: impl Fn(&[u8]) -> bool) {
    for (name, value) in head.fields().filter(|(name, _)| wanted(name)) {
        out.extend_from_slice(name);
        out.extend_from_slice(b": ");
        out.extend_from_slice(value);
        out.extend_from_slice(b"\r\n");
    }
}

#[inline]
fn finish(framing: Framing, connection: Connection, out: &mut Vec<u8>) {
    match framing {
        Framing::Length(length) => {
            out.extend_from_slice(b"content-length: ");
            out.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
            out.extend_from_slice(b"\r\n");
        }
        Framing::Chunked => out.extend_from_slice(b"transfer-encoding: chunked\r\n"),
        Framing::None | Framing::UntilClose | Framing::Tunnel => {}
    }
    match connection {
        Connection::Omit => out.extend_from_slice(b"\r\n"),
        Connection::Close => out.extend_from_slice(b"connection: close\r\n\r\n"),
        Connection::KeepAlive => out.extend_from_slice(b"connection: keep-alive\r\n\r\n"),
    }
}
