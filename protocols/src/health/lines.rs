//! Redis and SMTP, which answer in lines.

use super::Verdict::{Good, Invalid, Refused};
use super::{Finding, Round};

pub fn redis() -> Vec<Round> {
    let judge = |input: &[u8]| match lines(input).next()? {
        b"+PONG" => Good.with(None, "Redis server is ok"),
        line => Refused.with(None, line),
    };
    vec![Round { send: b"*1\r\n$4\r\nPING\r\n".into(), judge }]
}

/// Awaits the banner, says `greeting`, and takes its leave.
pub fn smtp(greeting: &str) -> Vec<Round> {
    let commands = [String::new(), format!("{greeting}\r\n"), "QUIT\r\n".into()];
    commands.map(|command| Round { send: command.into(), judge: smtp_reply }).into()
}

/// RFC 5321, section 4.2: a hyphen behind the code says that another line follows.
fn smtp_reply(input: &[u8]) -> Option<Finding> {
    for line in lines(input) {
        let (digits, rest) = line.split_at(line.len().min(3));
        let is_code = digits.len() == 3 && digits.iter().all(u8::is_ascii_digit);
        match rest.split_first() {
            Some((b'-', _)) if is_code => {}
            None | Some((b' ', _)) if is_code => {
                let code = digits.iter().fold(0, |code, digit| code * 10 + u32::from(digit - b'0'));
                let verdict = if digits[0] == b'2' { Good } else { Refused };
                return verdict.with(Some(code), rest.trim_ascii());
            }
            _ => return Invalid.with(None, line),
        }
    }
    None
}

/// Those that are complete, without their ends.
fn lines(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let whole = input.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
    whole.map(<[u8]>::trim_ascii_end)
}
