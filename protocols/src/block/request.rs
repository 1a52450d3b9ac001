//! A request's pseudo-fields, made into a method, a target and `host`.
//!
//! Each is validated on its own before any is joined to another, so none can spill into the next.

use super::Asked;
use super::fields::{Fields, Flaw};
use crate::h1::{Authority, is_scheme};
use crate::message::{BodySize, Field, Head, Method, Span, syntax};

const BAD_REQUEST: Flaw = Flaw::Status(400);

/// Completes `head`, which holds the block's other fields. `end` says that no body follows.
///
/// With `:authority` the target is absolute, and `host` repeats it whatever the client put there.
/// Extended CONNECT becomes the upgrade that means the same in HTTP/1.1.
#[inline]
pub(crate) fn assemble(fields: &Fields, end: bool, head: &mut Head) -> Result<Asked, Flaw> {
    let method = fields.method.filter(|_| fields.status.is_none()).ok_or(Flaw::Malformed)?;
    (head.method, head.method_name) = (Method::from_bytes(head.text(method)), method);
    let asked = match (head.method, fields.protocol) {
        (Method::Connect, None) => Asked::Connect,
        (Method::Connect, Some(_)) => Asked::Upgrade,
        (_, Some(_)) => return Err(Flaw::Malformed),
        (Method::Head, None) => Asked::Head,
        (Method::Other, None) if !syntax::is_token(head.text(method)) => return Err(BAD_REQUEST),
        _ => Asked::Plain,
    };
    let host = match asked {
        Asked::Connect => Some(set_tunnel_target(fields, head)?),
        _ => set_target(fields, head)?,
    };
    if let Some(value) = host {
        let name = head.store(b"host").map_err(|_| BAD_REQUEST)?;
        head.fields.insert(0, Field { name, value });
    }
    if let Some(protocol) = fields.protocol {
        make_upgrade(protocol, head)?;
    }
    head.body = match asked {
        Asked::Plain | Asked::Head => fields.body(end)?,
        _ if matches!(fields.length, Some(1..)) => return Err(BAD_REQUEST),
        _ => BodySize::None,
    };
    head.expects_continue = fields.expects_continue && !end;
    Ok(asked)
}

/// Returns the value for `host`.
#[inline]
fn set_target(fields: &Fields, head: &mut Head) -> Result<Option<Span>, Flaw> {
    let (scheme, path) = fields.scheme.zip(fields.path).ok_or(Flaw::Malformed)?;
    let is_whole_server = match head.text(path) {
        [b'/', ..] => false,
        b"*" if head.method == Method::Options => true,
        b"*" => return Err(BAD_REQUEST),
        _ => return Err(Flaw::Malformed),
    };
    if !is_scheme(head.text(scheme)) || !syntax::is_target(head.text(path)) {
        return Err(BAD_REQUEST);
    }
    head.target = path;
    let Some(authority) = fields.authority else {
        let is_valid = fields.host.is_none_or(|host| syntax::is_authority(head.text(host)));
        return if is_valid && !fields.has_other_host { Ok(fields.host) } else { Err(BAD_REQUEST) };
    };
    head.arena[scheme.range()].make_ascii_lowercase();
    let default_port: &[u8] = match head.text(scheme) {
        b"http" => b"80",
        b"https" => b"443",
        _ => b"",
    };
    let parts = parse_authority(head.text(authority))?;
    let host = match parts.port_or(default_port) == default_port {
        true => Span::within(&head.arena, parts.host),
        false => authority,
    };
    if !is_whole_server {
        let start = head.arena.len();
        head.arena.extend_from_within(scheme.range());
        head.arena.extend_from_slice(b"://");
        head.arena.extend_from_within(host.range());
        head.arena.extend_from_within(path.range());
        (head.target, head.has_implied_origin) = (Span::new(start..head.arena.len()), true);
    }
    Ok(Some(host))
}

/// Returns the value for `host`, which as in HTTP/1 leaves out a well-known port.
fn set_tunnel_target(fields: &Fields, head: &mut Head) -> Result<Span, Flaw> {
    let (None, None, Some(authority)) = (fields.scheme, fields.path, fields.authority) else {
        return Err(Flaw::Malformed);
    };
    head.target = authority;
    let parts = parse_authority(head.text(authority))?;
    match parts.port_or(b"") {
        b"" => Err(BAD_REQUEST),
        b"80" | b"443" => Ok(Span::within(&head.arena, parts.host)),
        _ => Ok(authority),
    }
}

#[inline]
fn parse_authority(text: &[u8]) -> Result<Authority<'_>, Flaw> {
    Authority::parse(text).filter(|parts| !parts.host.is_empty()).ok_or(BAD_REQUEST)
}

fn make_upgrade(protocol: Span, head: &mut Head) -> Result<(), Flaw> {
    let name = head.text(protocol);
    // HTTP/2 in a tunnel would carry requests past every rule.
    let is_http2 = name.eq_ignore_ascii_case(b"h2c") || name.eq_ignore_ascii_case(b"h2");
    if is_http2 || !syntax::is_token(name) {
        return Err(Flaw::Malformed);
    }
    (head.method, head.upgrade) = (Method::Get, true);
    head.append("connection", "upgrade").map_err(|_| BAD_REQUEST)?;
    let name = head.store(b"upgrade").map_err(|_| BAD_REQUEST)?;
    head.fields.push(Field { name, value: protocol });
    Ok(())
}
