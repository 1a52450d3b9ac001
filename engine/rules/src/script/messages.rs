//! What scripts read and change of heads, and the responses that they make.

use ringway_config::LogLevel;
use ringway_lua::{Answer, Args, Op, Value};
use ringway_protocols::message::{BodySize, Head, HeadError};

use crate::action::{Part, Parts, splice_target};
use crate::fetch::item_len;
use crate::program::{NO_FRONTEND, reason_phrase};
use crate::regex::{Regex, substitute};
use crate::scope::Scope;
use crate::{Context, Side, Verdict};

const NO_ROOM: &str = "the head has no room for this, or the text is not valid there";

pub fn side(args: Args) -> Side {
    if args.flag(0) { Side::Response } else { Side::Request }
}

pub fn read(scope: &Scope, op: Op, args: Args) -> Option<Answer> {
    let (message, side) = (scope.txn.message(side(args)), side(args));
    let head = Some(&message.head).filter(|_| message.has_head).ok_or_else(|| absent(side));
    Some(match op {
        Op::Fields => head.map(|head| head.fields().flat_map(<[_; 2]>::from).collect()),
        Op::StartLine => head.map(start_line),
        _ => return None,
    })
}

fn start_line(head: &Head) -> Value {
    let Parts { path, query, .. } = Parts::of(head.target());
    let length = if let BodySize::Known(length) = head.body { length } else { 0 };
    Value::record([
        ("method", head.method_bytes().into()),
        ("uri", head.target().into()),
        ("path", path.into()),
        ("query", query.get(1..).unwrap_or_default().into()),
        ("version", head.version.as_str().into()),
        ("code", head.status().to_string().into()),
        ("reason", head.reason().into()),
        ("length", length.into()),
    ])
}

fn absent(side: Side) -> String {
    format!(
        "the HTTP {} is out of reach here",
        if side == Side::Request { "request" } else { "response" }
    )
}

#[inline]
pub fn edit(context: &mut Context, op: Op, args: Args) -> Option<Answer> {
    let (side, change): (_, fn(&mut Context, Args) -> Answer) = match op {
        Op::AddField => (side(args), |context, args| add_field(context, args, false)),
        Op::SetField => (side(args), |context, args| add_field(context, args, true)),
        Op::DeleteField => (side(args), |context, args| {
            context.head().remove(args.bytes(1)?.to_ascii_lowercase());
            Ok(Value::Nil)
        }),
        Op::ReplaceField => (side(args), replace_field),
        Op::SetBodyLength => (side(args), set_body_length),
        Op::SetTarget => (Side::Request, set_target),
        Op::SetStatus => {
            (Side::Response, |context, args| Ok(set_status(context.head(), args).is_ok().into()))
        }
        Op::Reply => return Some(reply(context, args)),
        Op::Direct => return Some(direct(context, args)),
        _ => return None,
    };
    let is_in_reach =
        context.txn.facts.is_http && context.side == side && context.txn.message(side).has_head;
    // Once a body flows, its head has left.
    let has_left = context.txn.extensions.get().is_some_and(|own| own.window.is_some());
    Some(if is_in_reach && !has_left { change(context, args) } else { Err(absent(side)) })
}

#[inline]
fn add_field(context: &mut Context, args: Args, replaces: bool) -> Answer {
    let (mut name, value) = (std::mem::take(&mut context.bench.value), args.bytes(2)?);
    name.clear();
    name.extend(args.bytes(1)?.iter().map(u8::to_ascii_lowercase));
    if replaces {
        context.head().remove(&name);
    }
    context.set_text(&value);
    let outcome = context.add_field(&name);
    context.bench.value = name;
    outcome.map(Value::from).ok_or_else(|| NO_ROOM.into())
}

fn replace_field(context: &mut Context, args: Args) -> Answer {
    let (name, template) = (args.bytes(1)?.to_ascii_lowercase(), args.bytes(3)?);
    let regex = Regex::new(&args.bytes(2)?, false).map_err(|invalid| invalid.message)?;
    for index in 0..context.head().field_count() {
        let limit = context.limit();
        let (own, mut rest) = context.head().field(index);
        if own != name {
            continue;
        }
        let (old_len, mut value) = (rest.len(), Vec::new());
        loop {
            let (item, after) =
                rest.split_at(if args.flag(4) { item_len(rest) } else { rest.len() });
            let (text, start) = (item.trim_ascii(), item.len() - item.trim_ascii_start().len());
            value.extend(&item[..start]);
            match regex.find(text, 0) {
                Some(groups) => substitute(&template, text, &groups, |piece| {
                    value.extend(&piece[..piece.len().min((limit + 1).saturating_sub(value.len()))])
                }),
                None => value.extend(text),
            }
            let Some((comma, after)) = after.split_first() else { break };
            value.push(*comma);
            rest = after;
        }
        context.grow(value.len(), old_len).filter(|()| value.len() <= limit).ok_or(NO_ROOM)?;
        context.head().set_value(index, value).map_err(text_of)?;
    }
    context.follow_host(&name).map(Value::from).ok_or_else(|| NO_ROOM.into())
}

