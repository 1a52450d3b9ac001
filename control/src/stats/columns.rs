//! The columns of `show stat`, by HAProxy's names and in its order.

use ringway_config::HashSubject;
use ringway_config::{Address, Balance};
use ringway_proxy::{Kind, Phase, Rate, Stat};

use super::fields::{Field, Value};
use super::subject::{Object, Subject};

pub struct Column {
    pub field: Field,
    /// The initials of the kinds of subject that have it.
    kinds: &'static str,
    read: fn(&Subject) -> Value,
}

impl Column {
    pub fn is_for(&self, kind: Kind) -> bool {
        self.kinds.as_bytes().contains(&(kind as u8))
    }

    pub fn read(&self, subject: &Subject) -> Value {
        let is_omitted =
            subject.generation.config.global.omits_maxima && &self.field.tags[1..2] == "M";
        if self.is_for(subject.kind()) && !is_omitted {
            (self.read)(subject)
        } else {
            Value::Absent
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        all().find(|column| column.field.name == name)
    }
}

pub fn all() -> impl Iterator<Item = &'static Column> {
    FIXED.iter().chain(MODULES)
}

/// A bare name is a column that Ringway has no figure for.
macro_rules! columns {
    ($($name:literal $($kinds:literal $tags:literal $kind:ident $metric:literal $help:literal => $read:expr)?;)*) => {
        &[$(columns!(@one $name $($kinds $tags $kind $metric $help $read)?),)*]
    };
    (@one $name:literal) => {
        columns!(@one $name "" "MGPV" u32 "" "" |_| Value::Absent)
    };
    (@one $name:literal $kinds:literal $tags:literal $kind:ident $metric:literal $help:literal $read:expr) => {
        Column {
            field: Field { name: $name, tags: $tags, kind: stringify!($kind), metric: $metric, help: $help },
            kinds: $kinds,
            read: |subject| apply(subject, $read),
        }
    };
}

fn apply<'a, T: Into<Value>>(subject: &Subject<'a>, read: impl FnOnce(&Subject<'a>) -> T) -> Value {
    read(subject).into()
}

