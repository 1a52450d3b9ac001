//! Constants, variables, and fetches of the process itself.

use std::net::IpAddr;

use ringway_config::Invalid;

use super::connection::DATE_UNITS;
use super::{FetchKeyword, Made, binary, fetch, flag, number, one, text};
use crate::Type::{Any, Bin, Bool, Int, Ip, Str};
use crate::acl::{Acl, MAX_ACL_DEPTH};
use crate::arguments::Arguments;
use crate::{Gauge, Object, Origin, Sample, Scope};

pub const FETCHES: &[FetchKeyword] = &[
    fetch("always_true", "", Bool, "True.", |_| flag(|_| Some(true))),
    fetch("always_false", "", Bool, "False.", |_| flag(|_| Some(false))),
    fetch("bool", "(VALUE)", Bool, "This boolean.", |arguments| {
        let value =
            arguments.choice(0, &[("true", true), ("false", false), ("1", true), ("0", false)])?;
        flag(move |_| Some(value))
    }),
    fetch("int", "(NUMBER)", Int, "This number.", |arguments| {
        let value = arguments.integer(0, i64::MIN..=i64::MAX)?;
        number(move |_| Some(value))
    }),
    fetch("str", "([TEXT])", Str, "This string.", constant),
    fetch("meth", "(METHOD)", Str, "This method.", constant),
    fetch("bin", "(HEX)", Bin, "These bytes.", |arguments| {
        let bytes = ringway_config::parse_hex(&arguments.bytes(0))?;
        binary(move |scope| Some(scope.copy(&bytes)))
    }),
    fetch("ipv4", "(ADDRESS)", Ip, "This IPv4 address.", |arguments| {
        address(arguments, IpAddr::is_ipv4)
    }),
    fetch("ipv6", "(ADDRESS)", Ip, "This IPv6 address.", |arguments| {
        address(arguments, IpAddr::is_ipv6)
    }),
    fetch(
        "var",
        "(NAME[,DEFAULT])",
        Any,
        "A variable's value, or else the default.",
        |arguments| {
            let (variable, fallback) =
                (arguments.variable(0)?, (arguments.count() > 1).then(|| arguments.bytes(1)));
            one(move |scope| {
                variable.get(scope).or_else(|| Some(Sample::Str(scope.copy(fallback.as_ref()?))))
            })
        },
    ),
    fetch(
        "dump_all_vars",
        "([SCOPE][,PREFIX][,DELIMITER])",
        Str,
        "The variables that the files name and that are set, as `NAME=VALUE`.",
        super::variables::dump,
    ),
    fetch("env", "(NAME)", Str, "An environment variable, as it was at load.", |arguments| {
        let value = arguments.compiler.config.variables.get(arguments.text(0)?).cloned();
        text(move |scope| Some(scope.copy(value.as_ref()?.as_bytes())))
    }),
    fetch(
        "acl",
        "(NAME[,NAME...])",
        Bool,
        "Whether all of these ACLs hold; `!` negates one.",
        acls,
    ),
    fetch("wait_end", "", Bool, "True once the inspect delay is over.", |_| {
        flag(|scope| {
            scope.may_change();
            Some(!scope.may_wait)
        })
    }),
    fetch(
        "date",
        "([OFFSET[,UNIT]])",
        Int,
        "The time since 1970 in `s`, `ms` or `us`, plus an offset.",
        |arguments| {
            let offset = arguments.optional_integer(0, i64::MIN..=i64::MAX)?.unwrap_or(0);
            let unit = arguments.choice(1, &DATE_UNITS)?;
            number(move |scope| {
                Some(offset.saturating_add_unsigned(scope.host.unix_nanos() / unit))
            })
        },
    ),
    fetch("date_us", "", Int, "The microseconds of the current second.", |_| {
        number(|scope| Some(scope.host.unix_nanos() / 1000 % 1_000_000))
    }),
    fetch(
        "rand",
        "([RANGE])",
        Int,
        "A random number below the range, by default 2^32. It is no secret.",
        |arguments| {
            let range = arguments.optional_integer(0, 1..=i64::MAX)?.unwrap_or(1 << 32);
            number(move |_| Some(fastrand::i64(0..range)))
        },
    ),
    fetch("uuid", "([VERSION])", Str, "A new UUID of version 4 or 7.", |arguments| {
        let is_timed = arguments.choice(0, &[("", false), ("4", false), ("7", true)])?;
        text(move |scope| Some(uuid(scope, is_timed)))
    }),
    fetch("hostname", "", Str, "This host's name.", |_| {
        text(|scope| Some(scope.program.hostname.as_bytes()))
    }),
    fetch("pid", "", Int, "The process's ID.", |_| number(|_| Some(std::process::id()))),
    fetch("proc", "", Int, "The process's number, which is 1.", |_| number(|_| Some(1))),
    fetch("thread", "", Int, "The core's number, from 0.", |_| {
        number(|scope| Some(scope.host.thread()))
    }),
    fetch("tgroup", "", Int, "The number of its thread group, from 0.", |_| {
        number(|scope| Some(scope.host.thread_group()))
    }),
    fetch("uptime", "", Int, "The seconds since the start.", |_| {
        number(|scope| Some(scope.host.uptime().as_secs()))
    }),
    fetch("stopping", "", Bool, "Whether a soft stop has begun.", |_| {
        flag(|scope| Some(scope.host.is_stopping()))
    }),
    fetch(
        "quic_enabled",
        "",
        Bool,
        "Whether this build has QUIC, and `tune.quic.listen` is on.",
        |_| {
            flag(|scope| {
                Some(ringway_config::HAS_QUIC && scope.program.config().global.tune.quic.listens)
            })
        },
    ),
    fetch("act_conn", "", Int, "The process's client connections.", |_| {
        number(|scope| Some(scope.host.gauge(Object::Process, Gauge::Active)))
    }),
    fetch("last_rule_file", "", Str, "The file of the rule that last ended a rule set.", |_| {
        text(|scope| Some(last_rule(scope)?.location.file.as_bytes()))
    }),
    fetch("last_rule_line", "", Int, "Its line.", |_| {
        number(|scope| Some(last_rule(scope)?.location.line))
    }),
    fetch("last_entity", "", Str, "Both, as `FILE:LINE`.", |_| {
        text(|scope| Some(scope.copy(last_rule(scope)?.location.to_string().as_bytes())))
    }),
];

