//! SPOP 2.0, the protocol of SPOE agents, from the proxy's side.

use std::net::IpAddr;

use crate::peers::{Cursor, put_number, put_text};

/// The least that a peer may set as its largest frame.
pub const MIN_FRAME_BYTES: usize = 256;

const HELLO: u8 = 1;
const DISCONNECT: u8 = 2;
const NOTIFY: u8 = 3;
const AGENT_HELLO: u8 = 101;
const AGENT_DISCONNECT: u8 = 102;
const ACK: u8 = 103;
const FIN: u8 = 1;
const ABORT: u8 = 2;

/// Why a connection ends. Agents may have numbers of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u32);

impl Status {
    pub const NORMAL: Self = Self(0);
    pub const IO: Self = Self(1);
    pub const TIMEOUT: Self = Self(2);
    pub const TOO_BIG: Self = Self(3);
    pub const INVALID: Self = Self(4);
    pub const NO_VERSION: Self = Self(5);
    pub const NO_FRAME_SIZE: Self = Self(6);
    pub const NO_CAPABILITIES: Self = Self(7);
    pub const BAD_VERSION: Self = Self(8);
    pub const BAD_FRAME_SIZE: Self = Self(9);
    pub const FRAGMENTED: Self = Self(10);
    pub const UNKNOWN_FRAME: Self = Self(12);

    pub fn text(self) -> &'static str {
        match self {
            Self::NORMAL => "normal",
            Self::IO => "the connection has failed",
            Self::TIMEOUT => "the time is over",
            Self::TOO_BIG => "a frame is too large",
            Self::INVALID => "a frame is not valid",
            Self::NO_VERSION => "the hello has no version",
            Self::NO_FRAME_SIZE => "the hello has no max-frame-size",
            Self::NO_CAPABILITIES => "the hello has no capabilities",
            Self::BAD_VERSION => "the version is not 2.0",
            Self::BAD_FRAME_SIZE => "the max-frame-size is out of range",
            Self::FRAGMENTED => "a frame is a fragment",
            Self::UNKNOWN_FRAME => "an ACK is for no frame",
            _ => "an error of the agent's own",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datum<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Ip(IpAddr),
    Str(&'a [u8]),
    Bin(&'a [u8]),
}

/// What an agent sends.
#[derive(Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Hello {
        max_frame_bytes: usize,
        pipelines: bool,
    },
    Disconnect(Status),
    /// Without `actions`, the agent has given the frame up. They have been checked.
    Ack {
        stream: u64,
        frame: u64,
        actions: Option<&'a [u8]>,
    },
    /// Of a type that is skipped.
    Other,
}

/// Sets a variable, or with [`Datum::Null`] unsets it.
#[derive(Debug, PartialEq, Eq)]
pub struct Action<'a> {
    /// `proc`, `sess`, `txn`, `req` or `res`.
    pub scope: &'static str,
    pub name: &'a [u8],
    pub value: Datum<'a>,
}

pub fn put_hello(out: &mut Vec<u8>, max_frame_bytes: usize, pipelines: bool, engine: &str) {
    put_frame(out, HELLO, (0, 0), |out| {
        put_item(out, b"supported-versions", Datum::Str(b"2.0"));
        put_unsigned(out, b"max-frame-size", max_frame_bytes as u32);
        put_item(out, b"capabilities", Datum::Str(if pipelines { b"pipelining" } else { b"" }));
        put_item(out, b"engine-id", Datum::Str(engine.as_bytes()));
    });
}

pub fn put_disconnect(out: &mut Vec<u8>, status: Status) {
    put_frame(out, DISCONNECT, (0, 0), |out| {
        put_unsigned(out, b"status-code", status.0);
        put_item(out, b"message", Datum::Str(status.text().as_bytes()));
    });
}

/// `ids` are the stream's and the frame's. Returns the frame's size, as the limit counts it.
pub fn put_notify(out: &mut Vec<u8>, ids: (u64, u64), messages: &[u8]) -> usize {
    put_frame(out, NOTIFY, ids, |out| out.extend_from_slice(messages))
}

/// Starts a message. That many items must follow.
pub fn put_message(out: &mut Vec<u8>, name: &[u8], count: u8) {
    put_text(out, name);
    out.push(count);
}

pub fn put_item(out: &mut Vec<u8>, name: &[u8], value: Datum) {
    put_text(out, name);
    match value {
        Datum::Null => out.push(0),
        Datum::Bool(flag) => out.push(1 | u8::from(flag) << 4),
        Datum::Int(number) => {
            out.push(4);
            put_number(out, number.cast_unsigned());
        }
        Datum::Ip(IpAddr::V4(ip)) => out.extend([6].into_iter().chain(ip.octets())),
        Datum::Ip(IpAddr::V6(ip)) => out.extend([7].into_iter().chain(ip.octets())),
        Datum::Str(bytes) | Datum::Bin(bytes) => {
            out.push(if matches!(value, Datum::Str(_)) { 8 } else { 9 });
            put_text(out, bytes);
        }
    }
}

fn put_unsigned(out: &mut Vec<u8>, name: &[u8], number: u32) {
    put_text(out, name);
    out.push(3);
    put_number(out, number.into());
}

