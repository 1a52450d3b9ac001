//! The network namespaces that a configuration names.

use std::collections::HashMap;
use std::io;

use ringway_config::{Location, SocketOptions};
use ringway_runtime::os::Namespace;
use socket2::{Domain, Socket, Type};

use super::context;
use crate::engine::StartError;

pub struct Namespaces(HashMap<String, Namespace>);

impl Namespaces {
    /// Opens each that `users` name.
    pub fn open<'c>(
        users: impl Iterator<Item = (&'c SocketOptions, &'c Location)>,
    ) -> Result<Self, StartError> {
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

    /// Whether [`Self::socket`] can follow `options`.
    pub fn suits(&self, options: &SocketOptions) -> bool {
        options.namespace.as_ref().is_none_or(|name| self.0.contains_key(name))
    }

    /// A non-blocking socket, in the namespace that `options` names if it names one.
    pub fn socket(
        &self,
        options: &SocketOptions,
        domain: Domain,
        kind: Type,
    ) -> io::Result<Socket> {
        let make = || Socket::new(domain, kind.nonblocking(), None);
        match &options.namespace {
            None => make(),
            Some(name) if !self.suits(options) => {
                Err(io::Error::other(format!("`namespace {name}` was not open at the start")))
            }
            Some(name) => self.0[name].enter(make).map_err(|error| match error.kind() {
                io::ErrorKind::PermissionDenied => {
                    context(format!("`namespace {name}` needs CAP_SYS_ADMIN"))(error)
                }
                _ => error,
            }),
        }
    }
}
