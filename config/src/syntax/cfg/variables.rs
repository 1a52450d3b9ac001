//! The environment, as the lines of a file see it.

use std::collections::HashMap;

use super::condition::HAPROXY_VERSION;
use crate::document::{Directive, Switch};
use crate::{Environment, LogFormat};

const LOCAL_PEER: &str = "HAPROXY_LOCALPEER";

/// The process's variables, HAProxy's own, and the changes that the files have made so far.
pub(crate) struct Variables {
    values: HashMap<String, String>,
    /// Whether the command line named the local peer, so that no file can.
    is_peer_fixed: bool,
    reuse_port: bool,
    splices: bool,
}

impl Variables {
    /// Goes on from where a load has left them.
    pub fn adopt(&mut self, values: &HashMap<String, String>) {
        self.values.clone_from(values);
    }

    pub fn new(environment: &dyn Environment) -> Self {
        let mut values = environment.variables();
        let (branch, _) = HAPROXY_VERSION.rsplit_once('.').unwrap_or_default();
        let formats = [
            ("HAPROXY_TCP_LOG_FMT", LogFormat::TCP),
            ("HAPROXY_TCP_CLF_LOG_FMT", LogFormat::TCP_CLF),
            ("HAPROXY_HTTP_LOG_FMT", LogFormat::HTTP),
            ("HAPROXY_HTTP_CLF_LOG_FMT", LogFormat::HTTP_CLF),
            ("HAPROXY_HTTPS_LOG_FMT", LogFormat::HTTPS),
        ];
        let versions = [("HAPROXY_STARTUP_VERSION", HAPROXY_VERSION), ("HAPROXY_BRANCH", branch)];
        values.extend(formats.iter().chain(&versions).map(|&(k, v)| (k.into(), v.into())));
        values.insert("HAPROXY_KEYLOG_FC_LOG_FMT".into(), key_log_format("fc"));
        values.insert("HAPROXY_KEYLOG_BC_LOG_FMT".into(), key_log_format("bc"));
        let fixed = environment.local_peer();
        let is_peer_fixed = fixed.is_some();
        values.insert(LOCAL_PEER.into(), fixed.unwrap_or_else(crate::host_name));
        Self { values, is_peer_fixed, splices: true, reuse_port: environment.reuses_ports() }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// The answer to `enabled()`.
    pub fn is_enabled(&self, option: &str) -> bool {
        matches!(option, "GETADDRINFO" | "FAST-FORWARD")
            || (option == "SPLICE" && self.splices)
            || (option == "REUSEPORT" && self.reuse_port)
    }

    /// Makes a line's change, if it has one, for the lines after it. Faults are reported later.
    pub fn obey(&mut self, directive: &Directive) {
        let is_listed = |name: &String| directive.words.iter().any(|word| word.text == *name);
        match (directive.keyword.name, directive.words.as_slice()) {
            ("nosplice", _) => self.splices = false,
            ("setenv", [name, value]) => {
                _ = self.values.insert(name.text.clone(), value.text.clone())
            }
            ("presetenv", [name, value]) => {
                self.values.entry(name.text.clone()).or_insert_with(|| value.text.clone());
            }
            ("unsetenv", names) => names.iter().for_each(|name| _ = self.values.remove(&name.text)),
            ("resetenv", _) => self.values.retain(|name, _| is_listed(name)),
            ("localpeer", [name]) if !self.is_peer_fixed => {
                self.values.insert(LOCAL_PEER.into(), name.text.clone());
            }
            ("noreuseport", _) if directive.switch == Switch::On => self.reuse_port = false,
            _ => {}
        }
    }

    pub fn into_values(self) -> HashMap<String, String> {
        self.values
    }
}

/// The lines of an `SSLKEYLOGFILE` for TLS 1.3, on the `fc` or `bc` side.
fn key_log_format(side: &str) -> String {
    let labels = [
        "CLIENT_EARLY_TRAFFIC_SECRET",
        "CLIENT_HANDSHAKE_TRAFFIC_SECRET",
        "SERVER_HANDSHAKE_TRAFFIC_SECRET",
        "CLIENT_TRAFFIC_SECRET_0",
        "SERVER_TRAFFIC_SECRET_0",
        "EXPORTER_SECRET",
        "EARLY_EXPORTER_SECRET",
    ];
    let line = |label: &str| {
        format!("{label} %[ssl_{side}_client_random,hex] %[ssl_{side}_{}]", label.to_lowercase())
    };
    labels.map(line).join("\n")
}
