//! What each end announces about itself.

use super::frame::{self, DEFAULT_MAX_BYTES, MAX_31_BITS};
use super::{Code, Error, Role};
use crate::h1::Limits;
use crate::hpack::DEFAULT_TABLE_BYTES;

const HEADER_TABLE_SIZE: u16 = 1;
const ENABLE_PUSH: u16 = 2;
const MAX_CONCURRENT_STREAMS: u16 = 3;
const INITIAL_WINDOW_SIZE: u16 = 4;
const MAX_FRAME_SIZE: u16 = 5;
const ENABLE_CONNECT_PROTOCOL: u16 = 8;

/// Every window, until a setting or an update changes it.
pub(super) const DEFAULT_WINDOW: u32 = 65_535;

/// This end's settings and limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// The most streams open at once.
    pub max_streams: u32,
    /// The body bytes that any stream may have in flight or unconsumed. From 1 to 2^31 - 1.
    pub initial_window: u32,
    /// The bytes that streams share to go beyond that. At most 2^31 - 1.
    pub receive_buffer: u32,
    pub header_table_bytes: u32,
    /// The largest payload received. From 16,384 to 2^24 - 1.
    pub max_frame_bytes: u32,
    /// Whether a server announces extended CONNECT.
    pub extended_connect: bool,
    /// The connection drains at three quarters of this many glitches, and ends at all of them.
    pub glitch_limit: Option<u32>,
    /// Bounds on a decoded head.
    pub limits: Limits,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            max_streams: 100,
            initial_window: 16_384,
            receive_buffer: 100 * 16_384,
            header_table_bytes: DEFAULT_TABLE_BYTES,
            max_frame_bytes: DEFAULT_MAX_BYTES,
            extended_connect: true,
            glitch_limit: None,
            limits: Limits::default(),
        }
    }
}

impl Config {
    /// Appends the SETTINGS frame that announces this.
    pub(super) fn announce(&self, role: Role, out: &mut Vec<u8>) {
        let is_server = role == Role::Server;
        let unless = |default, value| Some(value).filter(|&value| value != default);
        let settings = [
            (HEADER_TABLE_SIZE, unless(DEFAULT_TABLE_BYTES, self.header_table_bytes)),
            (ENABLE_PUSH, (!is_server).then_some(0)),
            (MAX_CONCURRENT_STREAMS, is_server.then_some(self.max_streams)),
            (INITIAL_WINDOW_SIZE, unless(DEFAULT_WINDOW, self.initial_window)),
            (MAX_FRAME_SIZE, unless(DEFAULT_MAX_BYTES, self.max_frame_bytes)),
            (ENABLE_CONNECT_PROTOCOL, (is_server && self.extended_connect).then_some(1)),
        ];
        let mut payload = Vec::with_capacity(settings.len() * 6);
        for (name, value) in settings {
            if let Some(value) = value {
                payload.extend(name.to_be_bytes().into_iter().chain(value.to_be_bytes()));
            }
        }
        frame::write(frame::SETTINGS, 0, 0, &payload, out);
    }
}

/// The peer's settings. Its frame size is not kept: frames of the default size keep streams fair.
pub(super) struct Peer {
    pub has_spoken: bool,
    pub max_streams: u32,
    pub initial_window: u32,
    pub extended_connect: bool,
    /// Whether the next block must tell its decoder that the dynamic table has shrunk.
    pub awaits_table_size: bool,
}

impl Peer {
    pub const UNHEARD: Self = Self {
        has_spoken: false,
        max_streams: u32::MAX,
        initial_window: DEFAULT_WINDOW,
        extended_connect: false,
        awaits_table_size: false,
    };

    /// Takes in a SETTINGS payload. `role` is this end's.
    pub fn apply(&mut self, payload: &[u8], role: Role) -> Result<(), Error> {
        let (settings, []) = payload.as_chunks::<6>() else { return Err(Error::FRAME_SIZE) };
        for &[high, low, ref value @ ..] in settings {
            match (u16::from_be_bytes([high, low]), u32::from_be_bytes(*value)) {
                (HEADER_TABLE_SIZE, ..DEFAULT_TABLE_BYTES) => self.awaits_table_size = true,
                (ENABLE_PUSH, 1) if role == Role::Client => {
                    return Err(Error::protocol("a server enables push"));
                }
                (ENABLE_PUSH | ENABLE_CONNECT_PROTOCOL, 2..)
                | (MAX_FRAME_SIZE, ..DEFAULT_MAX_BYTES | 0x100_0000..) => {
                    return Err(Error::protocol("a setting is out of range"));
                }
                (MAX_CONCURRENT_STREAMS, value) => self.max_streams = value,
                (INITIAL_WINDOW_SIZE, value @ ..=MAX_31_BITS) => self.initial_window = value,
                (INITIAL_WINDOW_SIZE, _) => {
                    return Err(Error::new(Code::FLOW_CONTROL_ERROR, "a window is too large"));
                }
                (ENABLE_CONNECT_PROTOCOL, value) => self.extended_connect = value == 1,
                _ => {}
            }
        }
        self.has_spoken = true;
        Ok(())
    }
}
