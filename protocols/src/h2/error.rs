//! How streams and connections end early.

/// An error code of RST_STREAM and GOAWAY.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u32);

impl Code {
    pub const NO_ERROR: Self = Self(0);
    pub const PROTOCOL_ERROR: Self = Self(1);
    pub const INTERNAL_ERROR: Self = Self(2);
    pub const FLOW_CONTROL_ERROR: Self = Self(3);
    pub const STREAM_CLOSED: Self = Self(5);
    pub const FRAME_SIZE_ERROR: Self = Self(6);
    pub const REFUSED_STREAM: Self = Self(7);
    pub const CANCEL: Self = Self(8);
    pub const COMPRESSION_ERROR: Self = Self(9);
    pub const ENHANCE_YOUR_CALM: Self = Self(11);
}

/// Why a stream ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reset {
    /// The peer reset it, or left it out of a GOAWAY.
    ByPeer(Code),
    /// The peer broke the protocol on it.
    Violation(Code),
    /// This end gave it up.
    Local,
}

/// A fault that ends the connection. The GOAWAY that says so is in the output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Error {
    pub code: Code,
    pub reason: &'static str,
}

impl Error {
    pub(super) const fn new(code: Code, reason: &'static str) -> Self {
        Self { code, reason }
    }

    pub(super) const fn protocol(reason: &'static str) -> Self {
        Self::new(Code::PROTOCOL_ERROR, reason)
    }

    pub(super) const fn excess(reason: &'static str) -> Self {
        Self::new(Code::ENHANCE_YOUR_CALM, reason)
    }

    pub(super) const FRAME_SIZE: Self =
        Self::new(Code::FRAME_SIZE_ERROR, "a frame has the wrong size");
    pub(super) const PADDING: Self = Self::protocol("padding is longer than its frame");
    pub(super) const IDLE_STREAM: Self = Self::protocol("a frame names a stream never opened");
}
