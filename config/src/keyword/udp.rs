//! `mode udp`.

use super::args::set;
use super::declaration::SERVER_SIDE;
use super::{Keyword, Value};

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "option udp-per-datagram",
        SERVER_SIDE,
        Value::Flag,
        "Choose a server for each datagram, rather than for each flow.",
        |proxy, args| set(&mut proxy.backend.udp.per_datagram, args.flag()),
    ),
    Keyword::proxy(
        "udp-responses",
        SERVER_SIDE,
        Value::Integer(0, 65_535),
        "How many answers a datagram gets. A flow ends once it has them all; with 0, none is passed on.",
        |proxy, args| set(&mut proxy.backend.udp.responses, args.number::<u32>()),
    ),
    Keyword::server(
        "check-udp",
        Value::Flag,
        "Run the steps of `tcp-check` over UDP: what is sent is one datagram.",
        |server, args| set(&mut server.check.uses_udp, args.flag()),
    ),
];
