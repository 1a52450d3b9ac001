//! QPACK (RFC 9204) without a dynamic table, in either direction. So no stream ever waits for
//! another, and a connection holds no memory for fields.

mod table;

use crate::hpack::{Error, Field, read_integer, read_string, write_integer};
use table::STATIC;

/// Begins a block that refers to no dynamic entry.
pub const PREFIX: [u8; 2] = [0, 0];

/// Appends each field of a whole block to `text`, and calls `each` with it, as HPACK's decoder does.
#[inline]
pub fn decode(
    mut block: &[u8],
    text: &mut Vec<u8>,
    mut each: impl FnMut(&mut Vec<u8>, Field) -> Result<(), Error>,
) -> Result<(), Error> {
    if read_integer(&mut block, 8)? != 0 || matches!(block, [0x80..=0xff, ..]) {
        return Err(Error::Index);
    }
    read_integer(&mut block, 7)?;
    let entry =
        |block: &mut &[u8], bits| STATIC.get(read_integer(block, bits)?).ok_or(Error::Index);
    while let [first, ..] = *block {
        let (start, mut value) = (text.len(), None);
        match first {
            0xc0.. => {
                let &(name, known) = entry(&mut block, 6)?;
                text.extend_from_slice(name);
                value = Some(known);
            }
            0x50..0x60 | 0x70..0x80 => text.extend_from_slice(entry(&mut block, 4)?.0),
            0x20..0x40 => read_string(&mut block, 3, text)?,
            _ => return Err(Error::Index),
        }
        let middle = text.len();
        match value {
            Some(value) => text.extend_from_slice(value),
            None => read_string(&mut block, 7, text)?,
        }
        let field = Field { name: start..middle, value: middle..text.len() };
        each(text, field)?;
    }
    Ok(())
}

/// Writes a field, whose name is in lower case. Credentials and cookies are marked so that no later
/// hop indexes them either.
#[inline]
pub fn encode_field(name: &[u8], value: &[u8], out: &mut Vec<u8>) {
    let is_sensitive = crate::hpack::is_sensitive(name);
    if let Some(first) = table::first_named(name) {
        let mut namesakes = STATIC[first..].iter().take_while(|(own, _)| *own == name);
        if let Some(offset) = namesakes.position(|(_, own)| *own == value) {
            return write_integer(0xc0, 6, first + offset, out);
        }
        write_integer(if is_sensitive { 0x70 } else { 0x50 }, 4, first, out);
    } else {
        write_integer(if is_sensitive { 0x30 } else { 0x20 }, 3, name.len(), out);
        out.extend_from_slice(name);
    }
    write_integer(0, 7, value.len(), out);
    out.extend_from_slice(value);
}

/// Writes `:status`, which has three digits.
#[inline]
pub fn encode_status(status: u16, out: &mut Vec<u8>) {
    encode_field(b":status", &[100, 10, 1].map(|place| b'0' + (status / place % 10) as u8), out);
}
