//! Actions that end a rule set, end a connection, or wait.

use std::time::Duration;

use ringway_config::{Invalid, Protocol, parse_integer, parse_size, parse_time};

use super::phases::{HTTP, LIVE, MESSAGES};
use super::{ActionKeyword, Parsed, Parser, Verdict, act, effect, keyword};
use crate::Phase::*;

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "accept",
        "",
        &[QuicInitial, TcpConnection, TcpSession, TcpRequestContent, TcpResponseContent],
        "Skips the rest of this rule set.",
        |_| act(|_| Verdict::Accept),
    ),
    keyword("allow", "", HTTP, "Skips the rest of this rule set.", |_| act(|_| Verdict::Accept)),
    keyword(
        "reject",
        "",
        &[
            QuicInitial,
            TcpConnection,
            TcpSession,
            TcpRequestContent,
            TcpResponseContent,
            HttpRequest,
        ],
        "Closes the client's connection without a response.",
        |_| act(|_| Verdict::Reject),
    ),
    keyword("dgram-drop", "", &[QuicInitial], "Ignores the packet.", |_| {
        act(|_| Verdict::SilentDrop(None))
    }),
    keyword(
        "send-retry",
        "",
        &[QuicInitial],
        "Has the client prove its address, unless it has.",
        |_| act(|_| Verdict::SendRetry),
    ),
    keyword(
        "close",
        "",
        &[TcpResponseContent],
        "Closes the server's connection, and delivers what it has sent.",
        |_| act(|_| Verdict::CloseServer),
    ),
    keyword(
        "silent-drop",
        "[rst-ttl TTL]",
        LIVE,
        "Forgets the client's connection without telling the client.",
        |parser| {
            let ttl = parser.option("rst-ttl", |text| parse_integer(text, 1..=255))?;
            act(move |_| Verdict::SilentDrop(ttl))
        },
    ),
    keyword(
        "switch-mode",
        "http [proto h1|h2]",
        &[TcpRequestContent],
        "Treats a TCP connection as HTTP from here on.",
        switch_mode,
    ),
    keyword("pause", "TIME|EXPRESSION", MESSAGES, "Holds the message for a while.", |parser| {
        let delay = parser.duration()?;
        act(move |context| delay.get(context).map_or(Verdict::Next, Verdict::Pause))
    }),
    keyword(
        "wait-for-body",
        "time TIME [at-least SIZE] [use-large-buffer]",
        MESSAGES,
        "Waits for the body, or for as much of it as a buffer holds.",
        wait_for_body,
    ),
    keyword(
        "wait-for-handshake",
        "",
        &[HttpRequest],
        "Holds a request that came as early data until the TLS handshake is over.",
        |_| {
            act(
                |context| {
                    if context.session.is_early() {
                        Verdict::WaitForHandshake
                    } else {
                        Verdict::Next
                    }
                },
            )
        },
    ),
    keyword(
        "strict-mode",
        "on|off",
        HTTP,
        "Whether a failed rewrite in the rest of this rule set is a 500.",
        |parser| {
            let lenient = parser.choice(&[("on", false), ("off", true)])?;
            effect(move |context| context.bench.lenient = lenient)
        },
    ),
];

fn switch_mode(parser: &mut Parser) -> Parsed {
    parser.require_frontend()?;
    parser.choice(&[("http", ())])?;
    let protocols = [("h1", Protocol::Http1), ("h2", Protocol::Http2)];
    let protocol = parser.flag("proto").then(|| parser.choice(&protocols)).transpose()?;
    act(move |context| {
        if context.txn.facts.is_http {
            return Verdict::Next;
        }
        context.txn.directives.get_or_insert_default().protocol = protocol;
        Verdict::SwitchToHttp
    })
}

fn wait_for_body(parser: &mut Parser) -> Parsed {
    let tune = &parser.config().global.tune;
    let (mut timeout, mut at_least, mut capacity) = (None, 0, tune.bufsize);
    loop {
        if let Some(time) = parser.option("time", |text| parse_time(text, "ms"))? {
            timeout = Some(time);
        } else if let Some(size) =
            parser.option("at-least", |text| parse_size(text, 0..=i32::MAX.into()))?
        {
            at_least = size;
        } else if parser.flag("use-large-buffer") {
            let missing =
                || Invalid::new("`use-large-buffer` needs the global `tune.bufsize.large`");
            capacity = tune.large_bufsize.ok_or_else(|| missing().at(parser.last_span()))?;
        } else {
            break;
        }
    }
    let timeout = timeout.ok_or_else(|| parser.missing("`time`"))?;
    let timeout = Some(timeout).filter(|time| *time > Duration::ZERO);
    let bytes = if at_least == 0 { capacity } else { capacity.min(at_least) };
    act(move |_| Verdict::WaitForBody { bytes, timeout })
}
