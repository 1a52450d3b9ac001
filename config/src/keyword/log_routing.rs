//! The lines of `ring`, `log-forward`, `log-profile` and `traces` sections.

use super::args::set;
use super::declaration::{CLIENT_SIDE, COUNT, names};
use super::logging::{HEADERS, header_field};
use super::{Args, Keyword, Place, Value, bind, logging, server};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::{Address, Carriage, Forwarding, Global, HostRule, LogProfile, LogStep, value};

const RING: &[Place] = &[Place::Ring];
const FORWARDER: &[Place] = &[Place::LogForward];
const MAX_RING_BYTES: i64 = 1 << 30;

const FRAMINGS: [(&str, bool); 2] = [("legacy", false), ("octet-count", true)];
const HOST_RULES: [(&str, HostRule); 4] = [
    ("replace", HostRule::Replace),
    ("fill", HostRule::Fill),
    ("keep", HostRule::Keep),
    ("append", HostRule::Append),
];

pub(super) const RINGS: &[Keyword] = &[
    Keyword::proxy(
        "size",
        RING,
        Value::Size(1024, MAX_RING_BYTES),
        "How many bytes of the newest events the ring keeps.",
        |proxy, args| set(&mut proxy.ring.size, args.number::<usize>()),
    )
    .default("16384"),
    Keyword::proxy(
        "format",
        RING,
        Value::Choice(&names(&HEADERS)),
        "The header of each event in the ring. It wins over that of a `log` line.",
        |proxy, args| set(&mut proxy.ring.header, args.choice(&HEADERS)),
    )
    .default("raw"),
    Keyword::proxy(
        "maxlen",
        RING,
        Value::Size(1, 65535),
        "Cut events to this many bytes, header included.",
        |proxy, args| set(&mut proxy.ring.max_len, args.number::<usize>()),
    )
    .default("16384"),
    Keyword::proxy(
        "backing-file",
        RING,
        Value::Text("PATH"),
        "Keep the ring in this file, which `ringway events` reads after a crash.",
        |proxy, args| {
            let base = args.base();
            set(&mut proxy.ring.backing_file, args.parse(value::path).map(|path| base.join(path)))
        },
    ),
    Keyword::proxy(
        "description",
        RING,
        Value::Text("TEXT"),
        "What `show events` says of the ring.",
        |proxy, args| set(&mut proxy.ring.description, args.description()),
    ),
    Keyword::proxy(
        "server",
        RING,
        Value::Server,
        "A syslog server that gets every event of the ring.",
        server::declare,
    )
    .repeating(),
    Keyword::proxy(
        "timeout connect",
        RING,
        Value::Time,
        "How long a connection to a ring's server may take. Unset, it is 5s.",
        |proxy, args| set(&mut proxy.backend.timeouts.connect, args.timeout()),
    ),
    Keyword::proxy(
        "timeout server",
        RING,
        Value::Time,
        "Connect again to a ring's server that has taken nothing for this long.",
        |proxy, args| set(&mut proxy.backend.timeouts.server, args.timeout()),
    ),
    Keyword::server(
        "log-proto",
        Value::Choice(&names(&FRAMINGS)),
        "How log lines are framed over TCP: by a newline, or by their length (RFC 6587).",
        |server, args| set(&mut server.log.counts_octets, args.choice(&FRAMINGS)),
    )
    .default("legacy"),
    Keyword::server(
        "log-bufsize",
        Value::Size(1, MAX_RING_BYTES),
        "How many bytes of log lines may wait for this server, if that is to be more than 4 MiB.",
        |server, args| set(&mut server.log.buffer_bytes, args.number::<u32>()),
    ),
];

