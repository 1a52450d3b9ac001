//! Choosing the servers of log lines.

use ringway_config::Balance;

use super::SharedBackend;

impl SharedBackend {
    /// What chooses a server for each line, by the line's hash if it has one. `turn` is the place in the
    /// round, and is moved on.
    pub fn log_chooser(&self, turn: &mut usize) -> impl FnMut(Option<u32>) -> Option<usize> {
        let roster = self.roster();
        move |hash| {
            let place = match (self.config.balance, hash) {
                (Balance::First | Balance::Sticky, _) => return Some(roster.members.first()?.0),
                (_, Some(hash)) => return roster.candidates(hash).next(),
                (Balance::Random { .. }, _) => fastrand::usize(..),
                _ => std::mem::replace(turn, turn.wrapping_add(1)),
            };
            Some(roster.schedule[place.checked_rem(roster.schedule.len())?] as usize)
        }
    }
}
