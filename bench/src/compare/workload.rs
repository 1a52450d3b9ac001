//! The workloads. Adding one is adding a row.

use std::net::SocketAddr;

use anyhow::Result;

use super::configs::{HOST, TYPICAL_FIELDS, TYPICAL_PATH};
use super::contender::{Contender, Kind};
use super::metric::Metric;
use crate::load::Request;
use crate::tls::Trust;

/// One kind of traffic, and how the proxies are set up for it.
pub(super) struct Workload {
    /// What `--workloads` calls it.
    pub name: &'static str,
    pub title: &'static str,
    pub mode: Mode,
    pub rules: Rules,
    /// Whether clients reach the proxy over TLS 1.3, with a P-256 certificate.
    pub tls: bool,
    /// With HTTP/2, how many requests each connection carries at once.
    pub streams: Option<u32>,
    /// Whether that is HTTP/3. Ringway then runs twice, the second time with HTTP/2.
    pub http3: bool,
    pub client: Client,
    pub connections: u32,
    pub body_bytes: u64,
    pub keep_alive: bool,
    /// The columns of its table. The first is its headline: it picks the baseline and is charted.
    pub metrics: &'static [Metric],
    /// The baseline, where the better of the peers would mislead.
    pub baseline: Option<&'static str>,
}

/// What the proxy makes of the bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Http,
    Tcp,
    /// Without `keep_alive`, each datagram has a new port and one answer, as in DNS.
    Udp,
}

/// What the proxy does with each request. With rules, HAProxy and Ringway read the same file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rules {
    None,
    /// Ten rules of the usual kinds, and an access log.
    Typical,
    /// Three tracked counters, each over 100,000 keys.
    Tables,
    /// A per-thread Lua action that sets one header.
    Lua,
    /// A cache, which answers all but the first.
    Cache,
    /// Compression of HTML, at the default level.
    Gzip,
    /// A route for each host. Each proxy runs once for each of [`HOST_COUNTS`].
    Hosts,
    /// OpenTelemetry, with the origin as its collector. Ringway alone runs: without it, and sampling 1%.
    Spans,
    /// These lines choose a server. Ringway alone runs, once for each of [`SERVER_COUNTS`].
    Servers(&'static str),
}

const HOST_COUNTS: [u32; 2] = [5, 5000];
const SERVER_COUNTS: [u32; 2] = [5, 500];

const fn balancing(name: &'static str, lines: &'static str) -> Workload {
    Workload {
        name,
        title: "Choosing among 5 servers and among 500, which are all one origin",
        rules: Rules::Servers(lines),
        baseline: Some("ringway/5"),
        ..KEEP_ALIVE
    }
}

/// What sends the requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Client {
    ClosedLoop,
    /// A fixed rate: half of what HAProxy reaches in a closed loop.
    OpenLoop,
    Wrk,
    /// One request on each connection to a fresh process, and then silence.
    Idle,
}

const KEEP_ALIVE: Workload = Workload {
    name: "keep-alive",
    title: "HTTP/1.1 keep-alive, 128 connections, 256 B",
    mode: Mode::Http,
    rules: Rules::None,
    tls: false,
    streams: None,
    http3: false,
    client: Client::ClosedLoop,
    connections: 128,
    body_bytes: 256,
    keep_alive: true,
    metrics: &[Metric::CpuPerRequest, Metric::Rate, Metric::P99, Metric::Memory, Metric::Busy],
    baseline: None,
};

