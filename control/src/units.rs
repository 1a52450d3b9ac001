//! Figures, shortened for people.

/// Such as `9999`, `12.3k` or `456M`.
pub fn scaled(count: u64) -> String {
    if count < 10_000 {
        return count.to_string();
    }
    let (mut value, mut unit) = (count as f64 / 1e3, 0);
    while value >= 999.5 {
        (value, unit) = (value / 1e3, unit + 1);
    }
    format!("{value:.*}{}", usize::from(value < 99.95), ["k", "M", "G", "T", "P", "E"][unit])
}

/// In its two largest units.
pub fn age(seconds: u64) -> String {
    match seconds {
        0..60 => format!("{seconds}s"),
        60..3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        3600..86400 => format!("{}h {}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d {}h", seconds / 86400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::scaled;

    #[test]
    fn a_count_keeps_about_three_digits() {
        assert_eq!(
            [9999, 12_345, 999_600, u64::MAX].map(scaled),
            ["9999", "12.3k", "1.0M", "18.4E"]
        );
    }
}
