//! OpenTelemetry on the wire: W3C's `traceparent`, and OTLP's protobuf messages for spans.

use crate::message::{Field, Head, HeadError};
use crate::protobuf::{self, write_bytes, write_varint};

/// The version of the semantic conventions that the attributes follow.
const SCHEMA: &str = "https://opentelemetry.io/schemas/1.27.0";

/// A `traceparent` field. Neither ID is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceParent {
    pub trace: u128,
    pub span: u64,
    pub flags: u8,
}

impl TraceParent {
    pub const NAME: &str = "traceparent";
    pub const SAMPLED: u8 = 1;
    /// The end of the trace's ID is random.
    pub const RANDOM: u8 = 2;
    const BYTES: usize = 55;

    /// A later version may have more behind the flags, and is read as far as it is known.
    pub fn parse(value: &[u8]) -> Option<Self> {
        let (known, rest) = value.split_first_chunk::<{ Self::BYTES }>()?;
        let version = from_hex(&known[..2])?;
        let is_whole = rest.is_empty() || (version > 0 && rest[0] == b'-');
        let (trace, span) = (from_hex(&known[3..35])?, from_hex(&known[36..52])? as u64);
        let flags = from_hex(&known[53..])? as u8 & (Self::SAMPLED | Self::RANDOM);
        let has_dashes = [known[2], known[35], known[52]] == [b'-'; 3];
        (is_whole && has_dashes && version != 0xff && trace != 0 && span != 0).then_some(Self {
            trace,
            span,
            flags,
        })
    }

    #[inline]
    pub fn is_sampled(&self) -> bool {
        self.flags & Self::SAMPLED != 0
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut text = [b'-'; Self::BYTES];
        text[..2].copy_from_slice(b"00");
        text[3..19].copy_from_slice(&to_hex((self.trace >> 64) as u64));
        text[19..35].copy_from_slice(&to_hex(self.trace as u64));
        text[36..52].copy_from_slice(&to_hex(self.span));
        text[53..].copy_from_slice(&to_hex(self.flags.into())[14..]);
        text
    }

    /// Adds it to a head as a field. Its text needs none of the checks of [`Head::append`].
    #[inline]
    pub fn append_to(self, head: &mut Head) -> Result<(), HeadError> {
        let (name, value) = (head.store(Self::NAME.as_bytes())?, head.store(&self.to_bytes())?);
        head.fields.push(Field { name, value });
        Ok(())
    }
}

fn from_hex(digits: &[u8]) -> Option<u128> {
    digits.iter().try_fold(0, |number: u128, &digit| match digit {
        b'0'..=b'9' => Some(number << 4 | u128::from(digit - b'0')),
        b'a'..=b'f' => Some(number << 4 | u128::from(digit - b'a' + 10)),
        _ => None,
    })
}

/// Every request pays for this, so it makes eight digits at a time in one register.
#[inline]
fn to_hex(number: u64) -> [u8; 16] {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let digits = |half: u64| {
        let pairs = (half | half << 16) & 0x0000_ffff_0000_ffff;
        let bytes = (pairs | pairs << 8) & 0x00ff_00ff_00ff_00ff;
        let nibbles = (bytes | bytes << 4) & (0xf * EACH);
        let letters = (nibbles + 6 * EACH) >> 4 & EACH;
        u128::from(nibbles + u64::from(b'0') * EACH + u64::from(b'a' - b'0' - 10) * letters)
    };
    (digits(number >> 32) << 64 | digits(number & 0xffff_ffff)).to_be_bytes()
}

/// One finished span. Times are nanoseconds since 1970.
pub struct Span<'a> {
    pub own: TraceParent,
    /// 0 if it has none.
    pub parent: u64,
    pub is_parent_remote: bool,
    pub trace_state: &'a [u8],
    pub name: &'a str,
    pub kind: Kind,
    pub start: u64,
    pub end: u64,
    /// What [`attribute`] has written.
    pub attributes: &'a [u8],
    /// If it failed: why, which may be empty.
    pub error: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Internal = 1,
    Server = 2,
    Client = 3,
}

