//! Just enough DER to write a certificate or an OCSP request, and to walk an OCSP response.

use x509_parser::asn1_rs::{Any, FromDer};

pub const INTEGER: u8 = 2;
pub const BITS: u8 = 3;
pub const OCTETS: u8 = 4;
pub const OID: u8 = 6;
pub const ENUMERATED: u8 = 10;
pub const UTF8: u8 = 12;
pub const UTC_TIME: u8 = 23;
pub const TIME: u8 = 24;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
/// `[0]`, constructed. Other numbers are added to it.
pub const FIELD: u8 = 0xa0;
pub const NULL: &[u8] = &[5, 0];

/// A value whose content is `parts`, one behind the other.
pub fn write(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let len = content.len().to_be_bytes();
    let digits = &len[len.iter().take_while(|&&byte| byte == 0).count()..];
    match content.len() {
        short @ ..128 => [&[tag, short as u8], &content[..]].concat(),
        _ => [&[tag, 0x80 | digits.len() as u8], digits, &content].concat(),
    }
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    write(SEQUENCE, parts)
}

/// Values that are still to be read.
#[derive(Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// The content of the next value, if it has this tag. If not, nothing is read.
    pub fn take(&mut self, tag: u8) -> Option<&'a [u8]> {
        let (rest, value) = Any::from_der(self.0).ok().filter(|_| self.0[0] == tag)?;
        self.0 = rest;
        Some(value.data)
    }

    pub fn enter(&mut self, tag: u8) -> Option<Self> {
        self.take(tag).map(Self)
    }

    /// The next value with its tag and its length.
    pub fn whole(&mut self, tag: u8) -> Option<&'a [u8]> {
        let before = self.0;
        self.take(tag).map(|_| &before[..before.len() - self.0.len()])
    }
}
