//! Request and response heads: `httparse` checks the syntax, and this decides the framing.

use std::mem::MaybeUninit;

use httparse::{Header, ParserConfig, Status};

use super::fields::{self, Facts};
use super::{Error, Framing, Limits, scan, target};
use crate::message::{Head, Method, Span, Version};

/// Heads with up to this many fields are parsed without allocating.
const STACK_FIELDS: usize = 128;

/// What parsing a whole head found, besides what it put in the [`Head`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parsed {
    /// The bytes of input that the head took. The body, or the next message, follows.
    pub consumed: usize,
    /// How the body is delimited.
    pub framing: Framing,
    /// Whether the connection may carry another message after this one.
    pub keep_alive: bool,
}

type Outcome = Result<Option<Parsed>, Error>;
type Slots<'h, 'b> = &'h mut [MaybeUninit<Header<'b>>];

/// Parses the request head at the start of `input` into `head`, replacing what it held.
///
/// `Ok(None)` means that more input is needed; see [`worth_parsing`](super::worth_parsing). The
/// content of `head` is meaningful only after `Ok(Some(_))`.
///
/// The head is cleaned for forwarding. Repeats of `host` and `content-length` are merged, `close`
/// and `keep-alive` leave `connection`, `te` keeps only `trailers`, an upgrade to HTTP/2 is dropped,
/// and a default port leaves an absolute target. A message with both `transfer-encoding` and
/// `content-length` loses the latter; that one, and a chunked HTTP/1.0 one, end their connection.
pub fn parse_request(
    input: &[u8],
    head: &mut Head,
    limits: Limits,
) -> Result<Option<Parsed>, Error> {
    parse(input, Role::Request, head, limits)
}

/// Parses the head of a response to a `request_method` request, as [`parse_request`] does.
///
/// An interim response ([`Head::is_interim`]) is a message of its own. A 101 is reported as a
/// tunnel: the caller must check that its request asked for one.
pub fn parse_response(
    input: &[u8],
    request_method: Method,
    head: &mut Head,
    limits: Limits,
) -> Result<Option<Parsed>, Error> {
    parse(input, Role::Response(request_method), head, limits)
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Request,
    Response(Method),
}

#[inline]
fn parse(input: &[u8], role: Role, head: &mut Head, limits: Limits) -> Outcome {
    let input = &input[..input.len().min(limits.head_bytes())];
    let mut slots = [MaybeUninit::uninit(); STACK_FIELDS];
    let slots = &mut slots[..limits.max_fields.min(STACK_FIELDS)];
    let outcome = match attempt(input, role, head, slots) {
        Err(Error::TooManyFields | Error::FieldName) => parse_unusual(input, role, head, limits),
        outcome => outcome,
    };
    match outcome {
        Ok(None) if input.len() == limits.head_bytes() => Err(too_large(input, role)),
        outcome => outcome,
    }
}

/// The second try, for heads with folded lines or very many fields. It allocates.
#[cold]
fn parse_unusual(input: &[u8], role: Role, head: &mut Head, limits: Limits) -> Outcome {
    let unfolded = scan::unfold(input);
    let input = unfolded.as_deref().unwrap_or(input);
    let most_fields = input.len() / b"a:\n".len();
    attempt(input, role, head, &mut Box::new_uninit_slice(limits.max_fields.min(most_fields)))
}

#[cold]
fn too_large(input: &[u8], role: Role) -> Error {
    if role == Role::Request && scan::fields_start(input).is_none() {
        Error::TargetTooLong
    } else {
        Error::HeadTooLarge
    }
}

#[inline]
fn attempt<'b>(input: &'b [u8], role: Role, head: &mut Head, slots: Slots<'_, 'b>) -> Outcome {
    match role {
        Role::Request => request(input, head, slots),
        Role::Response(method) => response(input, method, head, slots),
    }
}