pub(super) const FORWARDERS: &[Keyword] = &[
    Keyword::proxy(
        "bind",
        FORWARDER,
        Value::Bind,
        "Where to take syslog messages by TCP or TLS.",
        bind::declare,
    )
    .repeating(),
    Keyword::proxy(
        "dgram-bind",
        FORWARDER,
        Value::Bind,
        "Where to take syslog messages by UDP.",
        datagram_bind,
    )
    .repeating(),
    Keyword::proxy(
        "log",
        FORWARDER,
        Value::FlagOrWords("global|TARGET ... FACILITY [LEVEL [CAP]]"),
        "A target for the forwarded messages.",
        logging::log,
    )
    .repeating(),
    Keyword::proxy(
        "maxconn",
        FORWARDER,
        COUNT,
        "The most senders that are connected at once. 0 takes the global limit.",
        |proxy, args| set(&mut proxy.frontend.maxconn, args.limit(0)),
    )
    .default("10"),
    Keyword::proxy(
        "backlog",
        FORWARDER,
        COUNT,
        "How many senders may wait to be accepted. 0 takes `maxconn`.",
        |proxy, args| set(&mut proxy.frontend.backlog, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "timeout client",
        FORWARDER,
        Value::Time,
        "Close the connection of a sender that has been silent for this long.",
        |proxy, args| set(&mut proxy.frontend.timeouts.client, args.timeout()),
    ),
    Keyword::proxy(
        "option assume-rfc6587-ntf",
        FORWARDER,
        Value::Flag,
        "Every message over TCP ends at a newline, even one that starts with a digit.",
        |proxy, args| set(&mut forwarding(proxy).assumes_lines, args.flag()),
    ),
    Keyword::proxy(
        "option dont-parse-log",
        FORWARDER,
        Value::Flag,
        "Treat each message as plain text, header included.",
        |proxy, args| set(&mut forwarding(proxy).is_opaque, args.flag()),
    ),
    Keyword::proxy(
        "option host",
        FORWARDER,
        Value::Choice(&names(&HOST_RULES)),
        "What the sender's address does to a message's host name.",
        |proxy, args| set(&mut forwarding(proxy).host, args.choice(&HOST_RULES)),
    )
    .default("fill"),
];

pub(super) const PROFILES: &[Keyword] = &[
    Keyword::proxy(
        "log-steps",
        CLIENT_SIDE,
        Value::Text("all|STEP,..."),
        "When a stream is logged: at `accept`, `request`, `connect`, `response` and `close`.",
        |proxy, args| set(&mut proxy.frontend.access_log.steps, args.parse(steps)),
    ),
    Keyword::log_profile(
        "log-tag",
        Value::Text("NAME"),
        "Replaces `log-tag` for the loggers that have this profile.",
        |profile, args| set(&mut profile.tag, args.parse(header_field)),
    ),
    Keyword::log_profile(
        "on",
        Value::Words("STEP [drop] [format FORMAT] [sd FORMAT]"),
        "The line and the structured data of one step, or of `any` other.",
        on,
    )
    .repeating(),
];

pub(super) const TRACES: &[Keyword] = &[Keyword::global(
    "trace",
    Value::Words("SOURCE ORDER VALUE [ORDER VALUE]..."),
    "As the `trace` command: see [traces.md](traces.md).",
    trace,
)
.placed(&[Place::Traces])
.repeating()];

fn forwarding(proxy: &mut Proxy) -> &mut Forwarding {
    proxy.frontend.forwarding.get_or_insert_default()
}

fn datagram_bind(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let word = args.word()?;
    let mut bind = bind::of_any_carriage(word, args.options(), args);
    if std::mem::take(&mut bind.carriage) == Carriage::Quic || bind.quic.is_paired {
        return Err(args.invalid("cannot use QUIC"));
    } else if bind.addresses.iter().any(|address| !matches!(address, Address::Inet(_))) {
        return Err(args.invalid("needs an IP address and a port"));
    } else if bind.tls.is_some() || bind.accept_proxy {
        return Err(args.invalid("takes neither `ssl` nor `accept-proxy`"));
    }
    forwarding(proxy).datagram_binds.push(bind);
    Ok(())
}

fn steps(text: &str) -> Result<u16, Invalid> {
    let known = &LogStep::NAMES[..=LogStep::Close as usize];
    text.split(',').try_fold(0, |set, name| match name.trim() {
        "all" => Ok(known.iter().fold(set, |set, (_, step)| set | step.bit())),
        name => Ok(set | value::choice(name, known)?.bit()),
    })
}

fn on(profile: &mut LogProfile, args: &mut Args) -> Result<(), Problem> {
    let steps = LogStep::NAMES.iter().map(|&(name, step)| (name, Some(step)));
    let step = args.choice(&steps.chain([("any", None)]).collect::<Vec<_>>())?;
    if !args.has_more() {
        return Err(args.missing());
    }
    let known = profile.steps.iter().position(|(other, _)| *other == step);
    let mut own = known.map(|index| profile.steps.remove(index).1).unwrap_or_default();
    loop {
        if args.take("drop") {
            own.drops = true;
        } else if args.take("format") {
            own.format = Some(args.single()?);
        } else if args.take("sd") {
            own.structured_data = Some(args.single()?);
        } else {
            break;
        }
    }
    profile.steps.push((step, own));
    Ok(())
}

fn trace(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let line = args.line()?;
    let words: Vec<_> = line.words.iter().map(|word| word.text.as_str()).collect();
    match global.traces.order(&words, &[]).map_err(|invalid| invalid.at(line.span()))? {
        Some(_) => Err(args.missing()),
        None => Ok(()),
    }
}
