//! The counts and latencies of some stretch of a run.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;
use ringway_protocols::{h1, h2};
use ringway_runtime::Errno;

use crate::link::{BAD_TLS, UNTRUSTED};
use crate::wire::ReadError;

/// Longer latencies are recorded as this: an hour.
const MAX_LATENCY_NANOS: u64 = 3_600_000_000_000;
const SIGNIFICANT_DIGITS: u8 = 3;

/// Why a request failed. There are few distinct values, so counting each is bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Failure {
    #[error("cannot connect: {0}")]
    Connect(Errno),
    #[error("connection failed: {0}")]
    Io(Errno),
    #[error("the certificate is not trusted for this name; see --ca-file and --insecure")]
    Untrusted,
    #[error("TLS failed")]
    Tls,
    #[error("the server does not offer HTTP/2")]
    NoHttp2,
    #[error("HTTP/2 failed: {0}")]
    Http2(h2::Error),
    /// Codes that HTTP/2 does not define count as INTERNAL_ERROR.
    #[error("stream reset with code {0}")]
    Reset(u32),
    #[error("timed out")]
    Timeout,
    #[error("closed without a response")]
    Closed,
    #[error("response cut short")]
    Truncated,
    #[error("malformed response: {0}")]
    Malformed(h1::Error),
    #[error("bytes after the end of the response")]
    Excess,
    #[error("unexpected status {0}")]
    Status(u16),
    #[error("unexpected body size")]
    Size,
    #[error("the echo differs from the datagram")]
    Changed,
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Closed => Self::Closed,
            ReadError::Truncated => Self::Truncated,
            ReadError::Io(UNTRUSTED) => Self::Untrusted,
            ReadError::Io(BAD_TLS) => Self::Tls,
            ReadError::Io(errno) => Self::Io(errno),
            ReadError::Malformed(error) => Self::Malformed(error),
            ReadError::Http2(error) => Self::Http2(error),
            ReadError::Reset(code @ ..=13) => Self::Reset(code),
            ReadError::Reset(_) => Self::Reset(h2::Code::INTERNAL_ERROR.0),
        }
    }
}

pub(super) struct Tally {
    pub succeeded: u64,
    /// Requests of an open loop that were due, but found no free connection before the end.
    pub unsent: u64,
    pub body_bytes: u64,
    pub connections_opened: u64,
    pub statuses: BTreeMap<u16, u64>,
    pub failures: Vec<(Failure, u64)>,
    /// In nanoseconds.
    pub latency: Histogram<u64>,
    /// From the end of the warm-up to the end of this stretch.
    pub elapsed: Duration,
}

impl Tally {
    pub fn new() -> Self {
        let latency = Histogram::new_with_max(MAX_LATENCY_NANOS, SIGNIFICANT_DIGITS);
        Self {
            succeeded: 0,
            unsent: 0,
            body_bytes: 0,
            connections_opened: 0,
            statuses: BTreeMap::new(),
            failures: Vec::new(),
            latency: latency.expect("the bounds are valid"),
            elapsed: Duration::ZERO,
        }
    }

    pub fn add_latency(&mut self, latency: Duration, count: u64) {
        self.latency
            .saturating_record_n(latency.as_nanos().min(MAX_LATENCY_NANOS.into()) as u64, count);
    }

    pub fn add_failure(&mut self, failure: Failure, count: u64) {
        match self.failures.iter_mut().find(|(known, _)| *known == failure) {
            Some((_, total)) => *total += count,
            None => self.failures.push((failure, count)),
        }
    }

    pub fn failed(&self) -> u64 {
        self.failures.iter().map(|(_, count)| count).sum()
    }

    /// The latency in microseconds that `percent` of requests did not exceed.
    pub fn percentile_us(&self, percent: f64) -> f64 {
        self.latency.value_at_percentile(percent) as f64 / 1000.0
    }

    pub fn merge(&mut self, other: &Self) {
        self.succeeded += other.succeeded;
        self.unsent += other.unsent;
        self.body_bytes += other.body_bytes;
        self.connections_opened += other.connections_opened;
        for (&status, count) in &other.statuses {
            *self.statuses.entry(status).or_default() += count;
        }
        for &(failure, count) in &other.failures {
            self.add_failure(failure, count);
        }
        self.latency.add(&other.latency).expect("all histograms have the same bounds");
        self.elapsed = self.elapsed.max(other.elapsed);
    }
}
