//! The keywords that hold rules. Their words are kept as written, for the rule compiler.

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE};
use super::token;
use super::{Args, Keyword, Place, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::{Capture, CaptureKind, Line, Word, value};

const FRONTENDS: &[Place] = &[Place::Frontend, Place::Listen];
const RULE: Value = Value::Words("ACTION [if|unless CONDITION]");

const MAX_CAPTURE_BYTES: i64 = 65535;
const MAX_CAPTURES: usize = 1024;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "acl",
        ANY_PROXY,
        Value::NamedWords("NAME", "CRITERION [FLAGS] [PATTERN...]"),
        "Name a test for use in conditions. Lines with the same name are alternatives.",
        acl,
    )
    .repeating(),
    Keyword::proxy(
        "tcp-request connection",
        CLIENT_SIDE,
        RULE,
        "A rule for each connection, as it is accepted.",
        |proxy, args| push(&mut proxy.rules.tcp_request_connection, args),
    )
    .repeating(),
    Keyword::proxy(
        "tcp-request session",
        CLIENT_SIDE,
        RULE,
        "A rule for each connection, once its handshakes are done.",
        |proxy, args| push(&mut proxy.rules.tcp_request_session, args),
    )
    .repeating(),
    Keyword::proxy(
        "tcp-request content",
        ANY_PROXY,
        RULE,
        "A rule on the first bytes that a client sends.",
        |proxy, args| push(&mut proxy.rules.tcp_request_content, args),
    )
    .repeating(),
    Keyword::proxy(
        "tcp-request inspect-delay",
        ANY_PROXY,
        Value::Time,
        "How long `tcp-request content` rules may wait for the bytes that they test.",
        |proxy, args| {
            proxy.frontend.request_inspect_delay = args.timeout()?;
            proxy.backend.request_inspect_delay = proxy.frontend.request_inspect_delay;
            Ok(())
        },
    ),
    Keyword::proxy(
        "tcp-response content",
        SERVER_SIDE,
        RULE,
        "A rule on the first bytes that a server sends.",
        |proxy, args| push(&mut proxy.rules.tcp_response_content, args),
    )
    .repeating(),
    Keyword::proxy(
        "tcp-response inspect-delay",
        SERVER_SIDE,
        Value::Time,
        "How long `tcp-response content` rules may wait for the bytes that they test.",
        |proxy, args| set(&mut proxy.backend.response_inspect_delay, args.timeout()),
    ),
    Keyword::proxy("http-request", ANY_PROXY, RULE, "A rule for each request.", |proxy, args| {
        push(&mut proxy.rules.http_request, args)
    })
    .repeating(),
    Keyword::proxy(
        "http-response",
        ANY_PROXY,
        RULE,
        "A rule for each response from a server.",
        |proxy, args| push(&mut proxy.rules.http_response, args),
    )
    .repeating(),
    Keyword::proxy(
        "http-after-response",
        ANY_PROXY,
        RULE,
        "A last rule for each response, Ringway's own included.",
        |proxy, args| push(&mut proxy.rules.http_after_response, args),
    )
    .repeating(),
    Keyword::proxy(
        "redirect",
        &[Place::Frontend, Place::Backend, Place::Listen],
        Value::Words("location|prefix|scheme TARGET [OPTIONS] [if|unless CONDITION]"),
        "Answer with a redirect. These run after the `http-request` rules.",
        |proxy, args| push(&mut proxy.rules.redirect, args),
    )
    .repeating(),
    Keyword::proxy(
        "use_backend",
        FRONTENDS,
        Value::Words("BACKEND [if|unless CONDITION]"),
        "Choose a backend, by name or by a log format. The first rule that matches wins.",
        |proxy, args| push(&mut proxy.rules.use_backend, args),
    )
    .repeating(),
    Keyword::proxy(
        "use-server",
        &[Place::Backend, Place::Listen],
        Value::Words("SERVER if|unless CONDITION"),
        "Choose a server, by name or by a log format, in place of balancing.",
        |proxy, args| push(&mut proxy.rules.use_server, args),
    )
    .repeating(),
    Keyword::proxy(
        "monitor-uri",
        CLIENT_SIDE,
        Value::Text("URI"),
        "Answer requests for exactly this URI with a 200, without a server or a log line.",
        |proxy, args| set(&mut proxy.frontend.monitor_uri, args.text("a URI", 16384)),
    ),
    Keyword::proxy(
        "monitor fail",
        FRONTENDS,
        Value::Words("if|unless CONDITION"),
        "When `monitor-uri` answers with a 503 instead.",
        |proxy, args| push(&mut proxy.rules.monitor_fail, args),
    )
    .repeating(),
    Keyword::proxy(
        "capture request header",
        FRONTENDS,
        Value::Words("NAME len LENGTH"),
        "Keep the start of a request field's last value, for logs and `capture.req.hdr`.",
        |proxy, args| capture(proxy, CaptureKind::RequestHeader, field_name(args)?, args),
    )
    .repeating(),
    Keyword::proxy(
        "capture response header",
        FRONTENDS,
        Value::Words("NAME len LENGTH"),
        "Keep the start of a response field's last value, for logs and `capture.res.hdr`.",
        |proxy, args| capture(proxy, CaptureKind::ResponseHeader, field_name(args)?, args),
    )
    .repeating(),
    Keyword::proxy(
        "capture cookie",
        FRONTENDS,
        Value::Words("PREFIX len LENGTH"),
        "Log the first cookie whose `name=value` starts like this, in both directions.",
        |proxy, args| {
            proxy.rules.captures.retain(|capture| capture.kind != CaptureKind::Cookie);
            capture(proxy, CaptureKind::Cookie, args.word()?.clone(), args)
        },
    ),
    Keyword::proxy(
        "declare capture",
        FRONTENDS,
        Value::Words("request|response len LENGTH"),
        "Make a slot for rules to fill with `capture ... id`. Slots are numbered from 0.",
        |proxy, args| {
            let sides =
                [("request", CaptureKind::RequestSlot), ("response", CaptureKind::ResponseSlot)];
            capture(proxy, args.choice(&sides)?, Word::new("", args.span()), args)
        },
    )
    .repeating(),
];

fn push(lines: &mut Vec<Line>, args: &mut Args) -> Result<(), Problem> {
    lines.push(args.line()?);
    Ok(())
}

fn acl(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let line = args.line()?;
    line.words[0].parse(value::name)?;
    if line.words.len() < 2 {
        return Err(args.missing());
    }
    proxy.rules.acl.push(line);
    Ok(())
}

fn field_name(args: &mut Args) -> Result<Word, Problem> {
    let word = args.word()?;
    word.parse(token).map(|_| word.clone())
}

fn capture(
    proxy: &mut Proxy,
    kind: CaptureKind,
    name: Word,
    args: &mut Args,
) -> Result<(), Problem> {
    args.choice(&[("len", ())])?;
    let len = args.number_in(1..=MAX_CAPTURE_BYTES)?;
    if proxy.rules.captures.len() == MAX_CAPTURES {
        let message = format!("a frontend may have at most {MAX_CAPTURES} captures");
        return Err(Invalid::new(message).at(args.span()));
    }
    proxy.rules.captures.push(Capture { kind, name, len });
    Ok(())
}
