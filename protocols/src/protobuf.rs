//! The wire format of Protocol Buffers: varints and fields.

/// Wire types.
pub const VARINT: u64 = 0;
pub const FIXED64: u64 = 1;
pub const DELIMITED: u64 = 2;
pub const FIXED32: u64 = 5;

const MAX_VARINT_BYTES: usize = 10;

/// One field of a message. `bytes` are its value, without any length.
pub struct Field<'a> {
    pub number: u64,
    pub wire: u64,
    pub bytes: &'a [u8],
}

impl<'a> Field<'a> {
    /// Takes the next one from `rest`. `None` if that is empty or malformed.
    pub fn read(rest: &mut &'a [u8]) -> Option<Self> {
        let key = read_varint(rest)?;
        let len = match key & 7 {
            VARINT => varint_len(rest)?,
            FIXED64 => 8,
            DELIMITED => usize::try_from(read_varint(rest)?).ok()?,
            FIXED32 => 4,
            _ => return None,
        };
        Some(Self { number: key >> 3, wire: key & 7, bytes: rest.split_off(..len)? })
    }

    /// The first of this number in `message`.
    pub fn find(mut message: &'a [u8], number: u64) -> Option<Self> {
        std::iter::from_fn(|| Self::read(&mut message)).find(|field| field.number == number)
    }

    /// The bits of a scalar.
    pub fn bits(&self) -> Option<u64> {
        match self.wire {
            VARINT => read_varint(&mut { self.bytes }),
            DELIMITED => None,
            _ => Some(self.bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte))),
        }
    }
}

#[inline]
pub fn write_varint(out: &mut Vec<u8>, mut value: u64) {
    while value > 0x7f {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends a field that is text, bytes or a message.
#[inline]
pub fn write_bytes(out: &mut Vec<u8>, number: u64, value: &[u8]) {
    write_varint(out, number << 3 | DELIMITED);
    write_varint(out, value.len() as u64);
    out.extend_from_slice(value);
}

fn read_varint(rest: &mut &[u8]) -> Option<u64> {
    let bytes = rest.split_off(..varint_len(rest)?)?;
    Some(bytes.iter().rfold(0, |bits, &byte| bits << 7 | u64::from(byte & 0x7f)))
}

fn varint_len(bytes: &[u8]) -> Option<usize> {
    Some(bytes.iter().take(MAX_VARINT_BYTES).position(|&byte| byte < 0x80)? + 1)
}
