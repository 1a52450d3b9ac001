//! Dates as access logs write them.

use std::cell::RefCell;

use jiff::Timestamp;
use jiff::tz::TimeZone;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// `06/Feb/2009:12:14:14.655`
    LocalMillis,
    /// `06/Feb/2009:12:14:14 +0100`
    Local,
    Utc,
}

thread_local! {
    /// By style: the last second that was written, and its text.
    static RECENT: RefCell<[(u64, String); 3]> = const { RefCell::new([const { (u64::MAX, String::new()) }; 3]) };
}

pub fn write(unix_nanos: u64, style: Style, zone: &TimeZone, out: &mut Vec<u8>) {
    let second = unix_nanos / 1_000_000_000;
    RECENT.with_borrow_mut(|recent| {
        let (cached, text) = &mut recent[style as usize];
        if std::mem::replace(cached, second) != second {
            let time = Timestamp::from_second(second as i64).unwrap_or_default();
            let time =
                time.to_zoned(if style == Style::Utc { TimeZone::UTC } else { zone.clone() });
            let layout = if style == Style::LocalMillis {
                "%d/%b/%Y:%H:%M:%S."
            } else {
                "%d/%b/%Y:%H:%M:%S %z"
            };
            text.clear();
            // The layouts are valid, and a string takes any text.
            let _ = std::fmt::Write::write_fmt(text, format_args!("{}", time.strftime(layout)));
        }
        out.extend_from_slice(text.as_bytes());
    });
    if style == Style::LocalMillis {
        write_millis(unix_nanos / 1_000_000 % 1000, out);
    }
}

pub fn write_millis(millis: u64, out: &mut Vec<u8>) {
    out.extend([100, 10, 1].map(|place| b'0' + (millis / place % 10) as u8));
}
