//! The fields of `show info` that Ringway has a figure for, by HAProxy's names and positions.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ringway_config::host_name;
use ringway_proxy::{Generation, Info, Rate, Row, Stat};

use super::fields::{Field, Value};
use super::load::CoreLoad;
use crate::VERSION;
use crate::running::Running;

/// The process at one moment, for any thread to describe.
pub struct Process {
    pub generation: Arc<Generation>,
    pub info: Info,
    pub cores: Vec<CoreLoad>,
    pub uptime: Duration,
    pub reloads: u32,
    /// The counts of the cores themselves.
    pub row: Row,
    pub nameservers: Vec<crate::discovery::Figures>,
    /// The HTTP client's requests, by their outcome.
    pub own_requests: [(&'static str, u64); 2],
    /// Mail alerts, by their outcome.
    pub mails: [(&'static str, u64); 3],
    pub acme: Option<crate::acme::Figures>,
    dropped_logs: u64,
    received_logs: u64,
    pub log_targets: Vec<(String, crate::log::Figures)>,
    pub spans: Option<crate::otel::Figures>,
}

pub struct Entry {
    pub position: usize,
    pub field: Field,
    read: fn(&Process) -> Value,
}

impl Process {
    pub fn read(running: &Running) -> Self {
        let (engine, info) = (&running.engine, running.engine.info());
        Self {
            generation: engine.generation(),
            info,
            cores: running.meter.read(engine),
            uptime: running.started.elapsed(),
            reloads: running.reloads.get(),
            row: engine.row().clone(),
            nameservers: running.discovery.figures(),
            own_requests: running.http_client.counts(),
            mails: running.mailer.counts(),
            acme: running.acme.figures(),
            dropped_logs: info.dropped_logs + running.log.dropped(),
            received_logs: running.log.received(),
            log_targets: running.log.figures(),
            spans: running.otel.figures(running),
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = (&'static Entry, Value)> {
        let omits_maxima = self.generation.config.global.omits_maxima;
        let kept =
            ENTRIES.iter().filter(move |entry| !(omits_maxima && &entry.field.tags[1..2] == "M"));
        kept.map(|entry| (entry, (entry.read)(self))).filter(|(_, value)| value.is_present())
    }

    pub fn node(&self) -> String {
        self.generation.config.global.node.clone().unwrap_or_else(host_name)
    }

    /// The share of their CPUs that the data cores use, from 0 to 1.
    pub fn busy(&self) -> f64 {
        self.cores.iter().map(|core| core.busy).sum::<f64>() / self.cores.len() as f64
    }

    pub fn of_frontends(&self, read: impl Fn(&Row) -> u64) -> u64 {
        self.generation.frontends.iter().map(|frontend| read(&frontend.row)).sum()
    }

    fn uptime_text(&self) -> String {
        let up = self.uptime.as_secs();
        format!("{}d {}h{:02}m{:02}s", up / 86400, up / 3600 % 24, up / 60 % 60, up % 60)
    }

    fn started(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(self.uptime)
    }
}

macro_rules! entries {
    ($($position:literal $name:literal $tags:literal $kind:ident $metric:literal $help:literal => $read:expr;)*) => {
        &[$(Entry {
            position: $position,
            field: Field { name: $name, tags: $tags, kind: stringify!($kind), metric: $metric, help: $help },
            read: |process| apply(process, $read),
        },)*]
    };
}

fn apply<T: Into<Value>>(process: &Process, read: impl FnOnce(&Process) -> T) -> Value {
    read(process).into()
}

/// Ringway's own have positions from 200.
const ENTRIES: &[Entry] = entries! {
    0 "Name" "POSV" str "" "The product" => |_| "Ringway";
    1 "Version" "POSV" str "" "Its version" => |_| VERSION;
    3 "Nbthread" "CGSV" u32 "nbthread" "Data cores" => |p| p.info.threads;
    4 "Nbproc" "CGSV" u32 "nbproc" "Processes that serve, which is 1" => |_| 1u32;
    5 "Process_num" "KGPV" u32 "relative_process_id" "This one's number among them" => |_| 1u32;
    6 "Pid" "SGPV" u32 "" "The process's ID" => |_| std::process::id();
    7 "Uptime" "MDPV" str "" "Time since the start" => |p| p.uptime_text();
    8 "Uptime_sec" "MDPV" u32 "uptime_seconds" "Seconds since the start" => |p| p.uptime.as_secs_f64();
    13 "Ulimit-n" "CLPV" u32 "max_fds" "The limit on open files" => |p| p.info.descriptor_limit;
    14 "Maxsock" "CLPV" u32 "max_sockets" "The limit on sockets" => |p| p.info.descriptor_limit;
    15 "Maxconn" "CLPV" u32 "max_connections" "The limit on client connections in force" => |p| p.info.maxconn;
    16 "Hard_maxconn" "CLPV" u32 "hard_max_connections" "The most that it can be raised to" => |p| p.info.hard_maxconn;
    17 "CurrConns" "MGPV" u32 "current_connections" "Open client connections" => |p| p.info.current_connections;
    18 "CumConns" "MCPV" u64 "connections_total" "Client connections accepted" => |p| p.info.total_connections;
    19 "CumReq" "MCPV" u64 "requests_total" "HTTP requests" => |p| p.info.total_requests;
    20 "MaxSslConns" "CLPV" u32 "max_ssl_connections" "The limit on TLS connections; 0 is none" => |p| p.generation.config.global.tls.maxconn.unwrap_or(0);
    22 "CumSslConns" "MCPV" u64 "ssl_connections_total" "TLS handshakes with clients" => |p| p.info.tls_handshakes;
    23 "Maxpipes" "CLPV" u32 "max_pipes" "The limit on pipes for splicing" => |p| p.generation.max_pipes();
    26 "ConnRate" "MRPV" u32 "current_connection_rate" "Connections in the last whole second" => |p| p.row.rate(Rate::SESSIONS);
    27 "ConnRateLimit" "CLPV" u32 "limit_connection_rate" "The limit on connections in one second" => |p| p.generation.config.global.rates.connections.unwrap_or(0);
    28 "MaxConnRate" "MMPV" u32 "max_connection_rate" "The most connections in one second" => |p| p.row.highest_rate(Rate::SESSIONS);
    29 "SessRate" "MRPV" u32 "current_session_rate" "Sessions in the last whole second" => |p| p.row.rate(Rate::SESSIONS);
    30 "SessRateLimit" "CLPV" u32 "limit_session_rate" "The limit on sessions in one second" => |p| p.generation.config.global.rates.sessions.unwrap_or(0);
    31 "MaxSessRate" "MMPV" u32 "max_session_rate" "The most sessions in one second" => |p| p.row.highest_rate(Rate::SESSIONS);
    33 "SslRateLimit" "CLPV" u32 "limit_ssl_rate" "The limit on TLS connections in one second" => |p| p.generation.config.global.tls.max_rate.unwrap_or(0);
    37 "SslFrontendSessionReuse_pct" "MGPV" u32 "frontend_ssl_reuse" "The percentage of clients' handshakes that resumed a session" => |p| (p.info.tls_resumptions * 100) as f64 / p.info.tls_handshakes.max(1) as f64;
    44 "CompressBpsRateLim" "CLPV" u32 "limit_http_comp" "The limit on bytes compressed in one second" => |p| u64::from(p.generation.config.global.compression.rate_kib.unwrap_or(0)) << 10;
    49 "Idle_pct" "MaPV" u32 "idle_time_percent" "The percentage of time that the data cores have lately been idle" => |p| (100.0 - 100.0 * p.busy()).round();
    50 "node" "COSV" str "" "The node's name" => |p| p.node();
    51 "description" "COSV" str "" "The node's description" => |p| p.generation.config.global.description.clone();
    52 "Stopping" "MGPV" u32 "stopping" "1 during a soft stop" => |p| p.info.stopping;
    55 "Listeners" "MGPV" u32 "listeners" "Addresses that frontends listen on" => |p| p.info.listeners;
    58 "DroppedLogs" "MCPV" u32 "dropped_logs_total" "Log lines that were lost" => |p| p.dropped_logs;
    61 "TotalBytesOut" "MCPV" u64 "bytes_out_total" "Bytes sent to clients" => |p| p.info.bytes_out;
    62 "TotalSplicedBytesOut" "MCPV" u64 "spliced_bytes_out_total" "Bytes sent to clients by splicing" => |p| p.of_frontends(|row| row.total(Stat::SplicedOut));
    65 "CumRecvLogs" "MCPV" u64 "recv_logs_total" "Messages that log-forward sections have taken in" => |p| p.received_logs;
    70 "Start_time_sec" "MDPV" u32 "start_time_seconds" "The start, in seconds since 1970" => |p| p.started().as_secs_f64();
    200 "Reloads" "MCPV" u32 "" "Reloads taken up in place" => |p| p.reloads;
    201 "Panics" "MCPV" u32 "" "Connections closed by a fault in Ringway" => |p| p.row.total(Stat::Panics);
    210 "ExportedSpans" "MCPV" u64 "" "Spans that the OpenTelemetry collector has taken" => |p| p.spans.map(|spans| spans.exported);
    211 "DroppedSpans" "MCPV" u64 "" "Spans that were lost" => |p| p.spans.map(|spans| spans.dropped());
};
