//! MySQL and PostgreSQL, as far as logging in.

use super::Verdict::{Good, Invalid, Refused};
use super::{Finding, Round, c_string};

/// The generation of the handshake response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MysqlLogin {
    V320,
    V41,
    /// As `V41`, and it names its authentication plugin.
    V41WithPlugin,
}

const PROTOCOL_41: u32 = 0x200;
const SECURE_CONNECTION: u32 = 0x8000;
const PLUGIN_AUTH: u32 = 0x8_0000;
/// Sizes that no check comes near, as HAProxy announces them, so that a filter takes either's checks.
const MAX_PACKET_320: [u8; 3] = [0, 0, 1];
const MAX_PACKET_41: u32 = 0x0100_8000;
const UTF8: u8 = 33;
const COM_QUIT: u8 = 1;

/// Awaits the greeting. With a user, also logs in and quits. An empty password needs nothing from the
/// greeting, so all of that is sent at once.
pub fn mysql(user: Option<(&str, MysqlLogin)>) -> Vec<Round> {
    let Some((user, login)) = user else {
        return vec![Round { send: Vec::new(), judge: mysql_greeting }];
    };
    let has_plugin = login == MysqlLogin::V41WithPlugin;
    let start = if login == MysqlLogin::V320 {
        [&(SECURE_CONNECTION as u16).to_le_bytes()[..], &MAX_PACKET_320].concat()
    } else {
        let flags = PROTOCOL_41 | SECURE_CONNECTION | if has_plugin { PLUGIN_AUTH } else { 0 };
        [&flags.to_le_bytes()[..], &MAX_PACKET_41.to_le_bytes(), &[UTF8], &[0; 23]].concat()
    };
    let plugin: &[u8] = if has_plugin { b"mysql_native_password\0" } else { b"" };
    let response = [&start, user.as_bytes(), &[0, 0], plugin].concat();
    let send = [packet(1, &response), packet(0, &[COM_QUIT])].concat();
    vec![Round { send, judge: mysql_answer }]
}

fn packet(sequence: u8, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_le_bytes()[..3], &[sequence], payload].concat()
}

fn mysql_greeting(input: &[u8]) -> Option<Finding> {
    judge_packet(input, 0, |payload| match payload {
        [9 | 10, version @ ..] => Good.with(None, c_string(version)),
        _ => Invalid.with(None, "this is not MySQL"),
    })
}

/// A request for another way to authenticate also shows that the server is at work.
fn mysql_answer(input: &[u8]) -> Option<Finding> {
    let greeting = mysql_greeting(input)?;
    let (true, [low, high, _, _, rest @ ..]) = (greeting.verdict == Good, input) else {
        return Some(greeting);
    };
    let rest = &rest[usize::from(u16::from_le_bytes([*low, *high]))..];
    let answer = judge_packet(rest, 2, |_| Good.with(None, ""))?;
    Some(if answer.verdict == Good { greeting } else { answer })
}

/// Leaves to `judge` a whole packet that is in sequence, and is no error.
fn judge_packet(input: &[u8], last: u8, judge: fn(&[u8]) -> Option<Finding>) -> Option<Finding> {
    let (&[a, b, c, sequence], rest) = input.split_first_chunk()?;
    if sequence > last || c > 0 {
        return Invalid.with(None, "this is not MySQL");
    }
    match rest.get(..usize::from(u16::from_le_bytes([a, b])))? {
        [] => Invalid.with(None, "the packet is empty"),
        [0xff, low, high, text @ ..] => {
            let without_state = text.strip_prefix(b"#").and_then(|text| text.get(5..));
            Refused
                .with(Some(u16::from_le_bytes([*low, *high]).into()), without_state.unwrap_or(text))
        }
        payload => judge(payload),
    }
}

/// Sends a start-up message of version 3.0. Any request to authenticate passes.
pub fn postgres(user: &str) -> Vec<Round> {
    let body = [b"\0\x03\0\0user\0", user.as_bytes(), b"\0\0"].concat();
    let send = [&(body.len() as u32 + 4).to_be_bytes()[..], &body].concat();
    vec![Round { send, judge: postgres_answer }]
}

fn postgres_answer(input: &[u8]) -> Option<Finding> {
    if !b"RE".contains(input.first()?) {
        return Refused.with(None, "PostgreSQL unknown error");
    }
    let (&[kind, length @ ..], rest) = input.split_first_chunk::<5>()?;
    match (kind, u32::from_be_bytes(length) as usize) {
        (b'R', 8..1024) => Good.with(None, "PostgreSQL server is ok"),
        (b'E', length @ 4..16384) => {
            let fields = rest.get(..length - 4)?.split(|&byte| byte == 0);
            let told = fields.filter(|field| matches!(field.first(), Some(b'S' | b'M')));
            Invalid.with(None, told.map(|field| &field[1..]).collect::<Vec<_>>().join(&b": "[..]))
        }
        _ => Refused.with(None, "PostgreSQL unknown error"),
    }
}
