//! Why an HTTP/1 message was refused.

/// A fault in a message. The connection it came on cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the request line is malformed")]
    RequestLine,
    #[error("the version is not HTTP/1.0 or HTTP/1.1")]
    Version,
    #[error("the status line is malformed, or the status is not between 100 and 999")]
    StatusLine,
    #[error("a line has a CR without an LF")]
    LineEnding,
    #[error("the target has a `#` or a non-ASCII byte, or a form that its method does not take")]
    Target,
    #[error("the request line is longer than the limit for a head")]
    TargetTooLong,
    #[error("the head is larger than the limit")]
    HeadTooLarge,
    #[error("the head has more fields than the limit")]
    TooManyFields,
    #[error("a field name is malformed")]
    FieldName,
    #[error("a field value has a control character")]
    FieldValue,
    #[error("the host is malformed")]
    Host,
    #[error("two Host fields differ, or Host differs from the target's authority")]
    HostConflict,
    #[error("Content-Length is malformed, or has two different values")]
    ContentLength,
    #[error("Transfer-Encoding does not end in a single `chunked`")]
    TransferEncoding,
    #[error("Transfer-Encoding has a coding other than `chunked`")]
    UnknownCoding,
    #[error("an HTTP/1.0 GET, HEAD or DELETE has a body")]
    BodyInHttp10,
    #[error("a CONNECT request has a body")]
    BodyInConnect,
    #[error("a WebSocket request has no Sec-WebSocket-Key")]
    WebSocketKey,
    #[error("a 101 response lacks Upgrade or `Connection: upgrade`, or switches to HTTP/2")]
    Upgrade,
    #[error("a chunk size is malformed or too large")]
    ChunkSize,
    #[error("a chunk extension has an unclosed quote or a control character")]
    ChunkExtension,
    #[error("a chunk-size line is longer than 4096 bytes")]
    ChunkLineTooLong,
    #[error("a chunk or its size line does not end in CRLF")]
    ChunkEnd,
    #[error("a trailer field is malformed")]
    Trailer,
    #[error("the trailers are larger, or have more fields, than the limit")]
    TrailersTooLarge,
}

impl Error {
    /// The status that answers a request with this fault. A faulty response is always a 502.
    pub const fn status(self) -> u16 {
        match self {
            Self::BodyInHttp10 => 413,
            Self::TargetTooLong => 414,
            Self::UnknownCoding => 422,
            Self::HeadTooLarge | Self::TrailersTooLarge => 431,
            _ => 400,
        }
    }
}
