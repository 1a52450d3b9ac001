//! The data that a channel or a message shows a script: what the rules have gathered, or what a
//! filter has been given.

use ringway_lua::{Answer, Args, Op, Value};

use super::messages::side;
use crate::scope::Scope;
use crate::{Context, Side};

/// What one filter holds of a body.
#[derive(Default)]
pub struct Window {
    pub data: Vec<u8>,
    /// How much of that it has passed on.
    pub forwarded: usize,
    /// Whether the body ends here.
    pub is_whole: bool,
}

impl Window {
    /// The most that a filter may hold back, or make of one piece.
    pub const MAX_BYTES: usize = 1 << 20;
}

pub fn read(scope: &Scope, op: Op, args: Args) -> Option<Answer> {
    let (side, own) = (side(args), scope.txn.extensions.get());
    let (message, window) = (scope.txn.message(side), own.and_then(|own| own.window.as_ref()));
    let (data, forwarded, is_whole) = match window {
        _ if side != scope.side => (&[][..], 0, side == Side::Request),
        Some(window) => (&window.data[..], window.forwarded, window.is_whole),
        None => {
            (&message.data[..], own.map_or(0, |own| own.forwarded[side as usize]), message.is_whole)
        }
    };
    let input = data.get(forwarded..).unwrap_or_default();
    Some(match op {
        Op::Buffer => Ok(Value::record([
            ("input", input.len().into()),
            ("output", forwarded.into()),
            ("may_recv", (!is_whole).into()),
            ("is_full", (data.len() >= scope.config().global.tune.bufsize).into()),
            (
                "is_direct",
                (!scope.txn.facts.is_http && side != scope.side && window.is_none()).into(),
            ),
        ])),
        Op::Data => range(input.len(), args).map(|range| input[range].into()),
        _ => return None,
    })
}

pub fn edit(context: &mut Context, line: Option<u32>, op: Op, args: Args) -> Option<Answer> {
    matches!(op, Op::Splice | Op::Forward | Op::SetEnd | Op::FilterData)
        .then(|| change(context, line, op, args))
}

fn change(context: &mut Context, line: Option<u32>, op: Op, args: Args) -> Answer {
    let (side, bufsize) = (side(args), context.program.config().global.tune.bufsize);
    let (is_http, is_in_reach, txn) =
        (context.txn.facts.is_http, side == context.side, &mut *context.txn);
    txn.extend();
    let own = txn.extensions.get_mut().ok_or("there is no stream here")?;
    if op == Op::FilterData {
        let filter = (line.ok_or("only a filter can ask for data")?, side);
        own.data_filters.retain(|other| *other != filter);
        own.data_filters.extend(args.flag(1).then_some(filter));
        return Ok(Value::Nil);
    }
    let message = if side == Side::Request { &mut txn.request } else { &mut txn.response };
    let (data, forwarded, room) = match &mut own.window {
        _ if !is_in_reach => return Err("the other direction is out of reach here".into()),
        Some(window) if op == Op::SetEnd => {
            window.is_whole = args.flag(1);
            return Ok(Value::Nil);
        }
        Some(window) => (&mut window.data, &mut window.forwarded, Window::MAX_BYTES),
        // The end of a message is the filter's to tell when its body comes.
        None if op == Op::SetEnd => return Ok(Value::Nil),
        None if is_http => {
            return Err("only a filter's `http_payload` and `http_end` can change a body".into());
        }
        None => (&mut message.data, &mut own.forwarded[side as usize], bufsize),
    };
    let input = data.len().saturating_sub(*forwarded);
    if op == Op::Forward {
        *forwarded += usize::try_from(args.int(1)?).unwrap_or(0).min(input);
        return Ok(Value::Nil);
    }
    let (range, text, start) = (range(input, args)?, args.bytes(3)?, data.len() - input);
    if data.len() - range.len() + text.len() > room.max(data.len()) {
        return Ok(Value::Int(-1));
    }
    data.splice(start + range.start..start + range.end, text.iter().copied());
    Ok(text.len().into())
}

fn range(input: usize, args: Args) -> Result<std::ops::Range<usize>, String> {
    let within = |number: i64| usize::try_from(number).ok().filter(|number| *number <= input);
    let start = within(args.int(1)?);
    let end = within(args.int(1)?.saturating_add(args.int(2)?.max(0)));
    start.zip(end).map(|(start, end)| start..end).ok_or("the offset is out of range".into())
}
