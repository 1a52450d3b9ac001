//! What is done to the content of HTTP messages: storing it, and compressing it.
//!
//! Nothing here does I/O or reads a clock. The data cores drive it through their filters.

pub mod cache;
pub mod coding;
mod fields;
