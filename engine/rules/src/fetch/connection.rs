//! Fetches of the two connections, and of the stream's progress.

use std::net::SocketAddr;

use super::{FetchKeyword, Made, fetch, flag, number, one, text};
use crate::Side::{self, Request, Response};
use crate::Type::{Bool, Int, Ip, Str};
use crate::arguments::Arguments;
use crate::timers::{Timer, request_time};
use crate::{ConnectionError, Gauge, Object, Sample, Scope, TcpInfo};

const UNIT: &str = "([UNIT])";

pub const FETCHES: &[FetchKeyword] = &[
    fetch("src", "", Ip, "The client's address, as `set-src` has left it.", |_| {
        ip(|scope| scope.source())
    }),
    fetch("src_port", "", Int, "The client's port.", |_| port(|scope| scope.source())),
    fetch("src_is_local", "", Bool, "Whether `src` is an address of this machine.", |_| {
        is_local(|scope| scope.source())
    }),
    fetch(
        "dst",
        "",
        Ip,
        "The address that the client connected to, as `set-dst` has left it.",
        |_| ip(|scope| scope.destination()),
    ),
    fetch("dst_port", "", Int, "The port that the client connected to.", |_| {
        port(|scope| scope.destination())
    }),
    fetch("dst_is_local", "", Bool, "Whether `dst` is an address of this machine.", |_| {
        is_local(|scope| scope.destination())
    }),
    fetch("dst_conn", "", Int, "The connections of the frontend that accepted this one.", |_| {
        number(|scope| {
            Some(scope.host.gauge(
                Object::Frontend(scope.frontend().map(|_| scope.txn.facts.frontend)?),
                Gauge::Active,
            ))
        })
    }),
    fetch("fc_src", "", Ip, "The client connection's own peer address.", |_| {
        ip(|scope| scope.connection_source())
    }),
    fetch("fc_src_port", "", Int, "Its port.", |_| port(|scope| scope.connection_source())),
    fetch("fc_src_is_local", "", Bool, "Whether `fc_src` is an address of this machine.", |_| {
        is_local(|scope| scope.connection_source())
    }),
    fetch("fc_dst", "", Ip, "The client connection's own local address.", |_| {
        ip(|scope| scope.connection_destination())
    }),
    fetch("fc_dst_port", "", Int, "Its port.", |_| port(|scope| scope.connection_destination())),
    fetch("fc_dst_is_local", "", Bool, "Whether `fc_dst` is an address of this machine.", |_| {
        is_local(|scope| scope.connection_destination())
    }),
    fetch("bc_src", "", Ip, "The server connection's local address.", |arguments| {
        arguments.compiler.needs.server_connection = true;
        ip(|scope| scope.host.local_address(Response))
    }),
    fetch("bc_src_port", "", Int, "Its port.", |arguments| {
        arguments.compiler.needs.server_connection = true;
        port(|scope| scope.host.local_address(Response))
    }),
    fetch("bc_dst", "", Ip, "The server's address.", |_| ip(|scope| scope.host.server_address())),
    fetch("bc_dst_port", "", Int, "The server's port.", |_| {
        port(|scope| scope.host.server_address())
    }),
    fetch("fc_rtt", UNIT, Int, "The client's round-trip time, in `ms` or `us`.", |arguments| {
        delay(arguments, Request, |info| info.rtt_micros)
    }),
    fetch("fc_rttvar", UNIT, Int, "Its variance.", |arguments| {
        delay(arguments, Request, |info| info.rtt_variance_micros)
    }),
    fetch("bc_rtt", UNIT, Int, "The server's round-trip time, in `ms` or `us`.", |arguments| {
        delay(arguments, Response, |info| info.rtt_micros)
    }),
    fetch("bc_rttvar", UNIT, Int, "Its variance.", |arguments| {
        delay(arguments, Response, |info| info.rtt_variance_micros)
    }),
    fetch("fc_unacked", "", Int, "Segments that the client has not acknowledged.", |_| {
        segments(|info| info.unacked)
    }),
    fetch("fc_sacked", "", Int, "Segments that it has acknowledged selectively.", |_| {
        segments(|info| info.sacked)
    }),
    fetch("fc_lost", "", Int, "Segments to it that count as lost.", |_| segments(|info| info.lost)),
    fetch("fc_retrans", "", Int, "Segments to it that are being sent again.", |_| {
        segments(|info| info.retransmitted)
    }),
    fetch("fc_fackets", "", Int, "The kernel's forward-acknowledgement count for it.", |_| {
        segments(|info| info.fackets)
    }),
    fetch("fc_reordering", "", Int, "The kernel's reordering metric for it.", |_| {
        segments(|info| info.reordering)
    }),
    fetch("fc_err", "", Int, "Why the client connection could not be set up, or 0.", |_| {
        number(|scope| Some(scope.txn.facts.client_error as u8))
    }),
    fetch("fc_err_name", "", Str, "Its name.", |_| {
        text(|scope| Some(scope.txn.facts.client_error.name().as_bytes()))
    }),
    fetch("fc_err_str", "", Str, "Its text.", |_| {
        text(|scope| Some(scope.txn.facts.client_error.message().as_bytes()))
    }),
    fetch("bc_err", "", Int, "The same for the server connection, once one was tried.", |_| {
        number(|scope| Some(server_error(scope)? as u8))
    }),
    fetch("bc_err_name", "", Str, "Its name.", |_| {
        text(|scope| Some(server_error(scope)?.name().as_bytes()))
    }),
    fetch("bc_err_str", "", Str, "Its text.", |_| {
        text(|scope| Some(server_error(scope)?.message().as_bytes()))
    }),
    fetch("bc_reused", "", Bool, "Whether the server connection had been idle.", |_| {
        flag(|scope| is_connected(scope).then_some(scope.txn.facts.reused))
    }),
    fetch(
        "bc_be_queue",
        "",
        Int,
        "How many streams were ahead of this one in the backend's queue.",
        |_| number(|scope| Some(scope.txn.facts.queue_position)),
    ),
    fetch("bc_srv_queue", "", Int, "The same for the server's queue.", |_| {
        number(|scope| Some(scope.txn.facts.server_queue_position))
    }),
    fetch("prio_class", "", Int, "The stream's class in a queue.", |_| {
        number(|scope| Some(scope.txn.directives.as_ref().map_or(0, |own| own.priority_class)))
    }),
    fetch("prio_offset", "", Int, "Its offset there, in milliseconds.", |_| {
        number(|scope| Some(scope.txn.directives.as_ref().map_or(0, |own| own.priority_offset_ms)))
    }),
    fetch("so_id", "", Int, "The ID of the listening socket.", |_| {
        number(|scope| scope.bind()?.ids.get(scope.txn.facts.listener?.1 as usize).copied())
    }),
    fetch("so_name", "", Str, "Its `name`.", |_| {
        text(|scope| Some(scope.bind()?.name.as_ref()?.as_bytes()))
    }),
    fetch("req.bytes_in", "", Int, "The bytes received from the client.", |_| {
        number(|scope| Some(scope.txn.facts.bytes_in))
    }),
    fetch("req.bytes_out", "", Int, "Those of them sent to a server.", |_| {
        number(|scope| Some(scope.txn.facts.bytes_in * u64::from(is_connected(scope))))
    }),
    fetch("res.bytes_in", "", Int, "The bytes of the response so far.", |_| {
        number(|scope| Some(scope.txn.facts.bytes_out))
    }),
    fetch("res.bytes_out", "", Int, "The bytes sent to the client.", |_| {
        number(|scope| Some(scope.txn.facts.bytes_out))
    }),
    fetch("bytes_out", "", Int, "The same as `res.bytes_in`.", |_| {
        number(|scope| Some(scope.txn.facts.bytes_out))
    }),
    fetch("txn.conn_retries", "", Int, "The retries so far.", |_| {
        number(|scope| Some(scope.txn.facts.retries))
    }),
    fetch("txn.redispatched", "", Bool, "Whether a retry changed the server.", |_| {
        flag(|scope| Some(scope.txn.facts.redispatched))
    }),
    fetch("txn.id32", "", Int, "The stream's number.", |_| {
        number(|scope| Some(scope.txn.facts.id))
    }),
    fetch("txn.sess_term_state", "", Str, "The termination code, as `%ts`.", |_| {
        text(|scope| Some(scope.copy(&scope.txn.facts.termination.unwrap_or(*b"--"))))
    }),
    fetch(
        "accept_date",
        UNIT,
        Int,
        "When the stream began, in `s`, `ms` or `us` since 1970.",
        |arguments| date(arguments, |scope| scope.accepted_at()),
    ),
    fetch("request_date", UNIT, Int, "When the request's first byte came.", |arguments| {
        date(arguments, request_time)
    }),
    fetch("fc.timer.handshake", "", Int, "`%Th`.", |_| timer(Timer::Handshake)),
    fetch("req.timer.idle", "", Int, "`%Ti`.", |_| timer(Timer::Idle)),
    fetch("req.timer.hdr", "", Int, "`%TR`.", |_| timer(Timer::RequestHead)),
    fetch("req.timer.tq", "", Int, "`%Tq`.", |_| timer(Timer::Request)),
    fetch("req.timer.queue", "", Int, "`%Tw`.", |_| timer(Timer::Queue)),
    fetch("bc.timer.connect", "", Int, "`%Tc`.", |_| timer(Timer::Connect)),
    fetch("res.timer.hdr", "", Int, "`%Tr`.", |_| timer(Timer::ResponseHead)),
    fetch("res.timer.data", "", Int, "`%Td`.", |_| timer(Timer::Data)),
    fetch("txn.timer.total", "", Int, "`%Ta`.", |_| timer(Timer::Active)),
    fetch("fc.timer.total", "", Int, "`%Tt`.", |_| timer(Timer::Total)),
    fetch("txn.timer.user", "", Int, "`%Tu`.", |_| timer(Timer::User)),
];

