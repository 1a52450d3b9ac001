//! Content codings: which one a message gets, and the encoders.

mod choice;
mod encoder;
mod quick;

pub(crate) use choice::quality;
pub use choice::{choose, is_compressible, mark, mark_unchanged, may_compress_for};
pub use encoder::Encoder;
