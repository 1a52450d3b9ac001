//! The keywords that say what a check asks, in a proxy and in a `healthcheck` section.

mod draft;
mod expect;
mod kinds;
mod link;
pub(super) mod server;
mod steps;

pub(crate) use draft::CheckDraft;
pub(crate) use link::{admit, link};

use super::args::set;
use super::declaration::{COUNT, SERVER_SIDE};
use super::{Keyword, Value};

/// The longest method, URI, field, body, pattern or comment of a check.
const MAX_PART_BYTES: usize = 16384;
const MAX_PATH_BYTES: usize = 4096;

const HTTP_RULE: Value =
    Value::Words("connect|send|expect|comment|set-var|disable-on-404|send-state ...");
const TCP_RULE: Value = Value::Words("connect|send|send-binary|expect|comment|set-var ...");

/// An `option` that chooses the kind of check.
macro_rules! option {
    ($name:literal, $value:expr, $help:literal) => {
        Keyword::proxy(concat!("option ", $name), SERVER_SIDE, $value, $help, |proxy, args| {
            proxy.check.choose($name, args)
        })
    };
}

pub(super) const KEYWORDS: &[Keyword] = &[
    option!(
        "httpchk",
        Value::FlagOrWords("[METHOD] URI [VERSION [HOST]]"),
        "Check with an HTTP request, `OPTIONS / HTTP/1.0` unless given. 2xx and 3xx pass."
    ),
    Keyword::proxy(
        "http-check",
        SERVER_SIDE,
        HTTP_RULE,
        "One step of an [HTTP check](checks.md#http-checks). Implies `option.httpchk`.",
        |proxy, args| proxy.check.http_rule(args),
    )
    .repeating(),
    option!("tcp-check", Value::Flag, "Check with the `tcp-check` rules."),
    Keyword::proxy(
        "tcp-check",
        SERVER_SIDE,
        TCP_RULE,
        "One step of a [TCP check](checks.md#tcp-checks).",
        |proxy, args| proxy.check.tcp_rule(args),
    )
    .repeating(),
    option!(
        "grpc-check",
        Value::FlagOrWords("[service NAME] [authority HOST]"),
        "Check with the gRPC health protocol. Only `SERVING` passes."
    ),
    option!(
        "mysql-check",
        Value::FlagOrWords("[user NAME [post-41|pre-41|post-80]]"),
        "Check for MySQL's greeting, and log in as a user who has no password."
    ),
    option!(
        "pgsql-check",
        Value::FlagOrWords("user NAME"),
        "Check that PostgreSQL is ready to authenticate this user."
    ),
    option!("redis-check", Value::Flag, "Check that Redis answers `PING`."),
    option!(
        "smtpchk",
        Value::FlagOrWords("[HELO|EHLO DOMAIN]"),
        "Check with an SMTP greeting, `HELO localhost` unless given."
    ),
    option!("ldap-check", Value::Flag, "Check with an anonymous LDAPv3 bind."),
    option!("ssl-hello-chk", Value::Flag, "Check that a TLS client hello gets an answer in TLS."),
    option!("spop-check", Value::Flag, "Check with the handshake of an SPOE agent."),
    option!("external-check", Value::Flag, "Check by running `external-check command`."),
    Keyword::proxy(
        "external-check command",
        SERVER_SIDE,
        Value::Text("PROGRAM"),
        "The program of an external check. It passes by exiting with 0.",
        |proxy, args| set(&mut proxy.check.command, args.text("a path", MAX_PATH_BYTES)),
    )
    .keyed("external-check-command"),
    Keyword::proxy(
        "external-check path",
        SERVER_SIDE,
        Value::Text("FOLDERS"),
        "The `PATH` of an external check.",
        |proxy, args| set(&mut proxy.check.path, args.text("a path", MAX_PATH_BYTES)),
    )
    .keyed("external-check-path"),
    Keyword::healthcheck(
        "type",
        Value::Words("KIND [ARGUMENT...]"),
        "The kind of check: what would follow `option`, but for `external-check`.",
        CheckDraft::choose_type,
    ),
    Keyword::healthcheck("http-check", HTTP_RULE, "As in a backend.", CheckDraft::http_rule)
        .repeating(),
    Keyword::healthcheck("tcp-check", TCP_RULE, "As in a backend.", CheckDraft::tcp_rule)
        .repeating(),
    Keyword::global(
        "external-check",
        Value::FlagOrWords("preserve-env"),
        "Allow checks that run a program. With `preserve-env`, it gets Ringway's environment.",
        |global, args| {
            global.checks.preserves_environment = args.take("preserve-env");
            set(&mut global.checks.allows_programs, args.flag())
        },
    ),
    Keyword::global(
        "insecure-setuid-wanted",
        Value::Flag,
        "Let the program of an external check gain privileges, as by a setuid bit.",
        |global, args| set(&mut global.checks.allows_setuid, args.flag()),
    ),
    Keyword::global(
        "spread-checks",
        Value::Integer(0, 50),
        "Vary each wait between checks at random, by up to this many percent.",
        |global, args| set(&mut global.checks.jitter_percent, args.number::<u32>()),
    )
    .default("0"),
    Keyword::global(
        "max-spread-checks",
        Value::Time,
        "The longest that a server waits for its first check. Unset, the shortest `inter`.",
        |global, args| set(&mut global.checks.max_spread, args.timeout()),
    ),
    Keyword::global(
        "tune.max-checks-per-thread",
        COUNT,
        "The most checks at once; others wait their turn. 0 is no limit.",
        |global, args| set(&mut global.checks.max_at_once, args.limit(0)),
    )
    .default("0"),
];
