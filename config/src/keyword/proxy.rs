//! What a proxy is and what it consists of.

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, COUNT, NUMBER, SERVER_SIDE, names};
use super::{Keyword, Place, Value, bind, server};
use crate::Mode;

const MODES: [(&str, Mode); 5] = [
    ("tcp", Mode::Tcp),
    ("http", Mode::Http),
    ("udp", Mode::Udp),
    ("log", Mode::Log),
    ("spop", Mode::Tcp),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "mode",
        ANY_PROXY,
        Value::Choice(&names(&MODES)),
        "Relay bytes, parse HTTP and balance each request, or relay datagrams. A backend in `mode log` takes log lines, and one in `mode spop` has SPOE agents.",
        |proxy, args| {
            let is_spop = args.peek() == Some("spop");
 (proxy.frontend.is_spop, proxy.backend.is_spop) = (is_spop, is_spop);
            proxy.frontend.mode = args.choice(&MODES)?;
            (proxy.backend.mode, proxy.has_mode) = (proxy.frontend.mode, true);
            Ok(())
        },
    )
    .default("tcp"),
    Keyword::proxy(
        "bind",
        &[Place::Frontend, Place::Listen],
        Value::Bind,
        "Where to listen.",
        bind::declare,
    )
    .repeating(),
    Keyword::proxy(
        "default_backend",
        CLIENT_SIDE,
        Value::Text("NAME"),
        "The backend that takes this frontend's traffic. A `listen` section is its own.",
        |proxy, args| set(&mut proxy.default_backend, args.word().cloned()),
    ),
    Keyword::proxy(
        "server",
        &[Place::Backend, Place::Listen],
        Value::Server,
        "A server to balance over.",
        server::declare,
    )
    .repeating(),
    Keyword::proxy(
        "default-server",
        SERVER_SIDE,
        Value::ServerOptions,
        "Options for every server that does not set them itself.",
        |proxy, args| {
            server::apply_options(&mut proxy.default_server, args);
            Ok(())
        },
    ),
    Keyword::proxy(
        "maxconn",
        CLIENT_SIDE,
        COUNT,
        "The most client connections at once; others wait in the backlog. 0 takes the global limit.",
        |proxy, args| set(&mut proxy.frontend.maxconn, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "backlog",
        CLIENT_SIDE,
        COUNT,
        "How many connections may wait to be accepted. 0 takes `maxconn`.",
        |proxy, args| set(&mut proxy.frontend.backlog, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "disabled",
        ANY_PROXY,
        Value::Flag,
        "Validate this proxy, but bind nothing, take no traffic and run no checks.",
        |proxy, args| {
            (proxy.frontend.disabled, proxy.backend.disabled) = (args.is_on(), args.is_on());
            Ok(())
        },
    ),
    Keyword::proxy(
        "id",
        &[Place::Frontend, Place::Backend, Place::Listen],
        NUMBER,
        "The proxy's number, for `fe_id` and `be_id`. Unset, it follows from the order of sections.",
        |proxy, args| set(&mut proxy.id, args.number::<u32>().map(|id| (id, args.span()))),
    ),
    Keyword::proxy(
        "description",
        &[Place::Frontend, Place::Backend, Place::Listen],
        Value::Text("TEXT"),
        "A note for people, of at most 4096 bytes.",
        |proxy, args| {
            proxy.frontend.description = Some(args.description()?);
            proxy.backend.description.clone_from(&proxy.frontend.description);
            Ok(())
        },
    ),
];
