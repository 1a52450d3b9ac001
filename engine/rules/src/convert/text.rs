//! Converters that cut, join and rewrite strings.

use ringway_config::Invalid;

use super::{ConverterKeyword, Made, any, converter, text};
use crate::Type::{Bin, Str};
use crate::arguments::{Arguments, Operand};
use crate::regex::{Regex, substitute};
use crate::variables::Variable;
use crate::{Sample, Scope};

/// Each search of `regsub` may read all that is left, so their number is what bounds its time.
const MAX_REPLACEMENTS: usize = 1024;
const PART: &str = "(INDEX,DELIMITERS[,COUNT])";

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter("lower", "", Str, "With ASCII letters in lower case.", |_| {
        text(|scope, input| Some(lower(scope, input)))
    }),
    converter("upper", "", Str, "With ASCII letters in upper case.", |_| {
        text(|scope, input| {
            Some(scope.arena.alloc_slice_fill_iter(input.iter().map(u8::to_ascii_uppercase)))
        })
    }),
    converter(
        "ltrim",
        "(CHARACTERS)",
        Str,
        "Without these characters at the start.",
        |arguments| {
            let set = ByteSet::new(arguments, 0)?;
            text(move |_, input| {
                Some(&input[input.iter().take_while(|byte| set.has(byte)).count()..])
            })
        },
    ),
    converter("rtrim", "(CHARACTERS)", Str, "Without these characters at the end.", |arguments| {
        let set = ByteSet::new(arguments, 0)?;
        text(move |_, input| {
            Some(&input[..input.iter().rposition(|byte| !set.has(byte)).map_or(0, |last| last + 1)])
        })
    }),
    converter(
        "field",
        PART,
        Str,
        "COUNT fields (1 unless given, 0 for all) from the one at INDEX. A negative INDEX counts and extends backwards.",
        |arguments| parts(arguments, true),
    ),
    converter("word", PART, Str, "As `field`, but empty fields do not count.", |arguments| {
        parts(arguments, false)
    }),
    converter(
        "bytes",
        "(OFFSET[,LENGTH])",
        Bin,
        "A range of the bytes. Either bound may be a variable.",
        bytes,
    ),
    converter(
        "concat",
        "([BEFORE,VARIABLE,AFTER])",
        Str,
        "With a text, a variable's value and another text appended.",
        |arguments| {
            let (before, variable, after) = appendix(arguments)?;
            text(move |scope, input| join(scope, [input, &before, value(scope, &variable), &after]))
        },
    ),
    converter(
        "add_item",
        "(DELIMITER[,VARIABLE,SUFFIX])",
        Str,
        "As `concat`, but the delimiter appears only between two things.",
        |arguments| {
            let (delimiter, variable, suffix) = appendix(arguments)?;
            if variable.is_none() && suffix.is_empty() {
                return Err(Invalid::new("`add_item` needs a variable or a suffix"));
            }
            text(move |scope, input| {
                let value = value(scope, &variable);
                let is_alone = input.is_empty() || (value.is_empty() && suffix.is_empty());
                join(scope, [input, if is_alone { b"" } else { &delimiter }, value, &suffix])
            })
        },
    ),
    converter(
        "regsub",
        "(REGEX,REPLACEMENT[,FLAGS])",
        Str,
        "With the first match replaced; `\\1` is a group. The flag `g` replaces all, and `i` ignores case.",
        regsub,
    ),
    converter("cut_crlf", "", Str, "Up to the first CR or LF.", |_| {
        text(|_, input| Some(&input[..memchr::memchr2(b'\r', b'\n', input).unwrap_or(input.len())]))
    }),
    converter("reverse", "", Str, "The bytes from last to first.", |_| {
        text(|scope, input| Some(scope.arena.alloc_slice_fill_iter(input.iter().rev().copied())))
    }),
    converter("reverse_dom", "", Str, "A domain name's labels from last to first.", |_| {
        text(|scope, input| {
            scope.build(|out| {
                for label in input.strip_suffix(b".").unwrap_or(input).rsplit(|&byte| byte == b'.')
                {
                    label.first()?;
                    out.extend((!out.is_empty()).then_some(b'.'));
                    out.extend_from_slice_copy(label);
                }
                Some(())
            })
        })
    }),
];

pub fn lower<'a>(scope: &Scope<'a>, input: &'a [u8]) -> &'a [u8] {
    match input.iter().any(u8::is_ascii_uppercase) {
        true => scope.arena.alloc_slice_fill_iter(input.iter().map(u8::to_ascii_lowercase)),
        false => input,
    }
}

struct ByteSet([bool; 256]);

impl ByteSet {
    fn new(arguments: &Arguments, index: usize) -> Result<Self, Invalid> {
        let bytes = arguments.bytes(index);
        match bytes.is_empty() {
            true => Err(arguments.invalid(index, "must have at least one character")),
            false => Ok(Self(std::array::from_fn(|byte| bytes.contains(&(byte as u8))))),
        }
    }

