//! HTTP/3 (RFC 9114), with extended CONNECT (RFC 9220), on the bytes of QUIC's streams.
//!
//! An [`Incoming`] reads one request or response, and [`Control`] the peer's one-way streams.
//! The functions of [`write`] append frames to a vector.
//!
//! ```
//! use ringway_protocols::h3::{Event, Incoming, write};
//! use ringway_protocols::{h1::Limits, message::Head};
//!
//! let (mut head, mut stream) = (Head::new(), Vec::new());
//! head.append("host", "example.com")?;
//! write::request(&head, &mut stream);
//!
//! let mut request = Incoming::request(Limits::default());
//! assert_eq!(request.receive(&stream, true, &mut head)?, (stream.len(), Some(Event::Head)));
//! assert_eq!(head.target(), b"https://example.com/");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod control;
mod frames;
mod message;
pub mod qpack;
pub mod write;

pub use crate::block::Asked;
pub use control::Control;
pub use message::{Event, Incoming};

/// What TLS calls it.
pub const ALPN: &[u8] = b"h3";

/// Why a stream or a connection ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u64);

impl Code {
    pub const NO_ERROR: Self = Self(0x100);
    pub const INTERNAL_ERROR: Self = Self(0x102);
    pub const STREAM_CREATION_ERROR: Self = Self(0x103);
    pub const CLOSED_CRITICAL_STREAM: Self = Self(0x104);
    pub const FRAME_UNEXPECTED: Self = Self(0x105);
    pub const FRAME_ERROR: Self = Self(0x106);
    pub const EXCESSIVE_LOAD: Self = Self(0x107);
    pub const ID_ERROR: Self = Self(0x108);
    pub const SETTINGS_ERROR: Self = Self(0x109);
    pub const MISSING_SETTINGS: Self = Self(0x10a);
    pub const REQUEST_REJECTED: Self = Self(0x10b);
    pub const REQUEST_CANCELLED: Self = Self(0x10c);
    pub const REQUEST_INCOMPLETE: Self = Self(0x10d);
    pub const MESSAGE_ERROR: Self = Self(0x10e);
    pub const QPACK_DECOMPRESSION_FAILED: Self = Self(0x200);
    pub const QPACK_ENCODER_STREAM_ERROR: Self = Self(0x201);
}

/// A fault of the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Error {
    pub code: Code,
    pub reason: &'static str,
    /// Whether it ends the connection, and not only its stream.
    pub is_fatal: bool,
}

impl Error {
    pub const fn fatal(code: Code, reason: &'static str) -> Self {
        Self { code, reason, is_fatal: true }
    }

    const fn of_stream(code: Code, reason: &'static str) -> Self {
        Self { code, reason, is_fatal: false }
    }
}
