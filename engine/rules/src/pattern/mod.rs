//! Patterns, as ACLs and maps match them.

mod added;
mod content;
mod entries;
mod networks;
mod operator;
mod set;
mod table;
mod tables;

use ringway_config::{Invalid, alternatives};

use crate::Type;

pub use entries::split as split_entry;
pub use operator::{Finding, Listing, Selector};
pub use set::{Builder, Dictionary, Set, Words, subject};
pub use table::{Lookup, Table};
pub use tables::{NamedTable, Tables, check_value};

/// A way to compare a sample with patterns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    Found,
    Bool,
    Int,
    Len,
    Ip,
    Bin,
    Str,
    Beg,
    End,
    Sub,
    Dir,
    Dom,
    Reg,
}

impl Method {
    const NAMES: [(&str, Self); 13] = [
        ("found", Self::Found),
        ("bool", Self::Bool),
        ("int", Self::Int),
        ("len", Self::Len),
        ("ip", Self::Ip),
        ("bin", Self::Bin),
        ("str", Self::Str),
        ("beg", Self::Beg),
        ("end", Self::End),
        ("sub", Self::Sub),
        ("dir", Self::Dir),
        ("dom", Self::Dom),
        ("reg", Self::Reg),
    ];

    pub fn parse(name: &str) -> Result<Self, Invalid> {
        Self::NAMES.iter().find(|(known, _)| *known == name).map(|(_, method)| *method).ok_or_else(
            || {
                Invalid::new(format!("unknown match method `{name}`"))
                    .help(format!("use {}", alternatives(Self::NAMES.map(|(name, _)| name))))
            },
        )
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, method)| *method == self).map_or("", |(name, _)| name)
    }

    /// The method that a sample of this type gets without `-m`.
    pub fn usual(output: Type) -> Option<Self> {
        match output {
            Type::Bool => Some(Self::Bool),
            Type::Int => Some(Self::Int),
            Type::Ip => Some(Self::Ip),
            Type::Str => Some(Self::Str),
            Type::Bin | Type::Any => None,
        }
    }
}
