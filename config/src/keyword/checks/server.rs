//! The options of a `server` that decide its health.

use std::net::IpAddr;
use std::sync::Arc;

use super::kinds::part;
use crate::keyword::args::set;
use crate::keyword::declaration::{NUMBER, names};
use crate::keyword::{Args, Keyword, Value};
use crate::problem::Problem;
use crate::{Agent, InitState, Layer, OnError, Server};

const STREAK: Value = Value::Integer(1, 65535);
const PORT: Value = Value::Integer(1, 65535);
const MAX_NAME_BYTES: usize = 256;

const INIT_STATES: [(&str, Option<InitState>); 5] = [
    ("fully-up", Some(InitState::FullyUp)),
    ("up", Some(InitState::Up)),
    ("down", Some(InitState::Down)),
    ("fully-down", Some(InitState::FullyDown)),
    ("none", None),
];
const LAYERS: [(&str, Option<Layer>); 3] =
    [("layer4", Some(Layer::Connections)), ("layer7", Some(Layer::Responses)), ("none", None)];
const ON_ERROR: [(&str, OnError); 4] = [
    ("fastinter", OnError::FastInter),
    ("fail-check", OnError::FailCheck),
    ("sudden-death", OnError::SuddenDeath),
    ("mark-down", OnError::MarkDown),
];
const ON_DOWN: [(&str, bool); 1] = [("shutdown-sessions", true)];
const ON_UP: [(&str, bool); 1] = [("shutdown-backup-sessions", true)];

pub(in crate::keyword) const KEYWORDS: &[Keyword] = &[
    Keyword::server("check", Value::Flag, "Run health checks.", |server, args| {
        set(&mut server.check.enabled, args.flag())
    }),
    Keyword::server("inter", Value::Time, "The time between checks.", |server, args| {
        set(&mut server.check.inter, args.period())
    })
    .default("2s"),
    Keyword::server(
        "fastinter",
        Value::Time,
        "Replaces `inter` while the server is on its way up or down.",
        |server, args| set(&mut server.check.fastinter, args.period()),
    ),
    Keyword::server(
        "downinter",
        Value::Time,
        "Replaces `inter` while the server is down.",
        |server, args| set(&mut server.check.downinter, args.period()),
    ),
    Keyword::server("rise", STREAK, "Passes in a row that bring a server up.", |server, args| {
        set(&mut server.check.rise, args.number::<u32>())
    })
    .default("2"),
    Keyword::server(
        "fall",
        STREAK,
        "Failures in a row that take a server down.",
        |server, args| set(&mut server.check.fall, args.number::<u32>()),
    )
    .default("3"),
    Keyword::server(
        "addr",
        Value::Text("HOST"),
        "Send checks to this address instead of the server's.",
        |server, args| {
            let (addr, port) = host(args)?;
            (server.check.addr, server.check.port) = (Some(addr), server.check.port.or(port));
            Ok(())
        },
    ),
    Keyword::server("port", PORT, "Send checks to this port instead of the server's.", |server, args| {
        set(&mut server.check.port, args.number::<u16>())
    }),
    Keyword::server(
        "healthcheck",
        Value::Text("NAME"),
        "Ask what this `healthcheck` section says, and not what the backend does.",
        |server, args| set(&mut server.healthcheck, args.word().map(|word| Arc::new(word.clone()))),
    ),
    Keyword::server(
        "init-state",
        Value::Choice(&names(&INIT_STATES)),
        "How it starts, and leaves maintenance. One check undoes `up` or `down`. `none` is as `up`.",
        |server, args| set(&mut server.check.init_state, args.choice(&INIT_STATES)),
    )
    .default("none"),
    Keyword::server(
        "track",
        Value::Text("[BACKEND/]SERVER"),
        "Follow the state of another server, in place of checks.",
        |server, args| set(&mut server.track, args.word().map(|word| Arc::new(word.clone()))),
    ),
    Keyword::server(
        "observe",
        Value::Choice(&names(&LAYERS)),
        "Judge it by its traffic too: by its connections, or by its responses.",
        |server, args| set(&mut server.check.observe, args.choice(&LAYERS)),
    )
    .default("none"),
    Keyword::server("error-limit", NUMBER, "Observed errors in a row that set off `on-error`.", |server, args| {
        set(&mut server.check.error_limit, args.number::<u32>())
    })
    .default("10"),
    Keyword::server(
        "on-error",
        Value::Choice(&names(&ON_ERROR)),
        "What `error-limit` errors do, besides bringing the next check forward to `fastinter`.",
        |server, args| set(&mut server.check.on_error, args.choice(&ON_ERROR)),
    )
    .default("fail-check"),
    Keyword::server(
        "on-marked-down",
        Value::Choice(&names(&ON_DOWN)),
        "End its streams when it goes down, or into maintenance.",
        |server, args| set(&mut server.check.ends_streams, args.choice(&ON_DOWN)),
    ),
    Keyword::server(
        "on-marked-up",
        Value::Choice(&names(&ON_UP)),
        "End the streams of the backup servers when it comes up.",
        |server, args| set(&mut server.check.ends_backup_streams, args.choice(&ON_UP)),
    ),
    Keyword::server(
        "check-reuse-pool",
        Value::Flag,
        "Send an HTTP check on an idle connection of the traffic, if there is one.",
        |server, args| set(&mut server.check.reuses_pool, args.flag()),
    ),
    Keyword::server(
        "check-pool-conn-name",
        Value::Text("NAME"),
        "The `pool-conn-name` of the connections that checks reuse. Unset, it is their SNI.",
        |server, args| {
            server.check_pool_name = Some(args.text("a name", MAX_NAME_BYTES)?.into());
            Ok(())
        },
    ),
    Keyword::server(
        "agent-check",
        Value::Flag,
        "Ask an [agent](checks.md#agents) for its state and its weight.",
        |server, args| set(&mut agent(server).enabled, args.flag()),
    ),
    Keyword::server(
        "agent-addr",
        Value::Text("HOST"),
        "Where the agent is. Unset, it is where checks go.",
        |server, args| {
            let ((addr, port), agent) = (host(args)?, agent(server));
            (agent.addr, agent.port) = (Some(addr), agent.port.or(port));
            Ok(())
        },
    ),
    Keyword::server("agent-port", PORT, "The agent's port. Unset, it is `port`.", |server, args| {
        set(&mut agent(server).port, args.number::<u16>())
    }),
    Keyword::server(
        "agent-inter",
        Value::Time,
        "The time between questions to the agent. Unset, it is 2 s.",
        |server, args| set(&mut agent(server).inter, args.period()),
    ),
    Keyword::server(
        "agent-send",
        Value::Text("TEXT"),
        "What to send the agent before it answers.",
        |server, args| set(&mut agent(server).send, part(args).map(|line| line.words[0].bytes().to_vec())),
    ),
];

fn agent(server: &mut Server) -> &mut Agent {
    Arc::make_mut(server.agent.get_or_insert_default())
}

/// An IP address or a host name, which may have a port behind it.
pub(super) fn host(args: &mut Args) -> Result<(IpAddr, Option<u16>), Problem> {
    args.word()?.parse(|text| {
        let addresses = &mut args.context.addresses;
        addresses.host(text).map(|ip| (ip, None)).or_else(|invalid| {
            addresses.endpoint(text).map(|own| (own.ip(), Some(own.port()))).map_err(|_| invalid)
        })
    })
}
