//! The quantities that a run yields.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::units;

/// What one run measured.
pub(super) type Sample = BTreeMap<Metric, f64>;

/// A quantity. Its JSON name ends in its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(super) enum Metric {
    #[serde(rename = "cpu_per_request_us")]
    CpuPerRequest,
    #[serde(rename = "requests_per_second")]
    Rate,
    #[serde(rename = "p50_us")]
    P50,
    #[serde(rename = "p99_us")]
    P99,
    /// Of a response, as the client got it.
    #[serde(rename = "body_bytes")]
    BodySize,
    #[serde(rename = "memory_bytes")]
    Memory,
    #[serde(rename = "memory_per_connection_bytes")]
    MemoryPerConnection,
    #[serde(rename = "idle_cpu_per_second_us")]
    IdleCpu,
    /// How much of its CPU the proxy used. Well below 100, the client set the rate.
    #[serde(rename = "busy_percent")]
    Busy,
    /// A cache line's way from the load's CPU to the proxy's and back, just before the run.
    #[serde(rename = "round_trip_before_ns")]
    TripBefore,
    #[serde(rename = "round_trip_after_ns")]
    TripAfter,
}

impl Metric {
    pub fn label(self) -> &'static str {
        match self {
            Self::CpuPerRequest => "CPU per request",
            Self::Rate => "requests/s",
            Self::P50 => "median latency",
            Self::P99 => "p99 latency",
            Self::BodySize => "body size",
            Self::Memory => "memory",
            Self::MemoryPerConnection => "memory per connection",
            Self::IdleCpu => "idle CPU per second",
            Self::Busy => "busy",
            Self::TripBefore | Self::TripAfter => "round trip",
        }
    }

    pub fn show(self, value: f64) -> String {
        match self {
            Self::CpuPerRequest | Self::P50 | Self::P99 | Self::IdleCpu => units::micros(value),
            Self::BodySize | Self::Memory | Self::MemoryPerConnection => units::bytes(value),
            Self::TripBefore | Self::TripAfter => format!("{value:.0} ns"),
            Self::Rate => units::number(value),
            Self::Busy => format!("{value:.0}%"),
        }
    }

    /// How many times better `value` is than `baseline`, where that has a meaning.
    pub fn advantage(self, value: f64, baseline: f64) -> Option<f64> {
        match self {
            _ if value <= 0.0 || baseline <= 0.0 => None,
            Self::Busy | Self::IdleCpu | Self::TripBefore | Self::TripAfter => None,
            Self::Rate => Some(value / baseline),
            _ => Some(baseline / value),
        }
    }
}
