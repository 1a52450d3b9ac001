//! QUIC and HTTP/3.

use super::args::set;
use super::declaration::{CLIENT_SIDE, COUNT, names};
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Congestion, QuicOptions};

const SWITCHES: [(&str, bool); 2] = [("on", true), ("off", false)];
const SWITCH: Value = Value::Choice(&names(&SWITCHES));

const MIN_WINDOW: i64 = 10 << 10;
const WINDOW: Value = Value::Size(MIN_WINDOW, u32::MAX as i64);
const BYTES: Value = Value::Size(0, i32::MAX as i64);
const MEMORY: Value = Value::Size(0, 1 << 40);
const PERCENT: Value = Value::Integer(1, 100);
const STREAMS: Value = Value::Integer(1, 65_536);
const ALGORITHM: Value = Value::Text("cubic|newreno|bbr[(WINDOW)]");
const ALGORITHM_HELP: &str = "QUIC's congestion control, and what replaces `cc.max-win-size`.";

/// The keywords of one side, which `$side` names in the model and `$peer` in words.
macro_rules! side {
    ($name:literal, $side:ident, $peer:literal) => {
        &[
            Keyword::global(concat!("tune.quic.", $name, ".cc.hystart"), SWITCH, "End slow start by HyStart++.", |global, args| set(&mut global.tune.quic.$side.hystart, args.choice(&SWITCHES))).default("off"),
            Keyword::global(concat!("tune.quic.", $name, ".cc.max-win-size"), WINDOW, concat!("The most that a connection holds for its ", $peer, ", sent or not, until that acknowledges it."), |global, args| set(&mut global.tune.quic.$side.max_window, args.number::<u32>())).default("480k"),
            Keyword::global(concat!("tune.quic.", $name, ".max-idle-timeout"), Value::Time, concat!("Forget a connection whose ", $peer, " is silent for this long; 0 leaves it to the ", $peer, "."), |global, args| set(&mut global.tune.quic.$side.idle_timeout, args.timeout())).default("30s"),
            Keyword::global(concat!("tune.quic.", $name, ".sec.glitches-threshold"), COUNT, "End a connection at this many glitches; 0 is never.", |global, args| set(&mut global.tune.quic.$side.glitches_threshold, args.limit(0))).default("0"),
            Keyword::global(concat!("tune.quic.", $name, ".stream.data-ratio"), PERCENT, "The percentage of `stream.rxbuf` that one stream may fill.", |global, args| set(&mut global.tune.quic.$side.data_ratio, args.number::<u32>())).default("90"),
            Keyword::global(concat!("tune.quic.", $name, ".stream.max-concurrent"), STREAMS, "The most requests at once on a connection.", |global, args| set(&mut global.tune.quic.$side.max_streams, args.number::<u32>())).default("100"),
            Keyword::global(concat!("tune.quic.", $name, ".stream.rxbuf"), BYTES, concat!("The most that a ", $peer, " may have sent on a connection and not had read. 0 is `stream.max-concurrent` times `tune.bufsize`."), |global, args| set(&mut global.tune.quic.$side.receive_buffer, args.limit(0))).default("0"),
            Keyword::global(concat!("tune.quic.", $name, ".tx.pacing"), SWITCH, "Spread a window's packets over its round trip.", |global, args| set(&mut global.tune.quic.$side.paces, args.choice(&SWITCHES))).default("on"),
            Keyword::global(concat!("tune.quic.", $name, ".tx.udp-gso"), SWITCH, "Hand the kernel many packets as one.", |global, args| set(&mut global.tune.quic.$side.segments, args.choice(&SWITCHES))).default("on"),
        ]
    };
}

pub(super) const CLIENTS: &[Keyword] = side!("fe", frontend, "client");
pub(super) const SERVERS: &[Keyword] = side!("be", backend, "server");

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::bind("http3", Value::Flag, "Also serve HTTP/3 on the same UDP port, and announce that with `alt-svc`.", |bind, args| set(&mut bind.quic.is_paired, args.flag())),
    Keyword::bind("quic-cc-algo", ALGORITHM, ALGORITHM_HELP, |bind, args| algorithm(&mut bind.quic, args)).default("cubic"),
    Keyword::server("quic-cc-algo", ALGORITHM, ALGORITHM_HELP, |server, args| algorithm(&mut server.quic, args)).default("cubic"),
    Keyword::bind("quic-force-retry", Value::Flag, "Have every QUIC client prove its address before its handshake.", |bind, args| set(&mut bind.quic.forces_retry, args.flag())),
    Keyword::proxy("quic-initial", CLIENT_SIDE, Value::Words("ACTION [if|unless CONDITION]"), "A rule for the first packet of each QUIC connection, whose source may be forged.", |proxy, args| args.line().map(|line| proxy.rules.quic_initial.push(line))).repeating(),
    Keyword::global("cluster-secret", Value::Text("SECRET"), "What Retry tokens and stateless resets are made from. Unset, it is random in each process.", |global, args| set(&mut global.tune.quic.cluster_secret, args.text("a secret", 1024))),
    Keyword::global("harden.reject-privileged-ports.quic", SWITCH, "Ignore QUIC clients whose port is below 1024, which are most likely forged.", |global, args| set(&mut global.tune.quic.rejects_privileged_ports, args.choice(&SWITCHES))).default("on"),
    Keyword::global("tune.quic.listen", SWITCH, "With `off`, QUIC binds take no new connection.", |global, args| set(&mut global.tune.quic.listens, args.choice(&SWITCHES))).default("on"),
    Keyword::global("tune.quic.mem.tx-max", MEMORY, "The most that all connections hold for their peers. Beyond it, each sends two packets at a time; 0 is no limit.", send_memory).default("0"),
    Keyword::global("tune.quic.fe.sec.retry-threshold", COUNT, "With this many handshakes under way, new clients must first prove their address.", |global, args| set(&mut global.tune.quic.retry_threshold, args.number::<u32>())).default("100"),
    Keyword::global("tune.quic.fe.stream.max-total", COUNT, "Ask a client to reconnect after this many requests; 0 is never.", |global, args| set(&mut global.tune.quic.max_total_streams, args.limit(0))).default("0"),
];

