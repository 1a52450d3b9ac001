//! Converters. Each is one entry in the table of its subject's file.

mod arithmetic;
mod cipher;
mod date;
mod digest;
mod encoding;
mod fix;
mod forwarded;
mod json;
mod mqtt;
mod packet;
mod protobuf;
mod state;
mod stream;
#[cfg(test)]
mod tests;
mod text;
mod token;
mod web;

use ringway_config::Invalid;

use crate::arguments::Arguments;
use crate::{Sample, Scope, Type};

pub(crate) use encoding::from_base64;

/// A compiled converter. `None` fails the whole expression.
pub type Converter =
    Box<dyn for<'a> Fn(&Scope<'a>, Sample<'a>) -> Option<Sample<'a>> + Send + Sync>;
pub type Made = Result<Converter, Invalid>;

/// The declaration of a converter.
pub struct ConverterKeyword {
    pub name: &'static str,
    /// The arguments, as in `(START[,LENGTH])`. It sets how many there may be.
    pub usage: &'static str,
    pub output: Type,
    pub help: &'static str,
    pub make: fn(&mut Arguments) -> Made,
}

pub(crate) const fn converter(
    name: &'static str,
    usage: &'static str,
    output: Type,
    help: &'static str,
    make: fn(&mut Arguments) -> Made,
) -> ConverterKeyword {
    ConverterKeyword { name, usage, output, help, make }
}

/// A converter that takes any sample.
pub(crate) fn any(
    convert: impl for<'a> Fn(&Scope<'a>, Sample<'a>) -> Option<Sample<'a>> + Send + Sync + 'static,
) -> Made {
    Ok(Box::new(convert))
}

/// A converter from a string to a string.
fn text(
    convert: impl for<'a> Fn(&Scope<'a>, &'a [u8]) -> Option<&'a [u8]> + Send + Sync + 'static,
) -> Made {
    any(move |scope, sample| convert(scope, sample.to_str(scope.arena)).map(Sample::Str))
}

/// A converter that takes binary data.
fn binary(
    convert: impl for<'a> Fn(&Scope<'a>, &'a [u8]) -> Option<Sample<'a>> + Send + Sync + 'static,
) -> Made {
    any(move |scope, sample| convert(scope, sample.to_bin(scope.arena)))
}

/// Every converter, by subject.
pub fn all() -> impl Iterator<Item = &'static ConverterKeyword> + Clone {
    [
        state::CONVERTERS,
        arithmetic::CONVERTERS,
        text::CONVERTERS,
        web::CONVERTERS,
        encoding::CONVERTERS,
        digest::CONVERTERS,
        cipher::CONVERTERS,
        date::CONVERTERS,
        json::CONVERTERS,
        token::CONVERTERS,
        fix::CONVERTERS,
        mqtt::CONVERTERS,
        stream::CONVERTERS,
        forwarded::CONVERTERS,
        protobuf::CONVERTERS,
        packet::CONVERTERS,
        crate::tables::CONVERTERS,
    ]
    .into_iter()
    .flatten()
}

/// Converters of HAProxy that Ringway lacks, by the start of their names, and what they need.
const UNSUPPORTED: &[(&str, &str)] =
    &[("51d.", "device detection"), ("da-csv-conv", "device detection")];

/// The converter of this name, and the type that it gives.
pub fn find(name: &str) -> Result<(&'static ConverterKeyword, Type), Invalid> {
    if let Some((_, output)) = state::map_variant(name) {
        return Ok((&state::CONVERTERS[0], output));
    } else if name.starts_with("lua.") {
        return Ok((&crate::script::CONVERTER, Type::Str));
    }
    all().find(|keyword| keyword.name == name).map(|keyword| (keyword, keyword.output)).ok_or_else(
        || match UNSUPPORTED.iter().find(|(start, _)| name.starts_with(start)) {
            Some((_, feature)) => Invalid::new(format!("the converter `{name}` is not supported"))
                .help(format!("it needs {feature}, which Ringway lacks")),
            None => Invalid::new(format!("unknown converter `{name}`"))
                .suggest(name, all().map(|keyword| keyword.name)),
        },
    )
}

/// Why a payload is not a message of some protocol.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    Incomplete,
    Invalid,
}

/// The result of a parse, which the rule waits for if the data is incomplete.
fn settle<T>(scope: &Scope, parsed: Result<T, Fault>) -> Option<T> {
    if matches!(parsed, Err(Fault::Incomplete)) {
        scope.wants_more(scope.side);
    }
    parsed.ok()
}

/// Whether a message is valid; nothing while it is incomplete.
fn validity<'a>(scope: &Scope, parsed: Result<(), Fault>) -> Option<Sample<'a>> {
    match parsed {
        Err(Fault::Invalid) => Some(Sample::Bool(false)),
        _ => settle(scope, parsed).map(|()| Sample::Bool(true)),
    }
}
