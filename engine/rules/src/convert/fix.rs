//! The first message of a FIX (Financial Information eXchange) stream.

use super::{ConverterKeyword, Fault, Made, binary, converter, settle, validity};
use crate::Sample;
use crate::Type::{Bin, Bool};
use crate::arguments::Arguments;

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "fix_is_valid",
        "",
        Bool,
        "Whether the data starts with a FIX message whose version, length and checksum are right.",
        |_| binary(|scope, input| validity(scope, check(input))),
    ),
    converter(
        "fix_tag_value",
        "(TAG)",
        Bin,
        "The value of a tag in that message, by its number or its name.",
        tag_value,
    ),
];

const BEGIN_STRING: u32 = 8;
const BODY_LENGTH: u32 = 9;
const CHECKSUM: u32 = 10;
const MESSAGE_TYPE: u32 = 35;
const NAMES: [(&str, u32); 6] = [
    ("BeginString", BEGIN_STRING),
    ("BodyLength", BODY_LENGTH),
    ("CheckSum", CHECKSUM),
    ("MsgType", MESSAGE_TYPE),
    ("SenderCompID", 49),
    ("TargetCompID", 56),
];

fn number(digits: &[u8]) -> Result<u32, Fault> {
    let value = digits.iter().try_fold(0u32, |value, &digit| {
        value.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?)
    });
    value.filter(|_| !digits.is_empty()).ok_or(Fault::Invalid)
}

/// Takes one `TAG=VALUE` and its terminator off the front.
fn field<'a>(rest: &mut &'a [u8]) -> Result<(u32, &'a [u8]), Fault> {
    let digits = rest.iter().position(|byte| !byte.is_ascii_digit()).ok_or(Fault::Incomplete)?;
    let (tag, value) =
        (number(&rest[..digits])?, rest[digits..].strip_prefix(b"=").ok_or(Fault::Invalid)?);
    let len = memchr::memchr(1, value).ok_or(Fault::Incomplete)?;
    *rest = &value[len + 1..];
    if len == 0 { Err(Fault::Invalid) } else { Ok((tag, &value[..len])) }
}

fn expect<'a>(rest: &mut &'a [u8], wanted: u32) -> Result<&'a [u8], Fault> {
    field(rest).and_then(|(tag, value)| (tag == wanted).then_some(value).ok_or(Fault::Invalid))
}

fn check(message: &[u8]) -> Result<(), Fault> {
    let mut rest = message;
    let ([b'F', b'I', b'X', b'.', b'4', b'.', b'0'..=b'4'] | b"FIXT.1.1") =
        expect(&mut rest, BEGIN_STRING)?
    else {
        return Err(Fault::Invalid);
    };
    let len = number(expect(&mut rest, BODY_LENGTH)?)? as usize;
    let mut body = rest.split_off(..len).ok_or(Fault::Incomplete)?;
    expect(&mut body, MESSAGE_TYPE).or(Err(Fault::Invalid))?;
    while !body.is_empty() {
        field(&mut body).ok().filter(|(tag, _)| *tag != CHECKSUM).ok_or(Fault::Invalid)?;
    }
    let sum =
        message[..message.len() - rest.len()].iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    let stated = expect(&mut rest, CHECKSUM)?;
    (stated.len() == 3 && number(stated)? == u32::from(sum)).then_some(()).ok_or(Fault::Invalid)
}

fn tag_value(arguments: &mut Arguments) -> Made {
    let name = arguments.text(0)?;
    let named =
        NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, tag)| *tag);
    let wanted = named.or(name.parse().ok().filter(|&tag| tag > 0));
    let wanted = wanted.ok_or_else(|| {
        arguments.invalid(0, "must be a tag's number, or a name such as `MsgType`")
    })?;
    binary(move |scope, mut rest| {
        loop {
            match settle(scope, field(&mut rest))? {
                (tag, value) if tag == wanted => return Some(Sample::Bin(value)),
                (CHECKSUM, _) => return None,
                _ => {}
            }
        }
    })
}