fn put_frame(
    out: &mut Vec<u8>,
    kind: u8,
    (stream, frame): (u64, u64),
    fill: impl FnOnce(&mut Vec<u8>),
) -> usize {
    let start = out.len();
    out.extend([0, 0, 0, 0, kind, 0, 0, 0, FIN]);
    put_number(out, stream);
    put_number(out, frame);
    fill(out);
    let size = out.len() - start - 4;
    out[start..start + 4].copy_from_slice(&(size as u32).to_be_bytes());
    size
}

/// Takes the frame at the start of `input`, if all of it is there.
pub fn take_frame<'a>(
    input: &mut &'a [u8],
    max_frame_bytes: usize,
) -> Result<Option<Frame<'a>>, Status> {
    let Some((&size, rest)) = input.split_first_chunk() else { return Ok(None) };
    let size = u32::from_be_bytes(size) as usize;
    (size <= max_frame_bytes).then_some(()).ok_or(Status::TOO_BIG)?;
    let Some((frame, rest)) = rest.split_at_checked(size) else { return Ok(None) };
    *input = rest;
    let (&[kind, _, _, _, flags], rest) = frame.split_first_chunk().ok_or(Status::INVALID)?;
    let mut cursor = Cursor(rest);
    let (stream, frame) = cursor.number().zip(cursor.number()).ok_or(Status::INVALID)?;
    Ok(Some(match kind {
        AGENT_HELLO | ACK if flags & FIN == 0 => return Err(Status::FRAGMENTED),
        AGENT_HELLO if (stream, frame) != (0, 0) => return Err(Status::INVALID),
        AGENT_HELLO => hello(cursor.0, max_frame_bytes)?,
        AGENT_DISCONNECT => match item(cursor.0, b"status-code")? {
            Some(Datum::Int(code)) => Frame::Disconnect(Status(code as u32)),
            _ => return Err(Status::INVALID),
        },
        ACK if flags & ABORT != 0 => Frame::Ack { stream, frame, actions: None },
        ACK => {
            let actions = cursor.0;
            while !cursor.0.is_empty() {
                action(&mut cursor).ok_or(Status::INVALID)?;
            }
            Frame::Ack { stream, frame, actions: Some(actions) }
        }
        _ => Frame::Other,
    }))
}

/// Those of a [`Frame::Ack`].
pub fn actions(bytes: &[u8]) -> impl Iterator<Item = Action<'_>> {
    let mut cursor = Cursor(bytes);
    std::iter::from_fn(move || action(&mut cursor))
}

fn hello(items: &[u8], limit: usize) -> Result<Frame<'_>, Status> {
    match item(items, b"version")?.ok_or(Status::NO_VERSION)? {
        Datum::Str(version) if version.trim_ascii() == b"2.0" => {}
        _ => return Err(Status::BAD_VERSION),
    }
    let max_frame_bytes = match item(items, b"max-frame-size")?.ok_or(Status::NO_FRAME_SIZE)? {
        Datum::Int(size) if (MIN_FRAME_BYTES as i64..=limit as i64).contains(&size) => {
            size as usize
        }
        _ => return Err(Status::BAD_FRAME_SIZE),
    };
    let Some(Datum::Str(list)) = item(items, b"capabilities")? else {
        return Err(Status::NO_CAPABILITIES);
    };
    let pipelines = list.split(|&byte| byte == b',').any(|own| own.trim_ascii() == b"pipelining");
    Ok(Frame::Hello { max_frame_bytes, pipelines })
}

fn item<'a>(items: &'a [u8], wanted: &[u8]) -> Result<Option<Datum<'a>>, Status> {
    let mut cursor = Cursor(items);
    while !cursor.0.is_empty() {
        let (name, value) = cursor.text().zip(datum(&mut cursor)).ok_or(Status::INVALID)?;
        if name == wanted {
            return Ok(Some(value));
        }
    }
    Ok(None)
}

fn action<'a>(cursor: &mut Cursor<'a>) -> Option<Action<'a>> {
    let &[kind, count, scope] = cursor.0.split_off(..3)? else { return None };
    let (scope, name) =
        (*["proc", "sess", "txn", "req", "res"].get(usize::from(scope))?, cursor.text()?);
    let value = match (kind, count) {
        (1, 3) => datum(cursor)?,
        (2, 2) => Datum::Null,
        _ => return None,
    };
    Some(Action { scope, name, value })
}

fn datum<'a>(cursor: &mut Cursor<'a>) -> Option<Datum<'a>> {
    let first = *cursor.0.split_off_first()?;
    Some(match first & 0xf {
        0 => Datum::Null,
        1 => Datum::Bool(first & 0x10 != 0),
        2 => Datum::Int((cursor.number::<u64>()? as i32).into()),
        3..=5 => Datum::Int(cursor.number::<u64>()?.cast_signed()),
        6 => Datum::Ip(<[u8; 4]>::try_from(cursor.0.split_off(..4)?).ok()?.into()),
        7 => Datum::Ip(<[u8; 16]>::try_from(cursor.0.split_off(..16)?).ok()?.into()),
        8 => Datum::Str(cursor.text()?),
        9 => Datum::Bin(cursor.text()?),
        _ => return None,
    })
}
