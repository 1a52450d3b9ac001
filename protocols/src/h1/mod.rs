//! HTTP/1.0 and HTTP/1.1 (RFC 9112): heads and body framing, in and out.
//!
//! ```
//! use ringway_protocols::h1::{self, BodyDecoder, Connection, Limits};
//! use ringway_protocols::message::Head;
//!
//! let input = b"POST /a HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\nhi";
//! let mut head = Head::new();
//! let parsed = h1::parse_request(input, &mut head, Limits::default())?.expect("a whole head");
//!
//! let mut out = Vec::new();
//! h1::encode_request(&head, parsed.framing, Connection::Omit, &mut out);
//! assert_eq!(out, b"POST /a HTTP/1.1\r\nhost: x\r\ncontent-length: 2\r\n\r\n");
//!
//! let mut trailers = Head::new();
//! let step = BodyDecoder::new(parsed.framing).decode(&input[parsed.consumed..], &mut trailers)?;
//! assert_eq!((step.skip, step.data, step.end), (0, 2, true));
//! # Ok::<(), h1::Error>(())
//! ```

mod body;
pub mod client;
mod encode;
mod error;
mod fields;
mod parse;
mod scan;
mod target;

pub use body::{BodyDecoder, MAX_CHUNK_LINE_BYTES, Step};
pub use encode::{
    CHUNK_END, Connection, encode_chunk_end, encode_chunk_header, encode_last_chunk,
    encode_request, encode_response,
};
pub use error::Error;
pub use parse::{Parsed, parse_request, parse_response};
pub use scan::worth_parsing;

pub(crate) use body::is_allowed_in_trailers;
pub(crate) use target::{Authority, is_scheme, split_absolute};

use crate::message::{BodySize, Head};

/// How the end of a body is marked on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// No body: a request that announces none, a response to HEAD, or a 1xx, 204 or 304. Any other
    /// empty response is `Length(0)`.
    None,
    /// Exactly this many bytes.
    Length(u64),
    /// Chunks, then perhaps trailers.
    Chunked,
    /// A response body that ends when the connection does.
    UntilClose,
    /// HTTP ends here: the response is a 101, or a 2xx to CONNECT.
    Tunnel,
}

impl Framing {
    /// The version-neutral view of this framing.
    #[inline]
    pub const fn body_size(self) -> BodySize {
        match self {
            Self::None | Self::Tunnel => BodySize::None,
            Self::Length(length) => BodySize::Known(length),
            Self::Chunked | Self::UntilClose => BodySize::Unknown,
        }
    }
}

/// Bounds on a head, and on a block of trailers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most bytes, leading empty lines included (`tune.bufsize`). Values above 64 MiB count as
    /// 64 MiB.
    pub max_head_bytes: usize,
    /// The most fields, which is one less than `tune.http.maxhdr`.
    pub max_fields: usize,
}

impl Limits {
    /// The byte limit in force. It leaves the arena room for the parser's own rewrites.
    #[inline]
    pub(crate) fn head_bytes(self) -> usize {
        self.max_head_bytes.min(Head::MAX_BYTES / 4)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_head_bytes: 16_384, max_fields: 101 }
    }
}
