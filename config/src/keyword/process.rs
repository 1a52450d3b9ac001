//! Limits, identity and life cycle of the process.

use super::args::set;
use super::bind::{self, ID, account};
use super::declaration::COUNT;
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::{Global, SeverityOutput, value};

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "maxconn",
        COUNT,
        "The most client connections at once. Unset or 0, it follows from the descriptor limit.",
        |global, args| set(&mut global.maxconn, args.limit(0)),
    ),
    Keyword::global(
        "ulimit-n",
        COUNT,
        "The descriptor limit to set. Unset or 0, the hard limit is used.",
        |global, args| set(&mut global.ulimit_n, args.limit(0)),
    ),
    Keyword::global(
        "hard-stop-after",
        Value::Time,
        "How long a soft stop waits for connections to end. Unset, it waits for ever.",
        |global, args| set(&mut global.hard_stop_after, args.period()),
    ),
    Keyword::global(
        "noreuseport",
        Value::Flag,
        "Do not use `SO_REUSEPORT`: each address gets a single socket.",
        |global, args| set(&mut global.noreuseport, args.flag()),
    ),
    Keyword::global(
        "user",
        Value::Text("NAME"),
        "Run as this user once the sockets are bound.",
        |global, args| {
            set(&mut global.process.uid, account(args, "user", |host, name| host.user(name)))
        },
    ),
    Keyword::global(
        "group",
        Value::Text("NAME"),
        "Run in this group, and in no other, once the sockets are bound.",
        |global, args| {
            set(&mut global.process.gid, account(args, "group", |host, name| host.group(name)))
        },
    ),
    Keyword::global("uid", ID, "The same as `user`, by number.", |global, args| {
        set(&mut global.process.uid, args.number::<u32>())
    }),
    Keyword::global("gid", ID, "The same as `group`, by number.", |global, args| {
        set(&mut global.process.gid, args.number::<u32>())
    }),
    Keyword::global(
        "chroot",
        Value::Text("FOLDER|auto"),
        "See no file outside this folder once started. `auto` is an empty one that has no name.",
        |global, args| set(&mut global.process.chroot, args.parse(value::path)),
    ),
    Keyword::global(
        "daemon",
        Value::Flag,
        "Go into the background once started.",
        |global, args| set(&mut global.process.daemon, args.flag()),
    ),
    Keyword::global(
        "pidfile",
        Value::Text("FILE"),
        "Write the process's ID to this file.",
        |global, args| set(&mut global.process.pidfile, args.parse(value::path)),
    ),
    Keyword::global(
        "no-memory-trimming",
        Value::Flag,
        "Keep free memory after a peak or a reload, rather than give it back to the kernel.",
        |global, args| set(&mut global.process.keeps_memory, args.flag()),
    ),
    Keyword::global("quiet", Value::Flag, "Print nothing but errors.", |global, args| {
        set(&mut global.process.quiet, args.flag())
    }),
    Keyword::global(
        "zero-warning",
        Value::Flag,
        "Refuse a configuration that has warnings.",
        |global, args| set(&mut global.process.zero_warning, args.flag()),
    ),
    Keyword::global(
        "node",
        Value::Text("NAME"),
        "This instance's name in `show info`. Unset, it is the host's.",
        |global, args| set(&mut global.node, args.parse(value::name)),
    ),
    Keyword::global(
        "description",
        Value::Text("TEXT"),
        "A note for `show info`, of at most 4096 bytes.",
        |global, args| set(&mut global.description, args.description()),
    ),
    Keyword::global(
        "localpeer",
        Value::Text("NAME"),
        "The value of `HAPROXY_LOCALPEER`. Unset, it is the host's name. `-L` wins over it.",
        |global, args| set(&mut global.local_peer, args.parse(value::name)),
    ),
    Keyword::global(
        "expose-experimental-directives",
        Value::Flag,
        "Allow the actions and the addresses that HAProxy calls experimental.",
        |global, args| set(&mut global.expose_experimental, args.flag()),
    ),
    Keyword::global(
        "stats socket",
        Value::Bind,
        "Where the runtime command line listens.",
        stats_socket,
    )
    .keyed("stats-socket")
    .repeating(),
    Keyword::global(
        "stats timeout",
        Value::Time,
        "How long a client of the runtime command line may be silent.",
        |global, args| set(&mut global.cli.timeout, args.period()),
    )
    .keyed("stats-timeout")
    .default("10s"),
    Keyword::global(
        "stats maxconn",
        Value::Integer(1, 65535),
        "The most clients of the runtime command line at once.",
        |global, args| set(&mut global.cli.maxconn, args.number::<u32>()),
    )
    .keyed("stats-maxconn")
    .default("10"),
    Keyword::global(
        "tune.cli.max-payload-size",
        Value::Size(1, 1 << 30),
        "The most bytes in the payload of a runtime command.",
        |global, args| set(&mut global.cli.max_payload, args.number::<usize>()),
    )
    .default("128k"),
    Keyword::bind(
        "severity-output",
        Value::Choice(&super::declaration::names(&SeverityOutput::ALL)),
        "On a `stats socket`: put a severity before each message.",
        |bind, args| set(&mut bind.severity_output, args.choice(&SeverityOutput::ALL)),
    )
    .default("none"),
];

fn stats_socket(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let (bind, _) = bind::read(args)?;
    let refused = [
        "cc",
        "defer-accept",
        "mss",
        "namespace",
        "ssl",
        "idle-ping",
        "proto",
        "tcp-md5sig",
        "tcp-ut",
        "tfo",
        "transparent",
    ];
    if let Some(option) = args.options().iter().find(|o| refused.contains(&o.keyword.name)) {
        let message = format!("`{}` is not supported on a `stats socket`", option.keyword.name);
        return Err(Invalid::new(message).at(option.span));
    }
    global.cli.sockets.push(bind);
    Ok(())
}
