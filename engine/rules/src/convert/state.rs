//! Converters that read or change state: maps, variables and captures.

use super::{ConverterKeyword, Made, any, converter};
use crate::action::store_capture;
use crate::arguments::Arguments;
use crate::pattern::{Method, check_value};
use crate::variables::Assignment;
use crate::{Sample, Side, Type};

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "map",
        "(FILE[,DEFAULT])",
        Type::Str,
        "The value of the matching key. `map_METHOD` matches by str, beg, end, sub, dir, dom, reg, regm, int or ip; \
         `map_METHOD_OUTPUT` gives an int, an ip or the key.",
        map,
    ),
    converter(
        "set-var",
        "(NAME[,CONDITION...])",
        Type::Any,
        "Stores the sample in a variable, and passes it on.",
        |arguments| {
            let words = (0..arguments.count())
                .map(|index| arguments.text(index))
                .collect::<Result<Vec<_>, _>>()?;
            let assignment = Assignment::new(&mut arguments.compiler.variables, words.into_iter())?;
            any(move |scope, sample| assignment.assign(scope, sample).map(|()| sample))
        },
    ),
    converter(
        "unset-var",
        "(NAME)",
        Type::Any,
        "Unsets a variable, and passes the sample on.",
        |arguments| {
            let variable = arguments.variable(0)?;
            any(move |scope, sample| variable.set(scope, None).map(|()| sample))
        },
    ),
    converter(
        "capture-req",
        "(SLOT)",
        Type::Any,
        "Stores the sample in a request capture, and passes it on.",
        |arguments| capture(arguments, Side::Request),
    ),
    converter(
        "capture-res",
        "(SLOT)",
        Type::Any,
        "Stores the sample in a response capture, and passes it on.",
        |arguments| capture(arguments, Side::Response),
    ),
];

fn capture(arguments: &mut Arguments, side: Side) -> Made {
    let slot = arguments.integer(0, 0..=65535)? as usize;
    any(move |scope, sample| {
        store_capture(scope, side, slot, sample.to_str(scope.arena)).map(|()| sample)
    })
}

/// The match method and the output that a name such as `map_beg_int` stands for.
pub fn map_variant(name: &str) -> Option<(Method, Type)> {
    let mut parts = name.strip_prefix("map_")?.splitn(2, '_');
    let method = match parts.next()? {
        "regm" => Method::Reg,
        "found" | "bool" | "len" | "bin" => return None,
        other => Method::parse(other).ok()?,
    };
    match parts.next() {
        None | Some("key") => Some((method, Type::Str)),
        Some("int") => Some((method, Type::Int)),
        Some("ip") => Some((method, Type::Ip)),
        Some(_) => None,
    }
}

fn map(arguments: &mut Arguments) -> Made {
    let (method, output) = map_variant(arguments.name).unwrap_or((Method::Str, Type::Str));
    let (gives_key, expands) = (arguments.name.ends_with("_key"), arguments.name == "map_regm");
    let fallback = (arguments.count() > 1).then(|| arguments.bytes(1));
    if fallback.is_some() {
        check_value(arguments.text(1)?, output)?;
    }
    let (name, compiler) = (arguments.text(0)?, &mut *arguments.compiler);
    let lookup = compiler.table(name, true)?.for_map(method, output)?;
    any(move |scope, sample| {
        let found = match expands {
            true => lookup.expand(scope, sample),
            false => {
                lookup.find(scope, sample).map(|(key, value)| if gives_key { key } else { value })
            }
        };
        let value = Sample::Str(found.or_else(|| Some(scope.copy(fallback.as_ref()?)))?);
        match output {
            Type::Int => value.to_int().map(Sample::Int),
            Type::Ip => value.to_ip().map(Sample::Ip),
            _ => Some(value),
        }
    })
}
