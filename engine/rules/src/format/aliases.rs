//! The `%` aliases.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;

use super::dates::Style;
use crate::Side::{self, Request, Response};
use crate::action::Parts;
use crate::fetch::{backend_name, own_server, saved_word, tls, unique_id};
use crate::timers::{Timer, request_time};
use crate::transaction::Captures;
use crate::{Gauge, Object, Sample, Scope};

/// What an item comes to.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Missing,
    Number(i64),
    /// A number that shows with a `+`: one that is not final, or retries with a redispatch.
    Marked(i64),
    /// A number that `+X` writes with at least this many hex digits.
    Wide(u64, usize),
    /// Milliseconds, as three digits.
    Millis(u64),
    Sample(Sample<'a>),
    /// Text that is never quoted.
    Bare(&'a [u8]),
    /// Text from a client, in which `"` and `#` are escaped too.
    Captured(&'a [u8]),
    /// Nanoseconds since 1970.
    Date(u64, Style),
    /// The captures of one side: in braces, or as separate words.
    Captures(Side, bool),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Nothing,
    RequestLine,
    ServerConnection,
}

pub struct Alias {
    pub name: &'static str,
    pub help: &'static str,
    pub need: Need,
    pub read: for<'a> fn(&Scope<'a>) -> Value<'a>,
}

const fn alias(
    name: &'static str,
    help: &'static str,
    read: for<'a> fn(&Scope<'a>) -> Value<'a>,
) -> Alias {
    Alias { name, help, need: Need::Nothing, read }
}

impl Alias {
    const fn needs(self, need: Need) -> Self {
        Self { need, ..self }
    }
}

