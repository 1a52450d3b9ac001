//! The fetches and converters of stick tables.

use std::net::IpAddr;

use ringway_config::{Invalid, KeyType, StickTable};
use ringway_tables::{Entry, Subject};

use super::measure::Measure;
use crate::arguments::Arguments;
use crate::convert::{self, ConverterKeyword, any, converter};
use crate::fetch::{self, FetchKeyword, fetch, flag, number, one};
use crate::{Sample, Scope, Type};

/// Declares each measure three times: of a tracked key, of the client's address, and of any key.
macro_rules! keywords {
    (
        $(($fetch:literal, $converter:literal, $index:literal, $help:literal),)*
        fetches: [$($other_fetch:expr,)*],
        converters: [$($other_converter:expr,)*],
    ) => {
        pub const FETCHES: &[FetchKeyword] = &[
            $(fetch(
                concat!("sc_", $fetch),
                concat!("(", $index, "TRACKER[,TABLE])"),
                Type::Int,
                concat!($help, " Of a tracked key."),
                of_tracked,
            ),)*
            $(fetch(
                concat!("src_", $fetch),
                keywords!(@usage $index),
                Type::Int,
                concat!($help, " Of the client's address."),
                of_source,
            ),)*
            $($other_fetch,)*
        ];

        pub const CONVERTERS: &[ConverterKeyword] = &[
            $(converter(
                concat!("table_", $converter),
                keywords!(@usage $index),
                Type::Int,
                concat!($help, " Of this key."),
                of_input,
            ),)*
            $($other_converter,)*
        ];
    };
    (@usage $index:literal) => {
        if $index.is_empty() { "([TABLE])" } else { "(INDEX[,TABLE])" }
    };
}

keywords! {
    ("bytes_in_rate", "bytes_in_rate", "", "Bytes from clients in the period."),
    ("bytes_out_rate", "bytes_out_rate", "", "Bytes to clients in the period."),
    ("kbytes_in", "kbytes_in", "", "KiB from clients."),
    ("kbytes_out", "kbytes_out", "", "KiB to clients."),
    ("conn_cnt", "conn_cnt", "", "How often tracking has begun."),
    ("conn_rate", "conn_rate", "", "How often tracking has begun in the period."),
    ("conn_cur", "conn_cur", "", "The connections and streams that track it now."),
    ("sess_cnt", "sess_cnt", "", "Connections that were let in."),
    ("sess_rate", "sess_rate", "", "Connections that were let in during the period."),
    ("http_req_cnt", "http_req_cnt", "", "Requests."),
    ("http_req_rate", "http_req_rate", "", "Requests in the period."),
    ("http_err_cnt", "http_err_cnt", "", "Requests that were bad or denied, or got a 4xx."),
    ("http_err_rate", "http_err_rate", "", "Such errors in the period."),
    ("http_fail_cnt", "http_fail_cnt", "", "Responses that were bad, cut short or a 5xx."),
    ("http_fail_rate", "http_fail_rate", "", "Such failures in the period."),
    ("glitch_cnt", "glitch_cnt", "", "HTTP/2 glitches."),
    ("glitch_rate", "glitch_rate", "", "HTTP/2 glitches in the period."),
    ("get_gpt0", "gpt0", "", "The first tag."),
    ("get_gpt", "gpt", "INDEX,", "A tag of the array."),
    ("get_gpc0", "gpc0", "", "The first counter."),
    ("get_gpc1", "gpc1", "", "The second counter."),
    ("get_gpc", "gpc", "INDEX,", "A counter of the array."),
    ("gpc0_rate", "gpc0_rate", "", "The first counter's growth in the period."),
    ("gpc1_rate", "gpc1_rate", "", "The second counter's growth in the period."),
    ("gpc_rate", "gpc_rate", "INDEX,", "A counter's growth in the period."),
    ("inc_gpc0", "inc_gpc0", "", "Adds one to the first counter, and gives the sum."),
    ("inc_gpc1", "inc_gpc1", "", "Adds one to the second counter, and gives the sum."),
    ("inc_gpc", "inc_gpc", "INDEX,", "Adds one to a counter, and gives the sum."),
    ("clr_gpc0", "clr_gpc0", "", "Clears the first counter, and gives what it was."),
    ("clr_gpc1", "clr_gpc1", "", "Clears the second counter, and gives what it was."),
    ("clr_gpc", "clr_gpc", "INDEX,", "Clears a counter, and gives what it was."),
    fetches: [
        fetch("sc_trackers", "(TRACKER[,TABLE])", Type::Int, "How many hold a tracked key.", of_tracked),
        fetch(
            "sc_tracked",
            "(TRACKER[,TABLE])",
            Type::Bool,
            "Whether this tracker has a key; with a table, whether that key is there.",
            |arguments| {
                let (tracker, table) = tracker(arguments, 0)?;
                flag(move |scope| {
                    let subject = tracked(scope, tracker, table);
                    Some(subject.and_then(|it| scope.txn.tracking.borrow().read(it, |_| ())).is_some())
                })
            },
        ),
        fetch("sc_key", "(TRACKER)", Type::Any, "The key that is tracked.", |arguments| {
            let (tracker, _) = tracker(arguments, 0)?;
            one(move |scope| tracked_key(scope, tracker))
        }),
        fetch(
            "src_updt_conn_cnt",
            "([TABLE])",
            Type::Int,
            "Adds one to `conn_cnt` of the client's address, and gives the sum.",
            of_source,
        ),
        fetch("table_cnt", "([TABLE])", Type::Int, "The entries of a stick table.", |arguments| {
            let table = table(arguments, 0)?;
            number(move |scope| Some(used(scope, table)))
        }),
        fetch("table_avl", "([TABLE])", Type::Int, "How many more it has room for.", |arguments| {
            let table = table(arguments, 0)?;
            number(move |scope| scope.config().tables[table].size.checked_sub(used(scope, table)))
        }),
    ],
    converters: [
        converter("table_server_id", "([TABLE])", Type::Int, "The ID of this key's server.", of_input),
        converter("table_trackers", "([TABLE])", Type::Int, "How many hold this key.", of_input),
        converter("in_table", "([TABLE])", Type::Bool, "Whether this key is in a stick table.", |arguments| {
            let table = table(arguments, 0)?;
            any(move |scope, key| Some(Sample::Bool(read(scope, table, key, |_| 0)?.is_some())))
        }),
        converter(
            "table_expire",
            "([TABLE,DEFAULT])",
            Type::Int,
            "The milliseconds until this key expires.",
            |arguments| time(arguments, |entry| entry.expires_in_ms()),
        ),
        converter(
            "table_idle",
            "([TABLE,DEFAULT])",
            Type::Int,
            "The milliseconds since this key was last changed.",
            |arguments| time(arguments, |entry| entry.idle_ms()),
        ),
    ],
}

