//! Stick tables, and what uses them.

use super::args::set;
use super::{Args, Keyword, Place, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Datum, KeyType, StatusSet, StickTable, Stored};

const PROXIES: &[Place] = &[Place::Frontend, Place::Backend, Place::Listen];
const CODES: Value = Value::Words("[+|-]RANGE[,RANGE...]...");
pub(super) const FORM: &str = "type TYPE [len N] size N [expire TIME] [store DATA,...] [OPTION...]";

const MAX_ENTRIES: i64 = 1 << 30;
const MAX_KEY_BYTES: i64 = 4096;
const MAX_ELEMENTS: i64 = 100;
const STORE_SCHEMES: [&str; 4] = ["redis", "rediss", "redis+cluster", "rediss+cluster"];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "stick-table",
        PROXIES,
        Value::Words(FORM),
        "A table that has the proxy's name. [tables.md](tables.md) has its options.",
        |proxy, args| match proxy.table.replace(read(args)?) {
            None => Ok(()),
            Some(_) => Err(args.invalid("may stand only once in a section")),
        },
    ),
    Keyword::proxy(
        "stick",
        &[Place::Backend, Place::Listen],
        Value::Words(
            "on|match|store-request|store-response KEY [table NAME] [if|unless CONDITION]",
        ),
        "Send a key to the server that it had before, or note which that is.",
        |proxy, args| args.line().map(|line| proxy.rules.stick.push(line)),
    )
    .repeating(),
    Keyword::server(
        "non-stick",
        Value::Flag,
        "Never note this server in a stick table.",
        |server, args| set(&mut server.is_non_stick, args.flag()),
    ),
    Keyword::global(
        "tune.stick-counters",
        Value::Integer(0, 100),
        "How many keys one stream can track: `track-sc0` and up.",
        |global, args| set(&mut global.tables.counters, args.number::<u8>()),
    )
    .default("3"),
    Keyword::global(
        "http-err-codes",
        CODES,
        "The statuses of servers that `http_err_cnt` counts. `+` adds to them, and `-` takes away.",
        |global, args| statuses(&mut global.tables.error_codes, args),
    )
    .default("400-499")
    .repeating(),
    Keyword::global("http-fail-codes", CODES, "The same for `http_fail_cnt`.", |global, args| {
        statuses(&mut global.tables.failure_codes, args)
    })
    .default("500,502-504,506-599")
    .repeating(),
    Keyword::global(
        "table-state-file",
        Value::Text("FILE"),
        "Save all stick tables here, and start from them. With `chroot`, it lies inside that.",
        |global, args| set(&mut global.tables.state_file, args.parse(value::path)),
    ),
    Keyword::global(
        "table-state-interval",
        Value::Seconds,
        "The time between two saves. There is also one at a stop.",
        |global, args| set(&mut global.tables.state_interval, args.period()),
    )
    .default("60s"),
];

type Setting = fn(&mut StickTable, &mut Args) -> Result<(), Problem>;

const SETTINGS: &[(&str, Setting)] = &[
    ("type", |table, args| set(&mut table.key, args.choice(&KeyType::ALL))),
    ("len", |table, args| set(&mut table.len, args.number_in::<usize>(1..=MAX_KEY_BYTES))),
    ("size", |table, args| {
        set(&mut table.size, args.parse(|text| number::size::<u32>(text, 1..=MAX_ENTRIES)))
    }),
    ("expire", |table, args| set(&mut table.expire, args.timeout())),
    ("store", |table, args| args.parse(|text| store(&mut table.stored, text))),
    ("nopurge", |table, _| set(&mut table.nopurge, Ok(true))),
    ("recv-only", |table, _| set(&mut table.recv_only, Ok(true))),
    ("srvkey", |table, args| {
        set(&mut table.names_servers_by_address, args.choice(&[("name", false), ("addr", true)]))
    }),
    ("brates-factor", |table, args| set(&mut table.byte_factor, args.number_in::<u32>(1..=1024))),
    ("peers", |table, args| set(&mut table.peers, args.word().cloned())),
    ("write-to", |table, args| set(&mut table.write_to, args.word().cloned())),
    ("aggregate", |table, args| set(&mut table.aggregate, args.word().cloned())),
    ("aggregate-ca-file", |table, args| {
        let path = args.parse(value::path)?;
        set(&mut table.aggregate_ca_file, Ok(args.base().join(path)))
    }),
];

