//! Writing values as JSON or CBOR.

use super::aliases::Value;
use super::text::{self, write_hex, write_number};
use super::{Encoding, Flags, Item, Use};
use crate::{Sample, Scope, Type};

/// One item, encoded by its own flag.
pub(super) fn single(item: &Item, scope: &Scope, out: &mut Vec<u8>) {
    with_encoder(item.flags, out, |encoder| encoder.item(item, scope));
}

/// The named items as one map. Items that would begin past `limit` are left out.
pub(super) fn map<'i>(
    items: impl Iterator<Item = &'i Item>,
    flags: Flags,
    scope: &Scope,
    out: &mut Vec<u8>,
    limit: usize,
) {
    with_encoder(flags, out, |encoder| {
        encoder.put(b"{", &[0xbf]);
        for (index, (item, name)) in
            items.filter_map(|item| Some((item, item.name.as_ref()?))).enumerate()
        {
            if encoder.out.len() > limit {
                break;
            }
            encoder.put(if index > 0 { b", " } else { b"" }, b"");
            encoder.string(name.as_bytes());
            encoder.put(b": ", b"");
            encoder.item(item, scope);
        }
        encoder.put(b"}", &[0xff]);
    });
}

/// CBOR is written as hex digits, unless `+bin` is set.
fn with_encoder(flags: Flags, out: &mut Vec<u8>, write: impl FnOnce(&mut Encoder)) {
    let (start, is_json) = (out.len(), flags.encoding != Some(Encoding::Cbor));
    write(&mut Encoder { out, is_json });
    if !is_json && !flags.binary {
        let bytes = out.split_off(start);
        write_hex(&bytes, out);
    }
}

struct Encoder<'o> {
    out: &'o mut Vec<u8>,
    is_json: bool,
}

impl Encoder<'_> {
    fn put(&mut self, json: &[u8], cbor: &[u8]) {
        self.out.extend_from_slice(if self.is_json { json } else { cbor });
    }

    fn item(&mut self, item: &Item, scope: &Scope) {
        let sample = match item.value(scope) {
            Value::Missing => None,
            Value::Number(number) | Value::Marked(number) => Some(Sample::Int(number)),
            Value::Wide(number, _) | Value::Millis(number) if !item.flags.hex => {
                Some(Sample::Int(number as i64))
            }
            Value::Sample(sample) if !(item.flags.hex && matches!(sample, Sample::Ip(_))) => {
                Some(sample)
            }
            Value::Bare(text) | Value::Captured(text) => Some(Sample::Str(text)),
            Value::Captures(side, false) => {
                self.put(b"[", &[0x9f]);
                for (index, text) in text::captures(side, scope).enumerate() {
                    self.put(if index > 0 { b", " } else { b"" }, b"");
                    self.string(text);
                }
                return self.put(b"]", &[0xff]);
            }
            other => {
                let start = self.out.len();
                text::write(
                    other,
                    Flags { hex: item.flags.hex, ..Flags::default() },
                    Use::Plain,
                    scope,
                    self.out,
                );
                let text = scope.copy(&self.out[start..]);
                self.out.truncate(start);
                Some(Sample::Str(text))
            }
        };
        let cast = sample.and_then(|sample| match item.cast {
            Type::Str => Some(Sample::Str(sample.to_str(scope.arena))),
            Type::Int => sample.to_int().map(Sample::Int),
            Type::Bool => sample.to_bool().map(Sample::Bool),
            _ => Some(sample),
        });
        match cast {
            None => self.put(b"null", &[0xf6]),
            Some(Sample::Bool(true)) => self.put(b"true", &[0xf5]),
            Some(Sample::Bool(false)) => self.put(b"false", &[0xf4]),
            Some(Sample::Int(number)) if self.is_json => write_number(number, self.out),
            Some(Sample::Int(number @ 0..)) => self.cbor_head(0, number as u64),
            Some(Sample::Int(number)) => self.cbor_head(1, !number as u64),
            Some(Sample::Bin(bytes)) if !self.is_json => self.cbor_bytes(2, bytes),
            Some(other) => self.string(other.to_bytes(scope.arena)),
        }
    }

    /// Bytes that are not UTF-8 become `\u00XX` in JSON, and make it a byte string in CBOR.
    fn string(&mut self, text: &[u8]) {
        if !self.is_json {
            return self.cbor_bytes(if str::from_utf8(text).is_ok() { 3 } else { 2 }, text);
        }
        self.out.push(b'"');
        for chunk in text.utf8_chunks() {
            let valid = chunk.valid().bytes().map(|byte| (byte, byte.is_ascii_control()));
            for (byte, is_coded) in valid.chain(chunk.invalid().iter().map(|&byte| (byte, true))) {
                if is_coded {
                    self.out.extend_from_slice(b"\\u00");
                    write_hex(&[byte], self.out);
                } else {
                    self.out.extend(matches!(byte, b'"' | b'\\').then_some(b'\\'));
                    self.out.push(byte);
                }
            }
        }
        self.out.push(b'"');
    }

    fn cbor_bytes(&mut self, major: u8, bytes: &[u8]) {
        self.cbor_head(major, bytes.len() as u64);
        self.out.extend_from_slice(bytes);
    }

    fn cbor_head(&mut self, major: u8, argument: u64) {
        let (code, width) = match argument {
            0..24 => (argument as u8, 0),
            24..0x100 => (24, 1),
            0x100..0x1_0000 => (25, 2),
            0x1_0000..0x1_0000_0000 => (26, 4),
            _ => (27, 8),
        };
        self.out.push(major << 5 | code);
        self.out.extend_from_slice(&argument.to_be_bytes()[8 - width..]);
    }
}
