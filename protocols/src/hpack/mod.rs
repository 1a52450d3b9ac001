//! HPACK (RFC 7541), the field compression of HTTP/2.
//!
//! The decoder is complete. The encoder uses the static table and plain literals only: that is the
//! cheapest in CPU, holds no memory, and lets no client learn from the size of a block what another
//! has sent on a shared connection.
//!
//! ```
//! use ringway_protocols::hpack::{self, Decoder};
//!
//! let (mut block, mut text) = (Vec::new(), Vec::new());
//! hpack::encode_field(b"accept", b"*/*", &mut block);
//! Decoder::new(4096).decode(&block, &mut text, |text, field| {
//!     assert_eq!((&text[field.name], &text[field.value]), (&b"accept"[..], &b"*/*"[..]));
//!     Ok(())
//! })?;
//! # Ok::<(), hpack::Error>(())
//! ```

mod decode;
mod encode;
pub mod huffman;
mod table;

pub use decode::{Decoder, Field};
pub(crate) use decode::{integer as read_integer, string as read_string};
pub use encode::{encode_field, encode_status, encode_table_size};
pub(crate) use encode::{integer as write_integer, is_sensitive};

/// The size of the dynamic table until its encoder changes it.
pub const DEFAULT_TABLE_BYTES: u32 = 4096;

/// A fault in a block. The decoder's table can no longer be trusted, so the connection must end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the block ends inside a field")]
    Truncated,
    #[error("an integer is too large")]
    Integer,
    #[error("an index names no entry")]
    Index,
    #[error("a Huffman string has the end symbol, or wrong padding")]
    Huffman,
    #[error("a table size is above the limit, or follows a field")]
    TableSize,
    #[error("the block expands beyond the limit")]
    TooLarge,
}