/// The names that HAProxy had before 3.3.
pub(super) const OLD_NAMES: &[Keyword] = &[
    Keyword::global(
        "tune.quic.cc-hystart",
        SWITCH,
        "`cc.hystart` of both sides.",
        |global, args| {
            let (tuning, is_on) = (&mut global.tune.quic, args.choice(&SWITCHES)?);
            (tuning.frontend.hystart, tuning.backend.hystart) = (is_on, is_on);
            Ok(())
        },
    ),
    Keyword::global(
        "tune.quic.disable-tx-pacing",
        Value::Flag,
        "`tx.pacing off` on both sides.",
        |global, args| {
            let (tuning, is_on) = (&mut global.tune.quic, !args.flag()?);
            (tuning.frontend.paces, tuning.backend.paces) = (is_on, is_on);
            Ok(())
        },
    ),
    Keyword::global(
        "tune.quic.disable-udp-gso",
        Value::Flag,
        "`tx.udp-gso off` on both sides.",
        |global, args| {
            let (tuning, is_on) = (&mut global.tune.quic, !args.flag()?);
            (tuning.frontend.segments, tuning.backend.segments) = (is_on, is_on);
            Ok(())
        },
    ),
    Keyword::global(
        "tune.quic.frontend.default-max-window-size",
        WINDOW,
        "`tune.quic.fe.cc.max-win-size`.",
        |global, args| set(&mut global.tune.quic.frontend.max_window, args.number::<u32>()),
    ),
    Keyword::global(
        "tune.quic.frontend.glitches-threshold",
        COUNT,
        "`tune.quic.fe.sec.glitches-threshold`.",
        |global, args| set(&mut global.tune.quic.frontend.glitches_threshold, args.limit(0)),
    ),
    Keyword::global(
        "tune.quic.frontend.max-data-size",
        BYTES,
        "`tune.quic.fe.stream.rxbuf`.",
        |global, args| set(&mut global.tune.quic.frontend.receive_buffer, args.limit(0)),
    ),
    Keyword::global(
        "tune.quic.frontend.max-idle-timeout",
        Value::Time,
        "`tune.quic.fe.max-idle-timeout`.",
        |global, args| set(&mut global.tune.quic.frontend.idle_timeout, args.timeout()),
    ),
    Keyword::global(
        "tune.quic.frontend.max-streams-bidi",
        STREAMS,
        "`tune.quic.fe.stream.max-concurrent`.",
        |global, args| set(&mut global.tune.quic.frontend.max_streams, args.number::<u32>()),
    ),
    Keyword::global(
        "tune.quic.frontend.max-tx-mem",
        MEMORY,
        "`tune.quic.mem.tx-max`.",
        send_memory,
    ),
    Keyword::global(
        "tune.quic.frontend.stream-data-ratio",
        PERCENT,
        "`tune.quic.fe.stream.data-ratio`.",
        |global, args| set(&mut global.tune.quic.frontend.data_ratio, args.number::<u32>()),
    ),
    Keyword::global(
        "tune.quic.retry-threshold",
        COUNT,
        "`tune.quic.fe.sec.retry-threshold`.",
        |global, args| set(&mut global.tune.quic.retry_threshold, args.number::<u32>()),
    ),
];

fn send_memory(global: &mut crate::Global, args: &mut Args) -> Result<(), Problem> {
    global.tune.quic.send_memory = Some(args.number()?).filter(|&bytes| bytes > 0);
    Ok(())
}

fn algorithm(options: &mut QuicOptions, args: &mut Args) -> Result<(), Problem> {
    const NAMES: [(&str, Congestion); 3] =
        [("cubic", Congestion::Cubic), ("newreno", Congestion::NewReno), ("bbr", Congestion::Bbr)];
    (options.congestion, options.max_window) = args.parse(|text| {
        let parts = text.strip_suffix(')').and_then(|text| text.split_once('('));
        let (name, window) = parts.unwrap_or((text, ""));
        if name == "nocc" {
            return Err(Invalid::new("QUIC without congestion control is not supported"));
        }
        let size = || number::size(window, MIN_WINDOW..=u32::MAX.into());
        Ok((value::choice(name, &NAMES)?, (!window.is_empty()).then(size).transpose()?))
    })?;
    Ok(())
}
