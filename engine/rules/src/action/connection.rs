//! Actions on the connections, and on how the stream is handled.

use std::net::{Ipv4Addr, SocketAddr};

use ringway_config::{Invalid, LogLevel, parse_integer};

use super::parser::Number;
use super::phases::{BEFORE_SERVER, INBOUND, LIVE, MESSAGES, REQUEST, STREAM};
use super::{ActionKeyword, Parsed, Parser, Verdict, act, effect, keyword};
use crate::Phase::*;
use crate::{Sample, Timeout};

const VALUE: &str = "NUMBER|EXPRESSION";

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "expect-proxy",
        "layer4",
        &[TcpConnection],
        "Requires a PROXY header on this connection, as `accept-proxy` does on all.",
        |parser| {
            parser.choice(&[("layer4", ())])?;
            effect(|context| context.txn.direct().expects_proxy = true)
        },
    ),
    keyword(
        "set-src",
        "EXPRESSION",
        INBOUND,
        "Replaces the client's address for rules, logs and added fields.",
        |parser| set_address(parser, true, with_ip),
    ),
    keyword("set-src-port", "EXPRESSION", INBOUND, "Replaces the client's port.", |parser| {
        set_address(parser, true, with_port)
    }),
    keyword(
        "set-dst",
        "EXPRESSION",
        INBOUND,
        "Replaces the destination address, which a server at `0.0.0.0` follows.",
        |parser| set_address(parser, false, with_ip),
    ),
    keyword("set-dst-port", "EXPRESSION", INBOUND, "Replaces the destination port.", |parser| {
        set_address(parser, false, with_port)
    }),
    keyword(
        "set-fc-mark",
        VALUE,
        LIVE,
        "Sets the mark of packets to the client. It takes CAP_NET_ADMIN.",
        client_mark,
    ),
    keyword("set-mark", VALUE, LIVE, "The older name of `set-fc-mark`.", client_mark),
    keyword("set-fc-tos", VALUE, LIVE, "Sets the TOS byte of packets to the client.", client_tos),
    keyword("set-tos", VALUE, LIVE, "The older name of `set-fc-tos`.", client_tos),
    keyword(
        "set-bc-mark",
        VALUE,
        BEFORE_SERVER,
        "Sets the mark of packets to the server, on a connection of the stream's own.",
        |parser| {
            let mark = number(parser, u32::MAX)?;
            effect(move |context| {
                context.txn.direct().server_mark = mark.get(context).map(|mark| mark as u32)
            })
        },
    ),
    keyword("set-bc-tos", VALUE, BEFORE_SERVER, "The same for the TOS byte.", |parser| {
        let tos = number(parser, 255)?;
        effect(move |context| {
            context.txn.direct().server_tos = tos.get(context).map(|tos| tos as u8)
        })
    }),
    keyword(
        "set-timeout",
        "client|connect|queue|server|tarpit|tunnel TIME|EXPRESSION",
        MESSAGES,
        "Replaces a timeout for this stream.",
        set_timeout,
    ),
    keyword(
        "set-retries",
        VALUE,
        BEFORE_SERVER,
        "Replaces `retries` for this stream, with at most 100.",
        |parser| {
            parser.require_backend()?;
            let retries = number(parser, 100)?;
            effect(move |context| {
                if let Some(retries @ 0..=100) = retries.get(context) {
                    context.txn.direct().retries = Some(retries as u32);
                }
            })
        },
    ),
    keyword(
        "set-priority-class",
        VALUE,
        BEFORE_SERVER,
        "In a queue, a lower class goes first: -2047 to 2047.",
        |parser| {
            priority(parser, 2047, |directives, class| directives.priority_class = class as i16)
        },
    ),
    keyword(
        "set-priority-offset",
        VALUE,
        BEFORE_SERVER,
        "Queues it as if it came so many milliseconds later: -524287 to 524287.",
        |parser| {
            priority(parser, 524_287, |directives, offset| {
                directives.priority_offset_ms = offset as i32
            })
        },
    ),
    keyword("disable-l7-retry", "", REQUEST, "Never sends this request a second time.", |_| {
        effect(|context| context.txn.direct().never_repeats = true)
    }),
    keyword(
        "set-log-level",
        "LEVEL|silent",
        STREAM,
        "Sets the level of the stream's log line, or drops the line.",
        |parser| {
            let levels: Vec<_> = LogLevel::NAMES
                .iter()
                .map(|&(name, level)| (name, Some(level)))
                .chain([("silent", None)])
                .collect();
            let level = parser.choice(&levels)?;
            effect(move |context| context.txn.direct().log_level = Some(level))
        },
    ),
    keyword(
        "set-nice",
        "NUMBER",
        &[TcpRequestContent, TcpResponseContent, HttpRequest, HttpResponse],
        "Has no effect, and warns: it steers HAProxy's scheduler, and a core serves its streams in turn.",
        |parser| {
            parser.value("a number", |text| parse_integer::<i32>(text, -1024..=1024))?;
            let warning =
                Invalid::new("`set-nice` has no effect here: a core serves its streams in turn");
            parser.compiler.problems.warn(warning.at(parser.last_span()));
            act(|_| Verdict::Next)
        },
    ),
];

