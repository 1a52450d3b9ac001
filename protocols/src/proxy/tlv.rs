//! The extensions of version 2: each a type, a length and a value.

pub const ALPN: u8 = 0x01;
pub const AUTHORITY: u8 = 0x02;
pub const CRC32C: u8 = 0x03;
pub const NOOP: u8 = 0x04;
pub const UNIQUE_ID: u8 = 0x05;
/// Flags, a verification result of four bytes, and then the `SSL_*` extensions.
pub const SSL: u8 = 0x20;
pub const SSL_VERSION: u8 = 0x21;
pub const SSL_CN: u8 = 0x22;
pub const SSL_CIPHER: u8 = 0x23;
pub const SSL_SIG_ALG: u8 = 0x24;
pub const SSL_KEY_ALG: u8 = 0x25;
pub const NETNS: u8 = 0x30;

pub const MAX_UNIQUE_ID_BYTES: usize = 128;
pub(super) const MAX_AUTHORITY_BYTES: usize = 255;
/// The bytes of an [`SSL`] value that precede its own extensions.
const SSL_PREFIX_BYTES: usize = 5;

/// The type and value of each extension, up to any that is cut short.
pub fn iter(mut tlvs: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[kind, high, low], rest) = tlvs.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        tlvs = rest;
        Some((kind, value))
    })
}

/// The values of the extensions of one type, those inside an [`SSL`] extension included.
pub fn find(tlvs: &[u8], wanted: u8) -> impl Iterator<Item = &[u8]> {
    let with_nested = iter(tlvs).flat_map(|(kind, value)| {
        let nested = value.get(SSL_PREFIX_BYTES..).filter(|_| kind == SSL).unwrap_or_default();
        let is_subtype = |&(kind, _): &(u8, _)| (SSL_VERSION..NETNS).contains(&kind);
        [(kind, value)].into_iter().chain(iter(nested).filter(is_subtype))
    });
    with_nested.filter(move |&(kind, _)| kind == wanted).map(|(_, value)| value)
}
