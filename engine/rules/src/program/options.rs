//! The options that act on a request, as actions.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ringway_config::{
    AddressField, Capture, CaptureKind, Forwarded, ForwardedValue, OddFieldNames, Problem,
};

use super::Context;
use crate::action::{Action, Parts, store_capture};
use crate::condition::Condition;
use crate::expression::Expression;
use crate::fetch::{cookies, unique_id};
use crate::transaction::Captures;
use crate::{Cause, Compiler, Phase, Sample, Scope, Side, Verdict};

/// `capture request header`, `capture response header` or `capture cookie`, for one side.
pub fn capture(
    capture: &Capture,
    side: Side,
    slot: Option<usize>,
    cookie_len: usize,
) -> Option<Action> {
    let (name, len) = (capture.name.text.clone(), capture.len.min(cookie_len));
    let action: Action = match (capture.kind, side) {
        (CaptureKind::RequestHeader, Side::Request)
        | (CaptureKind::ResponseHeader, Side::Response) => {
            let (name, slot) = (name.to_ascii_lowercase(), slot?);
            Box::new(move |context| {
                let scope = context.scope();
                scope.head(side).and_then(|head| {
                    store_capture(&scope, side, slot, head.get_all(&name).next_back()?)
                });
                Verdict::Next
            })
        }
        (CaptureKind::Cookie, _) => Box::new(move |context| {
            let scope = context.scope();
            let pairs = scope.head(side).into_iter().flat_map(|head| cookies(head, side));
            let pair = |(name, value): (&[u8], &[u8])| {
                scope.build(|out| {
                    [name, b"=", value].iter().for_each(|part| out.extend_from_slice(part));
                    Some(())
                })
            };
            if let Some(pair) =
                pairs.filter_map(pair).find(|pair| pair.starts_with(name.as_bytes()))
            {
                scope.txn.captures.store(side, Captures::COOKIE, &pair[..pair.len().min(len)]);
            }
            Verdict::Next
        }),
        _ => return None,
    };
    Some(action)
}

/// `monitor-uri`, with the conditions of `monitor fail`.
pub fn monitor(uri: String, failures: Vec<Condition>) -> Action {
    Box::new(move |context| {
        let target = context.txn.request.head.target();
        let skipped = if uri.starts_with('/') { Parts::of(target).origin.len() } else { 0 };
        if target[skipped..] != *uri.as_bytes() {
            return Verdict::Next;
        }
        let fails =
            failures.iter().any(|condition| condition.holds(&context.scope()) == Some(true));
        context.answer_with_page(if fails { 503 } else { 200 }, Verdict::Answer(Cause::Monitor))
    })
}

/// `option http-buffer-request`.
pub fn buffer_request(bytes: usize, timeout: Option<Duration>) -> Action {
    Box::new(move |_| Verdict::WaitForBody { bytes, timeout })
}

/// `option http-restrict-req-hdr-names`.
pub fn restrict_names(policy: OddFieldNames) -> Action {
    let is_plain =
        |name: &[u8]| name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-');
    Box::new(move |context| {
        if policy == OddFieldNames::Delete {
            context.head().retain(|name, _| is_plain(name));
        } else if !context.head().fields().all(|(name, _)| is_plain(name)) {
            return context.answer_with_page(403, Verdict::Answer(Cause::Denied));
        }
        Verdict::Next
    })
}

/// Makes the unique ID while the request can still be read, and puts it in `unique-id-header`.
pub fn identify(field: Option<String>) -> Action {
    let field = field.map(|name| name.to_ascii_lowercase());
    Box::new(move |context| {
        let mut id = std::mem::take(&mut context.bench.value);
        id.clear();
        id.extend_from_slice(unique_id(&context.scope()).unwrap_or_default());
        context.set_text(&id);
        context.bench.value = id;
        let outcome = field.as_ref().map_or(Some(()), |name| context.add_field(name.as_bytes()));
        context.rewritten(outcome)
    })
}

