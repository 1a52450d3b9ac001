//! How long HTTP connections live, and who may share them.

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE, names};
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::Problem;
use crate::{ConnectionMode, HttpReuse};

const REUSE: [(&str, HttpReuse); 4] = [
    ("never", HttpReuse::Never),
    ("safe", HttpReuse::Safe),
    ("aggressive", HttpReuse::Aggressive),
    ("always", HttpReuse::Always),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "option http-keep-alive",
        ANY_PROXY,
        Value::Flag,
        "Keep both connections open after a response. Replaces an inherited closing option.",
        |proxy, args| connection_mode(proxy, args, ConnectionMode::KeepAlive),
    )
    .default("true"),
    Keyword::proxy(
        "option http-server-close",
        ANY_PROXY,
        Value::Flag,
        "Close the server connection after each response, and keep the client's.",
        |proxy, args| connection_mode(proxy, args, ConnectionMode::ServerClose),
    ),
    Keyword::proxy(
        "option httpclose",
        ANY_PROXY,
        Value::Flag,
        "After each response, a frontend closes the client connection and a backend the server's.",
        |proxy, args| connection_mode(proxy, args, ConnectionMode::Close),
    ),
    Keyword::proxy(
        "http-reuse",
        SERVER_SIDE,
        Value::Choice(&names(&REUSE)),
        "Which requests may take another client's idle server connection. `safe` is all but a first.",
        |proxy, args| set(&mut proxy.backend.http_reuse, args.choice(&REUSE)),
    )
    .default("safe"),
    Keyword::proxy(
        "option abortonclose",
        ANY_PROXY,
        Value::Flag,
        "Drop a waiting request when its client closes. Unset, it is on in HTTP backends.",
        |proxy, args| {
            proxy.frontend.abort_on_close = args.explicit_flag();
            proxy.backend.abort_on_close = args.explicit_flag();
            Ok(())
        },
    ),
    Keyword::proxy(
        "option http-ignore-probes",
        CLIENT_SIDE,
        Value::Flag,
        "Send no 400 or 408 to a client that closes or times out without sending a byte.",
        |proxy, args| set(&mut proxy.frontend.ignore_probes, args.flag()),
    ),
];

/// The three modes replace each other. Switching off the one in force goes back to keep-alive.
fn connection_mode(proxy: &mut Proxy, args: &Args, mode: ConnectionMode) -> Result<(), Problem> {
    for current in [&mut proxy.frontend.connection_mode, &mut proxy.backend.connection_mode] {
        if args.is_on() {
            *current = mode;
        } else if *current == mode {
            *current = ConnectionMode::KeepAlive;
        }
    }
    Ok(())
}
