//! `option httpchk` and the `http-check` rules.

use std::ops::RangeInclusive;

use super::declaration::SERVER_SIDE;
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{CheckRequest, Expect, HttpCheck, Match, Pattern};

const MAX_EXPECTS: usize = 32;

/// The longest method, URI, field, body or pattern of a check.
const MAX_PART_BYTES: usize = 16384;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "option httpchk",
        SERVER_SIDE,
        Value::FlagOrWords("[METHOD] URI [VERSION [HOST]]"),
        "Check with an HTTP request, `OPTIONS / HTTP/1.0` unless given. 2xx and 3xx pass.",
        option,
    ),
    Keyword::proxy(
        "http-check",
        SERVER_SIDE,
        Value::Words("send ...|expect [!] status|rstatus|string|rstring PATTERN"),
        "Shape the check's request, or say which responses pass. Implies `option.httpchk`.",
        rule,
    )
    .repeating(),
];

/// A proxy's HTTP check while its section is read. The keywords may come in any order.
#[derive(Clone, Default)]
pub(crate) struct HttpCheckDraft {
    /// From `option httpchk`.
    request: Option<CheckRequest>,
    rules: Option<Rules>,
}

#[derive(Clone, Default)]
struct Rules {
    /// These come from `defaults`, and the section's first rule replaces them all.
    inherited: bool,
    send: Option<Send>,
    expect: Vec<Expect>,
}

#[derive(Clone, Default)]
struct Send {
    method: Option<String>,
    uri: Option<String>,
    version: Option<String>,
    headers: Vec<(String, String)>,
    body: Option<String>,
}

impl HttpCheckDraft {
    /// Marks what is there as coming from `defaults`.
    pub fn inherit(&mut self) {
        if let Some(rules) = &mut self.rules {
            rules.inherited = true;
        }
    }

    /// The check, with `http-check send` laid over the request of `option httpchk`.
    pub fn finish(self) -> Option<HttpCheck> {
        if self.request.is_none() && self.rules.is_none() {
            return None;
        }
        let (base, rules) = (self.request.unwrap_or_default(), self.rules.unwrap_or_default());
        let send = rules.send.unwrap_or_default();
        let mut headers = base.headers;
        headers.retain(|(name, _)| !send.headers.iter().any(|h| h.0.eq_ignore_ascii_case(name)));
        headers.extend(send.headers);
        let request = CheckRequest {
            method: send.method.unwrap_or(base.method),
            uri: send.uri.unwrap_or(base.uri),
            version: send.version.unwrap_or(base.version),
            headers,
            body: send.body,
        };
        Some(HttpCheck { request, expect: rules.expect })
    }
}

fn option(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let draft = &mut proxy.http_check;
    if !args.is_on() {
        draft.request = None;
        draft.rules.take_if(|rules| rules.inherited);
        return Ok(());
    }
    let request = draft.request.insert(CheckRequest::default());
    match (args.optional(), args.optional()) {
        (Some(first), Some(second)) => {
            (request.method, request.uri) = (first.parse(token)?, second.parse(uri)?);
        }
        (Some(only), None) => request.uri = only.parse(uri)?,
        (None, _) => {}
    }
    if let Some(word) = args.optional() {
        request.version = word.parse(version)?;
    }
    if let Some(word) = args.optional() {
        request.headers.push(("host".into(), word.parse(field_value)?));
    }
    Ok(())
}

fn rule(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    type Rule = fn(&mut Rules, &mut Args) -> Result<(), Problem>;
    proxy.http_check.rules.take_if(|rules| rules.inherited);
    let rule = args.choice::<Rule>(&[("send", send), ("expect", expect)])?;
    rule(proxy.http_check.rules.get_or_insert_default(), args)
}