/// The value of an attribute.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    /// Bytes that are not UTF-8 become U+FFFD, for one of them would spoil a whole export.
    Text(&'a [u8]),
    Bool(bool),
    Int(i64),
    Bytes(&'a [u8]),
}

impl Span<'_> {
    /// Appends it in the form that [`export_request`] takes.
    pub fn write(&self, out: &mut Vec<u8>) {
        nested(out, 2, |out| {
            write_bytes(out, 1, &self.own.trace.to_be_bytes());
            write_bytes(out, 2, &self.own.span.to_be_bytes());
            if !self.trace_state.is_empty() {
                text(out, 3, self.trace_state, usize::MAX);
            }
            if self.parent != 0 {
                write_bytes(out, 4, &self.parent.to_be_bytes());
            }
            write_bytes(out, 5, self.name.as_bytes());
            number(out, 6, self.kind as u64);
            for (field, time) in [(7, self.start), (8, self.end.max(self.start))] {
                out.push(field << 3 | 1);
                out.extend(time.to_le_bytes());
            }
            out.extend_from_slice(self.attributes);
            if let Some(why) = self.error {
                nested(out, 15, |out| {
                    write_bytes(out, 2, why.as_bytes());
                    number(out, 3, 2);
                });
            }
            write_varint(out, 16 << 3 | 5);
            out.extend([self.own.flags, if self.is_parent_remote { 3 } else { 1 }, 0, 0]);
        });
    }
}

/// Appends an attribute of a span, with its value cut to `max_bytes`.
pub fn attribute(out: &mut Vec<u8>, name: &str, value: Value, max_bytes: usize) {
    key_value(out, 9, name, value, max_bytes);
}

/// An `ExportTraceServiceRequest`. `scope` is the name and the version of what made the `spans`.
pub fn export_request(resource: &[(&str, Value)], scope: [&str; 2], spans: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::with_capacity(spans.iter().map(|each| each.len()).sum::<usize>() + 1024);
    nested(&mut out, 1, |out| {
        nested(out, 1, |out| {
            resource.iter().for_each(|&(name, value)| key_value(out, 1, name, value, usize::MAX));
        });
        nested(out, 2, |out| {
            nested(out, 1, |out| {
                (1..).zip(scope).for_each(|(n, it)| write_bytes(out, n, it.as_bytes()))
            });
            spans.iter().for_each(|each| out.extend_from_slice(each));
            write_bytes(out, 3, SCHEMA.as_bytes());
        });
    });
    out
}

/// How many spans an `ExportTraceServiceResponse` says were refused. One that cannot be read says none.
pub fn rejected_spans(response: &[u8]) -> u64 {
    let read = || protobuf::Field::find(protobuf::Field::find(response, 1)?.bytes, 1)?.bits();
    read().unwrap_or(0)
}

fn key_value(out: &mut Vec<u8>, field: u64, name: &str, value: Value, max_bytes: usize) {
    nested(out, field, |out| {
        write_bytes(out, 1, name.as_bytes());
        nested(out, 2, |out| match value {
            Value::Text(value) => text(out, 1, value, max_bytes),
            Value::Bool(value) => number(out, 2, value.into()),
            Value::Int(value) => number(out, 3, value as u64),
            Value::Bytes(value) => write_bytes(out, 7, &value[..value.len().min(max_bytes)]),
        });
    });
}

fn text(out: &mut Vec<u8>, field: u64, value: &[u8], max_bytes: usize) {
    let value = String::from_utf8_lossy(&value[..value.len().min(max_bytes.saturating_add(3))]);
    let end = (0..=value.len().min(max_bytes)).rfind(|&end| value.is_char_boundary(end));
    write_bytes(out, field, &value.as_bytes()[..end.unwrap_or(0)]);
}

fn number(out: &mut Vec<u8>, field: u64, value: u64) {
    write_varint(out, field << 3);
    write_varint(out, value);
}

/// Most are short, so one byte is set aside for the length, and the others are moved in if need be.
fn nested(out: &mut Vec<u8>, field: u64, write: impl FnOnce(&mut Vec<u8>)) {
    write_varint(out, field << 3 | 2);
    out.push(0);
    let start = out.len();
    write(out);
    let (end, len) = (out.len(), out.len() - start);
    out[start - 1] = len as u8 & 0x7f;
    if len > 0x7f {
        out[start - 1] |= 0x80;
        write_varint(out, len as u64 >> 7);
        let added = out.len() - end;
        out[start..].rotate_right(added);
    }
}