/// A decimal or `0x` constant up to `most`, or an expression.
fn number(parser: &mut Parser, most: u32) -> Result<Number, ringway_config::Problem> {
    parser.number(|text| {
        match text.strip_prefix("0x").map(|digits| u32::from_str_radix(digits, 16)) {
            Some(Ok(number)) if number <= most => Ok(number.into()),
            _ => parse_integer(text, 0..=most.into()),
        }
    })
}

/// A value beyond `most`, either way, counts as that.
fn priority(parser: &mut Parser, most: i64, set: fn(&mut crate::Directives, i64)) -> Parsed {
    let value = parser.number(|text| parse_integer(text, -most..=most))?;
    effect(move |context| {
        if let Some(value) = value.get(context) {
            set(context.txn.direct(), value.clamp(-most, most));
        }
    })
}

fn client_mark(parser: &mut Parser) -> Parsed {
    let mark = number(parser, u32::MAX)?;
    act(move |context| {
        mark.get(context).map_or(Verdict::Next, |mark| Verdict::ClientMark(mark as u32))
    })
}

fn client_tos(parser: &mut Parser) -> Parsed {
    let tos = number(parser, 255)?;
    act(move |context| tos.get(context).map_or(Verdict::Next, |tos| Verdict::ClientTos(tos as u8)))
}

fn with_ip(old: SocketAddr, sample: Sample) -> Option<SocketAddr> {
    Some(SocketAddr::new(sample.to_ip()?, old.port()))
}

fn with_port(old: SocketAddr, sample: Sample) -> Option<SocketAddr> {
    Some(SocketAddr::new(old.ip(), sample.to_int()?.try_into().ok()?))
}

/// Before there is a stream, the change lasts as long as the connection.
fn set_address(
    parser: &mut Parser,
    is_source: bool,
    change: fn(SocketAddr, Sample) -> Option<SocketAddr>,
) -> Parsed {
    let (expression, phase) = (parser.expression()?, parser.phase);
    effect(move |context| {
        let scope = context.scope();
        let old = if is_source { scope.source() } else { scope.destination() };
        let old = old.unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into());
        let new @ Some(_) = expression.get(&scope).and_then(|sample| change(old, sample)) else {
            return;
        };
        let extra = || context.session.ensure_extra();
        match (phase, is_source) {
            (TcpConnection, true) => extra().connection.source.set(new),
            (TcpConnection, false) => extra().connection.destination.set(new),
            (TcpSession, true) => extra().session.source.set(new),
            (TcpSession, false) => extra().session.destination.set(new),
            (_, true) => context.txn.direct().source = new,
            (_, false) => context.txn.direct().destination = new,
        }
    })
}

fn set_timeout(parser: &mut Parser) -> Parsed {
    let which = parser.choice(&[
        ("client", Timeout::Client),
        ("connect", Timeout::Connect),
        ("queue", Timeout::Queue),
        ("server", Timeout::Server),
        ("tarpit", Timeout::Tarpit),
        ("tunnel", Timeout::Tunnel),
    ])?;
    let delay = parser.duration()?;
    effect(move |context| {
        if let Some(delay) = delay.get(context) {
            context.txn.direct().timeouts[which as usize] = Some(delay);
        }
    })
}
