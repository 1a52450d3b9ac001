//! Reading a block of fields.

use std::ops::Range;

use super::table::Table;
use super::{DEFAULT_TABLE_BYTES, Error, huffman};

/// Decodes the blocks of one direction of a connection, in order.
pub struct Decoder {
    table: Table,
    max_table_bytes: usize,
}

/// Where a decoded field lies in the text. Its bytes have not been validated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: Range<usize>,
    pub value: Range<usize>,
}

impl Decoder {
    /// A decoder that has announced a table of `max_table_bytes`. The default size is always allowed,
    /// since the peer may use it before it has read the announcement.
    pub fn new(max_table_bytes: u32) -> Self {
        Self {
            table: Table::new(DEFAULT_TABLE_BYTES as usize),
            max_table_bytes: max_table_bytes.max(DEFAULT_TABLE_BYTES) as usize,
        }
    }

    /// Appends each field of a whole block to `text`, and calls `each` with it.
    ///
    /// A byte of a block can stand for a whole table entry, so `each` must bound the text: it may
    /// truncate it, or fail with [`Error::TooLarge`].
    #[inline]
    pub fn decode(
        &mut self,
        mut block: &[u8],
        text: &mut Vec<u8>,
        mut each: impl FnMut(&mut Vec<u8>, Field) -> Result<(), Error>,
    ) -> Result<(), Error> {
        while let [0x20..0x40, ..] = block {
            let size = integer(&mut block, 5)?;
            if size > self.max_table_bytes {
                return Err(Error::TableSize);
            }
            self.table.resize(size);
        }
        while let [first, ..] = *block {
            let start = text.len();
            let middle = match first {
                0x80.. => {
                    let (name, value) = self.entry(integer(&mut block, 7)?)?;
                    text.extend_from_slice(name);
                    text.extend_from_slice(value);
                    start + name.len()
                }
                0x40.. => {
                    let middle = self.literal(&mut block, 6, text)?;
                    self.table.insert(&text[start..], middle - start);
                    middle
                }
                0x20.. => return Err(Error::TableSize),
                _ => self.literal(&mut block, 4, text)?,
            };
            let field = Field { name: start..middle, value: middle..text.len() };
            each(text, field)?;
        }
        Ok(())
    }

    #[inline]
    fn entry(&self, index: usize) -> Result<(&[u8], &[u8]), Error> {
        self.table.get(index).ok_or(Error::Index)
    }

    /// Appends a literal field's name and value, and says where the value begins.
    fn literal(&self, block: &mut &[u8], bits: u32, text: &mut Vec<u8>) -> Result<usize, Error> {
        match integer(block, bits)? {
            0 => string(block, 7, text)?,
            index => text.extend_from_slice(self.entry(index)?.0),
        }
        let middle = text.len();
        string(block, 7, text)?;
        Ok(middle)
    }
}

#[inline]
pub(crate) fn string(block: &mut &[u8], prefix_bits: u32, text: &mut Vec<u8>) -> Result<(), Error> {
    let is_coded = block.first().is_some_and(|first| first >> prefix_bits & 1 == 1);
    let len = integer(block, prefix_bits)?;
    let bytes = block.split_off(..len).ok_or(Error::Truncated)?;
    if is_coded {
        return huffman::decode(bytes, text);
    }
    text.extend_from_slice(bytes);
    Ok(())
}

/// Reads an integer of at most five bytes, which is more than any length or index needs.
#[inline]
pub(crate) fn integer(block: &mut &[u8], prefix_bits: u32) -> Result<usize, Error> {
    let mut next =
        || block.split_off_first().map(|&byte| usize::from(byte)).ok_or(Error::Truncated);
    let full = (1 << prefix_bits) - 1;
    let mut value = next()? & full;
    if value < full {
        return Ok(value);
    }
    for shift in [0, 7, 14, 21] {
        let byte = next()?;
        value += (byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Error::Integer)
}
