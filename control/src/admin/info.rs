//! Commands that describe the process.

use std::time::SystemTime;

use ringway_config::{AccessLevel, host_name};

use super::commands::{Command, Run};
use crate::VERSION;
use crate::running::Running;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show info",
        arguments: "",
        level: AccessLevel::User,
        help: "print the process's limits and totals",
        run: Run::Now(|call| Ok(show_info(&call.session.running))),
    },
    Command {
        name: "show version",
        arguments: "",
        level: AccessLevel::User,
        help: "print the version",
        run: Run::Now(|_| Ok(format!("{VERSION}\n"))),
    },
];

/// The fields that Ringway has a figure for, by HAProxy's names and in its order.
fn show_info(running: &Running) -> String {
    let config = running.config();
    let (global, info) = (&config.global, running.engine.info());
    let up = running.started.elapsed();
    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(up);
    let up = up.as_secs();
    let uptime = format!("{}d {}h{:02}m{:02}s", up / 86400, up / 3600 % 24, up / 60 % 60, up % 60);
    let fields = [
        ("Name", "Ringway".into()),
        ("Version", VERSION.into()),
        ("Nbthread", info.threads.to_string()),
        ("Nbproc", "1".into()),
        ("Process_num", "1".into()),
        ("Pid", std::process::id().to_string()),
        ("Uptime", uptime),
        ("Uptime_sec", up.to_string()),
        ("Ulimit-n", info.descriptor_limit.to_string()),
        ("Maxsock", info.descriptor_limit.to_string()),
        ("Maxconn", info.maxconn.to_string()),
        ("Hard_maxconn", info.hard_maxconn.to_string()),
        ("CurrConns", info.current_connections.to_string()),
        ("CumConns", info.total_connections.to_string()),
        ("CumReq", info.total_requests.to_string()),
        ("CumSslConns", info.tls_handshakes.to_string()),
        (
            "SslFrontendSessionReuse_pct",
            (info.tls_resumptions * 100 / info.tls_handshakes.max(1)).to_string(),
        ),
        ("node", global.node.clone().unwrap_or_else(host_name)),
        ("description", global.description.clone().unwrap_or_default()),
        ("Stopping", u8::from(info.stopping).to_string()),
        ("Listeners", info.listeners.to_string()),
        ("DroppedLogs", (info.dropped_logs + running.log.dropped()).to_string()),
        ("TotalBytesOut", info.bytes_out.to_string()),
        ("Start_time_sec", started.as_secs().to_string()),
        ("Reloads", running.reloads.get().to_string()),
    ];
    let present = fields.iter().filter(|(_, value)| !value.is_empty());
    present.map(|(name, value)| format!("{name}: {value}\n")).collect()
}