fn constant(arguments: &mut Arguments) -> Made {
    let value = arguments.bytes(0);
    text(move |scope| Some(scope.copy(&value)))
}

fn address(arguments: &mut Arguments, is_of_family: fn(&IpAddr) -> bool) -> Made {
    let ip = arguments.text(0)?.parse().ok().filter(is_of_family);
    let ip = ip.ok_or_else(|| arguments.invalid(0, "must be an address of that family"))?;
    one(move |_| Some(Sample::Ip(ip)))
}

/// An ACL sees only those declared before it, so none can name itself.
fn acls(arguments: &mut Arguments) -> Made {
    let mut terms = Vec::new();
    for index in 0..arguments.count() {
        let text = arguments.text(index)?;
        terms.push((
            Acl::named(arguments.compiler, text.trim_start_matches('!'))?,
            !text.starts_with('!'),
        ));
    }
    let depth = terms.iter().map(|(acl, _)| acl.depth() + 1).max().unwrap_or(0);
    if depth > MAX_ACL_DEPTH {
        return Err(Invalid::new(format!("`acl()` nests more than {MAX_ACL_DEPTH} deep")));
    }
    arguments.compiler.acl_depth = arguments.compiler.acl_depth.max(depth);
    flag(move |scope| {
        let was_unsettled = scope.unsettled.get();
        let failed = terms
            .iter()
            .map(|(acl, wanted)| acl.holds(scope).map(|holds| holds == *wanted))
            .find(|value| *value != Some(true));
        scope.unsettled.set(was_unsettled || failed == Some(None));
        failed.unwrap_or(Some(true))
    })
}

fn uuid<'a>(scope: &Scope<'a>, is_timed: bool) -> &'a [u8] {
    let mut bits: u128 = rand::random();
    if is_timed {
        bits = bits >> 48 | u128::from(scope.host.unix_nanos() / 1_000_000) << 80;
    }
    bits = bits & !(0xf << 76 | 3 << 62) | (if is_timed { 7 } else { 4 }) << 76 | 2 << 62;
    let text = scope.arena.alloc([b'-'; 36]);
    for at in (0..36).rev().filter(|at| ![8, 13, 18, 23].contains(at)) {
        text[at] = b"0123456789abcdef"[bits as usize & 0xf];
        bits >>= 4;
    }
    text
}

fn last_rule<'a>(scope: &Scope<'a>) -> Option<&'a Origin> {
    Some(scope.program.origin(scope.txn.directives.as_ref()?.last_rule?))
}
