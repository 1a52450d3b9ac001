//! Binary data as text, and back.

use base64::Engine;
use base64::alphabet::{STANDARD, URL_SAFE};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use bumpalo::collections::Vec as ArenaVec;
use ringway_config::Invalid;

use super::{ConverterKeyword, Made, any, binary, converter};
use crate::Type::{Bin, Int, Str};
use crate::arguments::Arguments;
use crate::variables::Variable;
use crate::{Sample, Scope};

const LENIENT: GeneralPurposeConfig =
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true);
pub const BASE64: GeneralPurpose = GeneralPurpose::new(&STANDARD, LENIENT);
const BASE64_URL: GeneralPurpose = GeneralPurpose::new(
    &URL_SAFE,
    LENIENT.with_encode_padding(false).with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

const DECIMAL: &str = "(SEPARATOR,SIZE[,TRUNCATE])";

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter("hex", "", Str, "Two upper-case hexadecimal digits for each byte.", |_| {
        spell(hex_pair)
    }),
    converter(
        "hex2i",
        "",
        Int,
        "The number that hexadecimal digits stand for; 0 for anything else.",
        |_| {
            any(|scope, sample| {
                let mut digits = sample.to_str(scope.arena).iter();
                let number = digits
                    .try_fold(0, |number, &digit| Some(number << 4 | i64::from(hex_digit(digit)?)));
                Some(Sample::Int(number.unwrap_or(0)))
            })
        },
    ),
    converter("base2", "", Str, "Eight binary digits for each byte.", |_| {
        spell::<8>(|byte| std::array::from_fn(|bit| b'0' + (byte >> (7 - bit) & 1)))
    }),
    converter("base64", "", Str, "The bytes in Base64.", |_| encoder(BASE64)),
    converter("b64dec", "", Bin, "The bytes that Base64 stands for.", |_| decoder(BASE64)),
    converter("ub64enc", "", Str, "The bytes in the Base64 of URLs, unpadded.", |_| {
        encoder(BASE64_URL)
    }),
    converter("ub64dec", "", Bin, "The bytes that the Base64 of URLs stands for.", |_| {
        decoder(BASE64_URL)
    }),
    converter(
        "be2dec",
        DECIMAL,
        Str,
        "Each SIZE bytes as a big-endian decimal number. TRUNCATE drops a short last group.",
        |arguments| {
            let size = arguments.integer(1, 1..=8)?;
            groups(arguments, size, |group, out| decimal(group.iter(), out))
        },
    ),
    converter("le2dec", DECIMAL, Str, "The same, little-endian.", |arguments| {
        let size = arguments.integer(1, 1..=8)?;
        groups(arguments, size, |group, out| decimal(group.iter().rev(), out))
    }),
    converter(
        "be2hex",
        "([SEPARATOR,SIZE,TRUNCATE])",
        Str,
        "The same, in hexadecimal.",
        |arguments| {
            let size = arguments.optional_integer(1, 0..=i32::MAX.into())?.filter(|&size| size > 0);
            if size.is_none() && (!arguments.bytes(0).is_empty() || arguments.count() > 2) {
                return Err(arguments.invalid(1, "must be at least 1"));
            }
            groups(arguments, size.unwrap_or(1), |group, out| {
                out.extend(group.iter().flat_map(|&byte| hex_pair(byte)))
            })
        },
    ),
    converter("htonl", "", Bin, "A number's low 32 bits, as four bytes in network order.", |_| {
        any(|scope, sample| Some(Sample::Bin(scope.copy(&(sample.to_int()? as u32).to_be_bytes()))))
    }),
];

pub fn hex_digit(digit: u8) -> Option<u8> {
    char::from(digit).to_digit(16).map(|value| value as u8)
}

pub fn hex_pair(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|half| b"0123456789ABCDEF"[usize::from(half)])
}

/// `N` characters for each byte, of as many bytes as fit.
fn spell<const N: usize>(digits: impl Fn(u8) -> [u8; N] + Send + Sync + 'static) -> Made {
    binary(move |scope, input| {
        let spelt = input.iter().take(scope.limit() / N).map(|&byte| digits(byte));
        Some(Sample::Str(scope.arena.alloc_slice_fill_iter(spelt).as_flattened()))
    })
}

pub fn encode<'a>(scope: &Scope<'a>, engine: &GeneralPurpose, input: &[u8]) -> Option<&'a [u8]> {
    scope.build(|out| {
        out.resize(input.len().div_ceil(3) * 4, 0);
        engine.encode_slice(input, out).ok().map(|len| out.truncate(len))
    })
}

pub fn from_base64<'a>(scope: &Scope<'a>, input: &[u8]) -> Option<&'a [u8]> {
    decode(scope, &BASE64, input)
}

pub fn from_base64_url<'a>(scope: &Scope<'a>, input: &[u8]) -> Option<&'a [u8]> {
    decode(scope, &BASE64_URL, input)
}

fn decode<'a>(scope: &Scope<'a>, engine: &GeneralPurpose, input: &[u8]) -> Option<&'a [u8]> {
    let out = scope.arena.alloc_slice_fill_copy(base64::decoded_len_estimate(input.len()), 0);
    let len = engine.decode_slice(input, out).ok()?;
    Some(&out[..len])
}

fn encoder(engine: GeneralPurpose) -> Made {
    binary(move |scope, input| encode(scope, &engine, input).map(Sample::Str))
}

fn decoder(engine: GeneralPurpose) -> Made {
    any(move |scope, sample| decode(scope, &engine, sample.to_str(scope.arena)).map(Sample::Bin))
}

fn decimal<'a>(bytes: impl Iterator<Item = &'a u8>, out: &mut ArenaVec<u8>) {
    let number = bytes.fold(0, |number, &byte| number << 8 | u64::from(byte));
    out.extend_from_slice_copy(itoa::Buffer::new().format(number).as_bytes());
}

/// Writes as many groups as fit.
fn groups(arguments: &Arguments, size: i64, write: fn(&[u8], &mut ArenaVec<u8>)) -> Made {
    let (separator, size) = (arguments.bytes(0), size as usize);
    let truncates = arguments.optional_integer(2, 0..=1)? == Some(1);
    binary(move |scope, input| {
        let text = scope.build(|out| {
            for group in input.chunks(size).filter(|group| !truncates || group.len() == size) {
                let before = out.len();
                out.extend_from_slice_copy(if before > 0 { &separator } else { b"" });
                write(group, out);
                if out.len() > scope.limit() {
                    out.truncate(before);
                    break;
                }
            }
            Some(())
        });
        text.map(Sample::Str)
    })
}

/// An argument in Base64, or the name of a variable that holds some.
pub enum Encoded {
    Fixed(Vec<u8>),
    Variable(Variable),
}

impl Encoded {
    pub fn new(arguments: &mut Arguments, index: usize) -> Result<Self, Invalid> {
        match arguments.text(index)? {
            name if name.contains('.') => arguments.variable(index).map(Self::Variable),
            text => BASE64
                .decode(text)
                .map(Self::Fixed)
                .map_err(|_| arguments.invalid(index, "must be Base64 or a variable")),
        }
    }

    pub fn get<'s, 'a: 's>(&'s self, scope: &Scope<'a>) -> Option<&'s [u8]> {
        match self {
            Self::Fixed(bytes) => Some(bytes),
            Self::Variable(variable) => {
                from_base64(scope, variable.get(scope)?.to_str(scope.arena))
            }
        }
    }
}
