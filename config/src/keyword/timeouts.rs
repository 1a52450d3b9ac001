//! The `timeout` keywords. For each, 0 is the same as leaving it unset.

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE};
use super::{Keyword, Value};

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "timeout client",
        CLIENT_SIDE,
        Value::Time,
        "How long a client may be silent when it should send or acknowledge data.",
        |proxy, args| set(&mut proxy.frontend.timeouts.client, args.timeout()),
    ),
    Keyword::proxy(
        "timeout client-fin",
        CLIENT_SIDE,
        Value::Time,
        "Replaces the client and tunnel timeouts on a half-closed client connection.",
        |proxy, args| set(&mut proxy.frontend.timeouts.client_fin, args.timeout()),
    ),
    Keyword::proxy(
        "timeout client-hs",
        CLIENT_SIDE,
        Value::Time,
        "How long a client may take over its PROXY header and TLS handshake. Unset, `client` applies.",
        |proxy, args| set(&mut proxy.frontend.timeouts.client_handshake, args.timeout()),
    ),
    Keyword::proxy(
        "timeout http-request",
        ANY_PROXY,
        Value::Time,
        "How long a client may take over a whole request head.",
        |proxy, args| {
            proxy.frontend.timeouts.http_request = args.timeout()?;
            proxy.backend.timeouts.http_request = proxy.frontend.timeouts.http_request;
            Ok(())
        },
    ),
    Keyword::proxy(
        "timeout http-keep-alive",
        ANY_PROXY,
        Value::Time,
        "How long a client may idle between requests. Unset, `http-request` applies.",
        |proxy, args| {
            proxy.frontend.timeouts.http_keep_alive = args.timeout()?;
            proxy.backend.timeouts.http_keep_alive = proxy.frontend.timeouts.http_keep_alive;
            Ok(())
        },
    ),
    Keyword::proxy(
        "timeout queue",
        SERVER_SIDE,
        Value::Time,
        "How long a request may wait for a free server. Unset, `connect` applies.",
        |proxy, args| set(&mut proxy.backend.timeouts.queue, args.timeout()),
    ),
    Keyword::proxy(
        "timeout connect",
        SERVER_SIDE,
        Value::Time,
        "How long one attempt to connect to a server may take.",
        |proxy, args| set(&mut proxy.backend.timeouts.connect, args.timeout()),
    ),
    Keyword::proxy(
        "timeout server",
        SERVER_SIDE,
        Value::Time,
        "How long a server may be silent when it should send or acknowledge data.",
        |proxy, args| set(&mut proxy.backend.timeouts.server, args.timeout()),
    ),
    Keyword::proxy(
        "timeout server-fin",
        SERVER_SIDE,
        Value::Time,
        "Replaces the server and tunnel timeouts on a half-closed server connection.",
        |proxy, args| set(&mut proxy.backend.timeouts.server_fin, args.timeout()),
    ),
    Keyword::proxy(
        "timeout tunnel",
        SERVER_SIDE,
        Value::Time,
        "Replaces the client and server timeouts in TCP mode and after an upgrade.",
        |proxy, args| set(&mut proxy.backend.timeouts.tunnel, args.timeout()),
    ),
    Keyword::proxy(
        "timeout tarpit",
        ANY_PROXY,
        Value::Time,
        "How long `http-request tarpit` holds a request. Unset, `connect` applies.",
        |proxy, args| set(&mut proxy.http.tarpit_timeout, args.timeout()),
    ),
    Keyword::proxy(
        "timeout check",
        SERVER_SIDE,
        Value::Time,
        "How long a check may take once connected. Unset, `inter` bounds the whole check.",
        |proxy, args| set(&mut proxy.backend.timeouts.check, args.timeout()),
    ),
];