fn of_tracked(arguments: &mut Arguments) -> fetch::Made {
    let (measure, taken) = Measure::parse(arguments)?;
    let (tracker, table) = tracker(arguments, taken)?;
    one(move |scope| measure.of(scope, tracked(scope, tracker, table)?))
}

fn of_source(arguments: &mut Arguments) -> fetch::Made {
    let (measure, taken) = Measure::parse(arguments)?;
    let table = table(arguments, taken)?;
    one(move |scope| of_key(scope, measure, table, Sample::Ip(scope.source()?.ip())))
}

fn of_input(arguments: &mut Arguments) -> convert::Made {
    let (measure, taken) = Measure::parse(arguments)?;
    let table = table(arguments, taken)?;
    any(move |scope, key| of_key(scope, measure, table, key))
}

#[inline]
fn of_key<'a>(
    scope: &Scope<'a>,
    measure: Measure,
    table: usize,
    key: Sample<'a>,
) -> Option<Sample<'a>> {
    let (handle, key) = scope.key(table, key)?;
    measure.of(scope, Subject::Key(handle, key))
}

fn time(arguments: &mut Arguments, millis: fn(Entry) -> u32) -> convert::Made {
    let (table, default) =
        (table(arguments, 0)?, arguments.optional_integer(1, i64::MIN..=i64::MAX)?);
    any(move |scope, key| {
        read(scope, table, key, millis)?.map(i64::from).or(default).map(Sample::Int)
    })
}

/// The outer `None` says that the sample is no key; the inner one, that it is not in the table.
fn read<'a>(
    scope: &Scope<'a>,
    table: usize,
    key: Sample<'a>,
    read: fn(Entry) -> u32,
) -> Option<Option<u32>> {
    let (handle, key) = scope.key(table, key)?;
    Some(scope.txn.tracking.borrow().read(Subject::Key(handle, key), read))
}

fn used(scope: &Scope, table: usize) -> u32 {
    scope.host.table(table).map_or(0, |handle| handle.table.used())
}

fn table(arguments: &mut Arguments, index: usize) -> Result<usize, Invalid> {
    arguments.compiler.uses.reads += 1;
    arguments.compiler.stick_table(arguments.text(index)?)
}

/// A tracker's number, and any other table to look its key up in.
fn tracker(arguments: &mut Arguments, index: usize) -> Result<(u16, Option<usize>), Invalid> {
    arguments.compiler.uses.reads += 1;
    let number = super::actions::tracker(arguments.compiler, arguments.text(index)?)?;
    let is_named = !arguments.text(index + 1)?.is_empty();
    Ok((number, is_named.then(|| table(arguments, index + 1)).transpose()?))
}

#[inline]
fn tracked<'a>(scope: &Scope<'a>, tracker: u16, table: Option<usize>) -> Option<Subject<'a>> {
    let is_own = |table| {
        let (tracking, handle) = (scope.txn.tracking.borrow(), scope.host.table(table));
        tracking
            .seat(tracker)
            .zip(handle)
            .is_some_and(|(seat, it)| seat.handle.table.id == it.table.id)
    };
    match table.filter(|&table| !is_own(table)) {
        None => Some(Subject::Tracked(tracker)),
        Some(table) => {
            let (handle, key) = scope.key(table, tracked_key(scope, tracker)?)?;
            Some(Subject::Key(handle, key))
        }
    }
}

fn tracked_key<'a>(scope: &Scope<'a>, tracker: u16) -> Option<Sample<'a>> {
    let tracking = scope.txn.tracking.borrow();
    let config: &StickTable = &tracking.seat(tracker)?.handle.table.config;
    let mut key = tracking.read(Subject::Tracked(tracker), |entry| entry.key())?;
    if config.key != KeyType::String {
        key.resize(config.key_bytes(), 0);
    }
    Some(match config.key {
        KeyType::String => Sample::Str(scope.copy(&key)),
        KeyType::Binary => Sample::Bin(scope.copy(&key)),
        KeyType::Integer => Sample::Int(u32::from_be_bytes(key.try_into().ok()?).into()),
        KeyType::Ipv4 => Sample::Ip(IpAddr::from(<[u8; 4]>::try_from(key).ok()?)),
        KeyType::Ipv6 => Sample::Ip(IpAddr::from(<[u8; 16]>::try_from(key).ok()?)),
    })
}
