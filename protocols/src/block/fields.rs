//! The one pass over a block: it decodes the fields into a head, and validates each.

use super::Asked;
use crate::h1::Limits;
use crate::hpack;
use crate::message::{BodySize, Field, Head, Span, Version, syntax};

/// A block may expand to this many times the limit for a head, and be refused on its stream alone.
const MAX_EXPANSION: usize = 16;
/// What a field takes in HTTP/1 besides its text, so that both versions have the same limit.
const FIELD_OVERHEAD: usize = 4;

/// Why a block is no message.
#[derive(Clone, Copy)]
pub(crate) enum Flaw {
    /// It breaks HTTP/2 or HTTP/3, and its stream is reset.
    Malformed,
    /// It breaks HTTP or a limit, and a request is answered with this status.
    Status(u16),
}

/// What a block holds besides the fields that went into the head.
#[derive(Default)]
pub(crate) struct Fields {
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

/// A block while it is decoded.
pub(crate) struct Reading<'h> {
    fields: Fields,
    kept: &'h mut Vec<Field>,
    flaw: Option<Flaw>,
    size: usize,
    limits: Limits,
}

impl Reading<'_> {
    /// Takes the field that has just been appended to `text`.
    #[inline]
    pub fn take(&mut self, text: &mut Vec<u8>, field: hpack::Field) -> Result<(), hpack::Error> {
        self.size += field.value.end - field.name.start + FIELD_OVERHEAD;
        if self.flaw.is_none() {
            self.flaw = self.fields.take(text, &field, self.kept).err();
            // Cookies count as the one field that they become.
            let count = self.kept.len() - self.fields.cookies.saturating_sub(1);
            if self.size > self.limits.head_bytes() || count > self.limits.max_fields {
                self.flaw = self.flaw.or(Some(Flaw::Status(431)));
            }
            return Ok(());
        }
        text.truncate(field.name.start);
        if self.size / MAX_EXPANSION > self.limits.head_bytes() {
            Err(hpack::Error::TooLarge)
        } else {
            Ok(())
        }
    }
}

/// Fills `head` from the block that `decode` reads. The outer error is the decoder's, and the inner
/// ends only the stream.
#[inline]
pub(crate) fn read(
    decode: impl FnOnce(&mut Vec<u8>, &mut Reading) -> Result<(), hpack::Error>,
    head: &mut Head,
    version: Version,
    limits: Limits,
) -> Result<Result<Fields, Flaw>, hpack::Error> {
    head.clear();
    head.version = version;
    let mut reading =
        Reading { fields: Fields::default(), kept: &mut head.fields, flaw: None, size: 0, limits };
    decode(&mut head.arena, &mut reading)?;
    let Reading { fields, flaw, .. } = reading;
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

/// Whether a field concerns one HTTP/1 connection, and so has no place in later versions.
#[inline]
pub(crate) fn is_connection_specific(name: &[u8]) -> bool {
    matches!(
        name,
        b"connection" | b"keep-alive" | b"proxy-connection" | b"transfer-encoding" | b"upgrade"
    )
}

impl Fields {
    /// Completes a response, interim or final, and returns the length that its body must have.
    #[inline]
    pub fn make_response(
        &self,
        asked: Asked,
        end: bool,
        head: &mut Head,
    ) -> Result<Option<u64>, Flaw> {
        let status = self.status(head).filter(|&status| status != 101).ok_or(Flaw::Malformed)?;
        head.set_status(status).map_err(|_| Flaw::Malformed)?;
        let (body, expected) = match (asked, status) {
            _ if head.is_interim() && end => return Err(Flaw::Malformed),
            _ if head.is_interim() => (BodySize::None, None),
            (Asked::Connect | Asked::Upgrade, 200..300) => (BodySize::None, None),
            (Asked::Head, _) | (_, 204 | 304) => (BodySize::None, Some(0)),
            _ => (self.body(end)?, self.length),
        };
        head.body = body;
        Ok(expected)
    }

    /// Completes the trailers of a body whose length still promises `expected`.
    pub fn make_trailers(&self, expected: Option<u64>, head: &mut Head) -> Result<(), Flaw> {
        if matches!(expected, Some(1..)) || self.status.is_some() || self.has_request_pseudo() {
            return Err(Flaw::Malformed);
        }
        head.retain(|name, _| crate::h1::is_allowed_in_trailers(name));
        Ok(())
    }

    /// The status of a response, if it has three digits and no pseudo-field of a request beside it.
    #[inline]
    fn status(&self, head: &Head) -> Option<u16> {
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
