//! What a logger puts around a message.

use std::sync::Arc;
use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use ringway_config::{
    Config, LogHeader, LogLevel, LogProfile, LogTarget, Logger, Logging, Ring, host_name,
};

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

/// How the process calls itself, and the sections that have a say in headers.
#[derive(Default)]
pub struct Sender {
    host: Option<String>,
    tag: String,
    pid: u32,
    /// Those that are built in too.
    pub rings: Vec<Ring>,
    pub profiles: Arc<Vec<LogProfile>>,
}

impl Sender {
    pub fn new(config: &Config) -> Self {
        let global = &config.global;
        // The syslog filters of a host that has run HAProxy go on matching.
        let program = if *config.is_haproxy_file { "haproxy" } else { "ringway" };
        let host = |name: &String| if name.is_empty() { host_name() } else { name.clone() };
        Self {
            host: global.log_hostname.as_ref().map(host),
            tag: global.log.tag.as_deref().unwrap_or(program).into(),
            pid: std::process::id(),
            rings: Ring::built_in().into_iter().chain(config.rings.iter().cloned()).collect(),
            profiles: config.log_profiles.clone(),
        }
    }

    pub fn ring(&self, target: &LogTarget) -> Option<&Ring> {
        let LogTarget::Ring(name) = target else { return None };
        self.rings.iter().find(|ring| ring.name == *name)
    }
}

/// One logger's header, with all that never changes written in advance.
#[derive(Clone)]
pub struct Header {
    format: LogHeader,
    /// The same, if the logger or its ring names it.
    pub chosen_format: Option<LogHeader>,
    pub facility: u8,
    pub most_severe: u8,
    host: Option<String>,
    pid: u32,
    /// For each level, what comes before the time.
    openings: [String; 8],
    /// What comes between the time and the message.
    names: String,
    /// With the newline.
    pub max_len: usize,
}

impl Header {
    pub fn new(logger: &Logger, logging: &Logging, sender: &Sender) -> Self {
        let (host, ring) = (sender.host.clone(), sender.ring(&logger.target));
        let usual = if host.is_some() { LogHeader::Rfc3164 } else { LogHeader::Local };
        let chosen_format = ring.map(|ring| ring.header).or(logger.header);
        let format = chosen_format.unwrap_or(usual);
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
        let profile = sender.profiles.iter().find(|own| Some(&own.name) == logger.profile.as_ref());
        let tag = profile.and_then(|own| own.tag.as_ref()).or(logging.tag.as_ref());
        let untagged = Self {
            format,
            chosen_format,
            facility: logger.facility,
            most_severe: logger.most_severe as u8,
            host,
            pid: sender.pid,
            openings: std::array::from_fn(opening),
            names: String::new(),
            max_len: ring.map_or(logger.max_len, |ring| logger.max_len.min(ring.max_len + 1)),
        };
        untagged.with_tag(tag.unwrap_or(&sender.tag))
    }

    pub fn with_tag(&self, tag: &str) -> Self {
        let (host, pid) = (self.host.as_deref(), self.pid);
        let names = match self.format {
            LogHeader::Local => format!(" {tag}[{pid}]: "),
            LogHeader::Rfc3164 => format!(" {} {tag}[{pid}]: ", host.unwrap_or("localhost")),
            LogHeader::Rfc5424 => format!(" {} {tag} {pid} - ", host.unwrap_or("-")),
            LogHeader::Timed | LogHeader::Iso => " ".into(),
            LogHeader::Priority | LogHeader::Short | LogHeader::Raw => String::new(),
        };
        Self { names, ..self.clone() }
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

    pub fn write_syslog(&mut self, time: SystemTime, out: &mut Vec<u8>) {
        self.set(time);
        out.extend_from_slice(self.syslog.as_bytes());
    }

    /// Writes `Mar  4 09:05:01` as ISO does: in this zone, and in the year that is nearest to `now`.
    pub fn complete(&mut self, stamp: &[u8], month: u8, now: SystemTime, out: &mut Vec<u8>) {
        self.set(now);
        let number = |range| self.iso.0.get(range).and_then(|text: &str| text.parse::<i32>().ok());
        let (year, present) = (number(0..4).unwrap_or(0), number(5..7).unwrap_or(0));
        let year = year + (present - i32::from(month)) / 7;
        out.extend_from_slice(format!("{year:04}-{month:02}-").as_bytes());
        out.extend([stamp[4].max(b'0'), stamp[5], b'T']);
        out.extend(stamp[7..].iter().chain(self.iso.1.as_bytes()));
    }

    pub fn write_iso(&mut self, time: SystemTime, out: &mut Vec<u8>) {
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
        let sender =
            Sender { host: host.map(Into::into), tag: "lb".into(), pid: 7, ..<_>::default() };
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
