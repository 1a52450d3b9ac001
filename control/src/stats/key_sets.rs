//! The metrics of each `jwks` section.

use std::time::SystemTime;

use ringway_tokens::KeySet;

use super::prometheus::Family;

type Measure = fn(&KeySet) -> u64;

pub(super) const METRICS: [(Family, Measure); 6] = [
    (("ringway_jwks_keys", "gauge", "Keys that can verify tokens"), |set| {
        set.keys().usable.len() as u64
    }),
    (("ringway_jwks_up", "gauge", "Whether the last fetch succeeded"), |set| {
        let history = set.history();
        (history.fetches > 0 && history.error.is_none()).into()
    }),
    (("ringway_jwks_fetches_total", "counter", "Fetches that have ended"), |set| {
        set.history().fetches
    }),
    (("ringway_jwks_failures_total", "counter", "Fetches that failed"), |set| {
        set.history().failures
    }),
    (("ringway_jwks_demands_total", "counter", "Fetches that an unknown key asked for"), |set| {
        set.history().demands
    }),
    (
        (
            "ringway_jwks_last_success_timestamp_seconds",
            "gauge",
            "When a fetch last succeeded; 0 if none has",
        ),
        |set| {
            let time = set.history().last_success.unwrap_or(SystemTime::UNIX_EPOCH);
            time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
        },
    ),
];
