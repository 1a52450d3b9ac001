//! `wrk` as the client: a second opinion that shares no code with Ringway.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

#[derive(Debug, PartialEq)]
pub(super) struct Summary {
    pub requests: u64,
    pub elapsed: Duration,
    pub p99_us: f64,
}

/// Runs `wrk` for `duration`, rounded up to whole seconds. Any error it counts is an error.
pub(super) fn run(
    url: &str,
    connections: u32,
    threads: u32,
    duration: Duration,
) -> Result<Summary> {
    let seconds = duration.as_secs_f64().ceil();
    let output = Command::new("wrk")
        .args([format!("-c{connections}"), format!("-t{threads}"), format!("-d{seconds}s")])
        .args(["--timeout", "10s", "--latency", url])
        .output()
        .context("cannot run wrk")?;
    ensure!(
        output.status.success(),
        "wrk failed: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    parse(&String::from_utf8_lossy(&output.stdout))
}

fn parse(text: &str) -> Result<Summary> {
    let lines = || text.lines().map(str::trim);
    if let Some(line) =
        lines().find(|line| line.starts_with("Socket errors") || line.starts_with("Non-2xx"))
    {
        bail!("wrk reported: {line}");
    }
    let after = |label| lines().find_map(|line| line.strip_prefix(label)).map(str::trim);
    let read = || {
        let requests: u64 =
            lines().find_map(|line| line.split_once(" requests in "))?.0.parse().ok()?;
        let rate: f64 = after("Requests/sec:")?.parse().ok()?;
        let elapsed = Duration::try_from_secs_f64(requests as f64 / rate).ok()?;
        Some(Summary { requests, elapsed, p99_us: micros(after("99%")?)? })
    };
    read().with_context(|| format!("cannot read the output of wrk:\n{text}"))
}

fn micros(text: &str) -> Option<f64> {
    let scaled =
        |(unit, scale): (&str, f64)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    [("us", 1.0), ("ms", 1e3), ("s", 1e6)].into_iter().find_map(scaled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_is_read_unless_it_counts_errors() {
        let text = "  99%    2.50ms\n  3000 requests in 2.00s, 1MB read\nRequests/sec:  1500.00\n";
        let expected = Summary { requests: 3000, elapsed: Duration::from_secs(2), p99_us: 2500.0 };
        assert_eq!(parse(text).unwrap(), expected);
        assert!(parse(&format!("{text}  Non-2xx or 3xx responses: 1\n")).is_err());
        assert!(parse(&format!("{text}  Socket errors: connect 0, read 1\n")).is_err());
        assert!(parse("").is_err());
    }
}
