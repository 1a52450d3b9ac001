//! Fields, written without a dynamic table. Every function appends to `out`.

use super::table::STATIC;

const INDEXED: u8 = 0x80;
const TABLE_SIZE: u8 = 0x20;
const NEVER_INDEXED: u8 = 0x10;
const NOT_INDEXED: u8 = 0x00;

/// Writes a field, whose name is in lower case. Credentials and cookies are marked so that no later
/// hop indexes them either.
#[inline]
pub fn encode_field(name: &[u8], value: &[u8], out: &mut Vec<u8>) {
    let index = name_index(name);
    // Only `:method`, `:path` and `:scheme` have values worth looking for: two each.
    if let 2 | 4 | 6 = index
        && let Some(whole) = (index..index + 2).find(|index| STATIC[index - 1].1 == value)
    {
        return out.push(INDEXED | whole as u8);
    }
    integer(if is_sensitive(name) { NEVER_INDEXED } else { NOT_INDEXED }, 4, index, out);
    if index == 0 {
        string(name, out);
    }
    string(value, out);
}

/// Writes `:status`, which has three digits.
#[inline]
pub fn encode_status(status: u16, out: &mut Vec<u8>) {
    const FIRST_INDEX: u8 = 8;
    let digit = |place: u16| b'0' + (status / place % 10) as u8;
    match [200, 204, 206, 304, 400, 404, 500].iter().position(|&known| known == status) {
        Some(offset) => out.push(INDEXED | (FIRST_INDEX + offset as u8)),
        None => out.extend_from_slice(&[FIRST_INDEX, 3, digit(100), digit(10), digit(1)]),
    }
}

/// Writes a change of the dynamic table's size, which must begin a block.
pub fn encode_table_size(bytes: u32, out: &mut Vec<u8>) {
    integer(TABLE_SIZE, 5, bytes as usize, out);
}

#[inline]
pub(crate) fn is_sensitive(name: &[u8]) -> bool {
    matches!(name, b"authorization" | b"proxy-authorization" | b"cookie" | b"set-cookie")
}

#[inline]
fn string(text: &[u8], out: &mut Vec<u8>) {
    integer(0, 7, text.len(), out);
    out.extend_from_slice(text);
}

#[inline]
pub(crate) fn integer(kind: u8, prefix_bits: u32, value: usize, out: &mut Vec<u8>) {
    let full = (1 << prefix_bits) - 1;
    out.push(kind | value.min(full) as u8);
    let Some(mut rest) = value.checked_sub(full) else { return };
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// The first static entry with this name, or 0.
fn name_index(name: &[u8]) -> usize {
    match name {
        b":authority" => 1,
        b":method" => 2,
        b":path" => 4,
        b":scheme" => 6,
        b":status" => 8,
        b"accept-charset" => 15,
        b"accept-encoding" => 16,
        b"accept-language" => 17,
        b"accept-ranges" => 18,
        b"accept" => 19,
        b"access-control-allow-origin" => 20,
        b"age" => 21,
        b"allow" => 22,
        b"authorization" => 23,
        b"cache-control" => 24,
        b"content-disposition" => 25,
        b"content-encoding" => 26,
        b"content-language" => 27,
        b"content-length" => 28,
        b"content-location" => 29,
        b"content-range" => 30,
        b"content-type" => 31,
        b"cookie" => 32,
        b"date" => 33,
        b"etag" => 34,
        b"expect" => 35,
        b"expires" => 36,
        b"from" => 37,
        b"host" => 38,
        b"if-match" => 39,
        b"if-modified-since" => 40,
        b"if-none-match" => 41,
        b"if-range" => 42,
        b"if-unmodified-since" => 43,
        b"last-modified" => 44,
        b"link" => 45,
        b"location" => 46,
        b"max-forwards" => 47,
        b"proxy-authenticate" => 48,
        b"proxy-authorization" => 49,
        b"range" => 50,
        b"referer" => 51,
        b"refresh" => 52,
        b"retry-after" => 53,
        b"server" => 54,
        b"set-cookie" => 55,
        b"strict-transport-security" => 56,
        b"transfer-encoding" => 57,
        b"user-agent" => 58,
        b"vary" => 59,
        b"via" => 60,
        b"www-authenticate" => 61,
        _ => 0,
    }
}