fn send(rules: &mut Rules, args: &mut Args) -> Result<(), Problem> {
    #[derive(Clone, Copy)]
    enum Part {
        Method,
        Uri,
        Version,
        Header,
        Body,
    }
    const PARTS: [(&str, Part); 5] = [
        ("meth", Part::Method),
        ("uri", Part::Uri),
        ("ver", Part::Version),
        ("hdr", Part::Header),
        ("body", Part::Body),
    ];
    if rules.send.is_some() || !rules.expect.is_empty() {
        return Err(args.invalid("takes one `send`, before any `expect`"));
    }
    let send = rules.send.insert(Send::default());
    while let Some(word) = args.optional() {
        match word.parse(|text| value::choice(text, &PARTS))? {
            Part::Method => send.method = Some(args.parse(token)?),
            Part::Uri => send.uri = Some(args.parse(uri)?),
            Part::Version => send.version = Some(args.parse(version)?),
            Part::Body => send.body = Some(args.text("a body", MAX_PART_BYTES)?),
            Part::Header => {
                let (name, value) = (args.parse(token)?, args.parse(field_value)?);
                if ["content-length", "transfer-encoding"].contains(&&*name.to_ascii_lowercase()) {
                    let message = format!("`{name}` is left out: a check frames its own body");
                    args.context.problems.warn(Invalid::new(message).at(word.span));
                } else {
                    send.headers.push((name, value));
                }
            }
        }
    }
    Ok(())
}

fn expect(rules: &mut Rules, args: &mut Args) -> Result<(), Problem> {
    type Parser = fn(&str) -> Result<Match, Invalid>;
    const MATCHES: [(&str, Parser); 4] = [
        ("status", |text| {
            text.split(',').map(statuses).collect::<Result<_, _>>().map(Match::Status)
        }),
        ("rstatus", |text| pattern(text).map(Match::StatusPattern)),
        ("string", |text| value::bounded(text, "a string", MAX_PART_BYTES).map(Match::Body)),
        ("rstring", |text| pattern(text).map(Match::BodyPattern)),
    ];
    if rules.expect.len() == MAX_EXPECTS {
        return Err(args.invalid(&format!("takes at most {MAX_EXPECTS} `expect` rules")));
    }
    let first = args.word()?;
    let negated = first.text.starts_with('!');
    let parser = match first.text.as_str() {
        "!" => args.choice(&MATCHES)?,
        _ => first.parse(|text| value::choice(&text[usize::from(negated)..], &MATCHES))?,
    };
    rules.expect.push(Expect { negated, matches: args.parse(parser)? });
    Ok(())
}

fn statuses(text: &str) -> Result<RangeInclusive<u16>, Invalid> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = number::integer(first, 100..=999)?..=number::integer(last, 100..=999)?;
    match range.is_empty() {
        true => Err(Invalid::new(format!("the range `{text}` runs backwards"))),
        false => Ok(range),
    }
}

fn pattern(text: &str) -> Result<Pattern, Invalid> {
    Pattern::new(&value::bounded(text, "a regular expression", MAX_PART_BYTES)?).map_err(|error| {
        // The last line names the fault; those before it draw a caret of their own.
        let error = error.to_string();
        let reason = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Invalid::new(format!("invalid regular expression: {reason}"))
    })
}

/// A method or a field name.
pub(super) fn token(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|&c| !c.is_ascii_alphanumeric() && !"!#$%&'*+-.^_`|~".contains(c)) {
        Some(c) => Err(Invalid::new(format!("a method or field name cannot hold {c:?}"))),
        None => value::bounded(text, "a method or field name", MAX_PART_BYTES),
    }
}

fn uri(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|c| !c.is_ascii_graphic()) {
        Some(c) => Err(Invalid::new(format!("a URI cannot hold {c:?}")).help("percent-encode it")),
        None => value::bounded(text, "a URI", MAX_PART_BYTES),
    }
}

fn version(text: &str) -> Result<String, Invalid> {
    value::choice(text, &[("HTTP/1.0", ()), ("HTTP/1.1", ())]).map(|()| text.to_owned())
}

/// HAProxy reads a field's value as a log format, so `%` has to be doubled.
fn field_value(text: &str) -> Result<String, Invalid> {
    if let Some(c) = text.chars().find(|&c| c.is_control() && c != '\t') {
        return Err(Invalid::new(format!("a field's value cannot hold {c:?}")));
    }
    if text.replace("%%", "").contains('%') {
        return Err(Invalid::new("`%` starts a log format, which a check's fields do not support")
            .help("write `%%` for a percent sign"));
    }
    match text {
        "" => Ok(String::new()),
        _ => value::bounded(&text.replace("%%", "%"), "a field's value", MAX_PART_BYTES),
    }
}
