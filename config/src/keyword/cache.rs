//! The lines of a `cache` section.

use std::time::Duration;

use super::args::set;
use super::declaration::{COUNT, names};
use super::{Args, Keyword, Value};
use crate::problem::Problem;
use crate::value::number;
use crate::{Cache, VaryOn};

const VARY: [(&str, VaryOn); 3] =
    [("off", VaryOn::Nothing), ("on", VaryOn::Usual), ("any", VaryOn::Any)];
const SWITCH: [(&str, bool); 2] = [("off", false), ("on", true)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::cache(
        "total-max-size",
        Value::Integer(1, 1 << 20),
        "The cache's memory, in MiB. It must be set.",
        |cache, args| set(&mut cache.total_bytes, args.number().map(|mib: usize| mib << 20)),
    ),
    Keyword::cache(
        "max-object-size",
        Value::Size(1, i32::MAX as i64),
        "The largest response, head included; at most half the cache. Unset, it is a 256th.",
        |cache, args| set(&mut cache.object_bytes, args.number::<usize>()),
    ),
    Keyword::cache(
        "max-age",
        COUNT,
        "The most seconds that a response is served without asking the server.",
        |cache, args| set(&mut cache.max_age, seconds(args)),
    )
    .default("60"),
    Keyword::cache(
        "process-vary",
        Value::Choice(&names(&VARY)),
        "Store responses with `vary`: `on` for `accept-encoding`, `referer` and `origin`, `any` for \
         every field.",
        |cache, args| set(&mut cache.vary, args.choice(&VARY)),
    )
    .default("off"),
    Keyword::cache(
        "max-secondary-entries",
        Value::Integer(1, 65535),
        "The most variants of one URL.",
        |cache, args| set(&mut cache.max_variants, args.number::<usize>()),
    )
    .default("10"),
    Keyword::cache(
        "statuses",
        Value::Words("any|STATUS..."),
        "The statuses that may be stored.",
        statuses,
    )
    .default("200"),
    Keyword::cache(
        "stale-while-revalidate",
        Value::Seconds,
        "For responses that lack this directive: how long to serve them stale, and refresh behind.",
        |cache, args| set(&mut cache.stale_while_revalidate, args.time()),
    )
    .default("0"),
    Keyword::cache(
        "stale-if-error",
        Value::Seconds,
        "For responses that lack this directive: how long to serve them stale if the server fails.",
        |cache, args| set(&mut cache.stale_if_error, args.time()),
    )
    .default("0"),
    Keyword::cache(
        "collapse-timeout",
        Value::Time,
        "How long a miss waits for another request for its URL. 0 sends every miss on.",
        |cache, args| set(&mut cache.collapse_timeout, args.time()),
    )
    .default("5s"),
    Keyword::cache(
        "cache-status",
        Value::Choice(&names(&SWITCH)),
        "Add the `cache-status` field of RFC 9211 to responses.",
        |cache, args| set(&mut cache.tells_status, args.choice(&SWITCH)),
    )
    .default("off"),
];

fn seconds(args: &mut Args) -> Result<Duration, Problem> {
    args.number().map(Duration::from_secs)
}

fn statuses(cache: &mut Cache, args: &mut Args) -> Result<(), Problem> {
    if args.take("any") {
        cache.statuses = None;
        return Ok(());
    }
    let status = |word: &crate::Word| match word.parse(|text| number::integer(text, 200..=599))? {
        206 | 304 => Err(crate::Invalid::new("this status has no whole response").at(word.span)),
        status => Ok(status),
    };
    let mut statuses = args.line()?.words.iter().map(status).collect::<Result<Vec<u16>, _>>()?;
    statuses.sort_unstable();
    cache.statuses = Some(statuses);
    Ok(())
}
