//! Quantities as people write and read them.

use std::time::Duration;

const MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 3600);

/// A count with an optional `k`, `m` or `g`, which are powers of 1024.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let (digits, shift) = match text.as_bytes().last().map(u8::to_ascii_lowercase) {
        Some(b'k') => (&text[..text.len() - 1], 10),
        Some(b'm') => (&text[..text.len() - 1], 20),
        Some(b'g') => (&text[..text.len() - 1], 30),
        _ => (text, 0),
    };
    let size = digits.parse::<i64>().ok().and_then(|count| count.checked_mul(1 << shift));
    size.and_then(|size| u64::try_from(size).ok())
        .ok_or_else(|| "expected a whole number below 2^63, such as 256, 20k, 1m or 2g".into())
}

/// A time such as `500ms` or `2m`, of at most 30 days. A bare number is seconds.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    duration
        .filter(|&duration| duration <= MAX_DURATION)
        .ok_or_else(|| "expected a time of at most 30 days, such as 500ms, 10s or 2m".into())
}

/// As [`parse_duration`], but at least a millisecond.
pub(crate) fn parse_period(text: &str) -> Result<Duration, String> {
    let duration = parse_duration(text)?;
    if duration < Duration::from_millis(1) {
        Err("expected at least 1ms".into())
    } else {
        Ok(duration)
    }
}

/// Requests per second.
pub(crate) fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = text.parse().ok().filter(|rate| (0.001..=1e9).contains(rate));
    rate.ok_or_else(|| "expected requests per second, from 0.001 to 1000000000".into())
}

/// A number with at least three significant digits and no exponent.
pub(crate) fn number(value: f64) -> String {
    let decimals =
        [99.95, 9.995].iter().filter(|&&bound| value != 0.0 && value.abs() < bound).count();
    format!("{value:.decimals$}")
}

/// A time given in microseconds, in the unit that suits it.
pub(crate) fn micros(value: f64) -> String {
    scaled(value, 1000.0, &["µs", "ms", "s"])
}

/// A size in the unit that suits it.
pub(crate) fn bytes(value: f64) -> String {
    scaled(value, 1024.0, &["B", "KiB", "MiB", "GiB", "TiB"])
}

fn scaled(value: f64, step: f64, units: &[&str]) -> String {
    match units {
        [_, larger @ ..] if value.abs() >= step && !larger.is_empty() => {
            scaled(value / step, step, larger)
        }
        _ => format!("{} {}", number(value), units[0]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_are_read_with_their_units() {
        assert_eq!(["0", "20k", "2G"].map(parse_size), [Ok(0), Ok(20_480), Ok(2 << 30)]);
        assert!(
            ["", "k", "-1", "1.5k", "é", "9999999999g"]
                .iter()
                .all(|text| parse_size(text).is_err())
        );
        assert_eq!(parse_duration("1.5"), parse_duration("1500ms"));
        assert!(
            ["", "-1", "nan", "inf", "1year", "0"].iter().all(|text| parse_period(text).is_err())
        );
    }

    #[test]
    fn quantities_are_shown_to_three_digits() {
        assert_eq!([micros(12.345), micros(1500.0), micros(0.0)], ["12.3 µs", "1.50 ms", "0 µs"]);
        assert_eq!(bytes(3.0 * 1024.0 * 1024.0), "3.00 MiB");
    }
}
