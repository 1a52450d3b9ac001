//! Syslog: the headers of RFC 3164 and RFC 5424, and the two framings of RFC 6587.

mod frames;
mod message;

pub use frames::{BadLength, Deframer};
pub use message::{Message, Stamp};
