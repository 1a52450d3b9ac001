//! Log targets, and what is logged.

use std::sync::Arc;

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE};
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Anywhere, LogFormat, LogHeader, LogLevel, LogSample, LogTarget, Logger, Logging};

const MAX_LOGGERS: usize = 64;
const MAX_NAME_BYTES: usize = 255;

pub(super) const HEADERS: [(&str, LogHeader); 8] = [
    ("local", LogHeader::Local),
    ("rfc3164", LogHeader::Rfc3164),
    ("rfc5424", LogHeader::Rfc5424),
    ("priority", LogHeader::Priority),
    ("short", LogHeader::Short),
    ("timed", LogHeader::Timed),
    ("iso", LogHeader::Iso),
    ("raw", LogHeader::Raw),
];

/// In the order of their numbers.
const FACILITIES: [&str; 24] = [
    "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "auth2",
    "ftp", "ntp", "audit", "alert", "cron2", "local0", "local1", "local2", "local3", "local4",
    "local5", "local6", "local7",
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "log",
        Value::FlagOrWords(
            "TARGET [len N] [format F] [sample RANGES:N] [profile P] FACILITY [LEVEL [CAP]]",
        ),
        "A target for the process's own messages, and for every proxy with `log global`.",
        |global, args| match args.is_on() {
            true => add_logger(&mut global.log, args),
            false => set(&mut global.log.loggers, Ok(Vec::new())),
        },
    )
    .repeating(),
    Keyword::proxy(
        "log",
        ANY_PROXY,
        Value::FlagOrWords("global|TARGET ... FACILITY [LEVEL [CAP]]"),
        "A target for a frontend's traffic and a backend's health. Off, it drops those so far.",
        log,
    )
    .repeating(),
    Keyword::global(
        "log-tag",
        Value::Text("NAME"),
        "The program's name in syslog headers. Unset, it is `haproxy` with a `haproxy.cfg`, and `ringway` with TOML.",
        |global, args| set(&mut global.log.tag, args.parse(header_field)),
    ),
    Keyword::proxy(
        "log-tag",
        ANY_PROXY,
        Value::Text("NAME"),
        "Replaces the global `log-tag` for this proxy.",
        |proxy, args| set(&mut proxy.log.tag, args.parse(header_field)),
    ),
    Keyword::global(
        "log-send-hostname",
        Value::FlagOrWords("NAME"),
        "Put this name, or the host's, in syslog headers. The default format becomes `rfc3164`.",
        |global, args| {
            let name = args.optional().map(|word| word.parse(header_field)).transpose()?;
            set(&mut global.log_hostname, Ok(args.is_on().then(|| name.unwrap_or_default())))
        },
    ),
    Keyword::proxy(
        "option httplog",
        CLIENT_SIDE,
        Value::FlagOrWords("clf"),
        "Log each request in the HTTP format, or in Common Log Format. In TCP mode it is `tcplog`.",
        |proxy, args| preset(proxy, LogFormat::Http, LogFormat::HttpClf, args),
    ),
    Keyword::proxy(
        "option httpslog",
        CLIENT_SIDE,
        Value::Flag,
        "Log each request in the HTTP format, with TLS details.",
        |proxy, args| {
            let format = if args.is_on() { LogFormat::Https } else { LogFormat::Connect };
            set(&mut proxy.frontend.access_log.format, Ok(format))
        },
    ),
    Keyword::proxy(
        "option tcplog",
        CLIENT_SIDE,
        Value::FlagOrWords("clf"),
        "Log each connection as it ends, in the TCP format or in Common Log Format.",
        |proxy, args| preset(proxy, LogFormat::Tcp, LogFormat::TcpClf, args),
    ),
    Keyword::proxy(
        "log-format",
        CLIENT_SIDE,
        Value::Text("FORMAT"),
        "The form of each traffic log line. Of this and the three options above, the last wins.",
        |proxy, args| {
            set(&mut proxy.frontend.access_log.format, args.single().map(LogFormat::Custom))
        },
    ),
    Keyword::proxy(
        "log-format-sd",
        CLIENT_SIDE,
        Value::Text("FORMAT"),
        "The structured data of each line, for targets with `format rfc5424`.",
        |proxy, args| set(&mut proxy.frontend.access_log.structured_data, args.single()),
    ),
    Keyword::proxy(
        "error-log-format",
        CLIENT_SIDE,
        Value::Text("FORMAT"),
        "The form of the line for a connection that fails before it has a request.",
        |proxy, args| set(&mut proxy.frontend.access_log.error_format, args.single()),
    ),
    Keyword::proxy(
        "option dontlognull",
        CLIENT_SIDE,
        Value::Flag,
        "Do not log connections that sent nothing.",
        |proxy, args| set(&mut proxy.frontend.access_log.skip_empty, args.flag()),
    ),
    Keyword::proxy(
        "option dontlog-normal",
        CLIENT_SIDE,
        Value::Flag,
        "Log only errors, timeouts, retries and 5xx responses.",
        |proxy, args| set(&mut proxy.frontend.access_log.skip_normal, args.flag()),
    ),
    Keyword::proxy(
        "option log-separate-errors",
        CLIENT_SIDE,
        Value::Flag,
        "Log errors, timeouts, retries and 5xx responses at level `err`, not `info`.",
        |proxy, args| set(&mut proxy.frontend.access_log.separate_errors, args.flag()),
    ),
    Keyword::proxy(
        "option logasap",
        CLIENT_SIDE,
        Value::Flag,
        "Log as soon as the server is connected or its response's head has come, not at the end.",
        |proxy, args| set(&mut proxy.frontend.access_log.early, args.flag()),
    ),
    Keyword::proxy(
        "option log-health-checks",
        SERVER_SIDE,
        Value::Flag,
        "Log every check that changes a server's standing, not only those that take it up or down.",
        |proxy, args| set(&mut proxy.backend.log_health_checks, args.flag()),
    ),
];