pub const FIXED: &[Column] = columns! {
    "pxname" "LFBS" "KNSV" str "" "The proxy's name" => |s| s.proxy().0;
    "svname" "LFBS" "KNSV" str "" "The server's or listener's name, FRONTEND or BACKEND" => |s| s.name();
    "qcur" "BS" "MGPV" u32 "current_queue" "Streams that wait for a server" => |s| s.row.gauge(Stat::Queued);
    "qmax" "BS" "MMPV" u32 "max_queue" "The most streams that have waited at once" => |s| s.row.highest(Stat::MaxQueued);
    "scur" "LFBS" "MGPV" u32 "current_sessions" "Open client connections, or streams of a backend or server" => |s| s.row.gauge(Stat::Active);
    "smax" "LFBS" "MMPV" u32 "max_sessions" "The most sessions seen at once" => |s| s.row.most_active();
    "slim" "LFBS" "CLPV" u32 "limit_sessions" "The limit on sessions" => |s| s.limit();
    "stot" "LFBS" "MCPP" u64 "sessions_total" "Sessions that have begun" => total(Stat::Total);
    "bin" "LFBS" "MCPP" u64 "bytes_in_total" "Bytes from clients" => total(Stat::BytesIn);
    "bout" "LFBS" "MCPP" u64 "bytes_out_total" "Bytes to clients" => total(Stat::BytesOut);
    "dreq" "LFB" "MCPP" u64 "requests_denied_total" "Requests that a rule refused" => total(Stat::DeniedRequests);
    "dresp" "LFBS" "MCPP" u64 "responses_denied_total" "Responses that a rule refused" => total(Stat::DeniedResponses);
    "ereq" "LF" "MCPP" u64 "request_errors_total" "Requests that were malformed, late or cut short" => total(Stat::RequestErrors);
    "econ" "BS" "MCPP" u64 "connection_errors_total" "Streams that reached no server" => total(Stat::ConnectErrors);
    "eresp" "BS" "MCPP" u64 "response_errors_total" "Responses that were malformed, late or cut short" => total(Stat::ResponseErrors);
    "wretr" "BS" "MCPP" u64 "retry_warnings_total" "Further tries at the same server" => total(Stat::Retries);
    "wredis" "BS" "MCPP" u64 "redispatch_warnings_total" "Moves to another server" => total(Stat::Redispatches);
    "status" "LFBS" "SGPV" str "status" "The present state" => |s| s.status();
    "weight" "BS" "MaPV" u32 "weight" "The weight in force" => |s| s.weight();
    "act" "BS" "SGPV" u32 "active_servers" "Usable active servers" => |s| servers(s, false);
    "bck" "BS" "SGPV" u32 "backup_servers" "Usable backup servers" => |s| servers(s, true);
    "chkfail" "S" "MCPP" u64 "check_failures_total" "Checks that failed while the server was up" => |s| has_health(s).then(|| s.row.total(Stat::CheckFailures));
    "chkdown" "BS" "MCPP" u64 "check_up_down_total" "Changes from up to down" => |s| has_health(s).then(|| s.row.total(Stat::Downs));
    "lastchg" "BS" "MAPV" u32 "check_last_change_seconds" "Seconds since it went up or down" => |s| s.row.history().since_change().as_secs();
    "downtime" "BS" "MCPV" u32 "downtime_seconds_total" "Seconds spent down" => |s| has_health(s).then(|| s.row.history().downtime().as_secs());
    "qlimit" "S" "CLPV" u32 "queue_limit" "The limit on its queue" => |s| s.server().and_then(|server| server.maxqueue);
    "pid" "LFBS" "KGPV" u32 "" "The process's number, which is 1" => |_| 1u32;
    "iid" "LFBS" "KGSV" u32 "" "The proxy's ID" => |s| s.proxy().1;
    "sid" "LFBS" "KGSV" u32 "" "The server's or listener's ID" => |s| s.id();
    "throttle" "S" "SGPV" u32 "current_throttle" "How far a slow start has come, in percent" => throttle;
    "lbtot" "BS" "MCPP" u64 "loadbalanced_total" "Choices of the balancer" => total(Stat::Balanced);
    "tracked" "S" "CGSV" str "" "The server that it tracks" => |s| s.tracked();
    "type" "LFBS" "CGSV" u32 "" "0 frontend, 1 backend, 2 server, 3 listener" => |s| "FBSL".find(char::from(s.kind() as u8));
    "rate" "FBS" "MRPV" u32 "" "Sessions in the last whole second" => |s| s.row.rate(Rate::SESSIONS);
    "rate_lim" "F" "CLPV" u32 "limit_session_rate" "The limit on sessions in one second" => |s| s.session_rate_limit();
    "rate_max" "FBS" "MMPV" u32 "max_session_rate" "The most sessions in one second" => |s| s.row.highest_rate(Rate::SESSIONS);
    "check_status" "S" "MOPV" str "check_status" "What the last check found" => |s| s.is_checked().then(|| s.report().map_or("INI", |report| report.status.code()));
    "check_code" "S" "MOPV" u32 "check_code" "The code of the last check, such as an HTTP status" => |s| s.report()?.code;
    "check_duration" "S" "MDPV" u64 "check_duration_seconds" "How long the last check took" => |s| s.report().map(|report| report.duration);
    "hrsp_1xx" "FBS" "MCPP" u64 "http_responses_total" "Responses, by the class of their status" => http(Stat::Responses1xx);
    "hrsp_2xx" "FBS" "MCPP" u64 "http_responses_total" "Responses with a 2xx status" => http(Stat::Responses2xx);
    "hrsp_3xx" "FBS" "MCPP" u64 "http_responses_total" "Responses with a 3xx status" => http(Stat::Responses3xx);
    "hrsp_4xx" "FBS" "MCPP" u64 "http_responses_total" "Responses with a 4xx status" => http(Stat::Responses4xx);
    "hrsp_5xx" "FBS" "MCPP" u64 "http_responses_total" "Responses with a 5xx status" => http(Stat::Responses5xx);
    "hrsp_other" "FBS" "MCPP" u64 "http_responses_total" "Responses with any other status" => http(Stat::ResponsesOther);
    "hanafail" "S" "MCPP" u64 "" "The times that observed errors reached error-limit" => |s| s.server()?.check.observe.map(|_| s.row.total(Stat::ErrorBursts));
    "req_rate" "F" "MRPV" u32 "" "HTTP requests in the last whole second" => |s| s.row.rate(Rate::REQUESTS);
    "req_rate_max" "F" "MMPV" u32 "http_requests_rate_max" "The most HTTP requests in one second" => |s| s.row.highest_rate(Rate::REQUESTS);
    "req_tot" "FBS" "MCPP" u64 "http_requests_total" "HTTP requests" => |s| if s.kind() == Kind::Frontend { Some(s.row.total(Stat::Requests)) } else { http(Stat::Total)(s) };
    "cli_abrt" "BS" "MCPP" u64 "client_aborts_total" "Streams that the client gave up" => total(Stat::ClientAborts);
    "srv_abrt" "BS" "MCPP" u64 "server_aborts_total" "Bodies that the server cut short" => total(Stat::ServerAborts);
    "comp_in" "FB" "MCPP" u64 "http_comp_bytes_in_total" "Bytes that were compressed" => http(Stat::CompressionIn);
    "comp_out" "FB" "MCPP" u64 "http_comp_bytes_out_total" "Bytes that those became" => http(Stat::CompressionOut);
    "comp_byp" "FB" "MCPP" u64 "http_comp_bytes_bypassed_total" "Bytes that a limit on compression let pass as they were" => http(Stat::CompressionBypassed);
    "comp_rsp" "FB" "MCPP" u64 "http_comp_responses_total" "Responses that were compressed" => http(Stat::Compressed);
    "lastsess" "BS" "MAPV" s32 "last_session_seconds" "Seconds since the last stream began, or -1" => |s| s.row.quiet_seconds().map_or(Value::Never, Value::Count);
    "last_chk" "S" "MOPV" str "" "Details of the last check" => |s| s.report()?.info.map(String::from);
    "last_agt" "S" "MOPV" str "" "Details of the agent's last answer" => |s| s.agent_report()?.info.map(String::from);
    "qtime" "BS" "MaPV" u32 "queue_time_average_seconds" "Time until a server was assigned, on average over about 1024 streams" => |s| s.row.average(Phase::Queue);
    "ctime" "BS" "MaPV" u32 "connect_time_average_seconds" "Time to connect, on average over about 1024 streams" => |s| s.row.average(Phase::Connect);
    "rtime" "BS" "MaPV" u32 "response_time_average_seconds" "Time until the response's head, on average over about 1024 streams" => |s| s.row.average(Phase::Response);
    "ttime" "BS" "MaPV" u32 "total_time_average_seconds" "A stream's whole time, on average over about 1024 streams" => |s| s.row.average(Phase::Whole);
    "agent_status" "S" "MOPV" str "agent_status" "What came of the last question to the agent" => |s| s.agent().map(|_| s.agent_report().map_or("INI", |report| report.status.code()));
    "agent_code" "S" "MOPV" u32 "agent_code" "0 if the agent has answered" => |s| s.agent_report()?.code;
    "agent_duration" "S" "MDPV" u64 "agent_duration_seconds" "How long that took" => |s| s.agent_report().map(|report| report.duration);
    "check_desc" "S" "MOPV" str "" "What the last check found, in words" => |s| s.report().map(|report| report.status.description());
    "agent_desc" "S" "MOPV" str "" "What came of the last question to the agent, in words" => |s| s.agent_report().map(|report| report.status.description());
    "check_rise" "S" "CGSV" u32 "" "The server's rise" => |s| s.health().and(s.server()).map(|server| server.check.rise);
    "check_fall" "S" "CGSV" u32 "" "The server's fall" => |s| s.health().and(s.server()).map(|server| server.check.fall);
    "check_health" "S" "CGSV" u32 "" "From 0, fully down, to rise + fall - 1" => |s| s.health();
    "agent_rise" "S" "CGSV" u32 "" "The agent's rise, which is 1" => |s| s.agent().map(|_| 1u32);
    "agent_fall" "S" "CGSV" u32 "" "The agent's fall, which is 1" => |s| s.agent().map(|_| 1u32);
    "agent_health" "S" "CGSV" u32 "" "0 while the agent holds it down, and else 1" => |s| s.agent().map(|_| u32::from(!s.row.history().is_agent_down));
    "addr" "LS" "CGSV" str "" "The address and port, or unix" => |s| s.address().map(address);
    "cookie" "BS" "CGSV" str "" "The name of a backend's cookie, or a server's value" => cookie;
    "mode" "LFBS" "CGSV" str "" "The proxy's mode" => |s| s.mode_name();
    "algo" "B" "CGSV" str "" "The balancing algorithm" => algorithm;
    "conn_rate" "F" "MRPV" u32 "" "Connections in the last whole second" => |s| s.row.rate(Rate::SESSIONS);
    "conn_rate_max" "F" "MMPV" u32 "connections_rate_max" "The most connections in one second" => |s| s.row.highest_rate(Rate::SESSIONS);
    "conn_tot" "F" "MCPP" u64 "connections_total" "Connections accepted" => total(Stat::Total);
    "intercepted" "FB" "MCPP" u64 "intercepted_requests_total" "Requests that Ringway answered itself" => total(Stat::Intercepted);
    "dcon" "LF" "MCPP" u64 "denied_connections_total" "Connections that a connection rule refused" => |s| s.row.total(Stat::DeniedConnections).saturating_sub(s.row.total(Stat::DeniedSessions));
    "dses" "LF" "MCPP" u64 "denied_sessions_total" "Connections that a session rule refused" => total(Stat::DeniedSessions);
    "wrew" "LFBS" "MCPP" u64 "failed_header_rewriting_total" "Rewrites that failed" => total(Stat::FailedRewrites);
    "connect" "BS" "MCPP" u64 "connection_attempts_total" "Attempts to connect" => total(Stat::Connects);
    "reuse" "BS" "MCPP" u64 "connection_reuses_total" "Requests sent on a connection that was open" => total(Stat::Reuses);
    "cache_lookups" "FB" "MCPP" u64 "http_cache_lookups_total" "Requests that were looked up in a cache" => http(Stat::CacheLookups);
    "cache_hits" "FB" "MCPP" u64 "http_cache_hits_total" "Requests that a cache answered without a server" => http(Stat::CacheHits);
    "srv_icur" "S" "MGPV" u32 "idle_connections_current" "Idle connections" => |s| s.row.gauge(Stat::Idle);
    "src_ilim" "S" "CLPV" u32 "idle_connections_limit" "The limit on idle connections" => |s| s.server()?.pool_max_conn;
    "qtime_max" "BS" "MMPV" u32 "max_queue_time_seconds" "The longest time until a server was assigned" => |s| s.row.longest(Phase::Queue);
    "ctime_max" "BS" "MMPV" u32 "max_connect_time_seconds" "The longest time to connect" => |s| s.row.longest(Phase::Connect);
    "rtime_max" "BS" "MMPV" u32 "max_response_time_seconds" "The longest time until a response's head" => |s| s.row.longest(Phase::Response);
    "ttime_max" "BS" "MMPV" u32 "max_total_time_seconds" "The longest stream" => |s| s.row.longest(Phase::Whole);
    "eint"; "idle_conn_cur"; "safe_conn_cur";
    "used_conn_cur" "S" "MGPV" u32 "used_connections_current" "Connections in use, or streams on them in HTTP/2" => |s| s.row.gauge(Stat::Active);
    "need_conn_est";
    "uweight" "BS" "MaPV" u32 "uweight" "The weight as it was set" => |s| s.weight();
    "agg_server_status" "B" "MGPV" u32 "agg_server_status" "Servers in each state" => |_| Value::Absent;
    "agg_server_check_status" "B" "MGPV" u32 "agg_server_check_status" "Servers in each state, under an older name" => |_| Value::Absent;
    "agg_check_status" "B" "MGPV" u32 "agg_check_status" "Servers by what their last check found" => |_| Value::Absent;
    "srid";
    "sess_other" "F" "MCPP" u64 "" "Connections that were not served as HTTP" => rest(Stat::Total, [Stat::HttpConnections, Stat::H3Connections]);
    "h1_sess" "F" "MCPP" u64 "" "HTTP/1 connections" => difference(Stat::HttpConnections, Stat::H2Connections);
    "h2_sess" "F" "MCPP" u64 "" "HTTP/2 connections" => total(Stat::H2Connections);
    "h3_sess" "F" "MCPP" u64 "" "HTTP/3 connections" => total(Stat::H3Connections);
    "req_other";
    "h1req" "F" "MCPP" u64 "" "HTTP/1 requests" => rest(Stat::Requests, [Stat::H2Streams, Stat::H3Streams]);
    "h2req" "F" "MCPP" u64 "" "HTTP/2 requests" => total(Stat::H2Streams);
    "h3req" "F" "MCPP" u64 "" "HTTP/3 requests" => total(Stat::H3Streams);
    "proto" "L" "CGSV" str "" "The listener's protocol" => protocol;
    "priv_idle_cur";
};

