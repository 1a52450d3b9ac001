//! Writing a value as plain text, so that a client's bytes stay text wherever they land.

use super::aliases::Value;
use super::{Flags, Use, dates};
use crate::{Sample, Scope, Side};

#[inline]
pub(super) fn write(value: Value, flags: Flags, purpose: Use, scope: &Scope, out: &mut Vec<u8>) {
    match value {
        Value::Number(number) => write_number(number, out),
        Value::Marked(number) => {
            out.push(b'+');
            write_number(number, out);
        }
        Value::Wide(number, digits) if flags.hex => {
            out.extend_from_slice(format!("{number:0digits$X}").as_bytes())
        }
        Value::Wide(number, _) => write_number(number as i64, out),
        Value::Millis(millis) => dates::write_millis(millis, out),
        Value::Date(nanos, style) => dates::write(nanos, style, &scope.program.zone, out),
        Value::Bare(text) => out.extend_from_slice(text),
        // A field that is not empty would tell a server that the value is there.
        Value::Missing if !matches!(purpose, Use::Log) && !flags.mandatory => {}
        Value::Missing => write_string(b"", b"", flags, purpose, out),
        Value::Captured(text) => {
            write_string(text, b"\"#", Flags { mandatory: false, ..flags }, purpose, out)
        }
        Value::Sample(sample @ Sample::Ip(_)) if flags.hex => {
            write_hex(sample.to_bin(scope.arena), out)
        }
        Value::Sample(sample) => {
            write_string(sample.to_bytes(scope.arena), b"", flags, purpose, out)
        }
        Value::Captures(side, braced) => write_captures(side, braced, flags, scope, out),
    }
}

#[inline]
pub(super) fn write_number(number: i64, out: &mut Vec<u8>) {
    match number {
        0..10 => out.push(b'0' + number as u8),
        _ => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
    }
}

pub(super) fn write_hex(bytes: &[u8], out: &mut Vec<u8>) {
    let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
    out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 0xf)]));
}

/// `special` bytes are escaped in logs, besides those that are not printable.
#[inline]
fn write_string(text: &[u8], special: &[u8], flags: Flags, purpose: Use, out: &mut Vec<u8>) {
    out.extend(flags.quotes.then_some(b'"'));
    if text.is_empty() && flags.mandatory && !flags.quotes {
        out.push(b'-');
    }
    escape(text, special, flags, purpose, out);
    out.extend(flags.quotes.then_some(b'"'));
}

#[inline]
fn escape(text: &[u8], special: &[u8], flags: Flags, purpose: Use, out: &mut Vec<u8>) {
    // A fold has no early exit, so it vectorises.
    let is_plain =
        |plain: bool, &byte: &u8| plain & (b'$'..=b'~').contains(&byte) | plain & (byte == b' ');
    if !flags.escapes && text.iter().fold(true, is_plain) {
        return out.extend_from_slice(text);
    }
    for &byte in text {
        let mark = match purpose {
            _ if flags.binary => None,
            Use::Log => {
                let ends_quotes = byte == b'"' && flags.quotes && !flags.escapes;
                (!(b' '..=b'~').contains(&byte) || special.contains(&byte) || ends_quotes)
                    .then_some(b'#')
            }
            Use::Http | Use::UniqueId => (byte.is_ascii_control() && byte != b'\t').then_some(b'%'),
            Use::Plain => None,
        };
        match mark {
            Some(mark) => {
                out.push(mark);
                write_hex(&[byte], out);
            }
            None if flags.escapes && b"\"\\]".contains(&byte) => out.extend([b'\\', byte]),
            None => out.push(byte),
        }
    }
}

/// Each slot of one side, empty if nothing was captured.
pub(super) fn captures<'a>(
    side: Side,
    scope: &Scope<'a>,
) -> impl ExactSizeIterator<Item = &'a [u8]> {
    let (txn, arena) = (scope.txn, scope.arena);
    let slots = scope.program.capture_lengths(txn.facts.frontend, side).len();
    (0..slots).map(move |slot| txn.captures.get(side, slot, arena).unwrap_or_default())
}

fn write_captures(side: Side, braced: bool, flags: Flags, scope: &Scope, out: &mut Vec<u8>) {
    const SPECIAL: &[u8] = b"\"#{|}";
    let slots = captures(side, scope);
    let Some(last) = slots.len().checked_sub(1) else { return };
    out.extend((braced && flags.quotes).then_some(b'"'));
    for (slot, text) in slots.enumerate() {
        if braced {
            out.push(if slot == 0 { b'{' } else { b'|' });
            escape_all(text, SPECIAL, flags, out);
            out.extend((slot == last).then_some(b'}'));
        } else {
            out.extend((slot > 0).then_some(b' '));
            write_string(text, SPECIAL, flags, Use::Log, out);
        }
    }
    out.extend((braced && flags.quotes).then_some(b'"'));
}

/// As `escape`, for special bytes that its quick test lets through.
fn escape_all(text: &[u8], special: &[u8], flags: Flags, out: &mut Vec<u8>) {
    for &byte in text {
        if special.contains(&byte) {
            out.push(b'#');
            write_hex(&[byte], out);
        } else {
            escape(&[byte], special, flags, Use::Log, out);
        }
    }
}
