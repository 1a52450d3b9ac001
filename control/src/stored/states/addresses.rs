//! What a state file says of servers that have host names.

use std::collections::HashMap;

use ringway_config::{Backend, LastAddress, Server};
use ringway_rules::Program;

use super::{RENAMED, State, States};
use crate::discovery::Found;
use crate::edits::put_backend;
use crate::start::Failure;

impl States {
    /// Gives its address to each server that `init-addr` has left to a file, or fails.
    pub fn supply_addresses(&self, program: &mut Program) -> Result<(), Failure> {
        let states: HashMap<_, _> = self.0.iter().map(|(place, state)| (*place, state)).collect();
        let is_needy = |server: &Server| server.last_address() == LastAddress::Needed;
        for (index, backend) in program.config().clone().backends.iter().enumerate() {
            if backend.disabled || !backend.servers.iter().any(is_needy) {
                continue;
            }
            let mut backend = Backend::clone(backend);
            for (at, server) in backend.servers.iter_mut().enumerate().filter(|own| is_needy(own.1))
            {
                let state = states.get(&(index, at)).filter(|state| state.is_of_host(server));
                let ip = state.and_then(|state| state.ip).ok_or_else(|| {
                    Failure::of(format!(
                        "{}: cannot resolve `{}`, and no state file has its address; \
                         with `init-addr last,libc,none`, the server starts without one",
                        server.location,
                        server.hostname.as_deref().unwrap_or_default(),
                    ))
                })?;
                server.resolve_to(Some(ip));
            }
            put_backend(program, index, backend).map_err(Failure::of)?;
        }
        Ok(())
    }
}

impl State {
    /// The host name that `set server` gave a server with resolvers.
    pub(super) fn new_name(&self, server: &Server) -> Option<&String> {
        let can_change = server.resolvers().is_some() && server.service().is_none();
        self.hostname.as_ref().filter(|_| can_change && self.admin & RENAMED != 0)
    }

    pub(super) fn is_of_host(&self, server: &Server) -> bool {
        self.hostname == server.hostname || self.new_name(server).is_some()
    }

    /// What DNS last said of a server that follows it.
    pub(super) fn found(&self, server: &Server) -> Option<Found> {
        server.resolvers().filter(|_| server.last_address() != LastAddress::Ignored)?;
        let (ip, host) = (Some(self.ip?), self.hostname.clone()?);
        Some(match (&self.service, server.service()) {
            (Some(name), Some(_)) if self.port != 0 => {
                Found { name: name.clone(), ip, target: Some((host, self.port, self.weight)) }
            }
            (None, None) => Found { name: host, ip, target: None },
            _ => return None,
        })
    }
}
