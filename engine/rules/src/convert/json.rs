//! Escaping for JSON, and queries of it.

use ringway_config::Invalid;

use super::encoding::{hex_digit, hex_pair};
use super::{ConverterKeyword, Made, any, converter, text};
use crate::Type::Str;
use crate::arguments::Arguments;
use crate::{Sample, Scope};

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "json",
        "([ENCODING])",
        Str,
        "Escaped for a JSON string. The input is `ascii` or `utf8`; `utf8s` drops what is invalid, `utf8p` accepts overlong forms, and `utf8ps` does both.",
        escape,
    ),
    converter(
        "json_query",
        "(PATH[,int])",
        Str,
        "The string, number, boolean or array at a path such as `$.a.b[0]`. With `int`, a number becomes an integer.",
        query,
    ),
];

/// The letters that may follow a backslash, and what they stand for.
const ESCAPES: [(u8, u8); 8] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'/', b'/'),
    (b'b', 8),
    (b'f', 12),
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
];

fn escape(arguments: &mut Arguments) -> Made {
    let name = arguments
        .choice(0, &["", "ascii", "utf8", "utf8s", "utf8p", "utf8ps"].map(|name| (name, name)))?;
    let (is_utf8, drops, is_permissive) =
        (name.starts_with("utf8"), name.ends_with('s'), name.contains('p'));
    text(move |scope, mut input| {
        scope.build(|out| {
            out.reserve(input.len());
            while let Some(&first) = input.split_off_first() {
                let code = match first {
                    0x80.. if is_utf8 => finish_character(first, &mut input, is_permissive),
                    _ => Some(first.into()),
                };
                let Some(code) = code else {
                    drops.then_some(())?;
                    continue;
                };
                match (ESCAPES.iter().find(|pair| u16::from(pair.1) == code), code) {
                    (Some(&(letter, _)), _) => out.extend([b'\\', letter]),
                    (None, 0x20..0x7f) => out.push(code as u8),
                    (None, _) => {
                        out.extend(*b"\\u");
                        out.extend(
                            code.to_be_bytes()
                                .into_iter()
                                .flat_map(hex_pair)
                                .map(|digit| digit.to_ascii_lowercase()),
                        );
                    }
                }
            }
            Some(())
        })
    })
}

/// Reads the rest of a UTF-8 sequence. `None` if it is faulty, or needs more than 16 bits.
fn finish_character(first: u8, rest: &mut &[u8], accepts_overlong: bool) -> Option<u16> {
    let len = Some(first.leading_ones()).filter(|len| (2..=6).contains(len))?;
    let mut code = u32::from(first & (0x7f >> len));
    for _ in 1..len {
        code = code << 6 | u32::from(rest.first().filter(|&&byte| byte >> 6 == 2)? & 0x3f);
        *rest = &rest[1..];
    }
    let is_shortest = char::from_u32(code)?.len_utf8() == len as usize;
    (code < 0xfffe && (is_shortest || accepts_overlong)).then_some(code as u16)
}

enum Step {
    Key(Vec<u8>),
    Index(usize),
}

fn parse_path(path: &[u8]) -> Option<Vec<Step>> {
    let (mut rest, mut steps) = (path.strip_prefix(b"$")?, Vec::new());
    let name = |rest: &mut &[u8], ends: &[u8]| {
        let mut name = Vec::new();
        while rest.first().is_some_and(|byte| !ends.contains(byte)) {
            *rest = rest.strip_prefix(b"\\").unwrap_or(rest);
            name.push(*rest.split_off_first()?);
        }
        Some(name)
    };
    while let Some(&opening) = rest.split_off_first() {
        steps.push(match (opening, rest.first()) {
            (b'.', _) => Step::Key(name(&mut rest, b".[").filter(|name| !name.is_empty())?),
            (b'[', Some(&quote @ (b'\'' | b'"'))) => {
                rest = &rest[1..];
                let key = name(&mut rest, &[quote])?;
                rest = rest.strip_prefix(&[quote, b']'])?;
                Step::Key(key)
            }
            (b'[', _) => {
                let index = String::from_utf8(name(&mut rest, b"]")?).ok()?.parse().ok()?;
                rest = rest.strip_prefix(b"]")?;
                Step::Index(index)
            }
            _ => return None,
        });
    }
    Some(steps)
}

fn query(arguments: &mut Arguments) -> Made {
    let query = Query::new(arguments)?;
    any(move |scope, sample| query.find(scope, sample.to_str(scope.arena)))
}

