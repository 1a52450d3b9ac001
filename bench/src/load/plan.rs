//! What to send, and how much of it.

use std::net::ToSocketAddrs;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ringway_protocols::message::Head;

use super::tally::Failure;
use super::target::{Target, Way};
use crate::tls::{self, Trust};

/// One run of load.
pub(crate) struct Plan {
    pub request: Request,
    pub connections: u32,
    /// At most `connections`.
    pub threads: u32,
    /// Requests before this has passed are sent and checked, but not measured.
    pub warm_up: Duration,
    /// The run ends after this long, or after `requests`, whichever is first.
    pub duration: Option<Duration>,
    pub requests: Option<u64>,
    /// Requests per second; `None` for a closed loop.
    pub rate: Option<f64>,
    /// Whether each second's results are handed over as they come.
    pub progress: bool,
}

impl Plan {
    /// Ten seconds of closed loop on one connection.
    pub fn new(request: Request) -> Self {
        Self {
            request,
            connections: 1,
            threads: 1,
            warm_up: Duration::ZERO,
            duration: Some(Duration::from_secs(10)),
            requests: None,
            rate: None,
            progress: false,
        }
    }

    /// The plan in words.
    pub(super) fn describe(&self) -> String {
        let plural = |count: u32| if count == 1 { "" } else { "s" };
        let Self { connections, threads, .. } = *self;
        let version = if matches!(self.request.target.way, Way::Tcp) { 2 } else { 3 };
        let parts = [
            Some(format!("{connections} connection{}", plural(connections))),
            self.request.streams.map(|streams| {
                format!("HTTP/{version} with {streams} stream{} on each", plural(streams))
            }),
            Some(format!("{threads} thread{}", plural(threads))),
            Some(self.rate.map_or("closed loop".into(), |rate| format!("{rate} requests/s"))),
            self.duration.map(|duration| format!("for {}", humantime::format_duration(duration))),
            self.requests.map(|requests| format!("up to {requests} requests")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

/// The request that a run repeats, in any HTTP version, and what must come back.
pub(crate) struct Request {
    pub target: Target,
    /// With HTTP/2 or HTTP/3, how many requests each connection carries at once.
    pub streams: Option<u32>,
    pub head: Head,
    pub body: Option<Vec<u8>>,
    pub keep_alive: bool,
    /// The limit on one exchange, connecting included.
    pub timeout: Duration,
    /// `None` takes any status from 200 to 399.
    pub expect_status: Option<u16>,
    pub expect_size: Option<u64>,
}

/// What came back.
#[derive(Clone, Copy)]
pub(super) struct Response {
    pub status: u16,
    pub body_bytes: u64,
}

impl Request {
    /// A keep-alive GET. The host is resolved here, once, and its first address is used.
    pub fn get(url: &str, streams: Option<u32>, trust: Trust) -> Result<Self> {
        Self::parse(url, streams, trust).with_context(|| format!("cannot use the URL {url:?}"))
    }

    fn parse(url: &str, streams: Option<u32>, trust: Trust) -> Result<Self> {
        let uri: http::Uri = url.parse()?;
        let (Some(scheme @ ("http" | "https" | "udp")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            bail!("it must start with http://, https:// or udp://");
        };
        ensure!(!authority.as_str().contains('@'), "give credentials in an Authorization header");
        let usual_port = if scheme == "https" { ":443" } else { ":80" };
        let default_port = if authority.as_str() == authority.host() { usual_port } else { "" };
        let address = format!("{authority}{default_port}")
            .to_socket_addrs()?
            .next()
            .context("the host has no address")?;
        let way = if scheme == "udp" { Way::Udp } else { Way::Tcp };
        ensure!(scheme != "udp" || streams.is_none(), "UDP has no streams");
        let mut target = Target { address, tls: None, way };
        if scheme == "https" {
            let name = authority.host().trim_matches(['[', ']']).to_owned().try_into()?;
            let protocol: &[u8] = if streams.is_some() { b"h2" } else { b"http/1.1" };
            target.tls = Some((tls::client(trust, protocol)?, name));
        }

        let mut head = Head::new();
        head.set_target(
            uri.query().map_or(uri.path().into(), |query| format!("{}?{query}", uri.path())),
        )?;
        head.append("host", authority.as_str())?;
        let timeout = Duration::from_secs(10);
        Ok(Self {
            target,
            streams,
            head,
            body: None,
            keep_alive: true,
            timeout,
            expect_status: None,
            expect_size: None,
        })
    }

    /// The same over HTTP/3.
    #[cfg(feature = "http3")]
    pub fn over_quic(mut self, trust: Trust) -> Result<Self> {
        ensure!(self.target.tls.is_some(), "HTTP/3 needs a URL with https://");
        self.target.way = Way::Quic(super::h3::settings(trust)?);
        Ok(self)
    }

    #[cfg(not(feature = "http3"))]
    pub fn over_quic(self, _: Trust) -> Result<Self> {
        bail!(crate::NO_HTTP3)
    }

    /// Adds a `name: value` line. A `host` replaces the URL's.
    pub(super) fn add_field(&mut self, line: &str) -> Result<()> {
        let (name, value) = line.split_once(':').context("expected NAME: VALUE")?;
        match name.to_ascii_lowercase().as_str() {
            "content-length" | "transfer-encoding" => bail!("the body sets this field"),
            "host" => Ok(self.head.set(name, value)?),
            _ => Ok(self.head.append(name, value)?),
        }
    }

    /// Whether a complete response is the right one.
    pub(super) fn check(&self, response: Response) -> Result<(), Failure> {
        if !self.expect_status.map_or(response.status < 400, |status| status == response.status) {
            Err(Failure::Status(response.status))
        } else if self.expect_size.is_some_and(|size| size != response.body_bytes) {
            Err(Failure::Size)
        } else {
            Ok(())
        }
    }
}
