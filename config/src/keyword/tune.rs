//! The `tune.*` keywords.

use super::args::set;
use super::declaration::names;
use super::{Keyword, Value};
use crate::{MultiQueue, Shards};

const SHARDS: [(&str, Shards); 3] = [
    ("by-process", Shards::Count(1)),
    ("by-group", Shards::ByGroup),
    ("by-thread", Shards::ByThread),
];

const MULTI_QUEUE: [(&str, MultiQueue); 3] =
    [("on", MultiQueue::On), ("fair", MultiQueue::Fair), ("off", MultiQueue::Off)];

const BYTES: Value = Value::Size(0, i32::MAX as i64);

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "tune.bufsize",
        Value::Size(1 << 10, 16 << 20),
        "The largest HTTP head, and the most of a body that a check reads. Rounded up to 16 bytes.",
        |global, args| {
            set(&mut global.tune.bufsize, args.number().map(|n: usize| n.next_multiple_of(16)))
        },
    )
    .default("16384"),
    Keyword::global(
        "tune.bufsize.large",
        Value::Size(1 << 10, 256 << 20),
        "The most of a body that `wait-for-body` keeps with `use-large-buffer`.",
        |global, args| set(&mut global.tune.large_bufsize, args.number::<usize>()),
    )
    .keyed("tune.bufsize-large"),
    Keyword::global(
        "tune.maxrewrite",
        Value::Size(0, 8 << 20),
        "What rules may add to a message that fills a buffer; at most half of `tune.bufsize` counts. \
         Unset, any head may grow by `tune.bufsize`.",
        |global, args| set(&mut global.tune.maxrewrite, args.number::<usize>().map(Some)),
    ),
    Keyword::global(
        "tune.http.logurilen",
        Value::Integer(1, 65535),
        "The most bytes of a request line that are logged.",
        |global, args| set(&mut global.tune.log_uri_len, args.number::<usize>()),
    )
    .default("1024"),
    Keyword::global(
        "tune.http.cookielen",
        Value::Integer(1, 65535),
        "The most bytes that `capture cookie` keeps.",
        |global, args| set(&mut global.tune.cookie_len, args.number::<usize>()),
    )
    .default("63"),
    Keyword::global(
        "tune.vars.global-max-size",
        BYTES,
        "The most memory for all variables together; 0 is no limit.",
        |global, args| set(&mut global.tune.variables.global, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.vars.proc-max-size",
        BYTES,
        "The most memory for the `proc` variables; 0 is no limit.",
        |global, args| set(&mut global.tune.variables.proc, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.vars.sess-max-size",
        BYTES,
        "The most memory for a connection's `sess` variables; 0 is no limit.",
        |global, args| set(&mut global.tune.variables.sess, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.vars.txn-max-size",
        BYTES,
        "The most memory for a request's `txn` variables; 0 is no limit.",
        |global, args| set(&mut global.tune.variables.txn, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.vars.reqres-max-size",
        BYTES,
        "The most memory for a request's `req` or `res` variables; 0 is no limit.",
        |global, args| set(&mut global.tune.variables.reqres, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.http.maxhdr",
        Value::Integer(1, 32767),
        "The most lines in an HTTP head, counting the first.",
        |global, args| set(&mut global.tune.max_headers, args.number::<usize>()),
    )
    .default("101"),
    Keyword::global(
        "tune.maxaccept",
        Value::Integer(-1, i32::MAX as i64),
        "Connections that a listener accepts in a row; -1 is no limit, and 0 counts as 1.",
        |global, args| {
            set(&mut global.tune.maxaccept, args.limit(-1).map(|limit| limit.map(|n| n.max(1))))
        },
    )
    .default("4"),
    Keyword::global(
        "tune.listener.default-shards",
        Value::Choice(&names(&SHARDS)),
        "How many sockets listen on an address whose bind has no `shards`.",
        |global, args| set(&mut global.tune.default_shards, args.choice(&SHARDS)),
    )
    .default("by-thread"),
    Keyword::global(
        "tune.listener.multi-queue",
        Value::Choice(&names(&MULTI_QUEUE)),
        "Hand new connections to a less loaded data core, to each in turn, or not at all.",
        |global, args| set(&mut global.tune.multi_queue, args.choice(&MULTI_QUEUE)),
    )
    .default("on"),
    Keyword::global(
        "tune.notsent-lowat.client",
        BYTES,
        "The most unsent bytes that the kernel holds for a client; 0 is no limit.",
        |global, args| set(&mut global.tune.client.notsent_lowat, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.notsent-lowat.server",
        BYTES,
        "The most unsent bytes that the kernel holds for a server; 0 is no limit.",
        |global, args| set(&mut global.tune.server.notsent_lowat, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.rcvbuf.client",
        BYTES,
        "The kernel's receive buffer for each client; 0 lets the kernel size it.",
        |global, args| set(&mut global.tune.client.rcvbuf, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.rcvbuf.server",
        BYTES,
        "The kernel's receive buffer for each server connection; 0 lets the kernel size it.",
        |global, args| set(&mut global.tune.server.rcvbuf, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.sndbuf.client",
        BYTES,
        "The kernel's send buffer for each client; 0 lets the kernel size it.",
        |global, args| set(&mut global.tune.client.sndbuf, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.sndbuf.server",
        BYTES,
        "The kernel's send buffer for each server connection; 0 lets the kernel size it.",
        |global, args| set(&mut global.tune.server.sndbuf, args.limit(0)),
    )
    .default("0"),
];