/// Those behind the column `-`. Readers find them by name, so only those with a figure are here.
pub const MODULES: &[Column] = columns! {
    "ssl_sess" "FBS" "MCPP" u64 "ssl_sess" "Full TLS handshakes" => difference(Stat::TlsHandshakes, Stat::TlsResumptions);
    "ssl_reused_sess" "FBS" "MCPP" u64 "ssl_reused_sess" "Resumed TLS sessions" => total(Stat::TlsResumptions);
    "ssl_failed_handshake" "LFBS" "MCPP" u64 "ssl_failed_handshake" "TLS or PROXY handshakes that failed" => total(Stat::HandshakeErrors);
    "h2_rst_stream_rcvd" "FB" "MCPP" u64 "h2_rst_stream_rcvd" "HTTP/2 streams that the peer reset" => multiplexed(Stat::H2Resets);
    "h2_detected_conn_protocol_errors" "FB" "MCPP" u64 "h2_detected_conn_protocol_errors" "HTTP/2 connections ended for a fault of the peer" => multiplexed(Stat::H2Errors);
    "h2_open_connections" "FB" "MGPV" u64 "h2_open_connections" "Open HTTP/2 connections" => multiplexed(Stat::H2Open);
    "h2_total_connections" "FB" "MCPP" u64 "h2_total_connections" "HTTP/2 connections" => multiplexed(Stat::H2Connections);
    "h2_backend_total_streams" "FB" "MCPP" u64 "h2_backend_total_streams" "HTTP/2 streams" => multiplexed(Stat::H2Streams);
    "h1_total_connections" "F" "MCPP" u64 "h1_total_connections" "HTTP/1 connections" => difference(Stat::HttpConnections, Stat::H2Connections);
    "h1_total_streams" "F" "MCPP" u64 "h1_total_streams" "HTTP/1 requests" => rest(Stat::Requests, [Stat::H2Streams, Stat::H3Streams]);
    "h1_spliced_bytes_in" "FB" "MCPV" u64 "h1_spliced_bytes_in" "Bytes received by splicing" => total(Stat::SplicedIn);
    "h1_spliced_bytes_out" "FB" "MCPV" u64 "h1_spliced_bytes_out" "Bytes sent by splicing" => total(Stat::SplicedOut);
    "quic_open_connections" "FB" "MGPV" u64 "quic_open_connections" "Open QUIC connections" => multiplexed(Stat::QuicOpen);
    "quic_total_connections" "FB" "MCPP" u64 "quic_total_connections" "QUIC connections" => multiplexed(Stat::QuicConnections);
    "quic_conn_errors" "FB" "MCPP" u64 "quic_conn_errors" "QUIC connections ended for a fault of the peer" => multiplexed(Stat::QuicErrors);
    "quic_rcvd_pkt" "FB" "MCPP" u64 "quic_rcvd_pkt" "QUIC packets received" => multiplexed(Stat::QuicPacketsIn);
    "quic_sent_pkt" "FB" "MCPP" u64 "quic_sent_pkt" "QUIC packets sent" => multiplexed(Stat::QuicPacketsOut);
    "quic_lost_pkt" "FB" "MCPP" u64 "quic_lost_pkt" "QUIC packets that were sent and lost" => multiplexed(Stat::QuicPacketsLost);
    "quic_conn_migration_done" "F" "MCPP" u64 "quic_conn_migration_done" "Changes of a QUIC client's address" => total(Stat::QuicMigrations);
    "quic_forwarded_pkt" "F" "MCPP" u64 "quic_forwarded_pkt" "QUIC packets passed to another core or process" => total(Stat::QuicForwarded);
    "quic_retry_sent" "F" "MCPP" u64 "quic_retry_sent" "Retry packets sent" => total(Stat::QuicRetries);
    "quic_stless_rst_sent" "F" "MCPP" u64 "quic_stless_rst_sent" "Stateless resets sent" => total(Stat::QuicResets);
    "quic_version_nego_sent" "F" "MCPP" u64 "quic_version_nego_sent" "Version negotiations sent" => total(Stat::QuicNegotiations);
    "quic_refusals_sent" "F" "MCPP" u64 "quic_refusals_sent" "QUIC clients refused before their handshake" => total(Stat::QuicRefusals);
    "h3_total_streams" "FB" "MCPP" u64 "h3_total_streams" "HTTP/3 streams" => multiplexed(Stat::H3Streams);
    "h3_stream_aborts_rcvd" "FB" "MCPP" u64 "h3_stream_aborts_rcvd" "HTTP/3 streams that the peer reset or stopped" => multiplexed(Stat::H3Resets);
    "udp_datagrams_in" "FBS" "MCPP" u64 "udp_datagrams_in" "Datagrams from clients in mode udp" => total(Stat::DatagramsIn);
    "udp_datagrams_out" "FBS" "MCPP" u64 "udp_datagrams_out" "Datagrams to clients in mode udp" => total(Stat::DatagramsOut);
    "udp_datagrams_dropped" "FBS" "MCPP" u64 "udp_datagrams_dropped" "Datagrams of UDP or QUIC that were dropped" => total(Stat::DatagramsDropped);
    "cache_stores" "FB" "MCPP" u64 "http_cache_stores_total" "Responses that were stored or renewed" => http(Stat::CacheStores);
    "cache_collapsed" "FB" "MCPP" u64 "http_cache_collapsed_total" "Hits that had waited for another request's response" => http(Stat::CacheCollapsed);
    "cache_stale" "FB" "MCPP" u64 "http_cache_stale_total" "Responses sent from a cache after their time" => http(Stat::CacheStale);
    "cache_revalidations" "FB" "MCPP" u64 "http_cache_revalidations_total" "Stale responses that a server confirmed" => http(Stat::CacheRevalidations);
};

