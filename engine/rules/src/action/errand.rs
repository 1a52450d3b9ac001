//! `forward-auth` and `mirror`, which send a request of Ringway's own to another backend.

use std::sync::Arc;
use std::time::Duration;

use ringway_config::{Invalid, Mode, Problem, parse_time};
use ringway_protocols::message::{BodySize, Head};

use super::phases::REQUEST;
use super::{ActionKeyword, Cause, Parsed, Parser, Parts, Verdict, act, effect, keyword};
use crate::format::{Format, Use};
use crate::program::Context;

const AUTH_TIMEOUT: Duration = Duration::from_secs(5);
/// The most copies of one request.
const MAX_MIRRORS: usize = 8;

/// What would have the service answer for a body, a part or a cached copy; and what says where a
/// request came from, which a client must not get to choose.
const WITHHELD: [&[u8]; 10] = [
    b"connection",
    b"content-",
    b"transfer-encoding",
    b"expect",
    b"upgrade",
    b"range",
    b"if-",
    b"forwarded",
    b"x-forwarded-",
    b"x-original-",
];

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "forward-auth",
        "BACKEND [uri FORMAT] [copy-headers NAME,...] [timeout TIME]",
        REQUEST,
        "Asks an auth service. After a 2xx the request goes on, with the named fields of the answer; else that answer is the response.",
        forward_auth,
    ),
    keyword(
        "mirror",
        "BACKEND [share PERCENT]",
        REQUEST,
        "Also sends all requests, or a share of them, to this backend, and drops its answers.",
        mirror,
    ),
];

/// A `forward-auth` rule.
pub struct ForwardAuth {
    pub backend: usize,
    pub timeout: Duration,
    uri: Option<Format>,
    /// In lower case.
    copied: Vec<String>,
}

impl ForwardAuth {
    /// Many servers take `x_user` for `x-user`.
    fn copies(&self, name: &[u8]) -> bool {
        self.copied.iter().any(|own| plain(own.as_bytes()).eq(plain(name)))
    }

    /// The request to the service.
    fn question(&self, context: &mut Context) -> Option<Head> {
        let mut head = context.txn.request.head.clone();
        (head.body, head.upgrade, head.expects_continue) = (BodySize::None, false, false);
        let is_withheld = |name: &[u8]| {
            WITHHELD.iter().any(|start| plain(name).take(start.len()).eq(plain(start)))
        };
        head.retain(|name, _| !is_withheld(name) && !self.copies(name));
        let (scope, request) = (context.scope(), &context.txn.request.head);
        let Parts { path, query, .. } = Parts::of(request.target());
        let (host, target) = (request.get("host").unwrap_or_default(), [path, query].concat());
        let scheme: &[u8] = if scope.session.tls().is_some() { b"https" } else { b"http" };
        let source = scope.source().map(|address| address.ip().to_string()).unwrap_or_default();
        for (name, value) in [
            ("x-forwarded-method", request.method_bytes()),
            ("x-forwarded-proto", scheme),
            ("x-forwarded-host", host),
            ("x-forwarded-uri", &target),
            ("x-forwarded-for", source.as_bytes()),
            ("x-original-method", request.method_bytes()),
            ("x-original-url", &[scheme, b"://", host, &target].concat()),
        ] {
            head.append(name, value).ok()?;
        }
        head.set_method("GET").ok()?;
        self.uri.iter().for_each(|uri| context.render(uri));
        let target = if self.uri.is_some() { &context.bench.text } else { &target };
        (target.starts_with(b"/") && !context.bench.overflowed).then_some(())?;
        head.set_target(target).ok().map(|()| head)
    }
}

