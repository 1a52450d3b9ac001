//! Choosing a server, and trying again.

use super::args::set;
use super::declaration::SERVER_SIDE;
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Balance, RetryOn};

const MAX_DRAWS: i64 = 1024;
const MAX_RETRIES: i64 = 65535;

const ALGORITHMS: [(&str, Balance); 4] = [
    ("roundrobin", Balance::RoundRobin),
    ("leastconn", Balance::LeastConn),
    ("random", Balance::Random { draws: 2 }),
    ("first", Balance::First),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "balance",
        SERVER_SIDE,
        Value::Words("roundrobin|leastconn|random|random(DRAWS)|first"),
        "How to choose a server. `random` takes the less loaded of two draws, or of up to 1024.",
        |proxy, args| set(&mut proxy.backend.balance, args.parse(algorithm)),
    )
    .default("random"),
    Keyword::proxy(
        "option allbackups",
        SERVER_SIDE,
        Value::Flag,
        "When no active server is up, balance over all backups rather than use the first.",
        |proxy, args| set(&mut proxy.backend.all_backups, args.flag()),
    ),
    Keyword::proxy(
        "retries",
        SERVER_SIDE,
        Value::Integer(0, MAX_RETRIES),
        "How many more times to try after a connection to a server fails.",
        |proxy, args| set(&mut proxy.backend.retries, args.number::<u32>()),
    )
    .default("3"),
    Keyword::proxy(
        "retry-on",
        SERVER_SIDE,
        Value::Words("none|conn-failure|0rtt-rejected..."),
        "Which failures are retried in HTTP mode.",
        retry_on,
    )
    .default("conn-failure"),
    Keyword::proxy(
        "option redispatch",
        SERVER_SIDE,
        Value::FlagOrWords("INTERVAL"),
        "Choose another server on the last retry, on every Nth, or, if negative, on the Nth last.",
        redispatch,
    ),
];

fn algorithm(text: &str) -> Result<Balance, Invalid> {
    match text.strip_prefix("random(").and_then(|rest| rest.strip_suffix(')')) {
        Some(draws) => Ok(Balance::Random { draws: number::integer(draws, 1..=MAX_DRAWS)? }),
        None => value::choice(text, &ALGORITHMS),
    }
}

fn redispatch(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    proxy.backend.redispatch = match args.optional() {
        Some(word) => word.parse(|text| number::integer(text, -MAX_RETRIES..=MAX_RETRIES))?,
        None if args.is_on() => -1,
        None => 0,
    };
    Ok(())
}

fn retry_on(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let (line, mut on) = (args.line()?, RetryOn::default());
    for word in &line.words {
        match word.text.as_str() {
            "none" if line.words.len() == 1 => {}
            "conn-failure" => on.connection_failure = true,
            "0rtt-rejected" => on.early_data_rejected = true,
            other => {
                return Err(Invalid::new(format!("`{other}` is not supported in `retry-on`"))
                    .help("write `conn-failure`, `0rtt-rejected` or both, or `none` alone")
                    .at(word.span));
            }
        }
    }
    proxy.backend.retry_on = on;
    Ok(())
}
