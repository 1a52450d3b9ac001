//! The counters as text, for an operator.

use std::fmt::Write;

use crate::core::SharedCores;
use crate::counters::Row;
use crate::generation::Generation;
use crate::stats::Stat;

/// The limits and totals of the whole process.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Info {
    pub threads: usize,
    pub maxconn: u32,
    pub hard_maxconn: u32,
    pub descriptor_limit: u64,
    pub listeners: usize,
    pub stopping: bool,
    pub current_connections: u64,
    pub total_connections: u64,
    pub total_requests: u64,
    /// With clients.
    pub tls_handshakes: u64,
    pub tls_resumptions: u64,
    /// Bytes sent to clients.
    pub bytes_out: u64,
    /// Log lines that the data cores could not hand over.
    pub dropped_logs: u64,
}

impl Info {
    pub(crate) fn read(
        generation: &Generation,
        cores: &SharedCores,
        descriptor_limit: u64,
    ) -> Self {
        let of_cores = |stat| cores.row.total(stat);
        let of_frontends =
            |stat| generation.frontends.iter().map(|shared| shared.row.total(stat)).sum();
        Self {
            threads: cores.inboxes.len(),
            maxconn: generation.current_maxconn(),
            hard_maxconn: generation.maxconn,
            descriptor_limit,
            listeners: generation.listeners.len(),
            stopping: cores.is_stop_due.load(std::sync::atomic::Ordering::Relaxed),
            current_connections: of_cores(Stat::Active),
            total_connections: of_cores(Stat::Total),
            total_requests: of_frontends(Stat::Requests),
            tls_handshakes: of_frontends(Stat::TlsHandshakes),
            tls_resumptions: of_frontends(Stat::TlsResumptions),
            bytes_out: of_frontends(Stat::BytesOut),
            dropped_logs: of_cores(Stat::DroppedLogs),
        }
    }
}

/// One line for each object: its kind, its name, and each count that is not zero as `name=value`.
pub fn render(generation: &Generation, cores: &Row) -> String {
    let mut text = String::new();
    for core in 0..cores.cores() {
        line(&mut text, format_args!("thread {}", core + 1), |stat| {
            cores.of_core(core)[stat as usize].get()
        });
    }
    for (config, shared) in generation.config.frontends.iter().zip(generation.frontends.iter()) {
        line(&mut text, format_args!("frontend {}", config.name), |stat| shared.row.total(stat));
    }
    for shared in generation.backends.iter().filter(|shared| !shared.config.is_deleted) {
        let backend = &shared.config;
        line(&mut text, format_args!("backend {}", backend.name), |stat| shared.row.total(stat));
        for (server, shared) in backend.servers.iter().zip(&shared.servers) {
            let state = match shared.state.label(server) {
                _ if server.is_deleted => continue,
                _ if backend.disabled => "MAINT",
                label => label,
            };
            let title = format_args!("server {}/{} {state}", backend.name, server.name);
            line(&mut text, title, |stat| shared.row.total(stat));
        }
    }
    text
}

fn line(text: &mut String, title: std::fmt::Arguments, read: impl Fn(Stat) -> u64) {
    // Writing to a string cannot fail.
    let _ = write!(text, "{title}:");
    for &(stat, name) in Stat::ALL.iter().filter(|(stat, _)| stat.adds_up()) {
        let value = read(stat);
        if value != 0 || matches!(stat, Stat::Active | Stat::Total) {
            let _ = write!(text, " {name}={value}");
        }
    }
    text.push('\n');
}
