//! What a logger puts around a message.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use ringway_config::{Global, LogHeader, LogLevel, Logger, Logging, host_name};

/// One message, without a header or a line ending.
pub struct Message<'a> {
    /// The syslog severity, from 0 to 7.
    pub level: u8,
    pub time: SystemTime,
    pub structured_data: &'a [u8],
    pub text: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn plain(level: LogLevel, text: &'a str, time: SystemTime) -> Self {
        Self { level: level as u8, time, structured_data: b"", text: text.as_bytes() }
    }
}

/// How the process calls itself.
pub struct Sender {
    host: Option<String>,
    tag: String,
    pid: u32,
}

impl Sender {
    pub fn new(global: &Global) -> Self {
        let path = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
        let program = path.file_name().and_then(|name| name.to_str()).unwrap_or("ringway");
        let host = |name: &String| if name.is_empty() { host_name() } else { name.clone() };
        Self {
            host: global.log_hostname.as_ref().map(host),
            tag: global.log.tag.as_deref().unwrap_or(program).into(),
            pid: std::process::id(),
        }
    }
}

/// One logger's header, with all that never changes written in advance.
pub struct Header {
    format: LogHeader,
    /// For each level, what comes before the time.
    openings: [String; 8],
    /// What comes between the time and the message.
    names: String,
    max_len: usize,
}

impl Header {
    pub fn new(logger: &Logger, logging: &Logging, sender: &Sender) -> Self {
        let (host, pid) = (sender.host.as_deref(), sender.pid);
        let usual = if host.is_some() { LogHeader::Rfc3164 } else { LogHeader::Local };
        let format = logger.header.unwrap_or(usual);
        let opening = |level: usize| {
            let level = level.max(logger.most_severe as usize);
            let priority = usize::from(logger.facility) * 8 + level;
            match format {
                LogHeader::Local | LogHeader::Rfc3164 | LogHeader::Priority => {
                    format!("<{priority}>")
                }
                LogHeader::Rfc5424 => format!("<{priority}>1 "),
                LogHeader::Short | LogHeader::Timed => format!("<{level}>"),
                LogHeader::Iso | LogHeader::Raw => String::new(),
            }
        };
        let tag = logging.tag.as_ref().unwrap_or(&sender.tag);
        let names = match format {
            LogHeader::Local => format!(" {tag}[{pid}]: "),
            LogHeader::Rfc3164 => format!(" {} {tag}[{pid}]: ", host.unwrap_or("localhost")),
            LogHeader::Rfc5424 => format!(" {} {tag} {pid} - ", host.unwrap_or("-")),
            LogHeader::Timed | LogHeader::Iso => " ".into(),
            LogHeader::Priority | LogHeader::Short | LogHeader::Raw => String::new(),
        };
        Self { format, openings: std::array::from_fn(opening), names, max_len: logger.max_len }
    }

    /// Appends a whole line, cut to the logger's `len`.
    pub fn write(&self, message: &Message<'_>, clock: &mut Clock, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(self.openings[usize::from(message.level & 7)].as_bytes());
        match self.format {
            LogHeader::Local | LogHeader::Rfc3164 => clock.write_syslog(message.time, out),
            LogHeader::Rfc5424 | LogHeader::Timed | LogHeader::Iso => {
                clock.write_iso(message.time, out)
            }
            LogHeader::Priority | LogHeader::Short | LogHeader::Raw => {}
        }
        out.extend_from_slice(self.names.as_bytes());
        if self.format == LogHeader::Rfc5424 {
            let data = message.structured_data;
            out.extend_from_slice(if data.is_empty() { b"-" } else { data });
            out.push(b' ');
        }
        out.extend_from_slice(message.text);
        out.truncate(start + self.max_len - 1);
        out.push(b'\n');
    }
}

/// Local times as text. Each second is worked out once.
#[derive(Clone)]
pub struct Clock {
    zone: TimeZone,
    second: Option<u64>,
    syslog: String,
    /// Before and after the microseconds.
    iso: (String, String),
}

impl Clock {
    /// Reads the system's time zone, which a chroot would hide.
    pub fn new() -> Self {
        Self::in_zone(TimeZone::system())
    }

    fn in_zone(zone: TimeZone) -> Self {
        Self { zone, second: None, syslog: String::new(), iso: Default::default() }
    }

    /// Moves to the second of `time`, and returns the microseconds past it.
    fn set(&mut self, time: SystemTime) -> u32 {
        let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        if self.second.replace(since.as_secs()) != Some(since.as_secs()) {
            let stamp = Timestamp::from_second(since.as_secs() as i64).unwrap_or_default();
            let local = stamp.to_zoned(self.zone.clone());
            let text = |form| local.strftime(form).to_string();
            self.syslog = text("%b %e %H:%M:%S");
            self.iso = (text("%Y-%m-%dT%H:%M:%S."), text("%:z"));
        }
        since.subsec_micros()
    }

    fn write_syslog(&mut self, time: SystemTime, out: &mut Vec<u8>) {
        self.set(time);
        out.extend_from_slice(self.syslog.as_bytes());
    }

    fn write_iso(&mut self, time: SystemTime, out: &mut Vec<u8>) {
        let micros = self.set(time);
        out.extend_from_slice(self.iso.0.as_bytes());
        out.extend(
            [100_000, 10_000, 1000, 100, 10, 1].map(|unit| b'0' + (micros / unit % 10) as u8),
        );
        out.extend_from_slice(self.iso.1.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn line(settings: &str, host: Option<&str>, text: &str) -> String {
        let file = format!("global\n log stdout {settings}");
        let loaded = ringway_config::load_bytes("a.cfg", file.as_bytes(), &ringway_config::System);
        let logging = loaded.unwrap().config.global.log;
        let sender = Sender { host: host.map(Into::into), tag: "lb".into(), pid: 7 };
        let time = SystemTime::UNIX_EPOCH + Duration::new(4 * 86400 + 61, 42_000);
        let mut clock = Clock::in_zone(TimeZone::fixed(jiff::tz::offset(-2)));
        let mut out = Vec::new();
        let message = Message::plain(LogLevel::Alert, text, time);
        Header::new(&logging.loggers[0], &logging, &sender).write(&message, &mut clock, &mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn every_format_has_its_header() {
        for (format, header) in [
            ("local", "<129>Jan  4 22:01:01 lb[7]: "),
            ("rfc3164", "<129>Jan  4 22:01:01 localhost lb[7]: "),
            ("rfc5424", "<129>1 1970-01-04T22:01:01.000042-02:00 - lb 7 - - "),
            ("priority", "<129>"),
            ("short", "<1>"),
            ("timed", "<1>1970-01-04T22:01:01.000042-02:00 "),
            ("iso", "1970-01-04T22:01:01.000042-02:00 "),
            ("raw", ""),
        ] {
            assert_eq!(line(&format!("format {format} local0"), None, "x"), format!("{header}x\n"));
        }
    }

    #[test]
    fn a_host_name_a_cap_and_a_length_apply() {
        assert_eq!(line("user debug notice", Some("h"), "x"), "<13>Jan  4 22:01:01 h lb[7]: x\n");
        let cut = line("len 80 format short user", None, &"x".repeat(99));
        assert_eq!(cut, format!("<1>{}\n", "x".repeat(76)));
    }
}