fn request<'b>(input: &'b [u8], head: &mut Head, slots: Slots<'_, 'b>) -> Outcome {
    let mut raw = httparse::Request::new(&mut []);
    let status = ParserConfig::default()
        .allow_multiple_spaces_in_request_line_delimiters(true)
        .parse_request_with_uninit_headers(&mut raw, input, slots);
    let Status::Complete(consumed) = status.map_err(syntax_error)? else { return Ok(None) };

    let facts = fields::load(head, &input[..consumed], raw.version, raw.headers)?;
    let method = raw.method.unwrap_or_default().as_bytes();
    head.method = Method::from_bytes(method);
    head.method_name = Span::within(input, method);
    head.target = Span::within(input, raw.path.unwrap_or_default().as_bytes());
    head.expects_continue = facts.expects_continue && head.version == Version::Http11;

    let framing = facts.framing()?.unwrap_or(Framing::None);
    if !matches!(framing, Framing::None | Framing::Length(0)) {
        match (head.method, head.version) {
            (Method::Connect, _) => return Err(Error::BodyInConnect),
            (Method::Get | Method::Head | Method::Delete, Version::Http10) => {
                return Err(Error::BodyInHttp10);
            }
            _ => {}
        }
    }
    target::check(head, &facts)?;
    fields::settle_request_upgrade(head, &facts)?;
    Ok(Some(finish(head, &facts, consumed, framing)))
}

fn response<'b>(input: &'b [u8], method: Method, head: &mut Head, slots: Slots<'_, 'b>) -> Outcome {
    let mut raw = httparse::Response::new(&mut []);
    let status = ParserConfig::default()
        .allow_multiple_spaces_in_response_status_delimiters(true)
        .parse_response_with_uninit_headers(&mut raw, input, slots);
    let Status::Complete(consumed) = status.map_err(syntax_error)? else { return Ok(None) };

    let facts = fields::load(head, &input[..consumed], raw.version, raw.headers)?;
    head.set_status(raw.code.unwrap_or_default()).map_err(|_| Error::StatusLine)?;
    head.reason = Span::within(input, raw.reason.unwrap_or_default().as_bytes());

    let declared = facts.framing()?;
    let framing = match (head.status, method) {
        (101, _) if !(facts.connection_upgrade && facts.upgrade) => return Err(Error::Upgrade),
        (101, _) | (200..=299, Method::Connect) => Framing::Tunnel,
        (100..=199 | 204 | 304, _) | (_, Method::Head) => Framing::None,
        _ => declared.unwrap_or(Framing::UntilClose),
    };
    head.upgrade = head.status == 101;
    Ok(Some(finish(head, &facts, consumed, framing)))
}

#[inline]
fn finish(head: &mut Head, facts: &Facts, consumed: usize, framing: Framing) -> Parsed {
    let http10 = head.version == Version::Http10;
    // Another hop may have framed these differently, so nothing after them is trusted (RFC 9112, 6.1).
    let suspect = facts.chunked && (http10 || facts.length.is_some());
    if suspect {
        head.remove("content-length");
    }
    (head.body, head.ends_with_close) = (framing.body_size(), framing == Framing::UntilClose);
    let wanted = !facts.close && (facts.keep_alive || !http10);
    let delimited = !matches!(framing, Framing::UntilClose | Framing::Tunnel);
    Parsed { consumed, framing, keep_alive: wanted && delimited && !suspect }
}

#[cold]
fn syntax_error(error: httparse::Error) -> Error {
    match error {
        httparse::Error::HeaderName => Error::FieldName,
        httparse::Error::HeaderValue => Error::FieldValue,
        httparse::Error::NewLine => Error::LineEnding,
        httparse::Error::Status => Error::StatusLine,
        httparse::Error::Token => Error::RequestLine,
        httparse::Error::TooManyHeaders => Error::TooManyFields,
        httparse::Error::Version => Error::Version,
    }
}
