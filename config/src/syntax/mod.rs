//! The ways to write a configuration. Each lowers its text to a [`document`](crate::document).

pub(crate) mod shorthand;
pub(crate) mod toml;
mod toml_errors;
pub(crate) mod words;
