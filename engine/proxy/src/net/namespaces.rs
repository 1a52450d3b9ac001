//! The network namespaces that a configuration names.

use std::collections::HashMap;
use std::io;

use ringway_config::{Config, SocketOptions};
use ringway_runtime::os::Namespace;
use socket2::{Domain, Socket, Type};

use super::context;
use crate::engine::StartError;

pub struct Namespaces(HashMap<String, Namespace>);

impl Namespaces {
    pub fn open(config: &Config) -> Result<Self, StartError> {
        let binds = config.frontends.iter().filter(|frontend| !frontend.disabled);
        let binds = binds.flat_map(|frontend| &frontend.binds);
        let servers = config.backends.iter().flat_map(|backend| &backend.servers);
        let users = binds
            .map(|bind| (&bind.socket, &bind.location))
            .chain(servers.map(|server| (&server.socket, &server.location)));
        let mut namespaces = HashMap::new();
        for (options, location) in users {
            if let Some(name) =
                options.namespace.as_ref().filter(|name| !namespaces.contains_key(*name))
            {
                let namespace = Namespace::open(name).map_err(|error| {
                    StartError::new(format!("{location}: cannot open `namespace {name}`: {error}"))
                })?;
                namespaces.insert(name.clone(), namespace);
            }
        }
        Ok(Self(namespaces))
    }

    /// A non-blocking stream socket, in the namespace that `options` names if it names one.
    pub fn socket(&self, options: &SocketOptions, domain: Domain) -> io::Result<Socket> {
        let make = || Socket::new(domain, Type::STREAM.nonblocking(), None);
        match &options.namespace {
            None => make(),
            Some(name) => self.0[name].enter(make).map_err(|error| match error.kind() {
                io::ErrorKind::PermissionDenied => {
                    context(format!("`namespace {name}` needs CAP_SYS_ADMIN"))(error)
                }
                _ => error,
            }),
        }
    }
}