pub(super) const WORKLOADS: &[Workload] = &[
    KEEP_ALIVE,
    Workload {
        name: "wrk",
        title: "HTTP/1.1 keep-alive from wrk, 128 connections, 256 B",
        client: Client::Wrk,
        ..KEEP_ALIVE
    },
    Workload {
        name: "close",
        title: "A connection per request, 64 at once, 256 B",
        connections: 64,
        keep_alive: false,
        ..KEEP_ALIVE
    },
    Workload {
        name: "large",
        title: "1 MiB bodies, 16 connections",
        connections: 16,
        body_bytes: 1 << 20,
        ..KEEP_ALIVE
    },
    Workload {
        name: "tcp",
        title: "TCP mode, 128 connections, 256 B",
        mode: Mode::Tcp,
        ..KEEP_ALIVE
    },
    Workload {
        name: "rules",
        title: "Ten rules and an access log, 128 connections, 256 B",
        rules: Rules::Typical,
        ..KEEP_ALIVE
    },
    Workload {
        name: "hosts",
        title: "Routing by host among 5 and among 5,000, to the last",
        rules: Rules::Hosts,
        baseline: Some("ringway/5"),
        ..KEEP_ALIVE
    },
    Workload {
        name: "tables",
        title: "Three tracked counters for each request, over 100,000 keys each",
        rules: Rules::Tables,
        ..KEEP_ALIVE
    },
    Workload {
        name: "lua",
        title: "A per-thread Lua action that sets one header, 128 connections, 256 B",
        rules: Rules::Lua,
        ..KEEP_ALIVE
    },
    Workload {
        name: "cache",
        title: "Cache hits, 128 connections, 1 KiB",
        rules: Rules::Cache,
        body_bytes: 1 << 10,
        ..KEEP_ALIVE
    },
    Workload {
        name: "gzip",
        title: "gzip at the default level, 16 connections, 100 KiB of HTML",
        rules: Rules::Gzip,
        connections: 16,
        body_bytes: 100 << 10,
        metrics: &[
            Metric::CpuPerRequest,
            Metric::BodySize,
            Metric::Rate,
            Metric::P99,
            Metric::Memory,
            Metric::Busy,
        ],
        ..KEEP_ALIVE
    },
    Workload {
        name: "otel",
        title: "OpenTelemetry off, and sampling 1%, 128 connections, 256 B",
        rules: Rules::Spans,
        baseline: Some("ringway/0"),
        ..KEEP_ALIVE
    },
    balancing("roundrobin", "balance roundrobin"),
    balancing("leastconn", "balance leastconn"),
    balancing("random", "balance random"),
    balancing("first", "balance first"),
    balancing("ewma", "balance ewma"),
    balancing("map-based", "balance hash rand"),
    balancing("consistent", "balance hash rand\n    hash-type consistent"),
    balancing("maglev", "balance hash rand\n    hash-type maglev"),
    Workload {
        name: "tls",
        title: "HTTP/1.1 over TLS 1.3, 64 connections, 256 B",
        tls: true,
        connections: 64,
        ..KEEP_ALIVE
    },
    Workload {
        name: "h2",
        title: "HTTP/2 over TLS 1.3 to an HTTP/1.1 origin, 16 connections of 16 streams, 256 B",
        tls: true,
        streams: Some(16),
        connections: 16,
        ..KEEP_ALIVE
    },
    #[cfg(feature = "http3")]
    Workload {
        name: "h3",
        title: "HTTP/3 to an HTTP/1.1 origin, 16 connections of 16 streams, 256 B",
        tls: true,
        streams: Some(16),
        http3: true,
        connections: 16,
        baseline: Some("ringway/h2"),
        ..KEEP_ALIVE
    },
    Workload {
        name: "udp",
        title: "UDP, 128 flows, a datagram of 64 B and its echo",
        mode: Mode::Udp,
        body_bytes: 64,
        ..KEEP_ALIVE
    },
    Workload {
        name: "udp-once",
        title: "UDP, a flow for each datagram of 64 B and its echo, 64 at once",
        mode: Mode::Udp,
        connections: 64,
        body_bytes: 64,
        keep_alive: false,
        ..KEEP_ALIVE
    },
    Workload {
        name: "handshake",
        title: "A full TLS 1.3 handshake per request, P-256, 64 at once, 256 B",
        tls: true,
        connections: 64,
        keep_alive: false,
        ..KEEP_ALIVE
    },
    Workload {
        name: "open-loop",
        title: "A fixed rate, 128 connections, 256 B",
        client: Client::OpenLoop,
        metrics: &[Metric::P99, Metric::P50, Metric::CpuPerRequest, Metric::Rate, Metric::Busy],
        ..KEEP_ALIVE
    },
    Workload {
        name: "single",
        title: "One connection, 256 B",
        connections: 1,
        metrics: &[Metric::P50, Metric::P99, Metric::CpuPerRequest, Metric::Rate],
        ..KEEP_ALIVE
    },
    Workload {
        name: "idle",
        title: "8,000 idle keep-alive connections",
        client: Client::Idle,
        connections: 8000,
        metrics: &[Metric::MemoryPerConnection, Metric::Memory, Metric::IdleCpu],
        // nginx allocates its connection table at start-up, so its growth is only part of its cost.
        baseline: Some("haproxy"),
        ..KEEP_ALIVE
    },
];

