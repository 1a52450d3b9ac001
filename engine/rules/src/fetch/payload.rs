//! Fetches of bodies, and of the bytes of a TCP stream.

use ringway_protocols::message::BodySize;

use super::{FetchKeyword, Made, binary, fetch, flag, number, text};
use crate::Scope;
use crate::Side::{self, Request, Response};
use crate::Type::{Bin, Bool, Int, Str};
use crate::arguments::Arguments;

const PAYLOAD: &str = "(OFFSET,LENGTH)";
const COUNTED: &str = "(OFFSET,WIDTH[,START])";

pub const FETCHES: &[FetchKeyword] = &[
    fetch("req.body", "", Bin, "The part of the request's body that has been gathered.", |arguments| body(arguments, Request)).of(Request),
    fetch("res.body", "", Bin, "The part of the response's body that has been gathered.", |arguments| body(arguments, Response)).of(Response),
    fetch("req.body_len", "", Int, "The length of `req.body`.", |arguments| length(arguments, Request)).of(Request),
    fetch("res.body_len", "", Int, "The length of `res.body`.", |arguments| length(arguments, Response)).of(Response),
    fetch("req.body_size", "", Int, "The request body's announced length, or else that of `req.body`.", |arguments| size(arguments, Request)).of(Request),
    fetch("res.body_size", "", Int, "The response body's announced length, or else that of `res.body`.", |arguments| size(arguments, Response)).of(Response),
    fetch("req.len", "", Int, "How many bytes of the request have been gathered.", |arguments| gathered(arguments, Request)).of(Request),
    fetch("res.len", "", Int, "How many bytes of the response have been gathered.", |arguments| gathered(arguments, Response)).of(Response),
    fetch("req.payload", PAYLOAD, Bin, "Bytes from the client. A length of 0 is all that are there.", |arguments| payload(arguments, Some(Request))).of(Request),
    fetch("res.payload", PAYLOAD, Bin, "Bytes from the server. A length of 0 is all that are there.", |arguments| payload(arguments, Some(Response))).of(Response),
    fetch("payload", PAYLOAD, Bin, "`req.payload` or `res.payload`, by the rule's side.", |arguments| payload(arguments, None)),
    fetch("req.payload_lv", COUNTED, Bin, "Bytes from the client, whose count stands at an offset. A signed start is relative to the count's end.", |arguments| {
        counted(arguments, Some(Request))
    })
    .of(Request),
    fetch("res.payload_lv", COUNTED, Bin, "The same, from the server.", |arguments| counted(arguments, Some(Response))).of(Response),
    fetch("payload_lv", COUNTED, Bin, "`req.payload_lv` or `res.payload_lv`, by the rule's side.", |arguments| counted(arguments, None)),
    fetch("req.proto_http", "", Bool, "Whether the client has sent a valid HTTP request head, or the HTTP/2 preface.", |_| {
        flag(|scope| Some(scope.txn.request.has_head || scope.txn.request.data.starts_with(ringway_protocols::h2::PREFACE) || scope.head(Request).is_some()))
    }),
    fetch("req.rdp_cookie", "([NAME])", Str, "The cookie of an RDP connection request.", |arguments| {
        let name = arguments.bytes(0);
        text(move |scope| rdp_cookie(scope, &name))
    })
    .of(Request),
    fetch("req.rdp_cookie_cnt", "([NAME])", Int, "1 if there is such an RDP cookie, and else 0.", |arguments| {
        let name = arguments.bytes(0);
        number(move |scope| Some(u8::from(rdp_cookie(scope, &name).is_some())))
    })
    .of(Request),
    fetch("distcc_param", "(TOKEN[,OCCURRENCE])", Int, "The parameter of a token of the distcc protocol.", |arguments| {
        let (token, occurrence) = (arguments.bytes(0), arguments.optional_integer(1, 0..=65535)?.unwrap_or(1));
        number(move |scope| Some(distcc(scope, &token, occurrence)?.0))
    }),
    fetch("distcc_body", "(TOKEN[,OCCURRENCE])", Bin, "The body of a token of the distcc protocol.", |arguments| {
        let (token, occurrence) = (arguments.bytes(0), arguments.optional_integer(1, 0..=65535)?.unwrap_or(1));
        binary(move |scope| Some(distcc(scope, &token, occurrence)?.1))
    }),
];

