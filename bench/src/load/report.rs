//! The result of a run, as text and as JSON.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::Plan;
use super::tally::Tally;
use crate::units::{bytes, micros, number};

/// The result of a run. Its fields are the keys of `--json`.
#[derive(Serialize)]
pub(crate) struct Report {
    connections: u32,
    threads: u32,
    target_rate: Option<f64>,
    seconds: f64,
    succeeded: u64,
    failed: u64,
    unsent: u64,
    requests_per_second: f64,
    body_bytes: u64,
    connections_opened: u64,
    statuses: BTreeMap<u16, u64>,
    failures: BTreeMap<String, u64>,
    /// `None` if no request was timed.
    pub latency_us: Option<Latency>,
}

/// Latencies in microseconds, to three significant digits.
#[derive(Serialize)]
pub(crate) struct Latency {
    min: f64,
    mean: f64,
    pub p50: f64,
    p90: f64,
    pub p99: f64,
    p99_9: f64,
    p99_99: f64,
    max: f64,
}

impl Report {
    pub(crate) fn mean_body_bytes(&self) -> f64 {
        self.body_bytes as f64 / self.statuses.values().sum::<u64>().max(1) as f64
    }

    pub(super) fn new(plan: &Plan, tally: &Tally) -> Self {
        let seconds = tally.elapsed.as_secs_f64();
        Self {
            connections: plan.connections,
            threads: plan.threads,
            target_rate: plan.rate,
            seconds,
            succeeded: tally.succeeded,
            failed: tally.failed(),
            unsent: tally.unsent,
            requests_per_second: per_second(tally.succeeded, seconds),
            body_bytes: tally.body_bytes,
            connections_opened: tally.connections_opened,
            statuses: tally.statuses.clone(),
            failures: tally
                .failures
                .iter()
                .map(|(failure, count)| (failure.to_string(), *count))
                .collect(),
            latency_us: (!tally.latency.is_empty()).then(|| Latency {
                min: tally.percentile_us(0.0),
                mean: tally.latency.mean().round() / 1000.0,
                p50: tally.percentile_us(50.0),
                p90: tally.percentile_us(90.0),
                p99: tally.percentile_us(99.0),
                p99_9: tally.percentile_us(99.9),
                p99_99: tally.percentile_us(99.99),
                max: tally.percentile_us(100.0),
            }),
        }
    }

    /// The main reason why the run was not clean, if it was not.
    pub fn fault(&self) -> Option<String> {
        match self.failures.iter().max_by_key(|(_, count)| **count) {
            Some((cause, _)) => {
                Some(format!("{} requests failed, most with: {cause}", self.failed))
            }
            None if self.unsent > 0 => {
                Some(format!("the rate was not met: {} requests were never sent", self.unsent))
            }
            None => (self.succeeded == 0).then(|| "no request was answered".into()),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "Requests     {} succeeded, {} failed, in {:.2} s",
            self.succeeded, self.failed, self.seconds
        )?;
        write!(out, "Rate         {} requests/s", number(self.requests_per_second))?;
        write!(out, ", {}/s of bodies", bytes(per_second(self.body_bytes, self.seconds)))?;
        write!(out, "\nConnections  {} opened", self.connections_opened)?;
        if !self.statuses.is_empty() {
            let statuses: Vec<_> =
                self.statuses.iter().map(|(status, count)| format!("{status}: {count}")).collect();
            write!(out, "\nStatuses     {}", statuses.join(", "))?;
        }
        if let Some(Latency { min, mean, p50, p90, p99, p99_9, p99_99, max }) = self.latency_us {
            let from = if self.target_rate.is_some() { "was due" } else { "was sent" };
            write!(out, "\nLatency      from when each request {from}; mean {}", micros(mean))?;
            let rows = [
                ("min", min),
                ("p50", p50),
                ("p90", p90),
                ("p99", p99),
                ("p99.9", p99_9),
                ("p99.99", p99_99),
                ("max", max),
            ];
            for (name, value) in rows {
                write!(out, "\n  {name:<11}{}", micros(value))?;
            }
        }
        for (cause, count) in &self.failures {
            write!(out, "\nFailed       {count}: {cause}")?;
        }
        if self.unsent > 0 {
            write!(
                out,
                "\nUnsent       {}: no connection was free; lower --rate or raise --connections",
                self.unsent
            )?;
        }
        Ok(())
    }
}

/// One second of a run.
pub(super) fn progress_line(second: u64, tally: &Tally) -> String {
    let [p50, p99, max] = [50.0, 99.0, 100.0].map(|percent| micros(tally.percentile_us(percent)));
    let (succeeded, failed) = (tally.succeeded, tally.failed());
    format!(
        "{second:>4} s {succeeded:>9} requests/s   p50 {p50:>8}   p99 {p99:>8}   max {max:>8}   {failed} failed"
    )
}

fn per_second(count: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { count as f64 / seconds } else { 0.0 }
}
