//! TCP behaviour of a proxy's connections.

use std::time::Duration;

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE};
use super::{Args, Keyword, Value};
use crate::problem::Problem;

/// Linux's limits on `TCP_KEEPCNT`, and on `TCP_KEEPIDLE` and `TCP_KEEPINTVL`.
const PROBES: Value = Value::Integer(1, 127);
const MAX_PROBE_SECONDS: u64 = 32767;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "option tcpka",
        ANY_PROXY,
        Value::Flag,
        "Send TCP keep-alive probes: a frontend to its clients, a backend to its servers.",
        |proxy, args| {
            proxy.frontend.tcp_keep_alive.enabled = args.is_on();
            set(&mut proxy.backend.tcp_keep_alive.enabled, args.flag())
        },
    ),
    Keyword::proxy(
        "option clitcpka",
        CLIENT_SIDE,
        Value::Flag,
        "Send TCP keep-alive probes to clients.",
        |proxy, args| set(&mut proxy.frontend.tcp_keep_alive.enabled, args.flag()),
    ),
    Keyword::proxy(
        "clitcpka-cnt",
        CLIENT_SIDE,
        PROBES,
        "Unanswered probes after which a client is dropped.",
        |proxy, args| set(&mut proxy.frontend.tcp_keep_alive.count, args.number::<u32>()),
    ),
    Keyword::proxy(
        "clitcpka-idle",
        CLIENT_SIDE,
        Value::Seconds,
        "How long a client is idle before the first probe; at most 32767 seconds.",
        |proxy, args| set(&mut proxy.frontend.tcp_keep_alive.idle, probe_time(args)),
    ),
    Keyword::proxy(
        "clitcpka-intvl",
        CLIENT_SIDE,
        Value::Seconds,
        "The time between probes to a client; at most 32767 seconds.",
        |proxy, args| set(&mut proxy.frontend.tcp_keep_alive.interval, probe_time(args)),
    ),
    Keyword::proxy(
        "option srvtcpka",
        SERVER_SIDE,
        Value::Flag,
        "Send TCP keep-alive probes to servers.",
        |proxy, args| set(&mut proxy.backend.tcp_keep_alive.enabled, args.flag()),
    ),
    Keyword::proxy(
        "srvtcpka-cnt",
        SERVER_SIDE,
        PROBES,
        "Unanswered probes after which a server connection is dropped.",
        |proxy, args| set(&mut proxy.backend.tcp_keep_alive.count, args.number::<u32>()),
    ),
    Keyword::proxy(
        "srvtcpka-idle",
        SERVER_SIDE,
        Value::Seconds,
        "How long a server connection is idle before the first probe; at most 32767 seconds.",
        |proxy, args| set(&mut proxy.backend.tcp_keep_alive.idle, probe_time(args)),
    ),
    Keyword::proxy(
        "srvtcpka-intvl",
        SERVER_SIDE,
        Value::Seconds,
        "The time between probes to a server; at most 32767 seconds.",
        |proxy, args| set(&mut proxy.backend.tcp_keep_alive.interval, probe_time(args)),
    ),
    Keyword::proxy(
        "option nolinger",
        ANY_PROXY,
        Value::Flag,
        "Close with a reset, dropping unsent data: a frontend to clients, a backend to servers.",
        |proxy, args| {
            proxy.frontend.nolinger = args.is_on();
            set(&mut proxy.backend.nolinger, args.flag())
        },
    ),
    Keyword::proxy(
        "option tcp-smart-accept",
        CLIENT_SIDE,
        Value::Flag,
        "Let the response acknowledge the first request. Unset, it is on in HTTP mode.",
        |proxy, args| set(&mut proxy.frontend.tcp_smart_accept, Ok(args.explicit_flag())),
    ),
];

/// A time rounded up to the whole seconds that the kernel takes.
fn probe_time(args: &mut Args) -> Result<Duration, Problem> {
    match (args.period()?.as_millis() as u64).div_ceil(1000) {
        seconds @ ..=MAX_PROBE_SECONDS => Ok(Duration::from_secs(seconds)),
        _ => Err(args.invalid(&format!("is at most {MAX_PROBE_SECONDS} seconds on Linux"))),
    }
}

/// The `namespace` of a bind or a server: a file name under `/var/run/netns`.
pub(super) fn namespace(args: &mut Args) -> Result<String, Problem> {
    match args.text("a namespace's name", 255)? {
        name if name.contains('/') => Err(args.invalid("takes a name, not a path")),
        name => Ok(name),
    }
}

/// The `cc` of a bind or a server.
pub(super) fn congestion(args: &mut Args) -> Result<String, Problem> {
    args.text("an algorithm's name", 15)
}

/// The `tcp-md5sig` of a bind or a server.
pub(super) fn md5_password(args: &mut Args) -> Result<String, Problem> {
    args.text("a TCP MD5 password", 80)
}