pub const ALIASES: &[Alias] = &[
    alias("t", "When the stream began, in local time with milliseconds.", |scope| {
        Value::Date(started(scope), Style::LocalMillis)
    }),
    alias("T", "The same in UTC, with the zone.", |scope| Value::Date(started(scope), Style::Utc)),
    alias("Tl", "The same in local time, with the zone.", |scope| {
        Value::Date(started(scope), Style::Local)
    }),
    alias("Ts", "The same in seconds since 1970.", |scope| {
        Value::Wide(started(scope) / 1_000_000_000, 4)
    }),
    alias("ms", "The milliseconds of that time.", |scope| {
        Value::Millis(started(scope) / 1_000_000 % 1000)
    }),
    alias("tr", "When the request's first byte came, as `%t`.", |scope| {
        Value::Date(requested(scope), Style::LocalMillis)
    }),
    alias("trg", "The same, as `%T`.", |scope| Value::Date(requested(scope), Style::Utc)),
    alias("trl", "The same, as `%Tl`.", |scope| Value::Date(requested(scope), Style::Local)),
    alias(
        "Th",
        "Milliseconds of handshakes. Each timer is -1 if its step was not finished.",
        |scope| timer(scope, Timer::Handshake),
    ),
    alias("Ti", "Idle time before the request's first byte.", |scope| timer(scope, Timer::Idle)),
    alias("TR", "From there to the end of its head.", |scope| timer(scope, Timer::RequestHead)),
    alias("Tq", "Those three together.", |scope| timer(scope, Timer::Request)),
    alias("Tw", "From there until a server was assigned.", |scope| timer(scope, Timer::Queue)),
    alias("Tc", "From there until it was connected, retries included.", |scope| {
        timer(scope, Timer::Connect)
    }),
    alias("Tr", "From there to the end of the response's head.", |scope| {
        timer(scope, Timer::ResponseHead)
    }),
    alias("Td", "From there to the end.", |scope| timer(scope, Timer::Data)),
    alias("Ta", "From the request's first byte to the end.", |scope| {
        running(scope, Timer::Active.read(scope))
    }),
    alias("Tt", "The whole stream.", |scope| running(scope, Timer::Total.read(scope))),
    alias("Tu", "The whole stream but for idle time.", |scope| {
        running(scope, Timer::User.read(scope))
    }),
    alias("ci", "The client's address.", |scope| ip(scope.source())),
    alias("cp", "The client's port.", |scope| port(scope.source())),
    alias("fi", "The address that it connected to.", |scope| ip(scope.destination())),
    alias("fp", "That port.", |scope| port(scope.destination())),
    alias("bi", "The server connection's local address.", |scope| {
        ip(scope.host.local_address(Response))
    })
    .needs(Need::ServerConnection),
    alias("bp", "That port.", |scope| port(scope.host.local_address(Response)))
        .needs(Need::ServerConnection),
    alias("si", "The server's address.", |scope| ip(scope.host.server_address())),
    alias("sp", "The server's port.", |scope| port(scope.host.server_address())),
    alias("f", "The frontend's name.", frontend),
    alias("ft", "The same, with a `~` if the client speaks TLS.", |scope| match scope.frontend() {
        Some(own) if scope.session.tls().is_some() => text(scope.build(|out| {
            out.extend(own.name.bytes().chain([b'~']));
            Some(())
        })),
        _ => frontend(scope),
    }),
    alias("b", "The backend's name, or else the frontend's.", |scope| text(backend_name(scope))),
    alias(
        "s",
        "The server's name, or `<NOSRV>`, `<CACHE>`, `<STATS>`, `<PROMEX>` or `<lua.NAME>`.",
        |scope| {
            if let Some(name) =
                scope.txn.directives.as_ref().and_then(|own| own.service_name.as_ref())
            {
                return text(Some(name.as_bytes()));
            }
            let none = if scope.txn.facts.cache_hit.is_some() { b"<CACHE>" } else { b"<NOSRV>" };
            let is_spared =
                scope.txn.facts.cache_hit.is_some() && scope.txn.facts.server_status.is_none();
            text(Some(
                own_server(scope)
                    .filter(|_| !is_spared)
                    .map_or(none, |server| server.name.as_bytes()),
            ))
        },
    ),
    alias("ST", "The status that the client got, or is about to get.", |scope| {
        let response = Some(&scope.txn.response).filter(|response| response.has_head);
        let status = scope.txn.facts.status.or(response.map(|response| response.head.status()));
        Value::Number(status.map_or(-1, i64::from))
    }),
    alias("B", "The bytes sent to the client, heads included.", |scope| {
        running(scope, Some(scope.txn.facts.bytes_out))
    }),
    alias("U", "The bytes received from it.", |scope| {
        Value::Number(scope.txn.facts.bytes_in as i64)
    }),
    alias("ts", "The termination code: who ended the stream, and in what state.", |scope| {
        Value::Bare(&termination(scope)[..2])
    }),
    alias("tsc", "The same, and two letters for the persistence cookie.", |scope| {
        Value::Bare(termination(scope))
    }),
    alias("ac", "The process's connections.", |scope| active(scope, Some(Object::Process))),
    alias("fc", "The frontend's connections.", |scope| {
        active(scope, scope.frontend().map(|_| Object::Frontend(scope.txn.facts.frontend)))
    }),
    alias("bc", "The backend's streams.", |scope| {
        active(scope, scope.txn.facts.backend.map(Object::Backend))
    }),
    alias("sc", "The server's streams.", |scope| {
        active(
            scope,
            scope.txn.facts.backend.zip(scope.txn.facts.server).map(|(b, s)| Object::Server(b, s)),
        )
    }),
    alias("rc", "The retries; with `+` after a redispatch.", |scope| {
        match scope.txn.facts.redispatched {
            true => Value::Marked(scope.txn.facts.retries.into()),
            false => Value::Number(scope.txn.facts.retries.into()),
        }
    }),
    alias("bq", "The streams that were ahead in the backend's queue.", |scope| {
        Value::Number(scope.txn.facts.queue_position.into())
    }),
    alias("sq", "The same for the server's queue.", |scope| {
        Value::Number(scope.txn.facts.server_queue_position.into())
    }),
    alias("r", "The request line as it arrived, or `<BADREQ>`.", |scope| {
        request(Some(&scope.txn.request_line[..]).filter(|line| !line.is_empty()))
    })
    .needs(Need::RequestLine),
    alias("HM", "Its method.", |scope| request(saved_word(scope, 0))).needs(Need::RequestLine),
    alias("HU", "Its target.", |scope| request(saved_word(scope, 1))).needs(Need::RequestLine),
    alias("HP", "Its target without the query.", |scope| {
        request(
            saved_word(scope, 1)
                .map(|target| &target[..target.len() - Parts::of(target).query.len()]),
        )
    })
    .needs(Need::RequestLine),
    alias("HPO", "Its path alone.", |scope| {
        request(saved_word(scope, 1).map(|target| Parts::of(target).path))
    })
    .needs(Need::RequestLine),
    alias("HQ", "Its query, with the `?`.", |scope| {
        request(saved_word(scope, 1).map(|target| Parts::of(target).query))
    })
    .needs(Need::RequestLine),
    alias("HV", "Its version.", |scope| {
        request(
            scope.txn.request.has_head.then(|| scope.txn.request.head.version.as_str().as_bytes()),
        )
    }),
    alias("CC", "The request's captured cookie.", |scope| cookie(scope, Request)),
    alias("CS", "The response's captured cookie.", |scope| cookie(scope, Response)),
    alias("hr", "The request's captures, as `{a|b}`.", |_| Value::Captures(Request, true)),
    alias("hrl", "The same as separate words.", |_| Value::Captures(Request, false)),
    alias("hs", "The response's captures, as `{a|b}`.", |_| Value::Captures(Response, true)),
    alias("hsl", "The same as separate words.", |_| Value::Captures(Response, false)),
    alias("ID", "The unique ID.", |scope| text(unique_id(scope))),
    alias("rt", "The stream's number.", |scope| Value::Wide(scope.txn.facts.id.into(), 4)),
    alias("lc", "The log line's number in its frontend. All cores share the count.", |scope| {
        let frontend = scope.program.frontends.get(scope.txn.facts.frontend);
        frontend.map_or(Value::Missing, |frontend| {
            Value::Wide(frontend.log_count.fetch_add(scope.is_log.into(), Relaxed), 4)
        })
    }),
    alias("H", "This host's name.", |scope| text(Some(scope.program.hostname.as_bytes()))),
    alias("pid", "The process's ID.", |_| Value::Wide(std::process::id().into(), 4)),
    alias("OG", "The step at which the line is written.", |scope| {
        text(Some(
            if scope.is_log { scope.txn.facts.logged_step().origin() } else { "unspec" }.as_bytes(),
        ))
    }),
    alias("sslv", "The TLS version. A plain connection has none.", |scope| {
        text(tls::version(scope, Side::Request))
    }),
    alias("sslc", "The TLS cipher.", |scope| text(tls::cipher(scope, Side::Request))),
];