fn set_target(context: &mut Context, args: Args) -> Answer {
    let text = args.bytes(1)?;
    let part = match &*args.bytes(0)? {
        b"method" => return context.head().set_method(text).map(|()| true.into()).map_err(text_of),
        b"path" => Part::Path,
        b"query" => Part::Query,
        _ => Part::Whole,
    };
    context.set_text(&text);
    splice_target(context, part).map(|()| true.into()).ok_or_else(|| NO_ROOM.into())
}

fn set_status(head: &mut Head, args: Args) -> Result<(), String> {
    let status = u16::try_from(args.int(0)?).ok().filter(|status| (200..1000).contains(status));
    let status = status.ok_or("the status must be from 200 to 999")?;
    let reason = if args.has(1) { args.bytes(1)? } else { reason_phrase(status).as_bytes().into() };
    head.set_reason(reason).and_then(|()| head.set_status(status)).map_err(text_of)
}

/// Only a filter can make a body fit another length, and it is held to that.
fn set_body_length(context: &mut Context, args: Args) -> Answer {
    let side = context.side;
    let size = match args.has(1).then(|| args.int(1)).transpose()?.map(u64::try_from) {
        _ if context.script_filters(side).next().is_none() => return Ok(false.into()),
        Some(Err(_)) => return Ok(false.into()),
        Some(Ok(length)) => BodySize::Known(length),
        None => BodySize::Unknown,
    };
    let (config, txn) = (context.program.config(), &mut *context.txn);
    let is_fcgi = txn.facts.backend.is_some_and(|index| config.backends[index].fcgi_app.is_some());
    let is_fixed = match side {
        Side::Request => is_fcgi && size == BodySize::Unknown,
        Side::Response => txn.response.head.body == BodySize::None,
    };
    if is_fixed {
        return Ok(false.into());
    }
    txn.extend().body_sizes[side as usize] = Some(size);
    Ok(true.into())
}

fn reply(context: &mut Context, args: Args) -> Answer {
    let is_in_body = context.txn.extensions.get().is_some_and(|own| own.window.is_some());
    let is_late =
        context.txn.facts.status.is_some() || (is_in_body && context.txn.response.has_head);
    if !context.txn.facts.is_http || is_late {
        return Err("no response can be made here".into());
    }
    let tune = &context.program.config().global.tune;
    let (fields, mut size, mut closes) = (args.list(2)?, BodySize::Unknown, false);
    context.bench.start_reply(200);
    let head = &mut context.bench.reply;
    set_status(head, args)?;
    for index in (0..fields.0.len()).step_by(2) {
        let (name, value) = (fields.bytes(index)?.to_ascii_lowercase(), fields.bytes(index + 1)?);
        match &name[..] {
            b"content-length" => {
                let length = u64::try_from(fields.int(index + 1)?);
                size = BodySize::Known(length.map_err(|_| "the length cannot be negative")?);
            }
            b"connection" => closes |= value.eq_ignore_ascii_case(b"close"),
            b"transfer-encoding" => {}
            _ => head.append(name, value).map_err(text_of)?,
        }
    }
    if crate::program::head_bytes(head) > 4 * tune.bufsize {
        return Err("the response's head is larger than four times `tune.bufsize`".into());
    }
    let has_no_body = matches!(head.status(), 204 | 304);
    if args.has(3) && !has_no_body {
        let body = args.bytes(3)?;
        (body.len() <= 1 << 20).then_some(()).ok_or("a reply may have 1 MiB; use a service")?;
        context.bench.body.extend_from_slice(&body);
    }
    context.finish_answer(Some(()), Verdict::Next);
    let response = &mut context.txn.response;
    if has_no_body {
        response.head.body = BodySize::None;
    } else if !args.has(3) {
        response.head.body = size;
    }
    if closes {
        context.txn.direct().closes[Side::Response as usize] = true;
    }
    Ok(Value::Nil)
}

fn direct(context: &mut Context, args: Args) -> Answer {
    (context.txn.facts.frontend != NO_FRONTEND).then_some(()).ok_or("there is no stream here")?;
    let (number, directives) = (args.int(1)?, context.txn.direct());
    match &*args.bytes(0)? {
        b"class" => directives.priority_class = number.clamp(-2047, 2047) as i16,
        b"offset" => directives.priority_offset_ms = number.clamp(-524_287, 524_287) as i32,
        _ if number == -1 => directives.log_level = Some(None),
        _ => {
            let level = LogLevel::NAMES.iter().find(|(_, level)| *level as i64 == number);
            directives.log_level = Some(Some(level.ok_or("the level must be from -1 to 7")?.1));
        }
    }
    Ok(Value::Nil)
}

fn text_of(error: HeadError) -> String {
    error.to_string()
}