fn total(stat: Stat) -> impl Fn(&Subject) -> u64 {
    move |subject| subject.row.total(stat)
}

fn difference(whole: Stat, part: Stat) -> impl Fn(&Subject) -> u64 {
    move |subject| subject.row.total(whole).saturating_sub(subject.row.total(part))
}

fn rest(whole: Stat, parts: [Stat; 2]) -> impl Fn(&Subject) -> u64 {
    move |subject| difference(whole, parts[0])(subject).saturating_sub(subject.row.total(parts[1]))
}

/// A frontend in TCP mode has these once it has switched a connection to HTTP.
fn http(stat: Stat) -> impl Fn(&Subject) -> Option<u64> {
    move |subject| {
        (subject.is_http() || subject.row.total(Stat::Requests) > 0)
            .then(|| subject.row.total(stat))
    }
}

/// An HTTP/2 or QUIC connection counts for its frontend or its server.
fn multiplexed(stat: Stat) -> impl Fn(&Subject) -> u64 {
    move |subject| {
        subject.row.total(stat) + subject.members().map(|each| each.row.total(stat)).sum::<u64>()
    }
}

fn servers(subject: &Subject, is_backup: bool) -> usize {
    match subject.server() {
        Some(server) => usize::from(server.backup == is_backup),
        None => subject.usable(is_backup).count(),
    }
}