#[inline]
fn started(scope: &Scope) -> u64 {
    scope.wall_time(scope.accepted_at())
}

#[inline]
fn requested(scope: &Scope) -> u64 {
    scope.wall_time(request_time(scope))
}

#[inline]
fn timer<'a>(scope: &Scope, timer: Timer) -> Value<'a> {
    Value::Number(timer.read(scope).map_or(-1, |millis| millis as i64))
}

/// A figure that goes on growing if the line is written early.
#[inline]
fn running<'a>(scope: &Scope, figure: Option<u64>) -> Value<'a> {
    let figure = figure.map_or(-1, |figure| figure as i64);
    if scope.txn.facts.is_unfinished { Value::Marked(figure) } else { Value::Number(figure) }
}

#[inline]
fn text(text: Option<&[u8]>) -> Value<'_> {
    text.map_or(Value::Missing, |text| Value::Sample(Sample::Str(text)))
}

fn frontend<'a>(scope: &Scope<'a>) -> Value<'a> {
    text(scope.frontend().map(|frontend| frontend.name.as_bytes()))
}

#[inline]
fn ip<'a>(address: Option<SocketAddr>) -> Value<'a> {
    address.map_or(Value::Missing, |address| Value::Sample(Sample::Ip(address.ip())))
}

#[inline]
fn port<'a>(address: Option<SocketAddr>) -> Value<'a> {
    address.map_or(Value::Missing, |address| Value::Wide(address.port().into(), 4))
}

#[inline]
fn active<'a>(scope: &Scope, object: Option<Object>) -> Value<'a> {
    Value::Number(object.map_or(0, |object| scope.host.gauge(object, Gauge::Active) as i64))
}

#[inline]
fn termination<'a>(scope: &Scope<'a>) -> &'a [u8] {
    let (facts, cookie) = (&scope.txn.facts, scope.txn.facts.cookie);
    let [cause, state] = facts.termination.unwrap_or(*b"--");
    let [sent, set] =
        cookie.request.map_or(*b"--", |letter| [letter, cookie.response.unwrap_or(b'N')]);
    scope.arena.alloc([cause, state, sent, set])
}

#[inline]
fn request(part: Option<&[u8]>) -> Value<'_> {
    Value::Captured(part.unwrap_or(b"<BADREQ>"))
}

#[inline]
fn cookie<'a>(scope: &Scope<'a>, side: Side) -> Value<'a> {
    scope
        .txn
        .captures
        .get(side, Captures::COOKIE, scope.arena)
        .map_or(Value::Missing, Value::Captured)
}
