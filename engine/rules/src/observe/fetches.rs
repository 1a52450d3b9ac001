//! Fetches of a request's span, and of how its parts ended.

use std::ops::Range;

use super::spans::fault;
use crate::Type::{Bool, Str};
use crate::fetch::{FetchKeyword, Made, fetch, flag, one};
use crate::{ConnectionError, Multiplexing, Sample, Scope};

pub const FETCHES: &[FetchKeyword] = &[
    fetch("otel.trace_id", "", Str, "The ID of the request's OpenTelemetry trace, in hex.", |_| {
        part_of_context(3..35)
    }),
    fetch("otel.span_id", "", Str, "The ID of the request's own span.", |_| {
        part_of_context(36..52)
    }),
    fetch("otel.sampled", "", Bool, "Whether the request's spans are exported.", |_| {
        flag(|scope| Some(scope.txn.span?.own.is_sampled()))
    }),
    fetch(
        "term_events",
        "",
        Str,
        "What has ended each layer, from the client's connection to the server's. It is for people to read.",
        |_| one(|scope| Some(Sample::Str(scope.copy(termination_events(scope).as_bytes())))),
    ),
];

fn part_of_context(range: Range<usize>) -> Made {
    one(move |scope| Some(Sample::Str(scope.copy(&scope.txn.span?.own.to_bytes()[range.clone()]))))
}

fn termination_events(scope: &Scope) -> String {
    let facts = &scope.txn.facts;
    let connection =
        |error: ConnectionError| if error == ConnectionError::None { "" } else { error.name() };
    let multiplexed = |end: Option<Multiplexing>| match end {
        None => ["-".into(), "-".into()],
        Some(end) => [
            Some(end.glitches).filter(|&count| count > 0).map(|count| format!("glitches:{count}")),
            end.reset_code.map(|code| format!("reset:{code}")),
        ]
        .map(Option::unwrap_or_default),
    };
    let [client_mux, client_end] = multiplexed(facts.client_mux);
    let [server_mux, server_end] = multiplexed(facts.server_mux);
    let (client, server) = (connection(facts.client_error), connection(facts.server_error));
    let stream = fault(facts).unwrap_or_default();
    format!("{{{client},{client_mux},{client_end},{stream},{server_end},{server_mux},{server}}}")
}
