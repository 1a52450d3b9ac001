//! When to order. Times are in seconds since 1970.

use std::time::{Duration, SystemTime};

/// The first wait after a failure that the authority does not count, such as one of the network.
const FIRST_WAIT_SECONDS: i64 = 5;
/// The same after one that it may count. Doubling it makes five attempts in the first hour.
const FIRST_COSTLY_WAIT_SECONDS: i64 = 120;
const MAX_WAIT_SECONDS: i64 = 6 * 3600;
/// The longest `Retry-After` that is honoured.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(7 * 24 * 3600);

pub fn now() -> i64 {
    since_1970().as_secs() as i64
}

/// How long it is until `time`.
pub fn until(time: i64) -> Duration {
    Duration::from_secs(time.max(0) as u64).saturating_sub(since_1970())
}

fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// When a twelfth of a certificate's life is left.
pub fn renewal(not_before: i64, not_after: i64) -> i64 {
    not_after - (not_after - not_before) / 12
}

/// The seconds to wait after so many `failures` in a row. A certificate that has `left` seconds to go
/// gets several more attempts in them.
pub fn back_off(failures: u32, is_costly: bool, left: i64) -> i64 {
    let first = if is_costly { FIRST_COSTLY_WAIT_SECONDS } else { FIRST_WAIT_SECONDS };
    let most = match left {
        ..=0 => MAX_WAIT_SECONDS,
        _ => (left / 4).clamp(8 * FIRST_COSTLY_WAIT_SECONDS, MAX_WAIT_SECONDS),
    };
    (first << failures.saturating_sub(1).min(20)).min(most)
}

/// The value of a `Retry-After` field: seconds, or a date.
pub fn retry_after(text: &str, now: i64) -> Option<Duration> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok();
    let seconds = text.parse().ok().or_else(|| Some((date()?.as_second() - now).max(0) as u64))?;
    Some(Duration::from_secs(seconds).min(MAX_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 24 * 3600;

    #[test]
    fn ninety_days_are_renewed_with_seven_and_a_half_left() {
        assert_eq!(renewal(1000, 1000 + 90 * DAY), 1000 + 82 * DAY + DAY / 2);
    }

    #[test]
    fn waits_double_up_to_a_bound_that_the_end_of_the_certificate_lowers() {
        let waits = [1, 2, 3, 9, u32::MAX].map(|failures| back_off(failures, true, 0));
        assert_eq!(waits, [120, 240, 480, 6 * 3600, 6 * 3600]);
        assert_eq!([back_off(1, false, DAY), back_off(30, false, 8 * 3600)], [5, 2 * 3600]);
        assert_eq!(back_off(30, true, 1), 960);
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let read = |text| retry_after(text, 784_111_700).map(|wait| wait.as_secs() as i64);
        assert_eq!(read("90"), Some(90));
        assert_eq!(read("Sun, 06 Nov 1994 08:49:37 GMT"), Some(77));
        assert_eq!(read("Sat, 05 Nov 1994 08:49:37 GMT"), Some(0));
        assert_eq!([read("99999999999"), read("soon")], [Some(7 * DAY), None]);
    }
}
