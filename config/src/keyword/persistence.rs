//! Keeping a client with one server.

use std::sync::Arc;

use super::args::set;
use super::declaration::SERVER_SIDE;
use super::{Args, Keyword, Place, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Cookie, CookieMode};

const MAX_TEXT_BYTES: usize = 1024;
const OPTIONS: [&str; 14] = [
    "rewrite", "insert", "prefix", "indirect", "nocache", "postonly", "preserve", "httponly",
    "secure", "domain", "maxidle", "maxlife", "dynamic", "attr",
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "cookie",
        SERVER_SIDE,
        Value::Words("NAME [rewrite|insert|prefix] [OPTION...]"),
        "Keep clients with their server by this cookie: see [backends.md](backends.md#persistence).",
        |proxy, args| set(&mut proxy.backend.persistence.cookie, cookie(args).map(Arc::new)),
    ),
    Keyword::server("cookie", Value::Text("VALUE"), "The cookie's value for this server.", |server, args| {
        set(&mut server.cookie, args.parse(|text| part(text, b";,|~ ")).map(Arc::from))
    }),
    Keyword::proxy(
        "dynamic-cookie-key",
        SERVER_SIDE,
        Value::Text("SECRET"),
        "With `cookie ... dynamic`: make each server's value from this, its address and its port.",
        |proxy, args| {
            set(&mut proxy.backend.persistence.dynamic_key, args.text("a key", MAX_TEXT_BYTES).map(Arc::from))
        },
    ),
    Keyword::proxy(
        "persist",
        SERVER_SIDE,
        Value::Text("rdp-cookie[(NAME)]"),
        "Send an RDP client to the server that its routing token names.",
        |proxy, args| {
            let name = args.parse(|text| match text.strip_prefix("rdp-cookie") {
                Some("") => Ok("msts".into()),
                rest => {
                    let name = rest.and_then(|rest| rest.strip_prefix('(')?.strip_suffix(')'));
                    part(name.ok_or_else(|| Invalid::new("expected `rdp-cookie` or `rdp-cookie(NAME)`"))?, b"=")
                }
            });
            set(&mut proxy.backend.persistence.rdp_cookie, name.map(Arc::from))
        },
    ),
    Keyword::proxy(
        "option persist",
        SERVER_SIDE,
        Value::Flag,
        "Try the server that a cookie names even if it is down.",
        |proxy, args| set(&mut proxy.backend.persistence.ignores_health, args.flag()),
    ),
    Keyword::proxy(
        "force-persist",
        &[Place::Backend, Place::Listen],
        Value::Words("if|unless CONDITION"),
        "Such requests go to the server that they name even if it is down or in maintenance, and to no other.",
        |proxy, args| args.line().map(|line| proxy.rules.force_persist.push(line)),
    )
    .repeating(),
    Keyword::proxy(
        "ignore-persist",
        &[Place::Backend, Place::Listen],
        Value::Words("if|unless CONDITION"),
        "Such requests are balanced, whatever cookie they have, and get none.",
        |proxy, args| args.line().map(|line| proxy.rules.ignore_persist.push(line)),
    )
    .repeating(),
    Keyword::proxy(
        "option prefer-last-server",
        SERVER_SIDE,
        Value::Flag,
        "Send a connection's next request to the same server, if that has room and no hash decides.",
        |proxy, args| set(&mut proxy.backend.persistence.prefers_last, args.flag()),
    ),
];

fn cookie(args: &mut Args) -> Result<Cookie, Problem> {
    let name = args.parse(|text| part(text, b";,= "))?;
    let mut cookie = Cookie { name, ..Cookie::default() };
    // Browsers take them in any order. This is the one that HAProxy sends.
    let mut attributes: [String; 4] = Default::default();
    let seconds = |args: &mut Args| {
        args.parse(|text| number::time(text, "s"))
            .map(|time| Some(time).filter(|time| !time.is_zero()))
    };
    while let Some(word) = args.optional() {
        let mut mode = CookieMode::Passive;
        match word.parse(|text| value::choice(text, &OPTIONS.map(|name| (name, name))))? {
            "rewrite" => mode = CookieMode::Rewrite,
            "insert" => mode = CookieMode::Insert,
            "prefix" => mode = CookieMode::Prefix,
            "indirect" => cookie.is_indirect = true,
            "nocache" => cookie.forbids_caching = true,
            "postonly" => cookie.is_post_only = true,
            "preserve" => cookie.preserves = true,
            "dynamic" => cookie.is_dynamic = true,
            "maxidle" => cookie.max_idle = seconds(args)?,
            "maxlife" => cookie.max_life = seconds(args)?,
            "domain" => {
                attributes[0] += &format!("; domain={}", args.parse(|text| part(text, b";, "))?)
            }
            "httponly" => attributes[1] = "; HttpOnly".into(),
            "secure" => attributes[2] = "; Secure".into(),
            _ => attributes[3] += &format!("; {}", args.parse(|text| part(text, b";"))?),
        }
        if mode != CookieMode::Passive
            && std::mem::replace(&mut cookie.mode, mode) != CookieMode::Passive
        {
            return Err(args.invalid("takes only one of `rewrite`, `insert` and `prefix`"));
        }
    }
    cookie.attributes = format!("; path=/{}", attributes.concat());
    match cookie.mode {
        CookieMode::Insert => Ok(cookie),
        CookieMode::Rewrite if cookie.is_indirect => {
            Err(args.invalid("cannot be both `rewrite` and `indirect`"))
        }
        _ if cookie.preserves && !cookie.is_indirect => {
            Err(args.invalid("takes `preserve` only with `insert` or `indirect`"))
        }
        _ if cookie.max_idle.or(cookie.max_life).is_some() => {
            Err(args.invalid("takes `maxidle` and `maxlife` only with `insert`"))
        }
        _ => Ok(cookie),
    }
}

/// Text that can stand in a cookie, with none of the `delimiters`.
fn part(text: &str, delimiters: &[u8]) -> Result<String, Invalid> {
    match text.bytes().find(|byte| byte.is_ascii_control() || delimiters.contains(byte)) {
        Some(byte) => Err(Invalid::new(format!(
            "`{}` cannot stand in this part of a cookie",
            byte.escape_ascii()
        ))),
        None => value::bounded(text, "this part of a cookie", MAX_TEXT_BYTES),
    }
}
