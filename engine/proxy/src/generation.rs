//! A loaded configuration, joined to the state that the cores share for it.

use std::sync::Arc;

use ringway_config::Config;
use ringway_rules::Program;

use crate::backend::SharedBackend;
use crate::engine::StartError;
use crate::lease::SharedGate;
use crate::net::{Bound, Namespaces};
use crate::stats::{Row, Rows};
use crate::transport::SharedTlsLimits;

/// Immutable. Its lists of frontends and backends are parallel to those of `config`.
pub struct Generation {
    pub config: Arc<Config>,
    pub program: Program,
    /// The global `maxconn`.
    pub gate: SharedGate,
    pub tls_limits: SharedTlsLimits,
    pub frontends: Vec<SharedFrontend>,
    pub backends: Vec<Arc<SharedBackend>>,
    pub listeners: Vec<SharedListener>,
    pub namespaces: Namespaces,
}

pub struct SharedFrontend {
    pub row: Row,
    pub gate: Option<SharedGate>,
}

/// One address of one `bind`.
pub struct SharedListener {
    pub frontend: usize,
    pub bind: usize,
    /// Its index among the addresses of the `bind`.
    pub address: usize,
    pub gate: Option<SharedGate>,
    /// The cores that may serve its connections.
    pub cores: Arc<[usize]>,
}

impl Generation {
    pub fn new(
        program: Program,
        maxconn: u32,
        bound: &[Bound],
        namespaces: Namespaces,
        rows: &mut Rows,
    ) -> Self {
        let config = program.config().clone();
        let frontends = config.frontends.iter().map(|frontend| SharedFrontend {
            row: rows.add(),
            gate: frontend.maxconn.map(SharedGate::new),
        });
        let listeners = bound.iter().map(|bound| SharedListener {
            frontend: bound.frontend,
            bind: bound.bind,
            address: bound.position,
            gate: config.frontends[bound.frontend].binds[bound.bind].maxconn.map(SharedGate::new),
            cores: bound.cores.clone(),
        });
        Self {
            gate: SharedGate::new(maxconn),
            tls_limits: SharedTlsLimits::new(&config.global.tls),
            frontends: frontends.collect(),
            backends: config
                .backends
                .iter()
                .map(|backend| SharedBackend::new(backend, rows))
                .collect(),
            listeners: listeners.collect(),
            namespaces,
            program,
            config,
        }
    }

    /// Makes a socket with each distinct set of server options, so that one that this host refuses
    /// is an error now, and not a 503 later.
    pub fn try_server_options(&self, warnings: &mut Vec<String>) -> Result<(), StartError> {
        let mut tried = Vec::new();
        for (index, backend) in self.config.backends.iter().enumerate() {
            for (position, server) in backend.servers.iter().enumerate() {
                if tried.contains(&&server.socket) || server.socket == Default::default() {
                    continue;
                }
                tried.push(&server.socket);
                let context =
                    format!("{}: server {}/{}", server.location, backend.name, server.name);
                let fail = |error| StartError::new(format!("{context}: {error}"));
                let address = crate::net::socket_address(&server.address).map_err(fail)?;
                let mut warn = |error| warnings.push(format!("{context}: {error}"));
                crate::net::server_socket(self, index, position, &address, &mut warn)
                    .map_err(fail)?;
            }
        }
        Ok(())
    }
}
