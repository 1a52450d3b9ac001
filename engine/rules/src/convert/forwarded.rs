//! The `Forwarded` field of RFC 7239.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{ConverterKeyword, any, converter, text};
use crate::Type::{Bool, Str};
use crate::{Sample, Scope};

const NAMES: [&str; 4] = ["proto", "host", "for", "by"];

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "rfc7239_is_valid",
        "",
        Bool,
        "Whether it is one well-formed element of a `Forwarded` field.",
        |_| any(|scope, sample| Some(Sample::Bool(element(sample.to_str(scope.arena)).is_some()))),
    ),
    converter(
        "rfc7239_field",
        "(NAME)",
        Str,
        "Its `proto`, `host`, `for` or `by`, without quotes.",
        |arguments| {
            let index = arguments.choice(0, &[0, 1, 2, 3].map(|index| (NAMES[index], index)))?;
            text(move |_, input| element(input)?[index].map(str::as_bytes))
        },
    ),
    converter(
        "rfc7239_n2nn",
        "",
        Str,
        "The name in a `for` or `by` node: an address, `unknown` or an `_identifier`.",
        |_| any(|scope, sample| Some(node(str::from_utf8(sample.to_str(scope.arena)).ok()?)?.0)),
    ),
    converter(
        "rfc7239_n2np",
        "",
        Str,
        "The port in such a node: a number, 0 if there is none, or an `_identifier`.",
        |_| any(|scope, sample| Some(node(str::from_utf8(sample.to_str(scope.arena)).ok()?)?.1)),
    ),
    converter(
        "rfc7239_nn",
        "",
        Str,
        "An address or an identifier as a node's name. An empty string gives `unknown`.",
        |_| {
            any(|scope, sample| {
                Some(Sample::Str(match sample {
                    Sample::Ip(IpAddr::V4(_)) => sample.to_str(scope.arena),
                    Sample::Ip(ip) => {
                        bumpalo::format!(in scope.arena, "[{}]", ip).into_bump_str().as_bytes()
                    }
                    Sample::Str(b"") => b"unknown",
                    _ => obfuscated(scope, sample)?,
                }))
            })
        },
    ),
    converter("rfc7239_np", "", Str, "A number or an identifier as a node's port.", |_| {
        any(|scope, sample| match sample {
            Sample::Int(0..=65535) => Some(Sample::Str(sample.to_str(scope.arena))),
            Sample::Int(_) => None,
            _ => obfuscated(scope, sample).map(Sample::Str),
        })
    }),
];

fn is_made_of(text: &[u8], symbols: &[u8]) -> bool {
    !text.is_empty()
        && text.iter().all(|byte| byte.is_ascii_alphanumeric() || symbols.contains(byte))
}

fn obfuscated<'a>(scope: &Scope<'a>, sample: Sample<'a>) -> Option<&'a [u8]> {
    let name = sample.to_str(scope.arena);
    scope.build(|out| is_made_of(name, b"._-").then(|| out.extend(b"_".iter().chain(name))))
}

/// The values, in the order of [`NAMES`]. Each may appear once, and no other may.
fn element(input: &[u8]) -> Option<[Option<&str>; 4]> {
    let mut values = [None; 4];
    for pair in str::from_utf8(input).ok()?.split(';').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=')?;
        let index = NAMES.iter().position(|known| known.eq_ignore_ascii_case(name))?;
        let value = match value.strip_prefix('"') {
            Some(quoted) => quoted.strip_suffix('"')?,
            None => is_made_of(value.as_bytes(), b"!#$%&'*+-.^_`|~").then_some(value)?,
        };
        let is_valid = match NAMES[index] {
            "proto" => ["http", "https"].iter().any(|scheme| scheme.eq_ignore_ascii_case(value)),
            "host" => is_host(value),
            _ => node(value).is_some(),
        };
        (is_valid && values[index].replace(value).is_none()).then_some(())?;
    }
    values.iter().any(Option::is_some).then_some(values)
}

fn split_port(text: &str) -> (&str, Option<&str>) {
    text.rsplit_once(':')
        .filter(|_| !text.ends_with(']'))
        .map_or((text, None), |(name, port)| (name, Some(port)))
}

fn bracketed(name: &str) -> Option<Ipv6Addr> {
    name.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
}

fn port_number(text: &str) -> Option<u16> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

fn is_host(text: &str) -> bool {
    let (name, port) = split_port(text);
    (bracketed(name).is_some() || is_made_of(name.as_bytes(), b"-._~%!$&'()*+="))
        && port.is_none_or(|port| port_number(port).is_some())
}

/// A node's name and port.
fn node(text: &str) -> Option<(Sample<'_>, Sample<'_>)> {
    let is_hidden =
        |part: &str| part.strip_prefix('_').is_some_and(|rest| is_made_of(rest.as_bytes(), b"._-"));
    let (name, port) = split_port(text);
    let name = match name.parse::<Ipv4Addr>() {
        Ok(ip) => Sample::Ip(ip.into()),
        Err(_) if name.eq_ignore_ascii_case("unknown") => Sample::Str(b"unknown"),
        Err(_) if is_hidden(name) => Sample::Str(name.as_bytes()),
        Err(_) => Sample::Ip(bracketed(name)?.into()),
    };
    let port = match port {
        None => Sample::Int(0),
        Some(port) if is_hidden(port) => Sample::Str(port.as_bytes()),
        Some(port) => Sample::Int(port_number(port)?.into()),
    };
    Some((name, port))
}
