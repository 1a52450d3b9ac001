//! Frames. Every function appends to `out`.

use super::control::{CONTROL_STREAM, ENABLE_CONNECT_PROTOCOL, MAX_FIELD_SECTION_SIZE};
use super::frames::{DATA, GOAWAY, HEADERS, SETTINGS};
use super::{Asked, qpack};
use crate::block::write::{self, Compression};
use crate::h1::Limits;
use crate::message::Head;
use crate::quic::write_varint;

/// What QPACK's measure of a head adds for each field.
const FIELD_OVERHEAD: usize = 32;

struct Qpack;

impl Compression for Qpack {
    const FIELD: fn(&[u8], &[u8], &mut Vec<u8>) = qpack::encode_field;
    const STATUS: fn(u16, &mut Vec<u8>) = qpack::encode_status;
}

/// What the control stream begins with.
pub fn preface(limits: Limits, takes_upgrades: bool, out: &mut Vec<u8>) {
    write_varint(CONTROL_STREAM, out);
    frame(SETTINGS, out, |out| {
        let size = limits.head_bytes() + limits.max_fields * FIELD_OVERHEAD;
        let numbers = [MAX_FIELD_SECTION_SIZE, size as u64, ENABLE_CONNECT_PROTOCOL, 1];
        let count = if takes_upgrades { 4 } else { 2 };
        numbers[..count].iter().for_each(|&number| write_varint(number, out));
    });
}

/// From a server, `id` is the first stream that it will not serve.
pub fn goaway(id: u64, out: &mut Vec<u8>) {
    frame(GOAWAY, out, |out| write_varint(id, out));
}

/// An upgrade becomes extended CONNECT.
#[inline]
pub fn request(head: &Head, out: &mut Vec<u8>) -> Asked {
    block(out, |out| write::request::<Qpack>(head, out))
}

/// Writes a response, interim or final, and says whether the message ends with it. A 101 to extended
/// CONNECT becomes a 200; any other cannot be sent.
#[inline]
pub fn response(head: &Head, asked: Asked, out: &mut Vec<u8>) -> Option<bool> {
    let status = match (head.status(), asked) {
        (101, Asked::Upgrade) => 200,
        (101, _) => return None,
        (status, _) => status,
    };
    block(out, |out| write::response::<Qpack>(head, status, asked, out));
    Some(status >= 200 && asked.ends_with_head(status))
}

pub fn trailers(head: &Head, out: &mut Vec<u8>) {
    block(out, |out| write::trailers::<Qpack>(head, out));
}

/// Begins a frame that `len` bytes of body complete.
#[inline]
pub fn data_header(len: usize, out: &mut Vec<u8>) {
    out.push(DATA as u8);
    write_varint(len as u64, out);
}

#[inline]
fn block<T>(out: &mut Vec<u8>, fields: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    frame(HEADERS, out, |out| {
        out.extend_from_slice(&qpack::PREFIX);
        fields(out)
    })
}

/// The length takes four bytes, which hold that of any head.
#[inline]
fn frame<T>(kind: u64, out: &mut Vec<u8>, payload: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    out.extend_from_slice(&[kind as u8, 0, 0, 0, 0]);
    let start = out.len();
    let result = payload(out);
    let len = (out.len() - start) as u32 | 0x8000_0000;
    out[start - 4..start].copy_from_slice(&len.to_be_bytes());
    result
}
