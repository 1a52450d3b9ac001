//! The keywords of OpenTelemetry.

use super::args::set;
use super::declaration::{CLIENT_SIDE, names};
use super::{Args, Keyword, Value};
use crate::problem::Problem;
use crate::{Otel, Parent, value};

const MAX_NAME_BYTES: usize = 255;
const SPANS: Value = Value::Integer(1, Otel::MAX_SPANS);
const PARENTS: [(&str, Parent); 3] =
    [("follow", Parent::Follow), ("resample", Parent::Resample), ("ignore", Parent::Ignore)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "otel.endpoint",
        Value::Text("URL"),
        "Trace HTTP requests, and post their spans here. Without a path, that is `/v1/traces`.",
        |global, args| set(&mut global.otel.endpoint, args.parse(Otel::parse_endpoint)),
    ),
    Keyword::proxy(
        "option otel",
        CLIENT_SIDE,
        Value::Flag,
        "Off, this frontend makes no spans, and leaves `traceparent` alone.",
        |proxy, args| {
            let is_off = args.explicit_flag() == Some(false);
            set(&mut proxy.frontend.omits_spans, Ok(is_off))
        },
    )
    .default("true"),
    Keyword::global(
        "otel.service-name",
        Value::Text("NAME"),
        "The `service.name` of the spans. Unset, it is `ringway`.",
        |global, args| set(&mut global.otel.service_name, args.text("a name", MAX_NAME_BYTES)),
    ),
    Keyword::global(
        "otel.resource",
        Value::NamedText("NAME", "VALUE"),
        "An attribute of the process, such as `deployment.environment.name`.",
        |global, args| {
            let pair = (args.text("a name", MAX_NAME_BYTES)?, args.text("a value", 4096)?);
            add(&mut global.otel.resource, pair, args)
        },
    )
    .repeating(),
    Keyword::global(
        "otel.attribute",
        Value::NamedText("NAME", "EXPRESSION"),
        "An attribute of each request's span, read as the request ends.",
        |global, args| {
            let mut line = args.single()?;
            line.words[0].parse(|text| value::bounded(text, "a name", MAX_NAME_BYTES))?;
            line.words.push(args.word()?.clone());
            add(&mut global.otel.attributes, line, args)
        },
    )
    .repeating(),
    Keyword::global(
        "otel.sample-ratio",
        Value::Share,
        "The share of traces that are sampled. Unset, all are.",
        |global, args| set(&mut global.otel.ratio, args.parse(Otel::parse_ratio)),
    ),
    Keyword::global(
        "otel.max-sample-rate",
        Value::Integer(1, 10_000_000),
        "The most requests that are sampled in a second, whatever their parents say.",
        |global, args| set(&mut global.otel.rate, args.number::<u32>()),
    ),
    Keyword::global(
        "otel.parent",
        Value::Choice(&names(&PARENTS)),
        "What a client's `traceparent` decides: the trace and its sampling (unset), the trace, or nothing.",
        |global, args| set(&mut global.otel.parent, args.choice(&PARENTS)),
    ),
    Keyword::global(
        "otel.header",
        Value::NamedText("NAME", "VALUE"),
        "A field for each request to the collector, such as `authorization`.",
        |global, args| {
            let name = args.word()?;
            let pair = args.parse(|text| Otel::parse_header(&name.text, text))?;
            add(&mut global.otel.headers, pair, args)
        },
    )
    .repeating(),
    Keyword::global(
        "otel.compression",
        Value::Choice(&names(&Otel::COMPRESSIONS)),
        "How requests to the collector are compressed. Unset, they are not.",
        |global, args| set(&mut global.otel.compresses, args.choice(&Otel::COMPRESSIONS)),
    ),
    Keyword::global(
        "otel.timeout",
        Value::Time,
        "How long one export may take, its retries included. Unset, it is 10s.",
        |global, args| set(&mut global.otel.timeout, args.period()),
    ),
    Keyword::global(
        "otel.batch-delay",
        Value::Time,
        "How long a span waits for others to go with it. Unset, it is 1s.",
        |global, args| set(&mut global.otel.batch_delay, args.period()),
    ),
    Keyword::global(
        "otel.batch-size",
        SPANS,
        "How many spans make an export due at once. Unset, it is 2048.",
        |global, args| set(&mut global.otel.batch_size, args.number::<u32>()),
    ),
    Keyword::global(
        "otel.queue-size",
        SPANS,
        "How many spans may wait for the collector; more are dropped. Unset, it is 32768.",
        |global, args| set(&mut global.otel.queue_size, args.number::<u32>()),
    ),
    Keyword::global(
        "otel.value-length",
        Value::Integer(1, Otel::MAX_VALUE_BYTES),
        "Cut the values of a span's attributes to this many bytes. Unset, it is 1024.",
        |global, args| set(&mut global.otel.value_bytes, args.number::<u32>()),
    ),
];

fn add<T>(list: &mut Vec<T>, item: T, args: &Args) -> Result<(), Problem> {
    if list.len() == Otel::MAX_ITEMS {
        return Err(args.invalid(&format!("may stand at most {} times", Otel::MAX_ITEMS)));
    }
    list.push(item);
    Ok(())
}
