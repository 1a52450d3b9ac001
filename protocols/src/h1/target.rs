//! The request target: its form for the method (RFC 9112, 3.2), and its agreement with `host`.

use super::Error;
use super::fields::Facts;
use crate::message::{Field, Head, Method, Span, syntax};

/// Validates the target and `host`, and normalises an absolute or CONNECT target's port.
#[inline]
pub(super) fn check(head: &mut Head, facts: &Facts) -> Result<(), Error> {
    if facts.host.is_some_and(|index| !syntax::is_authority(head.text(head.fields[index].value))) {
        return Err(Error::Host);
    }
    let target = head.target();
    if !syntax::is_target(target) {
        return Err(Error::Target);
    }
    match (head.method, target) {
        (Method::Connect, _) => check_connect(head, facts.host),
        (_, [b'/', ..]) | (Method::Options, b"*") => Ok(()),
        _ => check_absolute(head, facts.host),
    }
}

fn check_connect(head: &mut Head, host: Option<usize>) -> Result<(), Error> {
    let authority = Authority::parse(head.target()).ok_or(Error::Target)?;
    let port = authority.port_or(b"");
    if authority.host.is_empty() || port.is_empty() {
        return Err(Error::Target);
    }
    let default_port = if matches!(port, b"80" | b"443") { port } else { b"" };
    let Some(index) = host else {
        let normal = if port == default_port { authority.host } else { head.target() };
        return add_host(head, Span::within(&head.arena, normal));
    };
    let field = authority.agree(head.text(head.fields[index].value), default_port)?;
    if field.port == Some(default_port) {
        head.fields[index].value = Span::within(&head.arena, field.host);
    }
    Ok(())
}

fn check_absolute(head: &mut Head, host: Option<usize>) -> Result<(), Error> {
    let target = head.target();
    let (scheme, text, rest) = split_absolute(target).ok_or(Error::Target)?;
    let authority = Authority::parse(text).ok_or(Error::Target)?;
    let default_port: &[u8] = match scheme {
        _ if scheme.eq_ignore_ascii_case(b"http") => b"80",
        _ if scheme.eq_ignore_ascii_case(b"https") => b"443",
        _ => b"",
    };
    if let Some(index) = host {
        authority.agree(head.text(head.fields[index].value), default_port)?;
    }

    let drop_port = authority.port.is_some() && authority.port_or(default_port) == default_port;
    // An empty path in OPTIONS stands for `*`.
    let whole_server = rest.is_empty() && head.method == Method::Options;
    let add_slash = !rest.starts_with(b"/") && !whole_server;
    let normal = if drop_port { authority.host } else { text };
    let front_len = target.len() - rest.len() - (text.len() - normal.len());
    let (normal, rest) = (Span::within(&head.arena, normal), Span::within(&head.arena, rest));
    if drop_port || add_slash {
        let (old, new) = (head.target.range().start, head.arena.len());
        head.arena.extend_from_within(old..old + front_len);
        head.arena.extend(add_slash.then_some(b'/'));
        head.arena.extend_from_within(rest.range());
        head.target = Span::new(new..head.arena.len());
    }
    match host {
        Some(index) if drop_port => head.fields[index].value = normal,
        Some(_) => {}
        None => add_host(head, normal)?,
    }
    Ok(())
}

/// Rules that route on `host` must see the name that the server will act on.
fn add_host(head: &mut Head, value: Span) -> Result<(), Error> {
    let name = head.store(b"host").map_err(|_| Error::HeadTooLarge)?;
    head.fields.push(Field { name, value });
    Ok(())
}

/// Splits `scheme://[userinfo@]authority[rest]` into scheme, authority and rest.
pub(crate) fn split_absolute(target: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let (scheme, after) = target.split_at(memchr::memchr(b':', target)?);
    if !is_scheme(scheme) {
        return None;
    }
    let after = after.strip_prefix(b"://")?;
    let (authority, rest) =
        after.split_at(memchr::memchr2(b'/', b'?', after).unwrap_or(after.len()));
    match memchr::memchr(b'@', authority) {
        Some(at) if !syntax::is_authority(&authority[..at]) => None,
        Some(at) => Some((scheme, &authority[at + 1..], rest)),
        None => Some((scheme, authority, rest)),
    }
}

#[inline]
pub(crate) fn is_scheme(text: &[u8]) -> bool {
    let in_scheme = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    text.first().is_some_and(u8::is_ascii_alphabetic) && text.iter().all(in_scheme)
}

/// The target as it is sent: without a scheme and an authority that were only implied.
#[inline]
pub(super) fn on_the_wire(head: &Head) -> &[u8] {
    match head.has_implied_origin.then(|| split_absolute(head.target())) {
        Some(Some((_, _, path @ [b'/', ..]))) => path,
        _ => head.target(),
    }
}

/// `host[:port]`, where the port may be empty.
pub(crate) struct Authority<'a> {
    pub host: &'a [u8],
    port: Option<&'a [u8]>,
}

impl<'a> Authority<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let host_len = match text {
            [b'[', ..] => memchr::memchr(b']', text)? + 1,
            _ => memchr::memchr(b':', text).unwrap_or(text.len()),
        };
        let (host, port) = match text.split_at(host_len) {
            (host, []) => (host, None),
            (host, [b':', port @ ..]) if port.iter().all(u8::is_ascii_digit) => (host, Some(port)),
            _ => return None,
        };
        syntax::is_authority(host).then_some(Self { host, port })
    }

    pub fn port_or(&self, default: &'a [u8]) -> &'a [u8] {
        self.port.filter(|port| !port.is_empty()).unwrap_or(default)
    }

    /// Parses a `host` field, which must name the same host and port as this.
    fn agree(&self, field: &'a [u8], default_port: &'a [u8]) -> Result<Self, Error> {
        let field = Self::parse(field).ok_or(Error::Host)?;
        let same = self.host.eq_ignore_ascii_case(field.host)
            && self.port_or(default_port) == field.port_or(default_port);
        if same { Ok(field) } else { Err(Error::HostConflict) }
    }
}
