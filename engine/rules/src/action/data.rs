//! Actions that store something: variables, captures, and entries of maps and pattern files.

use ringway_config::{Invalid, parse_integer};

use super::phases::{ALL, HTTP, MESSAGES};
use super::{ActionKeyword, Parsed, Parser, effect, keyword};
use crate::Phase::*;
use crate::format::Use;
use crate::variables::{Assignment, Variable};
use crate::{Sample, Scope, Side};

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "set-var",
        "(NAME[,CONDITION...]) EXPRESSION",
        ALL,
        "Sets a variable, if the expression has a value.",
        |parser| {
            let (assignment, expression) = (assignment(parser)?, parser.expression()?);
            effect(move |context| {
                let scope = context.scope();
                expression.get(&scope).and_then(|sample| assignment.assign(&scope, sample));
            })
        },
    ),
    keyword(
        "set-var-fmt",
        "(NAME[,CONDITION...]) FORMAT",
        ALL,
        "Sets a variable to a formatted string.",
        |parser| {
            let (assignment, format) = (assignment(parser)?, parser.format_for(Use::Plain)?);
            effect(move |context| {
                context.render(&format);
                assignment.assign(&context.scope(), Sample::Str(&context.bench.text));
            })
        },
    ),
    keyword("unset-var", "(NAME)", ALL, "Unsets a variable.", |parser| {
        let variable = parser.parenthesised(|compiler, name| compiler.variables.get(name))?;
        check_scope(parser, &variable)?;
        effect(move |context| _ = variable.set(&context.scope(), None))
    }),
    keyword(
        "capture",
        "EXPRESSION len LENGTH|id SLOT",
        &[TcpRequestContent, HttpRequest, HttpResponse, HttpAfterResponse],
        "Keeps a value for logs and `capture.*` fetches, in a new slot or a declared one.",
        capture,
    ),
    keyword(
        "set-map",
        "(FILE) KEY-FORMAT VALUE-FORMAT",
        HTTP,
        "Adds an entry to a map in memory, or changes it.",
        |parser| edit(parser, true, true),
    ),
    keyword(
        "del-map",
        "(FILE) KEY-FORMAT",
        HTTP,
        "Deletes an entry from a map in memory.",
        |parser| edit(parser, true, false),
    ),
    keyword(
        "add-acl",
        "(FILE) FORMAT",
        MESSAGES,
        "Adds a pattern to a list in memory.",
        |parser| edit(parser, false, true),
    ),
    keyword(
        "del-acl",
        "(FILE) FORMAT",
        MESSAGES,
        "Deletes a pattern from a list in memory.",
        |parser| edit(parser, false, false),
    ),
];

fn assignment(parser: &mut Parser) -> Result<Assignment, ringway_config::Problem> {
    let assignment = parser.parenthesised(|compiler, text| {
        Assignment::new(&mut compiler.variables, text.split(','))
    })?;
    check_scope(parser, &assignment.variable).map(|()| assignment)
}

fn check_scope(parser: &Parser, variable: &Variable) -> Result<(), ringway_config::Problem> {
    match matches!(parser.phase, TcpConnection | TcpSession) && !variable.outlives_streams() {
        true => {
            Err(Invalid::new("before there is a stream, only `proc.` and `sess.` variables exist")
                .at(parser.last_span()))
        }
        false => Ok(()),
    }
}

fn capture(parser: &mut Parser) -> Parsed {
    let (expression, side) = (parser.expression()?, parser.phase.side());
    let slot = if parser.choice(&[("len", true), ("id", false)])? {
        if side == Side::Response {
            return Err(Invalid::new(
                "a response capture needs `id` and a `declare capture response`",
            )
            .at(parser.last_span()));
        }
        parser.require_frontend()?;
        let len = parser.value("a length", |text| parse_integer(text, 1..=65535))?;
        parser.slots[side as usize].push((parser.last_span(), len));
        Slot::New(parser.last_span())
    } else {
        Slot::Numbered(parser.value("a slot", |text| parse_integer(text, 0..=65535))?)
    };
    effect(move |context| {
        let scope = context.scope();
        let slot = match slot {
            Slot::Numbered(slot) => Some(slot),
            Slot::New(span) => scope
                .program
                .capture_lengths(scope.txn.facts.frontend, side)
                .iter()
                .position(|slot| slot.0 == span),
        };
        expression.get(&scope).zip(slot).and_then(|(sample, slot)| {
            store_capture(&scope, side, slot, sample.to_str(scope.arena))
        });
    })
}

#[derive(Clone, Copy)]
enum Slot {
    Numbered(usize),
    /// Slots are numbered in file order, once all of a frontend's are known.
    New(ringway_config::Span),
}

/// Stores as much of `value` as the slot takes. `None` if the frontend has no such slot.
pub fn store_capture(scope: &Scope, side: Side, slot: usize, value: &[u8]) -> Option<()> {
    let (_, len) = scope.program.capture_lengths(scope.txn.facts.frontend, side).get(slot)?;
    scope.txn.captures.store(side, slot, &value[..value.len().min(*len)]);
    Some(())
}

fn edit(parser: &mut Parser, is_map: bool, adds: bool) -> Parsed {
    let table =
        parser.parenthesised(|compiler, name| Ok(compiler.table(name, is_map)?.for_edits()))?;
    let key = parser.format_for(Use::Plain)?;
    let value = (is_map && adds).then(|| parser.format_for(Use::Plain)).transpose()?;
    effect(move |context| {
        context.render(&key);
        let key = context.bench.text.clone();
        context.set_text(b"");
        value.iter().for_each(|value| context.render(value));
        table.edit(&key, adds.then_some(&context.bench.text));
    })
}
