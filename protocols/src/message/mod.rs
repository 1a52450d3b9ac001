//! The version-neutral HTTP message head, which every multiplexer makes and takes.

mod head;
mod method;
pub(crate) mod syntax;

pub(crate) use head::{Field, Span};
pub use head::{Head, HeadError};
pub use method::Method;
pub use syntax::thousandths;

/// The HTTP version a message arrived in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Version {
    /// HTTP/1.0.
    Http10,
    /// HTTP/1.1.
    #[default]
    Http11,
    /// HTTP/2.
    Http2,
    /// HTTP/3.
    Http3,
}

impl Version {
    /// The version as logs show it, such as `HTTP/1.1`.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Http10 => "HTTP/1.0",
            Self::Http11 => "HTTP/1.1",
            Self::Http2 => "HTTP/2.0",
            Self::Http3 => "HTTP/3.0",
        }
    }
}

/// What a head says about the body that follows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BodySize {
    /// There is no body. A response to HEAD is like this, whatever its `content-length`.
    #[default]
    None,
    /// Exactly this many bytes follow, possibly zero.
    Known(u64),
    /// The length is known only once the body ends.
    Unknown,
}
