//! The metrics of each certificate in the store.

use ringway_tls::{Identity, now};

use super::fields::Value;
use super::prometheus::Family;

const DAY_SECONDS: f64 = 86_400.0;

type Measure = fn(&Identity) -> Option<Value>;

pub(super) const METRICS: [(Family, Measure); 5] = [
    (
        (
            "ringway_certificate_expiry_timestamp_seconds",
            "gauge",
            "When the certificate expires; 0 while a placeholder stands in for it",
        ),
        |own| Some(Value::Count(expiry(own).max(0) as u64)),
    ),
    (
        // promtool refuses `days` as a word of a name, for it is no base unit.
        (
            "ringway_certificate_daysleft",
            "gauge",
            "Days until the certificate expires; 0 for a placeholder",
        ),
        |own| Some(Value::Real(if own.is_placeholder { 0.0 } else { days_until(own.not_after) })),
    ),
    (
        ("ringway_ocsp_expiry_timestamp_seconds", "gauge", "When the stapled response expires"),
        |own| Some(Value::Count(own.staple.as_ref()?.response()?.expiry as u64)),
    ),
    (
        ("ringway_ocsp_updates_total", "counter", "Fetches of an OCSP response that have ended"),
        |own| {
            let updates = *own.staple.as_ref()?.updates();
            updates.next.map(|_| Value::Count(updates.successes + updates.failures))
        },
    ),
    (
        (
            "ringway_ocsp_update_failures_total",
            "counter",
            "Fetches of an OCSP response that failed",
        ),
        |own| {
            let updates = *own.staple.as_ref()?.updates();
            updates.next.map(|_| Value::Count(updates.failures))
        },
    ),
];

fn expiry(identity: &Identity) -> i64 {
    if identity.is_placeholder { 0 } else { identity.not_after }
}

fn days_until(time: i64) -> f64 {
    (time - now()) as f64 / DAY_SECONDS
}
