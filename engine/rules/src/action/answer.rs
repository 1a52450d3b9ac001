//! Actions that answer the client.

use ringway_config::Invalid;
use ringway_protocols::message::Version;

use super::phases::{MESSAGES, REQUEST};
use super::{ActionKeyword, Cause, Parsed, Parser, Verdict, act, keyword, redirect};
use crate::Phase;
use crate::program::reply::{self, Purpose};

const REPLY: &str = "[status CODE] [content-type TYPE] [default-errorfiles|errorfile FILE|errorfiles NAME|\
                     file FILE|lf-file FILE|string TEXT|lf-string FORMAT] [hdr NAME FORMAT]...";

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "return",
        REPLY,
        MESSAGES,
        "Answers with this response; by default an empty 200.",
        |parser| answer(parser, Purpose::Return, Verdict::Answer(Cause::Local)),
    ),
    keyword(
        "deny",
        REPLY,
        MESSAGES,
        "Refuses the message; by default with 403, or 502 for a response.",
        |parser| {
            let status = if parser.phase == Phase::HttpRequest { 403 } else { 502 };
            answer(parser, Purpose::Refuse(status), Verdict::Answer(Cause::Denied))
        },
    ),
    keyword(
        "tarpit",
        REPLY,
        REQUEST,
        "Refuses the request after `timeout tarpit`; by default with 500.",
        |parser| answer(parser, Purpose::Refuse(500), Verdict::Tarpit),
    ),
    keyword(
        "redirect",
        "location|prefix|scheme FORMAT [code CODE] [drop-query] [keep-query] [append-slash] [ignore-empty] \
         [set-cookie COOKIE|set-cookie-fmt FORMAT|clear-cookie NAME]",
        MESSAGES,
        "Answers with a redirect.",
        |parser| redirect::parse(parser, true),
    ),
    keyword("auth", "[realm REALM]", REQUEST, "Asks for a user name and password.", auth),
    keyword(
        "use-service",
        "prometheus-exporter|lua.NAME",
        super::phases::BEFORE_SERVER,
        "Answers with the statistics, as metrics for Prometheus, or by a script.",
        |parser| {
            if parser.rest.first().is_some_and(|word| word.text.starts_with("lua.")) {
                return crate::script::parse_service(parser);
            } else if parser.phase != Phase::HttpRequest {
                return Err(Invalid::new("only a script can serve TCP").at(parser.first.span));
            }
            parser.choice(&[("prometheus-exporter", ())])?;
            parser.compiler.needs.histograms = true;
            act(|context| {
                context.txn.direct().service = Some(Box::new(crate::Service::Prometheus));
                context.txn.direct().service_name = Some("<PROMEX>".into());
                Verdict::Serve
            })
        },
    ),
    keyword(
        "early-hint",
        "NAME FORMAT",
        REQUEST,
        "Adds a field to a 103 that is sent ahead of the response.",
        |parser| {
            let (name, value) = (parser.field_name()?, parser.format()?);
            act(move |context| {
                if context.txn.request.head.version == Version::Http10 {
                    return Verdict::Next;
                }
                context.render(&value);
                let bench = &mut *context.bench;
                let outcome = bench.hints.append(&name, &bench.text);
                context.rewritten(outcome.ok())
            })
        },
    ),
];

fn answer(parser: &mut Parser, purpose: Purpose, verdict: Verdict) -> Parsed {
    let (_, reply) = reply::parse(parser, purpose)?;
    act(move |context| context.answer(&reply, verdict))
}

fn auth(parser: &mut Parser) -> Parsed {
    let realm = parser.option("realm", |text| match text.contains(char::is_control) {
        true => Err(Invalid::new("a realm cannot have a control character")),
        false => Ok(text.replace('\\', "\\\\").replace('"', "\\\"")),
    })?;
    act(move |context| {
        let realm = realm.as_deref().unwrap_or_else(|| context.proxy_name());
        let challenge = format!("Basic realm=\"{realm}\"");
        let verdict = context.answer_with_page(401, Verdict::Answer(Cause::Challenge));
        // The realm was checked, and a proxy's name is plain.
        let _ = context.txn.response.head.set("www-authenticate", challenge);
        verdict
    })
}