/// What has been gathered so far, which may yet grow.
fn so_far<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    scope.wants_more(side);
    scope.data(side)
}

fn body(arguments: &mut Arguments, side: Side) -> Made {
    arguments.compiler.needs.body = true;
    binary(move |scope| scope.head(side).and(so_far(scope, side)))
}

fn length(arguments: &mut Arguments, side: Side) -> Made {
    arguments.compiler.needs.body = true;
    number(move |scope| Some(scope.head(side).and(so_far(scope, side))?.len()))
}

fn size(arguments: &mut Arguments, side: Side) -> Made {
    arguments.compiler.needs.body = true;
    number(move |scope| match scope.head(side)?.body {
        BodySize::Known(length) => Some(length),
        _ => Some(so_far(scope, side)?.len() as u64),
    })
}

fn gathered(arguments: &mut Arguments, side: Side) -> Made {
    arguments.compiler.needs.body = true;
    number(move |scope| {
        let head = scope.txn.facts.is_http.then(|| scope.head(side)).flatten();
        Some(so_far(scope, side)?.len() + head.map_or(0, crate::program::head_bytes))
    })
}

fn slice<'a>(scope: &Scope<'a>, side: Side, start: usize, len: usize) -> Option<&'a [u8]> {
    let found = scope.data(side)?.get(start..start.checked_add(len)?);
    if found.is_none() && start + len <= scope.limit() {
        scope.wants_more(side);
    }
    found
}

fn payload(arguments: &mut Arguments, side: Option<Side>) -> Made {
    arguments.compiler.needs.body = true;
    let (start, len) =
        (arguments.integer(0, 0..=1 << 30)? as usize, arguments.integer(1, 0..=1 << 30)? as usize);
    binary(move |scope| match (side.unwrap_or(scope.side), len) {
        (side, 0) => so_far(scope, side)?.get(start..),
        (side, _) => slice(scope, side, start, len),
    })
}

fn counted(arguments: &mut Arguments, side: Option<Side>) -> Made {
    arguments.compiler.needs.body = true;
    let (offset, width) = (arguments.integer(0, 0..=1 << 30)?, arguments.integer(1, 1..=8)?);
    let start = match arguments.text(2)? {
        "" => offset + width,
        text if text.starts_with(['+', '-']) => {
            offset + width + arguments.integer(2, -offset - width..=1 << 30)?
        }
        _ => arguments.integer(2, 0..=1 << 30)?,
    };
    binary(move |scope| {
        let side = side.unwrap_or(scope.side);
        let count = slice(scope, side, offset as usize, width as usize)?;
        slice(
            scope,
            side,
            start as usize,
            count.iter().fold(0, |len, &byte| len << 8 | usize::from(byte)),
        )
    })
}

/// `Cookie: NAME=VALUE` and CRLF, behind the 11 bytes of the TPKT and X.224 headers.
pub fn rdp_cookie<'a>(scope: &Scope<'a>, name: &[u8]) -> Option<&'a [u8]> {
    slice(scope, Request, 11, 7).filter(|label| label.eq_ignore_ascii_case(b"cookie:"))?;
    let rest = &scope.data(Request)?[18..];
    let Some(end) = memchr::memmem::find(rest, b"\r\n") else {
        scope.wants_more(Request);
        return None;
    };
    let line = rest[..end].trim_ascii_start();
    let (found, value) = line.split_at(memchr::memchr(b'=', line)?);
    (name.is_empty() || found.eq_ignore_ascii_case(name)).then_some(&value[1..])
}

/// Each token is four letters and eight hex digits. For most, those count the bytes of a body.
fn distcc<'a>(scope: &Scope<'a>, wanted: &[u8], mut occurrence: i64) -> Option<(u32, &'a [u8])> {
    let mut at = 0;
    loop {
        let (token, digits) = slice(scope, scope.side, at, 12)?.split_at(4);
        let parameter = u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
        let has_body =
            [b"ARGV", b"DOTI", b"SERR", b"SOUT", b"DOTO"].iter().any(|known| token == *known);
        let len = if has_body { parameter as usize } else { 0 };
        at += 12;
        occurrence -= i64::from(token == wanted);
        if token == wanted && occurrence <= 0 {
            let rest = &scope.data(scope.side)?[at..];
            return Some((parameter, slice(scope, scope.side, at, len).unwrap_or(rest)));
        }
        at += len;
    }
}
