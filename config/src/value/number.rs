//! Integers, times and sizes.

use std::num::IntErrorKind;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::problem::Invalid;

/// The longest time, about 24.8 days, as in HAProxy.
const MAX_MILLIS: u64 = i32::MAX as u64;

const TIME_UNITS: [(&str, u64); 6] = [
    ("us", 1),
    ("ms", 1_000),
    ("s", 1_000_000),
    ("m", 60_000_000),
    ("h", 3_600_000_000),
    ("d", 86_400_000_000),
];

const SIZE_UNITS: [(&str, u64); 4] = [("", 1), ("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30)];

/// A decimal integer within `range`, which must fit `T`.
pub fn integer<T: TryFrom<i64>>(text: &str, range: RangeInclusive<i64>) -> Result<T, Invalid> {
    use IntErrorKind::{NegOverflow, PosOverflow};
    match text.parse::<i64>() {
        Err(error) if !matches!(error.kind(), PosOverflow | NegOverflow) => {
            Err(Invalid::new(format!("expected a whole number, found `{text}`")))
        }
        number => within(text, number.ok(), range),
    }
}

/// A number of bytes within `range`, with an optional `k`, `m` or `g` in either case.
pub fn size<T: TryFrom<i64>>(text: &str, range: RangeInclusive<i64>) -> Result<T, Invalid> {
    let bytes = scaled(&text.to_ascii_lowercase(), "", &SIZE_UNITS).ok_or_else(|| {
        Invalid::new(format!("`{text}` is not a size"))
            .help("write a whole number of bytes, with `k`, `m` or `g` if you like: `16k`")
    })?;
    within(text, i64::try_from(bytes).ok(), range)
}

/// A time, rounded up to whole milliseconds. A bare number counts in `default_unit`.
pub fn time(text: &str, default_unit: &str) -> Result<Duration, Invalid> {
    let micros = scaled(text, default_unit, &TIME_UNITS).ok_or_else(|| {
        Invalid::new(format!("`{text}` is not a time"))
            .help("write a whole number and `us`, `ms`, `s`, `m`, `h` or `d`: `1500ms`")
    })?;
    match micros.div_ceil(1000) {
        millis @ 0..=MAX_MILLIS => Ok(Duration::from_millis(millis)),
        _ => Err(Invalid::new(format!("`{text}` is too long"))
            .help(format!("the longest time is {MAX_MILLIS}ms, about 24 days"))),
    }
}

/// Permission bits in octal.
pub(crate) fn file_mode(text: &str) -> Result<u32, Invalid> {
    u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777).ok_or_else(|| {
        Invalid::new(format!("`{text}` is not a file mode")).help("write three octal digits: `660`")
    })
}

/// Digits times their unit, saturating. `None` if either is missing or unknown.
fn scaled(text: &str, default_unit: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let unit = if unit.is_empty() { default_unit } else { unit };
    let &(_, scale) = units.iter().find(|&&(name, _)| name == unit)?;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(u64::MAX).saturating_mul(scale))
}

fn within<T: TryFrom<i64>>(
    text: &str,
    number: Option<i64>,
    range: RangeInclusive<i64>,
) -> Result<T, Invalid> {
    let number = number.filter(|number| range.contains(number));
    number.and_then(|number| T::try_from(number).ok()).ok_or_else(|| {
        let (min, max) = range.into_inner();
        Invalid::new(format!("`{text}` is out of range: it must be from {min} to {max}"))
    })
}

/// A number from 0 to 255, in decimal or after `0x`.
pub fn byte(text: &str) -> Result<u8, Invalid> {
    match text.strip_prefix("0x").map(|digits| u8::from_str_radix(digits, 16)) {
        Some(Ok(byte)) => Ok(byte),
        _ => integer(text, 0..=255),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_units_and_round_up() {
        for (text, millis) in
            [("0", 0), ("15", 15), ("1us", 1), ("2m", 120_000), ("1d", 86_400_000)]
        {
            assert_eq!(time(text, "ms"), Ok(Duration::from_millis(millis)));
        }
        assert_eq!(time("7", "s"), Ok(Duration::from_secs(7)));
        for text in ["", "s", "1.5s", "-1", "5 s", "5sec", "25d", "99999999999999999999999h"] {
            assert!(time(text, "ms").is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_take_units_in_either_case() {
        assert_eq!(size("16K", 0..=1 << 20), Ok(16384));
        for text in ["k", "1kb", "2m", "99999999999999999999g"] {
            assert!(size::<u32>(text, 0..=1 << 20).is_err(), "{text}");
        }
    }
}
