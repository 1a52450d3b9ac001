//! Compression, and the order of filters.

use std::sync::Arc;

use super::args::set;
use super::declaration::{ANY_PROXY, COUNT, names};
use super::{Args, Keyword, Place, Value};
use crate::assemble::Proxy;
use crate::problem::Problem;
use crate::{Algorithm, Compressing, Compression, Direction, value};

const PROXIES: &[Place] = &[Place::Frontend, Place::Backend, Place::Listen];
const DIRECTIONS: [(&str, Direction); 3] =
    [("request", Direction::Request), ("response", Direction::Response), ("both", Direction::Both)];
const ALGORITHMS: Value = Value::Words("gzip|deflate|raw-deflate|br|zstd|identity...");
const TYPES: Value = Value::Words("TYPE...");
const SIZE: Value = Value::Size(0, u32::MAX as i64);
const SEQUENCE: Value = Value::Text("FILTER,...");

const MAX_TYPES: usize = 256;
const MAX_TYPE_BYTES: usize = 255;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "filter",
        PROXIES,
        Value::Words("comp-req|comp-res|compression|cache|bwlim-in|bwlim-out [NAME] [OPTION...]"),
        "A step that bodies pass through, in the order of these lines.",
        |proxy, args| args.line().map(|line| proxy.rules.filters.push(line)),
    )
    .repeating(),
    Keyword::proxy(
        "filter-sequence request",
        PROXIES,
        SEQUENCE,
        "Another order for requests. A declared filter that it leaves out does not run.",
        |proxy, args| set(&mut proxy.rules.filter_sequences[0], args.word().cloned()),
    ),
    Keyword::proxy(
        "filter-sequence response",
        PROXIES,
        SEQUENCE,
        "The same for responses.",
        |proxy, args| set(&mut proxy.rules.filter_sequences[1], args.word().cloned()),
    ),
    Keyword::proxy(
        "compression algo",
        ANY_PROXY,
        ALGORITHMS,
        "Compress responses. Among codings that a client likes equally, the first listed wins.",
        |proxy, args| algorithms(&mut of(proxy).response, args),
    )
    .repeating(),
    Keyword::proxy(
        "compression algo-res",
        ANY_PROXY,
        ALGORITHMS,
        "The same as `compression algo`.",
        |proxy, args| algorithms(&mut of(proxy).response, args),
    )
    .repeating(),
    Keyword::proxy(
        "compression algo-req",
        ANY_PROXY,
        Value::Choice(&names(&Algorithm::ALL)),
        "The coding for requests, where `compression direction` or `filter comp-req` asks for that.",
        |proxy, args| {
            set(&mut of(proxy).request.algorithms, args.choice(&Algorithm::ALL).map(|one| [one]))
        },
    ),
    Keyword::proxy(
        "compression type",
        ANY_PROXY,
        TYPES,
        "Compress only responses whose `content-type` starts with one of these.",
        |proxy, args| types(&mut of(proxy).response, args),
    )
    .repeating(),
    Keyword::proxy(
        "compression type-res",
        ANY_PROXY,
        TYPES,
        "The same as `compression type`.",
        |proxy, args| types(&mut of(proxy).response, args),
    )
    .repeating(),
    Keyword::proxy(
        "compression type-req",
        ANY_PROXY,
        TYPES,
        "The same for requests.",
        |proxy, args| types(&mut of(proxy).request, args),
    )
    .repeating(),
    Keyword::proxy(
        "compression minsize-res",
        ANY_PROXY,
        SIZE,
        "Leave responses alone whose length is known to be less.",
        |proxy, args| set(&mut of(proxy).response.min_bytes, args.number::<u64>()),
    ),
    Keyword::proxy(
        "compression minsize-req",
        ANY_PROXY,
        SIZE,
        "The same for requests.",
        |proxy, args| set(&mut of(proxy).request.min_bytes, args.number::<u64>()),
    ),
    Keyword::proxy(
        "compression direction",
        ANY_PROXY,
        Value::Choice(&names(&DIRECTIONS)),
        "What is compressed, unless `filter comp-req` or `comp-res` says. Unset, it is responses.",
        |proxy, args| set(&mut of(proxy).direction, args.choice(&DIRECTIONS)),
    ),
    Keyword::proxy(
        "compression offload",
        ANY_PROXY,
        Value::Flag,
        "Remove `accept-encoding`, so that servers do not compress. In `defaults` it only warns.",
        |proxy, args| set(&mut of(proxy).offloads, args.flag()),
    ),
    Keyword::global(
        "tune.comp.maxlevel",
        Value::Integer(1, 9),
        "The level of every coding. Higher is smaller and slower.",
        |global, args| set(&mut global.compression.level, args.number::<u8>()),
    )
    .default("1"),
    Keyword::global(
        "maxcomprate",
        COUNT,
        "The most KiB that are compressed in a second; 0 is no limit.",
        |global, args| set(&mut global.compression.rate_kib, args.limit(0)),
    )
    .default("0"),
    Keyword::global(
        "maxcompcpuusage",
        Value::Integer(0, 100),
        "A data core that uses more than this percentage of its CPU does not compress.",
        |global, args| set(&mut global.compression.cpu_percent, args.number::<u8>()),
    )
    .default("100"),
    Keyword::global(
        "maxzlibmem",
        COUNT,
        "The most MiB for encoders that keep state; 0 is 1,024 for each data core.",
        |global, args| set(&mut global.compression.memory_mib, args.limit(0)),
    )
    .default("0"),
];

fn of(proxy: &mut Proxy) -> &mut Compression {
    Arc::make_mut(proxy.http.compression.get_or_insert_default())
}

fn algorithms(side: &mut Compressing, args: &mut Args) -> Result<(), Problem> {
    for word in &args.line()?.words {
        let algorithm = word.parse(|text| value::choice(text, &Algorithm::ALL))?;
        if !side.algorithms.contains(&algorithm) {
            side.algorithms.push(algorithm);
        }
    }
    Ok(())
}

fn types(side: &mut Compressing, args: &mut Args) -> Result<(), Problem> {
    for word in &args.line()?.words {
        let name = word.parse(|text| value::bounded(text, "a media type", MAX_TYPE_BYTES))?;
        side.types.push(name.to_ascii_lowercase());
    }
    match side.types.len() {
        ..=MAX_TYPES => Ok(()),
        _ => Err(args.invalid(&format!("takes at most {MAX_TYPES} types"))),
    }
}
