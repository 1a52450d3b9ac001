//! `bind` and its options.

use std::io;

use super::args::set;
use super::declaration::{COUNT, NUMBER, names};
use super::{Apply, Args, Keyword, Value, tcp, tls};
use crate::assemble::{Proxy, twin};
use crate::document::{Directive, Word};
use crate::problem::{Invalid, Problem};
use crate::source::Span;
use crate::value::{self, number, sets};
use crate::{
    AccessLevel, Address, Bind, Carriage, Environment, MAX_THREADS, Shards, UnixPermissions,
};

/// The highest value, all ones, means "unchanged" to `chown`.
pub(super) const ID: Value = Value::Integer(0, u32::MAX as i64 - 1);

/// The smallest segment size that Linux takes.
const MIN_MSS: i32 = 88;

const LEVELS: [(&str, AccessLevel); 3] = [
    ("user", AccessLevel::User),
    ("operator", AccessLevel::Operator),
    ("admin", AccessLevel::Admin),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::bind("name", Value::Text("NAME"), "A name for these sockets.", |bind, args| {
        set(&mut bind.name, args.parse(value::name))
    }),
    Keyword::bind(
        "id",
        NUMBER,
        "The number of this one address, for `so_id`. Unset, it follows from the order of binds.",
        |bind, args| match (args.number()?, bind.ids.as_mut_slice()) {
            (_, []) => Ok(()),
            (id, [only]) => set::<u32>(only, Ok::<u32, _>(id)),
            _ => Err(args.invalid("needs a bind with a single address")),
        },
    ),
    Keyword::bind(
        "level",
        Value::Choice(&names(&LEVELS)),
        "What the clients of a `stats socket` may do. Unset, it is `operator`.",
        |bind, args| set(&mut bind.level, args.choice(&LEVELS)),
    ),
    Keyword::bind(
        "shards",
        Value::Text("NUMBER|by-thread|by-group"),
        "How many sockets listen on each address, sharing out its threads.",
        |bind, args| set(&mut bind.shards, args.parse(shards)),
    ),
    Keyword::bind(
        "thread",
        Value::Text("[GROUP/]THREADS,..."),
        "Only these data cores serve it: `all`, `odd`, `even`, numbers from 1, or ranges.",
        |bind, args| set(&mut bind.thread, args.parse(sets::thread_set)),
    ),
    Keyword::bind(
        "backlog",
        COUNT,
        "How many connections may wait to be accepted. 0 takes the frontend's.",
        |bind, args| set(&mut bind.backlog, args.limit(0)),
    )
    .default("0"),
    Keyword::bind(
        "maxconn",
        COUNT,
        "The most connections at once on each address. 0 takes the frontend's.",
        |bind, args| set(&mut bind.maxconn, args.limit(0)),
    )
    .default("0"),
    Keyword::bind(
        "nbconn",
        Value::Integer(1, 1024),
        "How many connections a bind at `rhttp@` keeps open. Unset, it is 1.",
        |bind, args| set(&mut bind.reverse_connections, args.number::<u32>()),
    ),
    Keyword::bind(
        "interface",
        Value::Text("NAME"),
        "Accept only what arrives on this network interface.",
        |bind, args| set(&mut bind.interface, args.text("an interface's name", 15)),
    ),
    Keyword::bind(
        "namespace",
        Value::Text("NAME"),
        "Listen in this network namespace, as `ip netns` names it.",
        |bind, args| set(&mut bind.socket.namespace, tcp::namespace(args)),
    ),
    Keyword::bind(
        "transparent",
        Value::Flag,
        "Listen on an address that is not the host's, for intercepted traffic.",
        |bind, args| set(&mut bind.transparent, args.flag()),
    ),
    Keyword::bind("tfo", Value::Flag, "Accept TCP Fast Open.", |bind, args| {
        set(&mut bind.tfo, args.flag())
    }),
    Keyword::bind(
        "defer-accept",
        Value::Flag,
        "Accept a connection only once it has sent data.",
        |bind, args| set(&mut bind.defer_accept, args.flag()),
    ),
    Keyword::bind(
        "cc",
        Value::Text("ALGORITHM"),
        "The TCP congestion control algorithm, such as `bbr`.",
        |bind, args| set(&mut bind.socket.congestion, tcp::congestion(args)),
    ),
    Keyword::bind(
        "mss",
        Value::Integer(-32767, 32767),
        "The segment size to advertise, at least 88; if negative, what to take off each client's.",
        |bind, args| match args.number()? {
            0..MIN_MSS => Err(args.invalid(&format!("must be negative or at least {MIN_MSS}"))),
            mss => set(&mut bind.mss, Ok(mss)),
        },
    ),
    Keyword::bind(
        "tcp-md5sig",
        Value::Text("PASSWORD"),
        "Require TCP MD5 signatures (RFC 2385) with this password, of at most 80 bytes.",
        |bind, args| set(&mut bind.socket.md5_password, tcp::md5_password(args)),
    ),
    Keyword::bind(
        "tcp-ut",
        Value::Time,
        "Drop a client that leaves data unacknowledged for this long.",
        |bind, args| set(&mut bind.socket.user_timeout, args.timeout()),
    ),
    Keyword::bind("v4v6", Value::Flag, "Let `[::]` accept IPv4 too.", |bind, args| {
        set(&mut bind.v4v6, args.flag())
    }),
    Keyword::bind(
        "v6only",
        Value::Flag,
        "Let `[::]` accept only IPv6. Wins over `v4v6`.",
        |bind, args| set(&mut bind.v6only, args.flag()),
    ),
    Keyword::bind("mode", Value::FileMode, "A Unix socket's permissions.", |bind, args| {
        set(&mut bind.unix.mode, args.parse(number::file_mode))
    }),
    Keyword::bind("uid", ID, "A Unix socket's owner, by number.", |bind, args| {
        set(&mut bind.unix.uid, args.number::<u32>())
    }),
    Keyword::bind("gid", ID, "A Unix socket's group, by number.", |bind, args| {
        set(&mut bind.unix.gid, args.number::<u32>())
    }),
    Keyword::bind("user", Value::Text("NAME"), "A Unix socket's owner, by name.", |bind, args| {
        set(&mut bind.unix.uid, account(args, "user", |host, name| host.user(name)))
    }),
    Keyword::bind("group", Value::Text("NAME"), "A Unix socket's group, by name.", |bind, args| {
        set(&mut bind.unix.gid, account(args, "group", |host, name| host.group(name)))
    }),
];