/// The arguments `(PATH[,int])`.
pub(super) struct Query {
    steps: Vec<Step>,
    wants_integer: bool,
}

impl Query {
    pub fn new(arguments: &Arguments) -> Result<Self, Invalid> {
        let steps = parse_path(&arguments.bytes(0))
            .ok_or_else(|| arguments.invalid(0, "must be a path such as `$.a.b[0]`"))?;
        let wants_integer = arguments.choice(1, &[("", false), ("int", true)])?;
        Ok(Self { steps, wants_integer })
    }

    pub fn find<'a>(&self, scope: &Scope<'a>, text: &'a [u8]) -> Option<Sample<'a>> {
        let mut reader = Reader(text);
        self.steps.iter().try_for_each(|step| reader.enter(scope, step))?;
        match reader.value()? {
            [b'"', inside @ .., b'"'] => unescape(scope, inside).map(Sample::Str),
            array @ [b'[', ..] => Some(Sample::Str(array)),
            b"true" => Some(Sample::Bool(true)),
            b"false" => Some(Sample::Bool(false)),
            number @ [b'-' | b'0'..=b'9', ..] => {
                let number = str::from_utf8(number).ok()?;
                let real = number.parse::<f64>().ok().filter(|real| real.is_finite())?;
                match self.wants_integer {
                    true => Some(Sample::Int(number.parse().unwrap_or(real as i64))),
                    false => Some(Sample::Str(number.as_bytes())),
                }
            }
            _ => None,
        }
    }
}

/// Reads JSON once from the front. It stops at the value sought, so a body may be cut off behind it.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn expect(&mut self, byte: u8) -> Option<()> {
        self.0.trim_ascii_start().strip_prefix(&[byte]).map(|rest| self.0 = rest)
    }

    /// Moves from the start of an object or array to the start of one of its members.
    fn enter(&mut self, scope: &Scope<'a>, step: &Step) -> Option<()> {
        match step {
            Step::Index(index) => {
                self.expect(b'[')?;
                (0..*index).try_for_each(|_| self.value().and_then(|_| self.expect(b',')))
            }
            Step::Key(key) => {
                self.expect(b'{')?;
                loop {
                    let [b'"', name @ .., b'"'] = self.value()? else { return None };
                    self.expect(b':')?;
                    if unescape(scope, name).is_some_and(|name| name == key) {
                        return Some(());
                    }
                    self.value()?;
                    self.expect(b',')?;
                }
            }
        }
    }

    /// The text of the next value. Within an array or object, only strings and nesting are followed.
    fn value(&mut self) -> Option<&'a [u8]> {
        let (text, mut at, mut depth) = (self.0.trim_ascii_start(), 0, 0usize);
        let is_bare = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        loop {
            match text.get(at)? {
                b'"' => loop {
                    at += 1 + memchr::memchr2(b'"', b'\\', text.get(at + 1..)?)?;
                    if text[at] == b'"' {
                        break;
                    }
                    at += 1;
                },
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.checked_sub(1)?,
                _ if depth > 0 => {}
                _ => {
                    at = text
                        .iter()
                        .position(|byte| !is_bare(byte))
                        .unwrap_or(text.len())
                        .checked_sub(1)?
                }
            }
            at += 1;
            if depth == 0 {
                self.0 = &text[at..];
                return Some(&text[..at]);
            }
        }
    }
}

fn unescape<'a>(scope: &Scope<'a>, mut text: &'a [u8]) -> Option<&'a [u8]> {
    if !text.contains(&b'\\') {
        return Some(text);
    }
    let unit = |text: &mut &[u8]| {
        text.split_off(..4)?
            .iter()
            .try_fold(0, |unit, &digit| Some(unit << 4 | u16::from(hex_digit(digit)?)))
    };
    scope.build(|out| {
        out.reserve(text.len());
        while let Some(&byte) = text.split_off_first() {
            if byte != b'\\' {
                out.push(byte);
                continue;
            }
            match *text.split_off_first()? {
                b'u' => {
                    let mut units = [unit(&mut text)?, 0];
                    if (0xd800..0xdc00).contains(&units[0]) {
                        text = text.strip_prefix(b"\\u")?;
                        units[1] = unit(&mut text)?;
                    }
                    let character = char::decode_utf16(units).next()?.ok()?;
                    out.extend_from_slice_copy(character.encode_utf8(&mut [0; 4]).as_bytes());
                }
                letter => out.push(ESCAPES.iter().find(|pair| pair.0 == letter)?.1),
            }
        }
        Some(())
    })
}
