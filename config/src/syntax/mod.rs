//! The ways to write a configuration. Each lowers its text to a [`document`](crate::document).

pub(crate) mod cfg;
pub(crate) mod shorthand;
pub(crate) mod toml;
pub(crate) mod words;

use std::path::Path;

/// One of the two syntaxes of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Toml,
    /// That of `haproxy.cfg`.
    Cfg,
}

impl Syntax {
    /// TOML if the name ends in `.toml`, in any case.
    pub fn of(path: impl AsRef<Path>) -> Self {
        match path.as_ref().extension() {
            Some(ending) if ending.eq_ignore_ascii_case("toml") => Self::Toml,
            _ => Self::Cfg,
        }
    }
}