/// A table without its name.
pub(super) fn read(args: &mut Args) -> Result<StickTable, Problem> {
    let mut table = StickTable { location: args.location(), byte_factor: 1, ..<_>::default() };
    let mut has_type = false;
    while let Some(word) = args.optional() {
        word.parse(|text| value::choice(text, SETTINGS))?(&mut table, args)?;
        has_type |= word.text == "type";
    }
    let has_len = matches!(table.key, KeyType::String | KeyType::Binary);
    let scheme = table.aggregate.as_ref().map(|url| url.text.split("://").next().unwrap_or(""));
    let faults = [
        (!has_type, "needs a `type`"),
        (table.size == 0, "needs a `size`"),
        (table.len.is_some() && !has_len, "takes `len` only for a string or binary key"),
        (
            scheme.is_some_and(|scheme| !STORE_SCHEMES.contains(&scheme)),
            "takes a `redis://`, `rediss://`, `redis+cluster://` or `rediss+cluster://` URL",
        ),
        (scheme.is_some() && table.expire.is_none(), "needs `expire` to go with `aggregate`"),
        (
            table.aggregate_ca_file.is_some() && !scheme.is_some_and(|s| s.starts_with("rediss")),
            "takes `aggregate-ca-file` only with a `rediss` URL",
        ),
    ];
    match faults.into_iter().find(|(is_so, _)| *is_so) {
        Some((_, fault)) => Err(args.invalid(fault)),
        None => Ok(table),
    }
}

/// Adds a list such as `gpc0,gpc_rate(2,10s)`.
fn store(all: &mut Vec<Stored>, mut text: &str) -> Result<(), Invalid> {
    while !text.is_empty() {
        let (name, rest) = text.split_at(text.find([',', '(']).unwrap_or(text.len()));
        let unclosed = || Invalid::new(format!("the arguments of `{name}` have no closing `)`"));
        let (arguments, rest) = match rest.strip_prefix('(') {
            Some(rest) => rest.split_once(')').ok_or_else(unclosed)?,
            None => ("", rest),
        };
        let item = item(value::choice(name, Datum::ALL)?, arguments)?;
        let clashes = |a: Datum, b: Datum| a == b || a.element().is_some_and(|(of, _)| of == b);
        let is_twin =
            |other: &&Stored| clashes(other.datum, item.datum) || clashes(item.datum, other.datum);
        if let Some(other) = all.iter().find(is_twin) {
            return Err(Invalid::new(match other.datum.name() {
                same if same == name => format!("`{name}` is stored twice"),
                other => format!("`{name}` cannot be stored beside `{other}`"),
            }));
        }
        all.push(item);
        text = rest.strip_prefix(',').unwrap_or(rest);
    }
    all.sort_by_key(|item| item.datum);
    Ok(())
}

fn item(datum: Datum, arguments: &str) -> Result<Stored, Invalid> {
    let arguments: Vec<_> = arguments.split(',').filter(|text| !text.is_empty()).collect();
    let count = |text| number::integer(text, 1..=MAX_ELEMENTS);
    let period = |text| match number::time(text, "ms")?.as_millis() as u32 {
        0 => Err(Invalid::new("a period cannot be 0")),
        millis => Ok(millis),
    };
    let (count, period_ms) = match (datum.is_array(), datum.is_rate(), &arguments[..]) {
        (false, false, []) => (1, 0),
        (false, true, [time]) => (1, period(time)?),
        (true, false, [number]) => (count(number)?, 0),
        (true, true, [number, time]) => (count(number)?, period(time)?),
        (is_array, is_rate, _) => {
            let forms = [["", "(PERIOD)"], ["(COUNT)", "(COUNT,PERIOD)"]];
            let form = forms[usize::from(is_array)][usize::from(is_rate)];
            return Err(Invalid::new(format!("the form is `{}{form}`", datum.name())));
        }
    };
    Ok(Stored { datum, count, period_ms })
}

fn statuses(set: &mut StatusSet, args: &mut Args) -> Result<(), Problem> {
    args.line()?.words.iter().try_for_each(|word| {
        word.parse(|text| {
            let ranges = text.strip_prefix(['+', '-']);
            let mut result = ranges.map(|_| set.clone()).unwrap_or_default();
            for range in ranges.unwrap_or(text).split(',') {
                let (low, high) = range.split_once('-').unwrap_or((range, range));
                let low: u16 = number::integer(low, 100..=599)?;
                let high = number::integer(high, low.into()..=599)?;
                result = result.with(low..=high, !text.starts_with('-'));
            }
            *set = result;
            Ok(())
        })
    })
}
