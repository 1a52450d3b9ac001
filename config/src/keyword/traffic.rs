//! Splicing, rates, and what the process observes of itself.

use std::time::Duration;

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, COUNT, names};
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::Problem;
use crate::{Profiling, Splice};

pub(super) const SPLICING: &[Keyword] = &[
    Keyword::proxy(
        "option splice-auto",
        ANY_PROXY,
        Value::Flag,
        "Pass large bodies and busy tunnels from socket to socket in the kernel, both ways.",
        |proxy, args| splice(proxy, args, |splice| &mut splice.auto),
    ),
    Keyword::proxy(
        "option splice-request",
        ANY_PROXY,
        Value::Flag,
        "Pass what clients send from socket to socket in the kernel.",
        |proxy, args| splice(proxy, args, |splice| &mut splice.request),
    ),
    Keyword::proxy(
        "option splice-response",
        ANY_PROXY,
        Value::Flag,
        "Pass what servers send from socket to socket in the kernel.",
        |proxy, args| splice(proxy, args, |splice| &mut splice.response),
    ),
    Keyword::global(
        "nosplice",
        Value::Flag,
        "Copy all bytes, whatever the proxies say.",
        |global, args| set(&mut global.pipes.are_forbidden, args.flag()),
    ),
    Keyword::global(
        "maxpipes",
        COUNT,
        "The most pipes for splicing; without one, bytes are copied. 0 is a quarter of `maxconn`.",
        |global, args| set(&mut global.pipes.most, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "tune.pipesize",
        Value::Size(0, 1 << 30),
        "What a pipe holds, where the kernel allows that much. 0 is the kernel's default.",
        |global, args| set(&mut global.pipes.bytes, args.number::<usize>()),
    )
    .default("262144"),
];

pub(super) const RATES: &[Keyword] = &[
    Keyword::global(
        "maxconnrate",
        COUNT,
        "The most connections accepted in a second; others wait in the backlog. 0 is no limit.",
        |global, args| set(&mut global.rates.connections, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "maxsessrate",
        COUNT,
        "The same, not counting those that `tcp-request connection` rejects.",
        |global, args| set(&mut global.rates.sessions, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "rate-limit sessions",
        CLIENT_SIDE,
        COUNT,
        "As `maxsessrate`, for one frontend.",
        |proxy, args| set(&mut proxy.frontend.session_rate, args.limit(0)),
    )
    .default("0"),
];

pub(super) const OBSERVATION: &[Keyword] = &[
    Keyword::global(
        "warn-blocked-traffic-after",
        Value::Time,
        "Warn when one turn of a data core takes this much CPU time, from 1 ms to 1 s.",
        |global, args| {
            global.observation.blocked_after = args.time()?;
            let allowed = Duration::from_millis(1)..=Duration::from_secs(1);
            match allowed.contains(&global.observation.blocked_after) {
                true => Ok(()),
                false => Err(args.invalid("must be from 1ms to 1s")),
            }
        },
    )
    .default("100ms"),
    Keyword::global(
        "profiling.tasks",
        Value::Choice(&names(&Profiling::ALL)),
        "Time each kind of task, for `show profiling`. `auto` does so while a core's turns are slow.",
        |global, args| set(&mut global.observation.profiling, args.choice(&Profiling::ALL)),
    )
    .default("off"),
];

fn splice(
    proxy: &mut Proxy,
    args: &mut Args,
    option: fn(&mut Splice) -> &mut bool,
) -> Result<(), Problem> {
    *option(&mut proxy.frontend.splice) = args.is_on();
    *option(&mut proxy.backend.splice) = args.is_on();
    Ok(())
}