fn has_health(subject: &Subject) -> bool {
    subject
        .server()
        .map_or_else(|| subject.members().next().is_some(), |server| server.has_health())
}

fn address(address: &Address) -> String {
    match address {
        Address::Unix(_) | Address::Abstract { .. } => "unix".into(),
        other => other.to_string(),
    }
}

fn protocol(subject: &Subject) -> Option<&'static str> {
    Some(match subject.address()? {
        Address::Inet(address) => subject.bind()?.carriage.protocol(address.is_ipv4()),
        Address::Unix(_) => "unix_stream",
        Address::Abstract { .. } => "abns_stream",
        Address::Reverse(_) => "rhttp",
        Address::Fd(_) => return None,
    })
}

fn algorithm(subject: &Subject) -> Option<&'static str> {
    let Object::Backend(backend) = subject.object else { return None };
    Some(match backend.config.balance {
        Balance::RoundRobin => "roundrobin",
        Balance::LeastConn => "leastconn",
        Balance::Random { .. } => "random",
        Balance::First => "first",
        Balance::StaticRoundRobin => "static-rr",
        Balance::Sticky => "sticky",
        Balance::Ewma => "ewma",
        Balance::Hash => match backend.config.hashing.subject.as_deref()? {
            HashSubject::Line(_) => "log-hash",
            HashSubject::Source => "source",
            HashSubject::Uri { .. } => "uri",
            HashSubject::Parameter { .. } => "url_param",
            HashSubject::Field { .. } => "hdr",
            HashSubject::RdpCookie(_) => "rdp-cookie",
            HashSubject::Expression(_) => "hash",
        },
    })
}

fn throttle(subject: &Subject) -> Option<u32> {
    let Object::Server(_, server, shared) = subject.object else { return None };
    shared.state.warmth(server).map(|warmth| ((warmth * 100.0) as u32).max(1))
}

fn cookie(subject: &Subject) -> Option<String> {
    match subject.object {
        Object::Backend(backend) => Some(backend.config.persistence.cookie.as_ref()?.name.clone()),
        _ => subject.server()?.cookie.as_deref().map(Into::into),
    }
}

#[cfg(test)]
mod tests {
    use super::FIXED;

    #[test]
    fn columns_are_where_scripts_look_for_them() {
        let names = [17, 36, 55, 73, 99, 113].map(|position| FIXED[position].field.name);
        assert_eq!(
            names,
            ["status", "check_status", "lastsess", "addr", "uweight", "priv_idle_cur"]
        );
    }
}
