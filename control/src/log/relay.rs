//! The header that a forwarded message leaves with.

use std::time::SystemTime;

use ringway_config::{HostRule, LogHeader, LogLevel};
use ringway_protocols::syslog::{Message, Stamp};

use super::header::{Clock, Header};

/// A message that a `log-forward` section has received.
pub struct Relayed<'a> {
    pub message: Message<'a>,
    /// Its sender's IP address, or nothing.
    sender: &'a [u8],
    rule: HostRule,
    received_at: SystemTime,
}

impl<'a> Relayed<'a> {
    pub fn new(
        bytes: &'a [u8],
        sender: &'a [u8],
        (rule, is_opaque): (HostRule, bool),
        received_at: SystemTime,
    ) -> Self {
        let bytes = bytes.strip_suffix(b"\n").unwrap_or(bytes);
        let message = if is_opaque { Message::plain(bytes) } else { Message::parse(bytes) };
        Self { message, sender, rule, received_at }
    }

    /// RFC 3164 has a relay give `notice` to a message without a level.
    pub fn level(&self) -> u8 {
        self.message.priority.map_or(LogLevel::Notice as u8, |priority| priority & 7)
    }

    /// Appends a whole line, in the format that `header` names or else in the message's own.
    pub fn write(&self, header: &Header, clock: &mut Clock, out: &mut Vec<u8>) {
        let (start, message) = (out.len(), &self.message);
        let format = header.chosen_format.unwrap_or(match message {
            Message { is_rfc5424: true, .. } => LogHeader::Rfc5424,
            Message { stamp: Some(_), .. } => LogHeader::Rfc3164,
            Message { priority: Some(_), .. } => LogHeader::Priority,
            _ => LogHeader::Raw,
        });
        let level = self.level().max(header.most_severe);
        let priority =
            message.priority.map_or(header.facility * 8, |priority| priority & !7) + level;
        match format {
            LogHeader::Iso | LogHeader::Raw => {}
            LogHeader::Short | LogHeader::Timed => write_priority(level, out),
            _ => write_priority(priority, out),
        }
        match format {
            LogHeader::Local | LogHeader::Rfc3164 => {
                self.write_rfc3164(header.chosen_format, clock, out)
            }
            LogHeader::Rfc5424 => self.write_rfc5424(header.chosen_format, clock, out),
            LogHeader::Timed | LogHeader::Iso => {
                self.write_iso(clock, out);
                out.extend([b" ", message.text].into_iter().flatten());
            }
            LogHeader::Priority | LogHeader::Short | LogHeader::Raw => {
                out.extend_from_slice(message.text)
            }
        }
        out.truncate(start + header.max_len - 1);
        out.push(b'\n');
    }

    fn write_rfc3164(&self, chosen: Option<LogHeader>, clock: &mut Clock, out: &mut Vec<u8>) {
        let message = &self.message;
        match message.stamp {
            Some(Stamp::Iso(text)) if chosen.is_none() => out.extend_from_slice(text),
            Some(stamp) if stamp.write_bsd(out) => {}
            _ => clock.write_syslog(self.received_at, out),
        }
        if chosen != Some(LogHeader::Local) {
            self.write_host(b"localhost", out);
        }
        out.push(b' ');
        if !message.is_rfc5424 {
            return out.extend_from_slice(message.tagged_text);
        } else if !message.tag.is_empty() {
            out.extend_from_slice(message.tag);
            if !message.pid.is_empty() {
                out.extend([b"[", message.pid, b"]"].into_iter().flatten());
            }
            out.extend_from_slice(b": ");
        }
        out.extend_from_slice(message.text);
    }

    fn write_rfc5424(&self, chosen: Option<LogHeader>, clock: &mut Clock, out: &mut Vec<u8>) {
        let message = &self.message;
        out.extend_from_slice(b"1 ");
        match message.stamp {
            None if chosen.is_none() => out.push(b'-'),
            _ => self.write_iso(clock, out),
        }
        self.write_host(b"-", out);
        // Without a host name before it, a tag may be any text, and stays where filters look for it.
        let (tag, pid, text) = match message.is_rfc5424 || !message.host.is_empty() {
            true => (message.tag, message.pid, message.text),
            false => (&[][..], &[][..], message.tagged_text),
        };
        for field in [tag, pid, message.id, message.structured_data] {
            out.push(b' ');
            out.extend_from_slice(if field.is_empty() { b"-" } else { field });
        }
        out.extend((!text.is_empty()).then_some(b' '));
        out.extend_from_slice(text);
    }

    fn write_iso(&self, clock: &mut Clock, out: &mut Vec<u8>) {
        match self.message.stamp {
            Some(Stamp::Iso(text)) => out.extend_from_slice(text),
            Some(Stamp::Bsd(text, month)) => clock.complete(text, month, self.received_at, out),
            None => clock.write_iso(self.received_at, out),
        }
    }

    fn write_host(&self, unknown: &[u8], out: &mut Vec<u8>) {
        let own = self.message.host;
        let parts: [&[u8]; 3] = match (self.rule, own.is_empty()) {
            (rule, true) if rule == HostRule::Keep || self.sender.is_empty() => [unknown, b"", b""],
            (_, false) if self.sender.is_empty() => [own, b"", b""],
            (_, true) | (HostRule::Replace, _) => [self.sender, b"", b""],
            (HostRule::Append, _) => [own, b",", self.sender],
            (HostRule::Fill | HostRule::Keep, _) => [own, b"", b""],
        };
        out.push(b' ');
        parts.iter().for_each(|part| out.extend_from_slice(part));
    }
}

fn write_priority(value: u8, out: &mut Vec<u8>) {
    let digits = [value / 100, value / 10 % 10, value % 10].map(|digit| b'0' + digit);
    out.push(b'<');
    out.extend_from_slice(&digits[usize::from(value < 100) + usize::from(value < 10)..]);
    out.push(b'>');
}