impl Context<'_> {
    /// Acts on the service's answer to a [`Verdict::Authorise`], or on the lack of one.
    pub fn authorise(&mut self, rule: &ForwardAuth, answer: Option<(Head, Vec<u8>)>) -> Verdict {
        let Some((mut head, body)) = answer else {
            return self.answer_with_page(503, Verdict::Answer(Cause::Denied));
        };
        if !(200..300).contains(&head.status()) {
            head.retain(|name, _| {
                ![&b"content-length"[..], b"transfer-encoding", b"connection"].contains(&name)
            });
            (self.bench.reply, self.bench.body) = (head, body);
            return self.finish_answer(Some(()), Verdict::Answer(Cause::Denied));
        }
        if !rule.copied.is_empty() {
            (self.txn.caching.is_authorized, self.txn.facts.drops_trailers) = (true, true);
        }
        // A later hop would drop the fields that `connection` names.
        let names_one = |list: &[u8]| {
            list.split(|&byte| byte == b',')
                .any(|it| rule.copies(&it.trim_ascii().to_ascii_lowercase()))
        };
        self.txn.request.head.retain(|name, value| {
            !(rule.copies(name) || (name == b"connection" && names_one(value)))
        });
        let mut copied =
            head.fields().filter(|(name, _)| rule.copied.iter().any(|own| own.as_bytes() == *name));
        let outcome = copied.try_for_each(|(name, value)| {
            self.set_text(value);
            self.add_field(name)
        });
        // Not even `strict-mode off` lets a request go on with half of its identity.
        outcome.map_or_else(
            || self.answer_with_page(500, Verdict::Answer(Cause::Rewrite)),
            |()| Verdict::Next,
        )
    }
}

fn plain(name: &[u8]) -> impl Iterator<Item = u8> {
    name.iter().map(|&byte| if byte.is_ascii_alphanumeric() { byte } else { b'-' })
}

fn backend(parser: &mut Parser) -> Result<usize, Problem> {
    let word = parser.word("a backend")?;
    word.parse(|name| match parser.compiler.backend(name)? {
        index if parser.config().backends[index].mode == Mode::Http => Ok(index),
        _ => Err(Invalid::new(format!("the backend `{name}` is in TCP mode"))),
    })
}

fn patience(text: &str) -> Result<Duration, Invalid> {
    let time = Some(parse_time(text, "ms")?).filter(|time| !time.is_zero());
    time.ok_or_else(|| Invalid::new("this timeout cannot be 0"))
}

fn forward_auth(parser: &mut Parser) -> Parsed {
    let mut rule = ForwardAuth {
        backend: backend(parser)?,
        timeout: AUTH_TIMEOUT,
        uri: None,
        copied: Vec::new(),
    };
    let name = |name: &str| match Head::new().append(name, "") {
        Ok(())
            if name.eq_ignore_ascii_case("content-length")
                || name.eq_ignore_ascii_case("transfer-encoding") =>
        {
            Err(Invalid::new(format!("`{name}` belongs to the request's own body")))
        }
        Ok(()) if name.contains('*') => {
            Err(Invalid::new("`copy-headers` takes no wildcard").help("name each field"))
        }
        Ok(()) => Ok(name.to_ascii_lowercase()),
        Err(error) => Err(Invalid::new(error.to_string())),
    };
    loop {
        if parser.flag("uri") {
            let word = parser.word("a path")?;
            if !word.text.starts_with(['/', '%']) {
                return Err(Invalid::new("this is a path, and starts with `/`").at(word.span));
            }
            rule.uri = Some(parser.format_of(word, Use::Http)?);
        } else if let Some(time) = parser.option("timeout", patience)? {
            rule.timeout = time;
        } else if let Some(names) = parser.option("copy-headers", |text| {
            text.split(',').map(name).collect::<Result<Vec<_>, _>>()
        })? {
            rule.copied.extend(names);
        } else {
            break;
        }
    }
    let rule = Arc::new(rule);
    act(move |context| {
        match (!context.txn.facts.is_errand).then(|| rule.question(context)).flatten() {
            Some(head) => {
                context.txn.direct().question = Some(Box::new((rule.clone(), head)));
                Verdict::Authorise
            }
            None => context.answer_with_page(500, Verdict::Answer(Cause::Rewrite)),
        }
    })
}

fn mirror(parser: &mut Parser) -> Parsed {
    let backend = backend(parser)?;
    let share = parser.option("share", |text| {
        let percent =
            text.trim_end_matches('%').parse().ok().filter(|it| (0.0..=100.0).contains(it));
        percent.ok_or_else(|| Invalid::new("expected a percentage from 0 to 100"))
    })?;
    effect(move |context| {
        if !context.txn.facts.is_errand
            && share.is_none_or(|share: f64| fastrand::f64() * 100.0 < share)
        {
            let mirrors = &mut context.txn.direct().mirrors;
            mirrors.extend((mirrors.len() < MAX_MIRRORS).then_some(backend));
        }
    })
}
