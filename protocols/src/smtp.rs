//! The client's side of sending one short mail by SMTP (RFC 5321).

use std::collections::VecDeque;

/// RFC 5321 allows 512.
const MAX_REPLY_LINE_BYTES: usize = 2048;
/// RFC 5322 allows 998, with a field's name.
const MAX_TEXT_BYTES: usize = 900;

/// Whatever its parts hold, each stays on its line.
#[derive(Clone)]
pub struct Mail {
    pub hostname: String,
    pub from: String,
    pub to: String,
    pub date: String,
    pub subject: String,
    pub text: String,
}

pub struct Dialogue {
    /// The first digit of each reply to come, and what is sent after it.
    steps: VecDeque<(u8, Option<String>)>,
    line: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    Wait,
    Send(String),
    Done,
}

impl Dialogue {
    pub fn new(mail: &Mail) -> Self {
        let [hostname, from, to, date, subject, text] =
            [&mail.hostname, &mail.from, &mail.to, &mail.date, &mail.subject, &mail.text].map(
                |part| {
                    let letters = part
                        .chars()
                        .map(|letter| if matches!(letter, ' '..='~') { letter } else { '?' });
                    letters.take(MAX_TEXT_BYTES).collect::<String>()
                },
            );
        let dot = if text.starts_with('.') { "." } else { "" };
        let content = format!(
            "From: {from}\r\nTo: {to}\r\nDate: {date}\r\nSubject: {subject}\r\n\
             Auto-Submitted: auto-generated\r\n\r\n{dot}{text}\r\n\r\n.\r\n"
        );
        let steps = [
            (b'2', Some(format!("HELO {hostname}\r\n"))),
            (b'2', Some(format!("MAIL FROM:<{from}>\r\n"))),
            (b'2', Some(format!("RCPT TO:<{to}>\r\n"))),
            (b'2', Some("DATA\r\n".into())),
            (b'3', Some(content)),
            (b'2', Some("QUIT\r\n".into())),
            (b'2', None),
        ];
        Self { steps: steps.into(), line: Vec::new() }
    }

    /// Whether the server has taken the mail, so that only the farewell remains.
    pub fn is_accepted(&self) -> bool {
        self.steps.len() <= 1
    }

    /// Takes what the server has sent. An error is printable.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<Progress, String> {
        let mut output = String::new();
        for part in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(part);
            if self.line.len() > MAX_REPLY_LINE_BYTES {
                return Err("its reply has too long a line".into());
            } else if !part.ends_with(b"\n") {
                break;
            }
            let line = std::mem::take(&mut self.line);
            match (&line[..], self.steps.front()) {
                ([_, _, _, b'-', ..], _) => {}
                (
                    [class, b'0'..=b'9', b'0'..=b'9', b' ' | b'\r' | b'\n', ..],
                    Some((wanted, _)),
                ) if class == wanted => match self.steps.pop_front().and_then(|(_, next)| next) {
                    Some(next) => output += &next,
                    None => return Ok(Progress::Done),
                },
                _ => return Err(format!("it has answered `{}`", line.trim_ascii().escape_ascii())),
            }
        }
        Ok(if output.is_empty() { Progress::Wait } else { Progress::Send(output) })
    }
}
