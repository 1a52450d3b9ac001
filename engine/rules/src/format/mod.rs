//! Formats: text with `%` items in it, for logs, fields and bodies.

mod aliases;
mod dates;
mod encode;
mod parse;
mod text;

use crate::expression::Expression;
use crate::{Sample, Scope, Type};

pub use aliases::ALIASES;
use aliases::Value;

/// What a format's output is for, which decides how a value's bytes are made safe.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Unprintable bytes become `#XX`, a missing value is `-`, and spaces merge.
    Log,
    /// Control bytes become `%XX`.
    Http,
    /// As `Http`, and spaces merge.
    UniqueId,
    /// Bytes stay as they are, as in a variable or a map's key.
    Plain,
}

pub struct Format {
    parts: Box<[Part]>,
    purpose: Use,
    /// Set if the whole output is one JSON or CBOR map of the named items.
    map: Option<Flags>,
}

enum Part {
    Text(Box<[u8]>),
    /// One space, unless the output is empty or ends in one from here.
    Space,
    Item(Item),
}

struct Item {
    source: Source,
    flags: Flags,
    name: Option<Box<str>>,
    /// The type that an encoding gives it.
    cast: Type,
}

enum Source {
    Alias(for<'a> fn(&Scope<'a>) -> Value<'a>),
    Expression(Expression),
}

#[derive(Clone, Copy, Default)]
struct Flags {
    quotes: bool,
    hex: bool,
    escapes: bool,
    binary: bool,
    /// A missing value shows as `-`.
    mandatory: bool,
    encoding: Option<Encoding>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encoding {
    Json,
    Cbor,
}

impl Format {
    /// The output, if it is the same for every stream.
    pub fn constant(&self) -> Option<&[u8]> {
        match &*self.parts {
            [] => Some(b""),
            [Part::Text(text)] if self.map.is_none() => Some(text),
            _ => None,
        }
    }

    /// Appends the output to `out`, up to the scope's limit. Says whether all of it fitted.
    #[inline]
    pub fn write(&self, scope: &Scope, out: &mut Vec<u8>) -> bool {
        let (start, limit) = (out.len(), out.len() + scope.limit());
        if let Some(flags) = self.map {
            let items = self
                .parts
                .iter()
                .filter_map(|part| if let Part::Item(item) = part { Some(item) } else { None });
            encode::map(items, flags, scope, out, limit);
        } else {
            let mut spaced_at = start;
            for part in &self.parts {
                match part {
                    Part::Text(text) => match **text {
                        [byte] => out.push(byte),
                        _ => out.extend_from_slice(text),
                    },
                    Part::Space if out.len() == spaced_at => {}
                    Part::Space => {
                        out.push(b' ');
                        spaced_at = out.len();
                    }
                    Part::Item(_) if out.len() > limit => break,
                    Part::Item(item) if item.flags.encoding.is_some() => {
                        encode::single(item, scope, out)
                    }
                    Part::Item(item) => {
                        text::write(item.value(scope), item.flags, self.purpose, scope, out)
                    }
                }
            }
        }
        let fits = out.len() <= limit;
        out.truncate(limit);
        fits
    }
}

impl Item {
    #[inline]
    fn value<'a>(&self, scope: &Scope<'a>) -> Value<'a> {
        match &self.source {
            Source::Alias(alias) => alias(scope),
            Source::Expression(expression) => match expression.get(scope) {
                None => Value::Missing,
                Some(Sample::Int(number)) if !self.flags.quotes => Value::Number(number),
                Some(sample) => Value::Sample(sample),
            },
        }
    }
}
