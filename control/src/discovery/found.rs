//! What DNS has said of one server, in the form that outlasts reloads and processes.

use std::net::IpAddr;

use ringway_config::{Address, Server};
use serde::{Deserialize, Serialize};

/// It passes between releases, so a field is only ever added, and a new field has a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Found {
    /// The name that was looked up. A server that has another takes nothing from this.
    pub name: String,
    pub ip: Option<IpAddr>,
    /// The host, the port and the weight that an SRV record comes to.
    pub target: Option<(String, u16, u32)>,
}

impl Found {
    /// Says whether it is about this server's name.
    pub fn apply(&self, server: &mut Server) -> bool {
        if server.looked_up() != Some(&self.name) {
            return false;
        }
        server.resolve_to(self.ip);
        if let Some(lookup) = server.lookup.as_ref().filter(|lookup| lookup.service.is_some()) {
            let target = self.target.as_ref();
            if let Some((.., weight)) = target.filter(|_| !lookup.ignores_weight) {
                server.weight = *weight.min(&256);
            }
            server.hostname = target.map(|(host, ..)| host.clone());
            if let Address::Inet(address) = &mut server.address {
                address.set_port(target.map_or(0, |&(_, port, _)| port));
            }
        }
        true
    }
}