/// `option forwardfor` or `option originalto`. Where both proxies have it, the backend's action adds
/// the field, under the settings of both.
pub fn address_field(is_source: bool, for_backend: bool) -> Action {
    let usual = if is_source { "x-forwarded-for" } else { "x-original-to" };
    Box::new(move |context| {
        let (config, facts) = (&**context.program.config(), &context.txn.facts);
        let pick = |http: &'_ ringway_config::HttpOptions| -> bool {
            if is_source { http.forward_for.is_some() } else { http.original_to.is_some() }
        };
        let halves = [
            facts.backend.map(|index| &config.backends[index].http),
            Some(&config.frontends[facts.frontend].http),
        ];
        if !for_backend && halves[0].is_some_and(pick) {
            return Verdict::Next;
        }
        let settings = halves.map(|http| {
            if is_source { http?.forward_for.as_ref() } else { http?.original_to.as_ref() }
        });
        let settings = || settings.iter().flatten().copied();
        let name =
            settings().find_map(|field: &AddressField| field.name.as_deref()).unwrap_or(usual);
        let scope = context.scope();
        let is_excepted = |ip: IpAddr| {
            settings().any(|field| field.except.is_some_and(|network| network.contains(ip)))
        };
        let is_present = || {
            scope
                .txn
                .request
                .head
                .fields()
                .any(|(found, _)| found.eq_ignore_ascii_case(name.as_bytes()))
        };
        let address = if is_source { scope.source() } else { scope.destination() };
        let Some(ip) = address.map(|address| address.ip()).filter(|&ip| !is_excepted(ip)) else {
            return Verdict::Next;
        };
        if settings().all(|field| field.if_none) && is_present() {
            return Verdict::Next;
        }
        let (mut text, digits) = ([0; 45], Sample::Ip(ip).to_str(scope.arena));
        let len = digits.len();
        text[..len].copy_from_slice(digits);
        context.set_text(&text[..len]);
        let outcome = context.add_field(name.as_bytes());
        context.rewritten(outcome)
    })
}

/// `Some(None)` is a parameter's usual value.
type Source = Option<Option<Expression>>;

/// `option forwarded` (RFC 7239).
pub fn forwarded(compiler: &mut Compiler, settings: &Forwarded) -> Result<Action, Problem> {
    let mut source = |value: &Option<ForwardedValue>| -> Result<Source, Problem> {
        let Some(ForwardedValue::Expression(line)) = value else {
            return Ok(value.as_ref().map(|_| None));
        };
        compiler.enter(line, Phase::HttpRequest);
        line.words.first().map(|word| compiler.word(word, Expression::parse)).transpose().map(Some)
    };
    let (proto, host) = (settings.proto, source(&settings.host)?);
    let by = (source(&settings.by)?, source(&settings.by_port)?);
    let client = (source(&settings.client)?, source(&settings.client_port)?);
    Ok(Box::new(move |context: &mut Context| {
        let scope = context.scope();
        let host = host.as_ref().and_then(|source| match source {
            None => scope.txn.request.head.get("host"),
            Some(expression) => Some(expression.get(&scope)?.to_str(scope.arena)),
        });
        let host = host.filter(|host| {
            host.iter().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(byte))
        });
        let parameters = [
            proto.then(|| "proto=http".to_owned()),
            host.map(|host| format!("host=\"{}\"", String::from_utf8_lossy(host))),
            node(&scope, &by, || scope.destination()).map(|node| format!("by={node}")),
            node(&scope, &client, || scope.source()).map(|node| format!("for={node}")),
        ];
        let value = parameters.into_iter().flatten().collect::<Vec<_>>().join(";");
        context.set_text(value.as_bytes());
        let outcome = context.add_field(b"forwarded");
        context.rewritten(outcome)
    }))
}

fn node(
    scope: &Scope,
    (name, port): &(Source, Source),
    usual: impl Fn() -> Option<SocketAddr>,
) -> Option<String> {
    let obfuscated = |sample: Sample| {
        let text =
            str::from_utf8(sample.to_str(scope.arena)).ok().filter(|text| !text.is_empty())?;
        let is_token =
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        is_token.then(|| format!("_{}", text.strip_prefix('_').unwrap_or(text)))
    };
    let name = name.as_ref()?.as_ref().map_or_else(
        || usual().map(|address| Sample::Ip(address.ip())),
        |expression| expression.get(scope),
    );
    let name = match name {
        Some(Sample::Ip(IpAddr::V4(ip))) => ip.to_string(),
        Some(Sample::Ip(IpAddr::V6(ip))) => format!("[{ip}]"),
        other => other.and_then(obfuscated).unwrap_or_else(|| "unknown".into()),
    };
    let port = port.as_ref().and_then(|source| {
        match source.as_ref().map(|expression| expression.get(scope)) {
            None => usual().map(|address| address.port().to_string()),
            Some(Some(Sample::Int(port))) => u16::try_from(port).ok().map(|port| port.to_string()),
            Some(other) => other.and_then(obfuscated),
        }
    });
    Some(match port {
        Some(port) => format!("\"{name}:{port}\""),
        None if name.starts_with('[') => format!("\"{name}\""),
        None => name,
    })
}
