//! The frame layer: a nine-byte header, then a payload.

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const PRIORITY: u8 = 2;
pub const RST_STREAM: u8 = 3;
pub const SETTINGS: u8 = 4;
pub const PUSH_PROMISE: u8 = 5;
pub const PING: u8 = 6;
pub const GOAWAY: u8 = 7;
pub const WINDOW_UPDATE: u8 = 8;
pub const CONTINUATION: u8 = 9;

pub const ACK: u8 = 0x01;
pub const END_STREAM: u8 = 0x01;
pub const END_HEADERS: u8 = 0x04;
pub const PADDED: u8 = 0x08;
pub const HAS_PRIORITY: u8 = 0x20;

/// The largest stream number, and the largest window.
pub const MAX_31_BITS: u32 = (1 << 31) - 1;
/// The payload size that every peer accepts.
pub const DEFAULT_MAX_BYTES: u32 = 16_384;

/// A frame's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The size of the payload.
    pub len: u32,
    pub kind: u8,
    pub flags: u8,
    pub stream: u32,
}

impl Header {
    pub const BYTES: usize = 9;
    /// Where the flags lie among those bytes.
    pub(super) const FLAGS_AT: usize = 4;

    #[inline]
    pub fn parse(bytes: &[u8; Self::BYTES]) -> Self {
        let [l0, l1, l2, kind, flags, stream @ ..] = *bytes;
        Self { len: u32::from_be_bytes([0, l0, l1, l2]), kind, flags, stream: number(stream) }
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let ([_, l0, l1, l2], [s0, s1, s2, s3]) =
            (self.len.to_be_bytes(), self.stream.to_be_bytes());
        [l0, l1, l2, self.kind, self.flags, s0, s1, s2, s3]
    }

    #[inline]
    pub fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

/// Appends a whole frame to `out`.
#[inline]
pub fn write(kind: u8, flags: u8, stream: u32, payload: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&Header { len: payload.len() as u32, kind, flags, stream }.to_bytes());
    out.extend_from_slice(payload);
}

/// A stream number or a window increment, whose top bit is reserved.
#[inline]
pub(super) fn number(bytes: [u8; 4]) -> u32 {
    u32::from_be_bytes(bytes) & MAX_31_BITS
}