    fn has(&self, byte: &u8) -> bool {
        self.0[usize::from(*byte)]
    }
}

fn parts(arguments: &mut Arguments, counts_empty: bool) -> Made {
    let index = arguments.integer(0, i32::MIN.into()..=i32::MAX.into())?;
    if index == 0 {
        return Err(arguments.invalid(0, "counts from 1, or back from -1"));
    }
    let (set, skipped) = (ByteSet::new(arguments, 1)?, index.unsigned_abs() as usize - 1);
    let more =
        (arguments.optional_integer(2, 0..=i32::MAX.into())?.unwrap_or(1) as usize).wrapping_sub(1);
    text(move |_, input| {
        let (pieces, mut at) = (input.split(|byte| set.has(byte)), 0);
        // Where the chosen parts start and end, measured from the side that the count starts at.
        let mut span = |pieces: &mut dyn Iterator<Item = &[u8]>| {
            let ranges = pieces.map(|piece| {
                let range = at..at + piece.len();
                at = range.end + 1;
                range
            });
            let mut ranges = ranges.filter(|range| counts_empty || !range.is_empty());
            let first = ranges.nth(skipped)?;
            let end = match more {
                usize::MAX => input.len(),
                0 => first.end,
                _ => ranges.nth(more - 1).map_or(input.len(), |last| last.end),
            };
            Some((first.start, end))
        };
        match index > 0 {
            true => span(&mut { pieces }).map(|(start, end)| &input[start..end]),
            false => span(&mut pieces.rev())
                .map(|(start, end)| &input[input.len() - end..input.len() - start]),
        }
    })
}

fn bytes(arguments: &mut Arguments) -> Made {
    let offset = arguments.operand(0)?;
    let length =
        if arguments.count() > 1 { arguments.operand(1)? } else { Operand::Number(i64::MAX) };
    match (&offset, &length) {
        (Operand::Number(..0), _) => Err(arguments.invalid(0, "cannot be negative")),
        (_, Operand::Number(..1)) => Err(arguments.invalid(1, "must be at least 1")),
        _ => any(move |scope, sample| {
            let size = |operand: &Operand| usize::try_from(operand.get(scope)?).ok();
            let range = || {
                let rest = sample.to_bin(scope.arena).get(size(&offset)?..)?;
                Some(&rest[..size(&length)?.min(rest.len())])
            };
            Some(Sample::Bin(range().unwrap_or_default()))
        }),
    }
}

/// A variable, with the texts before and after it.
type Appendix = (Vec<u8>, Option<Variable>, Vec<u8>);

fn appendix(arguments: &mut Arguments) -> Result<Appendix, Invalid> {
    let variable = (!arguments.text(1)?.is_empty()).then(|| arguments.variable(1)).transpose()?;
    Ok((arguments.bytes(0), variable, arguments.bytes(2)))
}

fn value<'a>(scope: &Scope<'a>, variable: &Option<Variable>) -> &'a [u8] {
    variable
        .as_ref()
        .and_then(|variable| variable.get(scope))
        .map_or(b"", |value| value.to_str(scope.arena))
}

/// The pieces in a row, cut off at the limit.
fn join<'a>(scope: &Scope<'a>, pieces: [&[u8]; 4]) -> Option<&'a [u8]> {
    scope.build(|out| {
        out.reserve(pieces.iter().map(|piece| piece.len()).sum::<usize>().min(scope.limit()));
        for piece in pieces {
            out.extend_from_slice_copy(&piece[..piece.len().min(scope.limit() - out.len())]);
        }
        Some(())
    })
}

fn regsub(arguments: &mut Arguments) -> Made {
    let flags = arguments.text(2)?;
    if flags.contains(|flag| flag != 'g' && flag != 'i') {
        return Err(arguments.invalid(2, "may have only the flags `g` and `i`"));
    }
    let regex = Regex::new(&arguments.bytes(0), flags.contains('i'))?;
    let (template, is_global) = (arguments.bytes(1), flags.contains('g'));
    text(move |scope, input| {
        let mut found = regex.find(input, 0);
        if found.is_none() {
            return Some(input);
        }
        scope.build(|out| {
            let (mut copied, mut allowed) = (0, MAX_REPLACEMENTS);
            while let Some(groups) = found.take() {
                allowed = allowed.checked_sub(1)?;
                let whole = groups[0].clone()?;
                out.extend_from_slice_copy(input.get(copied..whole.start)?);
                substitute(&template, input, &groups, |piece| out.extend_from_slice_copy(piece));
                (out.len() <= scope.limit()).then_some(())?;
                copied = whole.end;
                let next = whole.end + usize::from(whole.is_empty());
                if is_global && next <= input.len() {
                    found = regex.find(input, next);
                }
            }
            out.extend_from_slice_copy(&input[copied..]);
            Some(())
        })
    })
}