impl Workload {
    /// The relay opens a server connection for each client, so it is no floor where the others
    /// gain by sharing theirs.
    pub fn suits(&self, kind: Kind) -> bool {
        match kind {
            Kind::Ringway => true,
            _ if self.http3 || kind == Kind::Caddy => self.http3 && kind == Kind::Caddy,
            _ if self.mode == Mode::Udp => kind == Kind::Nginx,
            Kind::Haproxy => !matches!(self.rules, Rules::Servers(_) | Rules::Spans),
            Kind::Nginx => self.rules == Rules::None,
            Kind::Relay if self.tls => false,
            Kind::Relay | Kind::Caddy => {
                self.rules == Rules::None && self.keep_alive && self.client != Client::Idle
            }
        }
    }

    pub fn url(&self, proxy: SocketAddr) -> String {
        let path = if self.rules == Rules::Typical { TYPICAL_PATH } else { "/" };
        let scheme = match self.mode {
            Mode::Udp => "udp",
            _ if self.tls => "https",
            _ => "http",
        };
        let more = match self.rules {
            Rules::Cache => "&m=86400",
            Rules::Gzip => "&H=1",
            _ => "",
        };
        format!("{scheme}://{proxy}{path}?s={}{more}", self.body_bytes)
    }

    pub fn request(&self, proxy: SocketAddr) -> Result<Request> {
        self.request_with(proxy, self.streams)
    }

    /// A request that shows whether the proxy has started.
    pub fn probe(&self, proxy: SocketAddr) -> Result<Request> {
        Ok(Request { keep_alive: true, ..self.request_with(proxy, None)? })
    }

    fn request_with(&self, proxy: SocketAddr, streams: Option<u32>) -> Result<Request> {
        let mut request = Request {
            keep_alive: self.keep_alive,
            expect_status: Some(200),
            expect_size: (self.rules != Rules::Gzip).then_some(self.body_bytes),
            ..Request::get(&self.url(proxy), streams, Trust::Anyone)?
        };
        if self.mode == Mode::Udp {
            request.body = Some(vec![b'x'; self.body_bytes as usize]);
        }
        if self.rules != Rules::None {
            request.head.set("host", HOST)?;
        }
        if self.rules == Rules::Gzip {
            request.head.append("accept-encoding", "gzip")?;
        }
        if self.rules == Rules::Typical {
            TYPICAL_FIELDS.iter().try_for_each(|(name, value)| request.head.append(name, value))?;
        }
        Ok(request)
    }

    /// Those of `contenders` that run this workload.
    pub fn entrants(&self, contenders: &[Contender]) -> Vec<Contender> {
        let suited = contenders.iter().filter(|contender| self.suits(contender.kind));
        let counts = match self.rules {
            Rules::Hosts => HOST_COUNTS,
            Rules::Servers(_) => SERVER_COUNTS,
            Rules::Spans => [0, 1],
            _ if self.http3 => {
                let twin =
                    |each: &Contender| (each.kind == Kind::Ringway).then(|| each.with_http2());
                return suited
                    .flat_map(|each| [each.clone()].into_iter().chain(twin(each)))
                    .collect();
            }
            _ => return suited.cloned().collect(),
        };
        suited.flat_map(|each| counts.map(|count| each.with_count(count))).collect()
    }
}
