//! Reading a format.

use ringway_config::Invalid;

use super::aliases::{ALIASES, Need};
use super::{Encoding, Flags, Format, Item, Part, Source, Use};
use crate::expression::Expression;
use crate::{Compiler, Type};

impl Format {
    pub fn parse(compiler: &mut Compiler, mut text: &[u8], purpose: Use) -> Result<Self, Invalid> {
        let (mut parts, mut literal) = (Vec::new(), Vec::new());
        let mut usual = Flags { mandatory: purpose == Use::Log, ..Flags::default() };
        let mut map = None;
        let flush = |parts: &mut Vec<Part>, literal: &mut Vec<u8>| {
            parts.extend((!literal.is_empty()).then(|| Part::Text(std::mem::take(literal).into())));
        };
        while let Some(&byte) = text.split_off_first() {
            match byte {
                b'%' if text.starts_with(b"%") => literal.extend(text.split_off_first()),
                b'%' => match item(compiler, &mut text, &mut usual)? {
                    Some(item) => {
                        flush(&mut parts, &mut literal);
                        parts.push(Part::Item(item));
                    }
                    None => map = map.or(usual.encoding.map(|_| usual)),
                },
                b' ' if matches!(purpose, Use::Log | Use::UniqueId) => {
                    flush(&mut parts, &mut literal);
                    parts.push(Part::Space);
                }
                _ => literal.push(byte),
            }
        }
        flush(&mut parts, &mut literal);
        Ok(Self { parts: parts.into(), purpose, map })
    }
}

/// Reads what follows a `%`. `%o` changes `usual` and is no item.
fn item(
    compiler: &mut Compiler,
    text: &mut &[u8],
    usual: &mut Flags,
) -> Result<Option<Item>, Invalid> {
    let (name, cast) = match enclosed(text, b'(', b')')? {
        None => (None, Type::Any),
        Some(label) => {
            let (name, cast) = label.split_once(':').unwrap_or((label, ""));
            let cast = match cast {
                "" | "same" => Type::Any,
                "str" => Type::Str,
                "sint" => Type::Int,
                "bool" => Type::Bool,
                _ => {
                    return Err(Invalid::new(format!("unknown type `{cast}`"))
                        .help("use `str`, `sint` or `bool`"));
                }
            };
            ((!name.is_empty()).then(|| name.into()), cast)
        }
    };
    let mut flags = *usual;
    for flag in enclosed(text, b'{', b'}')?
        .unwrap_or_default()
        .split([',', ' '])
        .filter(|flag| !flag.is_empty())
    {
        flags.apply(flag)?;
    }
    if let Some(rest) = text.strip_prefix(b"[") {
        *text = rest;
        let source = Source::Expression(Expression::parse_front(compiler, text)?);
        *text = text.strip_prefix(b"]").ok_or_else(|| Invalid::new("a `%[` has no closing `]`"))?;
        return Ok(Some(Item {
            source,
            flags: Flags { binary: usual.binary, ..flags },
            name,
            cast,
        }));
    }
    let len = text.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    let word = String::from_utf8_lossy(text.split_off(..len).unwrap_or_default());
    if word == "o" {
        *usual = flags;
        return Ok(None);
    }
    let alias = ALIASES.iter().find(|alias| alias.name == word).ok_or_else(|| {
        Invalid::new(format!("unknown format alias `%{word}`"))
            .help("a percent sign is written `%%`; `ringway help %ci` explains an alias")
    })?;
    compiler.needs.request_line |= alias.need == Need::RequestLine;
    compiler.needs.server_connection |= alias.need == Need::ServerConnection;
    Ok(Some(Item {
        source: Source::Alias(alias.read),
        flags: Flags { binary: usual.binary, ..flags },
        name,
        cast,
    }))
}

fn enclosed<'t>(text: &mut &'t [u8], open: u8, close: u8) -> Result<Option<&'t str>, Invalid> {
    let Some(rest) = text.strip_prefix(&[open]) else { return Ok(None) };
    let inner = memchr::memchr(close, rest).and_then(|end| str::from_utf8(&rest[..end]).ok());
    let inner = inner.ok_or_else(|| {
        Invalid::new(format!("a `{}` in a format has no closing `{}`", open as char, close as char))
    })?;
    *text = &rest[inner.len() + 1..];
    Ok(Some(inner))
}

impl Flags {
    fn apply(&mut self, flag: &str) -> Result<(), Invalid> {
        let on = !flag.starts_with('-');
        match flag.trim_start_matches(['+', '-']) {
            "Q" => self.quotes = on,
            "X" => self.hex = on,
            "E" => self.escapes = on,
            "M" => self.mandatory = on,
            "bin" => self.binary = on,
            "json" => self.encoding = on.then_some(Encoding::Json),
            "cbor" => self.encoding = on.then_some(Encoding::Cbor),
            _ => {
                return Err(Invalid::new(format!("unknown format flag `{flag}`"))
                    .help("use `Q`, `X`, `E`, `M`, `bin`, `json` or `cbor`"));
            }
        }
        Ok(())
    }
}
