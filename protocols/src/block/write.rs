//! Heads, written as blocks of fields. Every function appends to `out`.

use super::Asked;
use super::fields::is_connection_specific;
use crate::h1::{is_allowed_in_trailers, split_absolute};
use crate::message::{BodySize, Head, Method, syntax};

/// The items of `connection` that each field is compared with.
const MAX_OPTIONS: usize = 16;

/// HPACK or QPACK.
pub(crate) trait Compression {
    const FIELD: fn(&[u8], &[u8], &mut Vec<u8>);
    const STATUS: fn(u16, &mut Vec<u8>);
}

/// Writes a request. An upgrade becomes extended CONNECT, for the first protocol that it names.
///
/// `:authority` comes from an absolute target, or else from `host`. A target without a scheme gets
/// `https`, as in HAProxy.
#[inline]
pub(crate) fn request<C: Compression>(head: &Head, out: &mut Vec<u8>) -> Asked {
    let protocol = head.upgrade.then(|| head.upgrade_protocol()).flatten();
    let asked = match head.method {
        Method::Connect => Asked::Connect,
        _ if protocol.is_some() => Asked::Upgrade,
        Method::Head => Asked::Head,
        _ => Asked::Plain,
    };
    let is_tunnel = matches!(asked, Asked::Connect | Asked::Upgrade);
    C::FIELD(b":method", if is_tunnel { b"CONNECT" } else { head.method_bytes() }, out);
    if asked == Asked::Connect {
        C::FIELD(b":authority", head.target(), out);
    } else {
        target::<C>(head, out);
        protocol.inspect(|protocol| C::FIELD(b":protocol", protocol, out));
    }
    fields::<C>(head, out, |name, value| match name {
        b"host" | b"content-length" | b"http2-settings" => false,
        b"te" => value.eq_ignore_ascii_case(b"trailers"),
        b"sec-websocket-key" => !is_tunnel,
        _ => true,
    });
    if !is_tunnel {
        length::<C>(head.body, out);
    }
    asked
}

/// Writes a response with this status. Only one that describes a body it does not carry keeps its
/// own `content-length`.
#[inline]
pub(crate) fn response<C: Compression>(head: &Head, status: u16, asked: Asked, out: &mut Vec<u8>) {
    let is_tunnel = matches!((asked, status), (Asked::Connect | Asked::Upgrade, 200..300));
    let has_length = !is_tunnel && !matches!(status, ..200 | 204);
    let is_known = matches!(head.body, BodySize::Known(_));
    let keeps_length = has_length && (status == 304 || (asked == Asked::Head && !is_known));
    C::STATUS(status, out);
    fields::<C>(head, out, |name, _| match name {
        b"content-length" => keeps_length,
        b"te" => false,
        b"sec-websocket-accept" => !is_tunnel,
        _ => true,
    });
    if has_length && !keeps_length {
        length::<C>(head.body, out);
    }
}

pub(crate) fn trailers<C: Compression>(head: &Head, out: &mut Vec<u8>) {
    fields::<C>(head, out, |name, _| is_allowed_in_trailers(name));
}

#[inline]
fn target<C: Compression>(head: &Head, out: &mut Vec<u8>) {
    let whole = head.target();
    let absolute = if whole.starts_with(b"/") { None } else { split_absolute(whole) };
    let (scheme, authority, path) = absolute.unwrap_or_else(|| {
        (b"https", head.get("host").map(syntax::trim).unwrap_or_default(), whole)
    });
    C::FIELD(b":scheme", scheme, out);
    if !authority.is_empty() {
        C::FIELD(b":authority", authority, out);
    }
    match path {
        [] if head.method == Method::Options => C::FIELD(b":path", b"*", out),
        [] | [b'?', ..] => C::FIELD(b":path", &[b"/", path].concat(), out),
        _ => C::FIELD(b":path", path, out),
    }
}

#[inline]
fn length<C: Compression>(body: BodySize, out: &mut Vec<u8>) {
    if let BodySize::Known(length) = body {
        C::FIELD(b"content-length", itoa::Buffer::new().format(length).as_bytes(), out);
    }
}

/// Writes the fields that are `wanted`, less those that concern one HTTP/1 connection.
///
/// `connection` can name more of those, but only among the fields that came with it. Otherwise a
/// client could have a field removed that a rule has added, such as `x-forwarded-for`.
#[inline]
fn fields<C: Compression>(head: &Head, out: &mut Vec<u8>, wanted: impl Fn(&[u8], &[u8]) -> bool) {
    let names_others = head.get("connection").is_some();
    let is_named = |name: &[u8]| {
        let mut options = head.get_all("connection").flat_map(syntax::list).take(MAX_OPTIONS);
        name != b"te" && options.any(|option| option.eq_ignore_ascii_case(name))
    };
    for field in &head.fields {
        let (name, value) = (head.text(field.name), syntax::trim(head.text(field.value)));
        let is_local = is_connection_specific(name)
            || (names_others && head.came_in_http1(field) && is_named(name));
        if !is_local && wanted(name, value) {
            C::FIELD(name, value, out);
        }
    }
}
