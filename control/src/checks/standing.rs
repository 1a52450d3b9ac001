//! How a run of check results becomes "up" or "down".

use std::fmt;
use std::time::Duration;

use ringway_config::script::Status;
use ringway_config::{HealthCheck, InitState};
use ringway_proxy::Health;

/// One server's state by its own checks, and its credit. Displays as `2/3 UP` or `1/2 DOWN`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Standing {
    check: HealthCheck,
    health: Health,
    /// How many results in a row have gone against the present state.
    streak: u32,
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.credit(), if self.health.is_up() { "UP" } else { "DOWN" })
    }
}

impl Standing {
    /// Unless `init-state` says otherwise, it is up with no credit: its first failure takes it down.
    pub fn new(check: HealthCheck) -> Self {
        let (health, streak) = match check.init_state.unwrap_or(InitState::Up) {
            InitState::FullyUp => (Health::Up, 0),
            InitState::Up => (Health::Up, check.fall - 1),
            InitState::Down => (Health::Down, check.rise - 1),
            InitState::FullyDown => (Health::Down, 0),
        };
        Self { check, health, streak }
    }

    /// Takes up new settings. A server that loses what took it down is up, for nothing would bring it up.
    pub fn follow(&mut self, check: HealthCheck) {
        let old = std::mem::replace(&mut self.check, check);
        if !check.enabled && (old.enabled || (check.starts_up() && !old.starts_up())) {
            self.force(Health::Up);
        }
        self.streak = self.streak.min(self.needed() - 1);
    }

    /// Takes one result.
    pub fn record(&mut self, status: Status) {
        let found = match status {
            Status::Stopping => Health::Stopping,
            _ if status.passes() => Health::Up,
            _ => Health::Down,
        };
        self.streak += 1;
        if found.is_up() == self.health.is_up() || self.streak >= self.needed() {
            self.force(found);
        }
    }

    /// Leaves a server that is up at most this many failures from going down.
    pub fn weaken(&mut self, failures: u32) {
        if self.health.is_up() {
            self.streak = self.streak.max(self.check.fall.saturating_sub(failures));
        }
    }

    /// Makes it fully so.
    pub fn force(&mut self, health: Health) {
        (self.health, self.streak) = (health, 0);
    }

    pub fn health(&self) -> Health {
        self.health
    }

    pub fn streak(&self) -> u32 {
        self.streak
    }

    /// HAProxy's health counter, which is `rise` or more while it is up; then `rise` and `fall`.
    pub fn counter(&self) -> [u32; 3] {
        let HealthCheck { rise, fall, .. } = self.check;
        [if self.health.is_up() { rise + fall - 1 - self.streak } else { self.streak }, rise, fall]
    }

    /// Such as `2/3`.
    pub fn credit(&self) -> String {
        let credit = if self.health.is_up() { self.needed() - self.streak } else { self.streak };
        format!("{credit}/{}", self.needed())
    }

    /// How long to wait before the next check.
    pub fn interval(&self) -> Duration {
        let special = match (self.streak, self.health.is_up()) {
            (0, true) => None,
            (0, false) => self.check.downinter,
            _ => self.check.fastinter,
        };
        special.unwrap_or(self.check.inter)
    }

    /// The same after a burst of errors.
    pub fn hurried_interval(&self) -> Duration {
        self.interval().min(self.check.fastinter.unwrap_or(self.check.inter))
    }

    /// How many results in a row change its state.
    fn needed(&self) -> u32 {
        if self.health.is_up() { self.check.fall } else { self.check.rise }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each `+` or `-`: the change of state if any, then the next interval's initial.
    fn story(init_state: Option<InitState>, results: &str) -> String {
        let [inter, fast, down] = [1, 2, 3].map(Duration::from_secs);
        let (fastinter, downinter) = (Some(fast), Some(down));
        let mut standing = Standing::new(HealthCheck {
            inter,
            fastinter,
            downinter,
            init_state,
            ..<_>::default()
        });
        let step = |result| {
            let before = standing.health();
            standing.record(if result == '+' { Status::Connected } else { Status::ConnectFailed });
            let change = match standing.health() {
                same if same == before => "",
                Health::Up => "UP",
                _ => "DOWN",
            };
            format!("{change}{}", ["i", "f", "d"][standing.interval().as_secs() as usize - 1])
        };
        results.chars().map(step).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_first_failure_is_enough_and_rise_passes_undo_it() {
        assert_eq!(story(None, "-+-++"), "DOWNd f d f UPi");
    }

    #[test]
    fn after_one_pass_it_takes_fall_failures_in_a_row() {
        assert_eq!(story(None, "+--+----"), "i f f i f f DOWNd d");
    }

    #[test]
    fn init_state_says_how_many_checks_change_the_first_state() {
        assert_eq!(story(Some(InitState::FullyUp), "---"), "f f DOWNd");
        assert_eq!(story(Some(InitState::Down), "+"), "UPi");
        assert_eq!(story(Some(InitState::FullyDown), "++"), "f UPi");
    }
}
