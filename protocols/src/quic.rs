//! What can be read of QUIC without keys (RFC 8999 and 9000): enough to find a datagram's connection.

/// The one version that Ringway speaks.
pub const VERSION: u32 = 1;
/// A datagram that opens a connection has at least this many bytes.
pub const MIN_INITIAL_BYTES: usize = 1200;
const MAX_ID_BYTES: usize = 20;

/// The first packet of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    pub kind: Kind<'a>,
    pub destination: &'a [u8],
    /// Empty in a short header.
    pub source: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind<'a> {
    Short,
    Initial {
        token: &'a [u8],
    },
    EarlyData,
    Handshake,
    /// Retry, or version negotiation.
    FromServer,
    OtherVersion,
}

impl<'a> Header<'a> {
    /// A short header does not say how long its ID is, so `id_bytes` does.
    #[inline]
    pub fn parse(datagram: &'a [u8], id_bytes: usize) -> Option<Self> {
        let (&first, rest) = datagram.split_first()?;
        if first & 0x80 == 0 {
            return Some(Self {
                kind: Kind::Short,
                destination: rest.get(..id_bytes)?,
                source: &[],
            });
        }
        let (&version, mut rest) = rest.split_first_chunk()?;
        let mut id = || {
            let len = usize::from(*rest.split_off_first()?);
            rest.split_off(..len)
        };
        let (destination, source) = (id()?, id()?);
        let kind = match (u32::from_be_bytes(version), first >> 4 & 3) {
            (0, _) | (VERSION, 3) => Kind::FromServer,
            (VERSION, _) if destination.len().max(source.len()) > MAX_ID_BYTES => return None,
            (VERSION, 0) => {
                let len = usize::try_from(read_varint(&mut rest)?).ok()?;
                Kind::Initial { token: rest.get(..len)? }
            }
            (VERSION, 1) => Kind::EarlyData,
            (VERSION, _) => Kind::Handshake,
            _ => Kind::OtherVersion,
        };
        Some(Self { kind, destination, source })
    }
}

/// Takes a variable-length integer off `input`. One that is cut short takes all that is left.
#[inline]
pub fn read_varint(input: &mut &[u8]) -> Option<u64> {
    let first = *input.first()?;
    let (bytes, rest) = std::mem::take(input).split_at_checked(1 << (first >> 6))?;
    *input = rest;
    Some(
        bytes[1..]
            .iter()
            .fold(u64::from(first & 0x3f), |value, &byte| value << 8 | u64::from(byte)),
    )
}

/// `value` is less than 2⁶².
#[inline]
pub fn write_varint(value: u64, out: &mut Vec<u8>) {
    match value {
        ..0x40 => out.push(value as u8),
        0x40..0x4000 => out.extend_from_slice(&(value as u16 | 0x4000).to_be_bytes()),
        0x4000..0x4000_0000 => out.extend_from_slice(&(value as u32 | 0x8000_0000).to_be_bytes()),
        _ => out.extend_from_slice(&(value | 3 << 62).to_be_bytes()),
    }
}
