//! How a run of check results becomes "up" or "down".

use std::fmt;
use std::time::Duration;

use ringway_config::HealthCheck;

/// One server's standing. It starts up, but with no credit: its first failure takes it down.
pub struct Health {
    check: HealthCheck,
    up: bool,
    /// How many results in a row have gone against the present state.
    streak: u32,
}

/// A server's state and its credit. Displays as `2/3 UP` or `1/2 DOWN`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Standing {
    up: bool,
    credit: u32,
    of: u32,
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{} {}", self.credit, self.of, if self.up { "UP" } else { "DOWN" })
    }
}

impl Health {
    pub fn new(check: HealthCheck) -> Self {
        Self { check, up: true, streak: check.fall.saturating_sub(1) }
    }

    /// Takes one result. Returns the new state if that changed it.
    pub fn record(&mut self, passed: bool) -> Option<bool> {
        self.streak = if passed == self.up { 0 } else { self.streak + 1 };
        if self.streak < if self.up { self.check.fall } else { self.check.rise } {
            return None;
        }
        (self.up, self.streak) = (passed, 0);
        Some(passed)
    }

    /// Makes it fully up or fully down.
    pub fn force(&mut self, up: bool) {
        (self.up, self.streak) = (up, 0);
    }

    pub fn streak(&self) -> u32 {
        self.streak
    }

    pub fn standing(&self) -> Standing {
        let HealthCheck { rise, fall, .. } = self.check;
        let (credit, of) = if self.up { (fall - self.streak, fall) } else { (self.streak, rise) };
        Standing { up: self.up, credit, of }
    }

    /// How long to wait before the next check.
    pub fn interval(&self) -> Duration {
        let special = match (self.streak, self.up) {
            (0, true) => None,
            (0, false) => self.check.downinter,
            _ => self.check.fastinter,
        };
        special.unwrap_or(self.check.inter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each `+` or `-`: the change of state if any, then the next interval's initial.
    fn story(results: &str) -> String {
        let [inter, fast, down] = [1, 2, 3].map(Duration::from_secs);
        let (fastinter, downinter) = (Some(fast), Some(down));
        let mut health = Health::new(HealthCheck { inter, fastinter, downinter, ..<_>::default() });
        let step = |result| {
            let change =
                health.record(result == '+').map_or("", |up| if up { "UP" } else { "DOWN" });
            format!("{change}{}", ["i", "f", "d"][health.interval().as_secs() as usize - 1])
        };
        results.chars().map(step).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_first_failure_is_enough_and_rise_passes_undo_it() {
        assert_eq!(story("-+-++"), "DOWNd f d f UPi");
    }

    #[test]
    fn after_one_pass_it_takes_fall_failures_in_a_row() {
        assert_eq!(story("+--+----"), "i f f i f f DOWNd d");
    }
}
