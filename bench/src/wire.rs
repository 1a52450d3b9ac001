//! Reading HTTP/1 messages from a socket, for both the origin and the load generator.

use ringway_protocols::h1::{self, BodyDecoder, Framing, Limits, Parsed};
use ringway_protocols::h2;
use ringway_protocols::message::Head;
use ringway_runtime::{Buf, Errno, until};

use crate::link::Link;

/// Well above a proxy's own, so that its limits are the ones under test.
pub(crate) const LIMITS: Limits = Limits { max_head_bytes: 1 << 20, max_fields: 32_767 };

/// Why a message could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("the connection closed before a message began")]
    Closed,
    #[error("the connection closed in the middle of a message")]
    Truncated,
    #[error(transparent)]
    Io(#[from] Errno),
    #[error(transparent)]
    Malformed(#[from] h1::Error),
    #[error(transparent)]
    Http2(#[from] h2::Error),
    #[error("the stream was reset with code {0}")]
    Reset(u32),
}

/// Receives until `parse` finds a whole head, and leaves what follows it on the link.
pub(crate) async fn read_head(
    link: &Link,
    mut parse: impl FnMut(&[u8]) -> Result<Option<Parsed>, h1::Error>,
) -> Result<Parsed, ReadError> {
    // Only a head that arrives in pieces is copied here.
    let mut gathered = Vec::new();
    loop {
        let seen = gathered.len();
        let eof = if seen == 0 { ReadError::Closed } else { ReadError::Truncated };
        let bytes = until(|| link.poll_receive()).await?.ok_or(eof)?;
        let input: &[u8] = if seen == 0 {
            &bytes
        } else {
            gathered.extend_from_slice(&bytes);
            &gathered
        };
        if h1::worth_parsing(input, seen, LIMITS)
            && let Some(parsed) = parse(input)?
        {
            put_back(link, bytes, parsed.consumed.saturating_sub(seen));
            return Ok(parsed);
        }
        if seen == 0 {
            gathered.extend_from_slice(&bytes);
        }
    }
}

/// Reads a body to its end, and returns its length.
pub(crate) async fn drain_body(link: &Link, framing: Framing) -> Result<u64, ReadError> {
    let (mut decoder, mut trailers, mut length) =
        (BodyDecoder::with_limits(framing, LIMITS), Head::new(), 0);
    while !decoder.is_done() {
        let Some(bytes) = until(|| link.poll_receive()).await? else {
            return if decoder.eof_is_clean() { Ok(length) } else { Err(ReadError::Truncated) };
        };
        let step = decoder.decode(&bytes, &mut trailers)?;
        length += step.data as u64;
        put_back(link, bytes, step.skip + step.data);
    }
    Ok(length)
}

fn put_back(link: &Link, mut bytes: Buf, used: usize) {
    if used < bytes.len() {
        bytes.advance(used);
        link.unread(bytes);
    }
}
