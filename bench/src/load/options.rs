//! The command line of `ringway-load`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, value_parser};

use super::{Plan, Request};
use crate::streams::MAX_STREAMS;
use crate::threads::MAX_THREADS;
use crate::tls::Trust;
use crate::units::{parse_duration, parse_period, parse_rate, parse_size};

/// Each thread holds a copy of the body.
const MAX_BODY_BYTES: u64 = 256 << 20;

/// An HTTP load generator that checks the status and the length of every response.
///
/// By default each connection sends its next request as soon as the last is answered. With --rate,
/// requests are due at fixed times, and latency counts from then, so a stall cannot hide.
#[derive(Parser)]
#[command(name = "ringway-load", version)]
pub struct Options {
    /// What to request, such as http://127.0.0.1:8080/; with udp://, the body must be echoed
    pub(super) url: String,

    /// How many connections, in all threads together
    #[arg(short, long, value_name = "N", default_value_t = 64, value_parser = value_parser!(u32).range(1..=1_000_000), help_heading = "Load")]
    connections: u32,
    /// How many threads send
    #[arg(short, long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=MAX_THREADS), help_heading = "Load")]
    threads: u32,
    /// How long to measure [default: 10s, or no limit with --requests]
    #[arg(short, long, value_name = "TIME", value_parser = parse_period, help_heading = "Load")]
    duration: Option<Duration>,
    /// Stop after this many requests
    #[arg(short = 'n', long, value_name = "N", value_parser = value_parser!(u64).range(1..), help_heading = "Load")]
    requests: Option<u64>,
    /// Send this many requests per second, however slow the answers
    #[arg(short = 'R', long, value_name = "N", value_parser = parse_rate, help_heading = "Load")]
    rate: Option<f64>,
    /// Send for this long before measuring; failures count even then
    #[arg(short, long, value_name = "TIME", default_value = "0s", value_parser = parse_duration, help_heading = "Load")]
    warm_up: Duration,
    /// Open a new connection for each request
    #[arg(long, help_heading = "Load")]
    no_keep_alive: bool,

    /// Speak HTTP/2: by ALPN with https://, and by prior knowledge with http://
    #[arg(
        long,
        group = "multiplexed",
        conflicts_with = "no_keep_alive",
        help_heading = "Protocol"
    )]
    http2: bool,
    /// Speak HTTP/3
    #[arg(
        long,
        group = "multiplexed",
        conflicts_with = "no_keep_alive",
        help_heading = "Protocol"
    )]
    http3: bool,
    /// How many requests each HTTP/2 or HTTP/3 connection carries at once
    #[arg(short = 'm', long, value_name = "N", default_value_t = 1, requires = "multiplexed", value_parser = value_parser!(u32).range(1..=i64::from(MAX_STREAMS)), help_heading = "Protocol")]
    streams: u32,
    /// Trust the certificates in this PEM file, rather than the system's
    #[arg(long, value_name = "FILE", help_heading = "Protocol")]
    ca_file: Option<PathBuf>,
    /// Accept any certificate
    #[arg(short = 'k', long, conflicts_with = "ca_file", help_heading = "Protocol")]
    insecure: bool,

    /// The method [default: GET, or POST with a body]
    #[arg(short = 'X', long, help_heading = "Request")]
    method: Option<String>,
    /// A field to send; may be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", help_heading = "Request")]
    headers: Vec<String>,
    /// A body to send
    #[arg(long, value_name = "TEXT", help_heading = "Request")]
    body: Option<String>,
    /// A file to send as the body, of at most 256 MiB
    #[arg(long, value_name = "FILE", conflicts_with = "body", help_heading = "Request")]
    body_file: Option<PathBuf>,

    /// Fail a request that takes longer than this
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_period, help_heading = "Checks")]
    timeout: Duration,
    /// Fail any other status [default: any from 200 to 399]
    #[arg(long, value_name = "STATUS", value_parser = value_parser!(u16).range(200..=999), help_heading = "Checks")]
    expect_status: Option<u16>,
    /// Fail a body of any other size
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Checks")]
    expect_size: Option<u64>,

    /// Print the result as JSON
    #[arg(long, help_heading = "Output")]
    pub(super) json: bool,
    /// Print a line each second, even if standard error is not a terminal
    #[arg(long, help_heading = "Output")]
    pub(super) progress: bool,
    /// Print only the result
    #[arg(short, long, conflicts_with = "progress", help_heading = "Output")]
    pub(super) quiet: bool,
}

impl Options {
    pub(super) fn plan(&self) -> Result<Plan> {
        let at_once = u64::from(self.connections) * u64::from(self.streams);
        ensure!(at_once <= 1_000_000, "at most 1,000,000 requests can be in flight");
        let mut plan = Plan::new(self.request()?);
        plan.connections = self.connections;
        plan.threads = self.threads.min(self.connections);
        plan.duration = self.duration.or(plan.duration.filter(|_| self.requests.is_none()));
        plan.requests = self.requests;
        plan.rate = self.rate;
        plan.warm_up = self.warm_up;
        Ok(plan)
    }

    fn request(&self) -> Result<Request> {
        let trust = match &self.ca_file {
            Some(path) => Trust::File(path),
            None if self.insecure => Trust::Anyone,
            None => Trust::System,
        };
        let mut request =
            Request::get(&self.url, (self.http2 || self.http3).then_some(self.streams), trust)?;
        if self.http3 {
            request = request.over_quic(trust)?;
        }
        request.body = match &self.body_file {
            Some(path) => {
                Some(read_body(path).with_context(|| format!("cannot send {}", path.display()))?)
            }
            None => self.body.clone().map(String::into_bytes),
        };
        let method =
            self.method.as_deref().unwrap_or(if request.body.is_some() { "POST" } else { "GET" });
        request.head.set_method(method).with_context(|| format!("bad method {method:?}"))?;
        for line in &self.headers {
            request.add_field(line).with_context(|| format!("bad header {line:?}"))?;
        }
        request.keep_alive = !self.no_keep_alive;
        request.timeout = self.timeout;
        request.expect_status = self.expect_status;
        request.expect_size = self.expect_size;
        Ok(request)
    }
}

fn read_body(path: &Path) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    File::open(path)?.take(MAX_BODY_BYTES + 1).read_to_end(&mut body)?;
    ensure!(body.len() as u64 <= MAX_BODY_BYTES, "it is larger than 256 MiB");
    Ok(body)
}
