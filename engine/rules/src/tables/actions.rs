//! Actions that track a key, and change what is tracked.

use std::time::Duration;

use ringway_config::{Datum, Invalid, Problem, parse_integer};
use ringway_tables::{Change, Field, Subject};

use super::status_events;
use crate::Phase::*;
use crate::action::phases::ALL;
use crate::action::{ActionKeyword, Parsed, Parser, act, effect, keyword};
use crate::{Compiler, Verdict};

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "track-sc0",
        "KEY [table NAME]",
        &[TcpConnection, TcpSession, TcpRequestContent, HttpRequest, HttpResponse],
        "Counts this stream or connection under a key. `track-sc1` and up are the other trackers.",
        track,
    ),
    keyword("sc-inc-gpc0", "(TRACKER)", ALL, "Adds one to the first counter.", |parser| {
        increment(parser, Datum::Gpc0)
    }),
    keyword("sc-inc-gpc1", "(TRACKER)", ALL, "Adds one to the second counter.", |parser| {
        increment(parser, Datum::Gpc1)
    }),
    keyword(
        "sc-inc-gpc",
        "(INDEX,TRACKER)",
        ALL,
        "Adds one to a counter of the array.",
        |parser| increment(parser, Datum::Gpc),
    ),
    keyword(
        "sc-add-gpc",
        "(INDEX,TRACKER) VALUE",
        ALL,
        "Adds to a counter of the array.",
        |parser| with_value(parser, Datum::Gpc, Change::Count),
    ),
    keyword("sc-set-gpt0", "(TRACKER) VALUE", ALL, "Sets the first tag.", |parser| {
        with_value(parser, Datum::Gpt0, Change::Set)
    }),
    keyword("sc-set-gpt", "(INDEX,TRACKER) VALUE", ALL, "Sets a tag of the array.", |parser| {
        with_value(parser, Datum::Gpt, Change::Set)
    }),
    keyword(
        "set-bandwidth-limit",
        "FILTER [limit SIZE] [period TIME]",
        &[TcpRequestContent, TcpResponseContent, HttpRequest, HttpResponse],
        "Switches a `filter bwlim-in` or `bwlim-out` on for this stream.",
        super::bandwidth::enable,
    ),
];

pub fn tracker(compiler: &Compiler, text: &str) -> Result<u16, Invalid> {
    match (parse_integer(text, 0..=99)?, compiler.config.global.tables.counters) {
        (number, count) if number < u16::from(count) => Ok(number),
        (number, count) => Err(Invalid::new(format!("there is no tracker {number}"))
            .help(format!("`tune.stick-counters` allows {count}, numbered from 0"))),
    }
}

fn track(parser: &mut Parser) -> Parsed {
    let (first, reads) = (parser.first, parser.compiler.uses.reads);
    let number =
        first.parse(|text| tracker(parser.compiler, text.trim_start_matches("track-sc")))?;
    let key = parser.expression()?;
    let table = parser.compiler.named_table(&mut parser.rest, first)?;
    parser.overlaps = parser.rest.is_empty() && parser.compiler.uses.reads == reads;
    let is_response = parser.phase == HttpResponse;
    act(move |context| {
        let (scope, facts) = (context.scope(), &context.txn.facts);
        if scope.txn.tracking.borrow().has(number) {
            return Verdict::Next;
        }
        let sample = key.get(&scope);
        if scope.unsettled.get() {
            return Verdict::Inspect(Duration::ZERO);
        }
        let mut changes = [Change::Hold; 5];
        let status = facts.server_status.filter(|_| is_response);
        let events =
            status.into_iter().flat_map(|it| status_events(&scope.config().global.tables, it));
        let request = facts.is_http.then_some(Change::once(Datum::HttpReqCnt));
        let events = [Change::Connect].into_iter().chain(request).chain(events);
        let count = changes[1..].iter_mut().zip(events).map(|(slot, event)| *slot = event).count();
        if let Some((handle, key)) = sample.and_then(|sample| scope.key(table, sample)) {
            scope.txn.tracking.borrow_mut().track(number, handle, key, &changes[..=count]);
        }
        Verdict::Next
    })
}

/// What stands in the parentheses. Without them, the tracker is the first.
fn target(parser: &mut Parser, datum: Datum) -> Result<(u16, Field), Problem> {
    if !(datum.is_array() || parser.first.text.contains('(')) {
        return Ok((0, datum.into()));
    }
    parser.parenthesised(|compiler, text| {
        let (index, number) = match datum.is_array() {
            true => text.split_once(',').ok_or_else(|| Invalid::new("a tracker is missing"))?,
            false => ("0", text),
        };
        let field = Field { datum, index: parse_integer(index, 0..=99)? };
        Ok((tracker(compiler, number)?, field))
    })
}

fn increment(parser: &mut Parser, datum: Datum) -> Parsed {
    let (number, field) = target(parser, datum)?;
    effect(move |context| {
        let changes = [Change::Count(field, 1)];
        context.txn.tracking.get_mut().change(
            Subject::Tracked(number),
            &changes,
            context.may_await,
        );
    })
}

fn with_value(parser: &mut Parser, datum: Datum, change: fn(Field, u64) -> Change) -> Parsed {
    let (number, field) = target(parser, datum)?;
    let value = parser.number(|text| parse_integer(text, 0..=u32::MAX.into()))?;
    effect(move |context| {
        // A tag keeps the low 32 bits of any number. A count never goes down.
        let fit = |value: i64| {
            u32::try_from(value).ok().or((datum != Datum::Gpc).then_some(value as u32))
        };
        if let Some(value) = value.get(context).and_then(fit) {
            let changes = [change(field, value.into())];
            context.txn.tracking.get_mut().change(
                Subject::Tracked(number),
                &changes,
                context.may_await,
            );
        }
    })
}
