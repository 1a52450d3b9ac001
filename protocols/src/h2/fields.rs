//! The one pass over a block: it decodes the fields into a head, and validates each.

use super::{Code, Error};
use crate::h1::Limits;
use crate::hpack;
use crate::message::{BodySize, Field, Head, Span, Version, syntax};

/// A block may expand to this many times the limit for a head, and be refused on its stream alone.
const MAX_EXPANSION: usize = 16;
/// What a field takes in HTTP/1 besides its text, so that both versions have the same limit.
const FIELD_OVERHEAD: usize = 4;

/// Why a block is no message.
#[derive(Clone, Copy)]
pub(super) enum Flaw {
    /// It breaks HTTP/2, and its stream is reset.
    Malformed,
    /// It breaks HTTP or a limit, and a request is answered with this status.
    Status(u16),
}

/// What a block holds besides the fields that went into the head.
#[derive(Default)]
pub(super) struct Fields {
    pub method: Option<Span>,
    pub scheme: Option<Span>,
    pub authority: Option<Span>,
    pub path: Option<Span>,
    pub protocol: Option<Span>,
    pub status: Option<Span>,
    pub host: Option<Span>,
    pub has_other_host: bool,
    pub length: Option<u64>,
    pub expects_continue: bool,
    cookies: usize,
    has_regular: bool,
}

/// Fills `head` from a whole block. The outer error ends the connection, and the inner the stream.
#[inline]
pub(super) fn read(
    decoder: &mut hpack::Decoder,
    block: &[u8],
    head: &mut Head,
    limits: Limits,
) -> Result<Result<Fields, Flaw>, Error> {
    head.clear();
    head.version = Version::Http2;
    let (mut fields, mut flaw, mut size) = (Fields::default(), None, 0);
    let kept = &mut head.fields;
    let decoded = decoder.decode(block, &mut head.arena, |text, field| {
        size += field.value.end - field.name.start + FIELD_OVERHEAD;
        if flaw.is_none() {
            flaw = fields.take(text, &field, kept).err();
            // Cookies count as the one field that they become.
            let count = kept.len() - fields.cookies.saturating_sub(1);
            if size > limits.head_bytes() || count > limits.max_fields {
                flaw = flaw.or(Some(Flaw::Status(431)));
            }
            return Ok(());
        }
        text.truncate(field.name.start);
        if size / MAX_EXPANSION > limits.head_bytes() {
            Err(hpack::Error::TooLarge)
        } else {
            Ok(())
        }
    });
    decoded.map_err(|error| match error {
        hpack::Error::TooLarge => Error::excess("a block of fields expands too far"),
        _ => Error::new(Code::COMPRESSION_ERROR, "a block of fields cannot be decoded"),
    })?;
    // One pass over all the text is much faster than one for each value.
    if let Some(flaw) = flaw.or_else(|| (!syntax::is_text(&head.arena)).then_some(Flaw::Malformed))
    {
        head.clear();
        return Ok(Err(flaw));
    }
    if fields.cookies > 1 {
        join_cookies(head);
    }
    Ok(Ok(fields))
}

/// Whether a field concerns one HTTP/1 connection, and so has no place in HTTP/2.
#[inline]
pub(super) fn is_connection_specific(name: &[u8]) -> bool {
    matches!(
        name,
        b"connection" | b"keep-alive" | b"proxy-connection" | b"transfer-encoding" | b"upgrade"
    )
}

impl Fields {
    pub fn has_pseudo(&self) -> bool {
        self.status.is_some() || self.has_request_pseudo()
    }

    /// The status of a response, if it has three digits and no pseudo-field of a request beside it.
    #[inline]
    pub fn status(&self, head: &Head) -> Option<u16> {
        let digits = head.text(self.status.filter(|_| !self.has_request_pseudo())?);
        syntax::decimal(digits).filter(|_| digits.len() == 3).map(|status| status as u16)
    }

    /// The body of a message that may have one. `end` says that the stream ends with the head.
    #[inline]
    pub fn body(&self, end: bool) -> Result<BodySize, Flaw> {
        match (self.length, end) {
            (Some(1..), true) => Err(Flaw::Malformed),
            (Some(length), _) => Ok(BodySize::Known(length)),
            (None, true) => Ok(BodySize::None),
            (None, false) => Ok(BodySize::Unknown),
        }
    }

    fn has_request_pseudo(&self) -> bool {
        self.method.or(self.scheme).or(self.authority).or(self.path).or(self.protocol).is_some()
    }

    #[inline]
    fn take(
        &mut self,
        text: &[u8],
        field: &hpack::Field,
        kept: &mut Vec<Field>,
    ) -> Result<(), Flaw> {
        let (name, value) = (&text[field.name.clone()], &text[field.value.clone()]);
        if let [b':', name @ ..] = name {
            return self.take_pseudo(name, Span::new(field.value.clone()));
        }
        self.has_regular = true;
        if !syntax::is_lower_token(name) || is_connection_specific(name) {
            return Err(Flaw::Malformed);
        }
        let mut value = syntax::trim(value);
        match name {
            b"host" => {
                let first = *self.host.get_or_insert(Span::within(text, value));
                self.has_other_host |= !text[first.range()].eq_ignore_ascii_case(value);
                return Ok(());
            }
            b"content-length" => match syntax::read_length(value, &mut self.length) {
                Ok(Some(digits)) => value = digits,
                Ok(None) => return Ok(()),
                Err(()) => return Err(Flaw::Malformed),
            },
            b"te" if !value.eq_ignore_ascii_case(b"trailers") => return Err(Flaw::Malformed),
            b"expect" => self.expects_continue |= value.eq_ignore_ascii_case(b"100-continue"),
            b"cookie" => self.cookies += 1,
            _ => {}
        }
        kept.push(Field { name: Span::new(field.name.clone()), value: Span::within(text, value) });
        Ok(())
    }

    #[inline]
    fn take_pseudo(&mut self, name: &[u8], value: Span) -> Result<(), Flaw> {
        let slot = match name {
            b"method" => &mut self.method,
            b"scheme" => &mut self.scheme,
            b"authority" => &mut self.authority,
            b"path" => &mut self.path,
            b"protocol" => &mut self.protocol,
            b"status" => &mut self.status,
            _ => return Err(Flaw::Malformed),
        };
        if slot.replace(value).is_some() || self.has_regular {
            Err(Flaw::Malformed)
        } else {
            Ok(())
        }
    }
}

/// Makes one field of all the `cookie` fields, in the place of the first (RFC 9113, 8.2.3).
fn join_cookies(head: &mut Head) {
    let Head { arena, fields, .. } = head;
    let (start, mut first, mut count) = (arena.len(), None, 0);
    fields.retain(|field| {
        let is_cookie = arena[field.name.range()] == *b"cookie";
        if is_cookie && !field.value.is_empty() {
            if arena.len() > start {
                arena.extend_from_slice(b"; ");
            }
            arena.extend_from_within(field.value.range());
        }
        count += 1;
        !is_cookie || *first.get_or_insert(count - 1) == count - 1
    });
    if let Some(first) = first {
        fields[first].value = Span::new(start..arena.len());
    }
}
