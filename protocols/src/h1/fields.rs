//! The one pass over a head's fields: it stores them, and reads those that steer HTTP/1 itself.

use httparse::Header;

use super::{Error, Framing};
use crate::message::{Field, Head, Span, Version, syntax};

/// What the fields of one head say about its framing and its connection.
#[derive(Default)]
pub(super) struct Facts {
    pub(super) length: Option<u64>,
    pub(super) chunked: bool,
    unknown_coding: bool,
    /// The index of the `host` field.
    pub(super) host: Option<usize>,
    pub(super) close: bool,
    pub(super) keep_alive: bool,
    pub(super) connection_upgrade: bool,
    /// An `upgrade` field names a protocol that may be tunnelled.
    pub(super) upgrade: bool,
    websocket: bool,
    pub(super) expects_continue: bool,
}

/// Fills `head` from `input`, the whole head in which `httparse` found `headers`.
#[inline]
pub(super) fn load(
    head: &mut Head,
    input: &[u8],
    minor_version: Option<u8>,
    headers: &[Header<'_>],
) -> Result<Facts, Error> {
    head.clear();
    head.arena.extend_from_slice(input);
    head.http1_bytes = input.len() as u32;
    head.fields.reserve(headers.len());
    head.version = if minor_version == Some(0) { Version::Http10 } else { Version::Http11 };

    let mut facts = Facts::default();
    for &Header { name, value } in headers {
        let name = Span::within(input, name.as_bytes());
        let whole = Span::within(input, value);
        head.arena[name.range()].make_ascii_lowercase();
        let kept = match head.text(name) {
            b"host" => facts.read_host(head, value)?.then_some(whole),
            b"content-length" => syntax::read_length(value, &mut facts.length)
                .map_err(|()| Error::ContentLength)?
                .map(|first| Span::within(input, first)),
            b"transfer-encoding" => facts.read_codings(value).map(|()| Some(whole))?,
            b"connection" => filter(head, input, value, |option| facts.read_option(option)),
            b"upgrade" => filter(head, input, value, |protocol| facts.read_protocol(protocol)),
            b"te" => filter(head, input, value, |coding| coding.eq_ignore_ascii_case(b"trailers")),
            b"expect" => {
                facts.expects_continue |= value.eq_ignore_ascii_case(b"100-continue");
                Some(whole)
            }
            _ => Some(whole),
        };
        if let Some(value) = kept {
            head.fields.push(Field { name, value });
        }
    }
    Ok(facts)
}

impl Facts {
    /// The framing that the fields declare, if any.
    #[inline]
    pub(super) fn framing(&self) -> Result<Option<Framing>, Error> {
        match (self.chunked, self.unknown_coding) {
            (false, false) => Ok(self.length.map(Framing::Length)),
            (true, false) => Ok(Some(Framing::Chunked)),
            (false, true) => Err(Error::TransferEncoding),
            (true, true) => Err(Error::UnknownCoding),
        }
    }

    /// Says whether this is the first `host`. Later ones must repeat it.
    fn read_host(&mut self, head: &Head, value: &[u8]) -> Result<bool, Error> {
        let Some(first) = self.host else {
            self.host = Some(head.fields.len());
            return Ok(true);
        };
        let same = head.text(head.fields[first].value).eq_ignore_ascii_case(value);
        if same { Ok(false) } else { Err(Error::HostConflict) }
    }

    fn read_codings(&mut self, value: &[u8]) -> Result<(), Error> {
        for coding in syntax::list(value) {
            if self.chunked || coding.is_empty() {
                return Err(Error::TransferEncoding);
            }
            self.chunked = coding.eq_ignore_ascii_case(b"chunked");
            self.unknown_coding |= !self.chunked;
        }
        Ok(())
    }

    /// Notes one item of `connection`, and says whether it stays.
    fn read_option(&mut self, option: &[u8]) -> bool {
        let keep_alive = option.eq_ignore_ascii_case(b"keep-alive");
        let close = option.eq_ignore_ascii_case(b"close");
        self.keep_alive |= keep_alive;
        self.close |= close;
        self.connection_upgrade |= option.eq_ignore_ascii_case(b"upgrade");
        !(keep_alive || close)
    }

    /// Notes one item of `upgrade`, and says whether it stays. HTTP/2 in a tunnel would carry
    /// requests past every rule.
    fn read_protocol(&mut self, protocol: &[u8]) -> bool {
        let stays = !protocol.eq_ignore_ascii_case(b"h2c") && !protocol.eq_ignore_ascii_case(b"h2");
        self.upgrade |= stays;
        self.websocket |= protocol.eq_ignore_ascii_case(b"websocket");
        stays
    }
}

/// Keeps the non-empty items of a list that pass `keep`, packing them where the list lies in the
/// arena. `value` is a part of `input`, of which the arena is a copy. `None` if no item is left.
fn filter(
    head: &mut Head,
    input: &[u8],
    value: &[u8],
    mut keep: impl FnMut(&[u8]) -> bool,
) -> Option<Span> {
    let start = Span::within(input, value).range().start;
    let mut end = start;
    for item in value.split(|&byte| byte == b',') {
        let trimmed = syntax::trim(item);
        if trimmed.is_empty() || !keep(trimmed) {
            continue;
        }
        if end > start {
            head.arena[end] = b',';
            end += 1;
        }
        head.arena[end..end + item.len()].copy_from_slice(item);
        end += item.len();
    }
    (end > start).then(|| Span::within(&head.arena, syntax::trim(&head.arena[start..end])))
}

/// Sets `head.upgrade` for a proper upgrade request, and removes all trace of any other.
#[inline]
pub(super) fn settle_request_upgrade(head: &mut Head, facts: &Facts) -> Result<(), Error> {
    head.upgrade = facts.connection_upgrade && facts.upgrade && head.version == Version::Http11;
    if head.upgrade {
        if facts.websocket && head.get("sec-websocket-key").is_none() {
            return Err(Error::WebSocketKey);
        }
    } else if facts.connection_upgrade || facts.upgrade {
        drop_upgrade(head);
    }
    Ok(())
}

#[cold]
fn drop_upgrade(head: &mut Head) {
    let is_upgrade = |name: &[u8]| {
        name.eq_ignore_ascii_case(b"upgrade") || name.eq_ignore_ascii_case(b"http2-settings")
    };
    let before = head.arena.clone();
    let mut fields = std::mem::take(&mut head.fields);
    fields.retain_mut(|field| match &before[field.name.range()] {
        b"connection" => {
            let rest =
                filter(head, &before, &before[field.value.range()], |item| !is_upgrade(item));
            field.value = rest.unwrap_or_default();
            rest.is_some()
        }
        name => !is_upgrade(name),
    });
    head.fields = fields;
}
