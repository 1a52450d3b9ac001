//! What a series of answers and failures leaves of one name's records.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Instant;

use ringway_config::Hold;

use super::resolver::Failure;

/// Records beyond those of the last answer are kept only while there are fewer than this.
const MAX_RECORDS: usize = 8192;

pub struct Memory<K, V> {
    /// Each with the time of the last answer that had it. `None` until there is a verdict.
    records: Option<HashMap<K, (V, Instant)>>,
    answered_at: Instant,
}

impl<K: Eq + Hash, V> Memory<K, V> {
    /// The addresses that servers start with are held as if they were an answer of `now`.
    pub fn new(now: Instant) -> Self {
        Self { records: None, answered_at: now }
    }

    pub fn records(&self) -> Option<impl Iterator<Item = (&K, &V)>> {
        Some(self.records.as_ref()?.iter().map(|(key, (value, _))| (key, value)))
    }

    pub fn learn(
        &mut self,
        outcome: Result<impl IntoIterator<Item = (K, V)>, Failure>,
        hold: &Hold,
        now: Instant,
    ) {
        let held = match outcome {
            Ok(answer) => {
                let records = self.records.get_or_insert_default();
                records.extend(answer.into_iter().map(|(key, value)| (key, (value, now))));
                let has_room = records.len() <= MAX_RECORDS;
                records.retain(|_, (_, at)| *at == now || (has_room && now < *at + hold.obsolete));
                return self.answered_at = now;
            }
            Err(Failure::Nx) => hold.nx,
            Err(Failure::Refused) => hold.refused,
            Err(Failure::Timeout) => hold.timeout,
            Err(Failure::Other) => hold.other,
        };
        if now >= self.answered_at + held {
            self.records = Some(HashMap::new());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use ringway_config::Resolvers;

    use super::*;

    #[test]
    fn each_hold_runs_from_the_last_answer() {
        let (start, seconds) = (Instant::now(), Duration::from_secs);
        let hold = Hold { nx: seconds(5), obsolete: seconds(3), ..Resolvers::default().hold };
        let mut memory = Memory::new(start);
        let mut at = |second, outcome: Result<&str, Failure>| {
            let outcome = outcome.map(|keys| keys.chars().map(|key| (key, ())));
            memory.learn(outcome, &hold, start + seconds(second));
            let mut keys: Vec<_> = memory.records()?.map(|(&key, ())| key).collect();
            keys.sort();
            Some(String::from_iter(keys))
        };
        assert_eq!(at(4, Err(Failure::Nx)), None);
        assert_eq!(at(10, Ok("ab")).unwrap(), "ab");
        assert_eq!(at(12, Ok("bc")).unwrap(), "abc");
        assert_eq!(at(13, Ok("bc")).unwrap(), "bc");
        assert_eq!(at(17, Err(Failure::Nx)).unwrap(), "bc");
        assert_eq!(at(42, Err(Failure::Timeout)).unwrap(), "bc");
        assert_eq!(at(42, Err(Failure::Nx)).unwrap(), "");
        assert_eq!(at(43, Ok("a")).unwrap(), "a");
    }
}