pub(super) fn log(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    if !args.is_on() {
        proxy.log.loggers.clear();
        proxy.logs_globally = false;
    } else if args.take("global") {
        proxy.logs_globally = true;
    } else {
        add_logger(&mut proxy.log, args)?;
    }
    Ok(())
}

fn preset(
    proxy: &mut Proxy,
    plain: LogFormat,
    clf: LogFormat,
    args: &mut Args,
) -> Result<(), Problem> {
    proxy.frontend.access_log.format = match args.is_on() {
        true if args.take("clf") => clf,
        true => plain,
        false => LogFormat::Connect,
    };
    Ok(())
}

pub(super) fn add_logger(logging: &mut Logging, args: &mut Args) -> Result<(), Problem> {
    if logging.loggers.len() == MAX_LOGGERS {
        return Err(args.invalid(&format!("may stand at most {MAX_LOGGERS} times")));
    }
    let word = args.word()?;
    let (target, mut max_len, mut header, mut sampled) = (target(word, args)?, 1024, None, None);
    let mut profile = None;
    loop {
        if args.take("len") {
            max_len = args.number_in(80..=65535)?;
        } else if args.take("format") {
            header = Some(args.choice(&HEADERS)?);
        } else if args.take("sample") {
            sampled = Some(args.parse(sample)?);
        } else if args.take("profile") {
            profile = Some(args.parse(value::name)?);
        } else {
            break;
        }
    }
    let facility = args.parse(facility)?;
    let mut level = |unset| match args.optional() {
        Some(word) => word.parse(|text| value::choice(text, &LogLevel::NAMES)),
        None => Ok(unset),
    };
    let (least_severe, most_severe) = (level(LogLevel::Debug)?, level(LogLevel::Emerg)?);
    let (sample, span) = (sampled, Anywhere(word.span));
    let logger = Logger {
        target,
        span,
        profile,
        max_len,
        header,
        sample,
        facility,
        least_severe,
        most_severe,
    };
    logging.loggers.push(Arc::new(logger));
    Ok(())
}

fn target(word: &crate::Word, args: &mut Args) -> Result<LogTarget, Problem> {
    let base = args.base();
    word.parse(|text| match (text, text.split_once('@')) {
        ("stdout", _) => Ok(LogTarget::Fd(1)),
        ("stderr", _) => Ok(LogTarget::Fd(2)),
        (_, Some(("file", path))) => Ok(LogTarget::File(base.join(value::path(path)?))),
        (_, Some(("ring", name))) => value::name(name).map(LogTarget::Ring),
        (_, Some(("backend", name))) => value::name(name).map(LogTarget::Backend),
        _ => args.context.addresses.log_target(text),
    })
}

fn facility(text: &str) -> Result<u8, Invalid> {
    let number = FACILITIES.iter().position(|&name| name == text);
    number.map(|number| number as u8).ok_or_else(|| {
        Invalid::new(format!("`{text}` is not a syslog facility"))
            .help("write one such as `daemon` or `local0`")
            .suggest(text, FACILITIES)
    })
}

fn sample(text: &str) -> Result<LogSample, Invalid> {
    let Some((ranges, size)) = text.split_once(':') else {
        return Err(Invalid::new(format!("`{text}` is not of the form `1-2,5:10`")));
    };
    let size: u32 = number::integer(size, 1..=u32::MAX.into())?;
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let first: u32 = number::integer(first, 1..=size.into())?;
        Ok(first..=number::integer(last, first.into()..=size.into())?)
    };
    Ok(LogSample { ranges: ranges.split(',').map(range).collect::<Result<_, _>>()?, size })
}

pub(super) fn header_field(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|c| c.is_control()) {
        Some(c) => Err(Invalid::new(format!("a syslog header cannot hold {c:?}"))),
        None => value::bounded(text, "a name", MAX_NAME_BYTES),
    }
}
