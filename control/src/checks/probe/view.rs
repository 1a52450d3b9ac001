//! What a check's formats and expressions see of the process, and what `send-state` tells of it.

use std::net::SocketAddr;
use std::time::Duration;

use ringway_config::Address;
use ringway_proxy::{Rate, Stat};
use ringway_rules::{Gauge, Host, Object, Side};

use super::Probe;

#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(super) probe: &'a Probe<'a>,
    /// Our address and the server's, on the latest connection.
    pub addresses: Option<(SocketAddr, SocketAddr)>,
}

impl Host for View<'_> {
    fn uptime(&self) -> Duration {
        self.probe.running.started.elapsed()
    }

    fn script_failed(&self, text: String, _: bool) {
        self.probe.running.warn(&text);
    }

    fn is_stopping(&self) -> bool {
        self.probe.running.engine.is_stopping()
    }

    fn local_address(&self, side: Side) -> Option<SocketAddr> {
        self.addresses.filter(|_| side == Side::Response).map(|(own, _)| own)
    }

    fn server_address(&self) -> Option<SocketAddr> {
        self.addresses.map(|(_, server)| server)
    }

    fn gauge(&self, object: Object, gauge: Gauge) -> u64 {
        let Probe { generation, running, .. } = self.probe;
        let row = match object {
            Object::Process => Some(running.engine.row()),
            Object::Frontend(index) => generation.frontends.get(index).map(|own| &own.row),
            Object::Backend(index) => Some(&generation.backends[index].row),
            Object::Server(backend, index) => {
                Some(&generation.backends[backend].servers[index].row)
            }
        };
        row.map_or(0, |row| match gauge {
            Gauge::Active => row.gauge(Stat::Active),
            Gauge::Queued => row.gauge(Stat::Queued),
            Gauge::SessionRate => row.rate(Rate::SESSIONS),
            Gauge::RequestRate => row.rate(Rate::REQUESTS),
        })
    }

    fn is_healthy(&self, backend: usize, server: usize) -> bool {
        self.probe.generation.backends[backend].servers[server].state.is_up()
    }

    fn is_spared(&self, backend: usize, server: usize) -> bool {
        !self.probe.generation.backends[backend].servers[server].state.is_balanced()
    }
}

impl Probe<'_> {
    /// The value of `x-haproxy-server-state`.
    pub(super) fn state_field(&self) -> String {
        let (Self { backend, server, watch, .. }, row) = (self, self.watch.row());
        let standing = watch.standing.borrow();
        let credit =
            if standing.streak() > 0 { format!(" {}", standing.credit()) } else { String::new() };
        let (address, port) = match &server.address {
            Address::Inet(address) => (address.ip().to_string(), address.port().to_string()),
            _ => ("unix".into(), "unix".into()),
        };
        let node =
            self.generation.config.global.node.clone().unwrap_or_else(ringway_config::host_name);
        format!(
            "{}{credit}; address={address}; port={port}; name={}/{}; node={}; weight={}/{}; scur={}/{}; qcur={}",
            match watch.state.label(server) {
                "DRAIN" => "UP",
                label => label,
            },
            backend.config.name,
            server.name,
            node.escape_default(),
            server.weight,
            backend.balanced_weight(),
            row.gauge(Stat::Active),
            backend.row.gauge(Stat::Active),
            row.gauge(Stat::Queued),
        )
    }
}