/// The effect of `bind` itself.
pub(super) fn declare(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let address = args.word()?;
    let (bind, span) = (of_any_carriage(address, args.options(), args), address.span);
    let id = bind.ids.first().copied().filter(|&id| id != 0);
    let twin = bind.quic.is_paired.then(|| twin(&bind).map_err(|invalid| invalid.at(span)));
    let twin = twin.and_then(|twin| args.context.problems.check(twin));
    for bind in [bind].into_iter().chain(twin) {
        proxy.frontend.binds.push(bind);
        proxy.bind_spans.push(span);
    }
    id.map_or(Ok(()), |id| proxy.bind_ids.reserve(id, "bind").map_err(|taken| taken.at(span)))
}

/// A bind and the span of its address. One with a bad address is kept, empty, so that its options
/// are still checked and its frontend is not also said to have no bind.
pub(super) fn read(args: &mut Args) -> Result<(Bind, Span), Problem> {
    let address = args.word()?;
    let bind = with_options(address, args.options(), args);
    if args.keyword() != "bind" && bind.addresses.iter().any(Address::is_reverse) {
        return Err(args.invalid("cannot be at `rhttp@`"));
    }
    Ok((bind, address.span))
}

/// A bind that is no frontend's.
pub(super) fn with_options(address: &Word, options: &[Directive], args: &mut Args) -> Bind {
    let bind = of_any_carriage(address, options, args);
    if bind.carriage != Carriage::Stream || bind.quic.is_paired {
        let invalid = Invalid::new("only a frontend's `bind` can use QUIC or UDP");
        args.context.problems.error(invalid.at(address.span));
    }
    bind
}

pub(super) fn of_any_carriage(address: &Word, options: &[Directive], args: &mut Args) -> Bind {
    let mut bind = Bind { location: args.location(), ..Bind::default() };
    let addresses = address.parse(|text| args.context.addresses.bind(text));
    (bind.carriage, bind.addresses) = args.context.problems.check(addresses).unwrap_or_default();
    bind.ids = vec![0; bind.addresses.len()];
    args.context.apply(options, |apply, args| match apply {
        Apply::Bind(effect) => Some(effect(&mut bind, args)),
        _ => None,
    });
    let checked = tls::bind::finish(&mut bind, options, args, address.span);
    args.context.problems.check(checked);
    if let Some(message) = idle_options(&bind) {
        args.context.problems.warn(Invalid::new(message).at(address.span));
    }
    bind
}

/// A warning if some options suit none of the bind's addresses.
fn idle_options(bind: &Bind) -> Option<&'static str> {
    let all =
        |test: fn(&Address) -> bool| !bind.addresses.is_empty() && bind.addresses.iter().all(test);
    let has_tcp_option = bind.transparent
        || bind.tfo
        || bind.defer_accept
        || bind.interface.is_some()
        || bind.mss.is_some()
        || bind.socket.congestion.is_some()
        || bind.socket.md5_password.is_some()
        || bind.socket.user_timeout.is_some();
    if bind.unix != UnixPermissions::default() && all(|a| !matches!(a, Address::Unix(_))) {
        Some("this address is not a file, so a mode or an owner has no effect on it")
    } else if bind.reverse_connections.is_some() && all(|a| !a.is_reverse()) {
        Some("this address is not `rhttp@`, so `nbconn` has no effect on it")
    } else if has_tcp_option && all(|a| matches!(a, Address::Unix(_) | Address::Abstract { .. })) {
        Some("this is a Unix socket, so TCP options have no effect on it")
    } else if bind.carriage != Carriage::Quic && !bind.quic.is_paired && bind.quic != <_>::default()
    {
        Some("this bind has no QUIC, so QUIC's options have no effect on it")
    } else {
        None
    }
}

fn shards(text: &str) -> Result<Shards, Invalid> {
    if text.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
        return number::integer(text, 1..=MAX_THREADS as i64).map(Shards::Count);
    }
    value::choice(text, &[("by-thread", Shards::ByThread), ("by-group", Shards::ByGroup)])
}

pub(super) fn account(
    args: &mut Args,
    what: &str,
    look_up: fn(&dyn Environment, &str) -> io::Result<Option<u32>>,
) -> Result<u32, Problem> {
    let environment = args.context.environment;
    args.parse(|name| match look_up(environment, name) {
        Ok(Some(id)) => Ok(id),
        Ok(None) => Err(Invalid::new(format!("this host has no {what} named `{name}`"))),
        Err(error) => Err(Invalid::new(format!("cannot look up the {what} `{name}`: {error}"))),
    })
}