type Address = fn(&Scope) -> Option<SocketAddr>;

fn ip(address: Address) -> Made {
    one(move |scope| Some(Sample::Ip(address(scope)?.ip())))
}

fn port(address: Address) -> Made {
    number(move |scope| Some(address(scope)?.port()))
}

fn is_local(address: Address) -> Made {
    flag(move |scope| Some(scope.host.is_local(address(scope)?.ip())))
}

fn is_connected(scope: &Scope) -> bool {
    scope.txn.facts.connected_at != 0
}

fn delay(arguments: &mut Arguments, side: Side, micros: fn(TcpInfo) -> u32) -> Made {
    arguments.compiler.needs.server_connection |= side == Response;
    let unit = arguments.choice(0, &[("", 1000), ("ms", 1000), ("us", 1)])?;
    number(move |scope| Some(micros(scope.host.tcp_info(side)?).saturating_add(unit / 2) / unit))
}

fn segments(count: fn(TcpInfo) -> u32) -> Made {
    number(move |scope| scope.host.tcp_info(Request).map(count))
}

fn server_error(scope: &Scope) -> Option<ConnectionError> {
    let error = scope.txn.facts.server_error;
    (is_connected(scope) || error != ConnectionError::None).then_some(error)
}

/// The units of a date, in nanoseconds.
pub(super) const DATE_UNITS: [(&str, u64); 4] =
    [("", 1_000_000_000), ("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1000)];

fn date(arguments: &mut Arguments, at: fn(&Scope) -> u64) -> Made {
    let unit = arguments.choice(0, &DATE_UNITS)?;
    number(move |scope| Some(scope.wall_time(at(scope)) / unit))
}

fn timer(timer: Timer) -> Made {
    number(move |scope| Some(timer.read(scope).map_or(-1, |millis| millis as i64)))
}
