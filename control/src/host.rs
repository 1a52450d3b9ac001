//! This machine, as the command line lets a configuration see it.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;

use ringway_config::{Environment, System};

use crate::cli::Options;
use crate::start::Invocation;

/// The system's names and variables, with `-4`, `-L`, `-dr` and `-dR` laid over them.
pub struct Host<'a> {
    options: &'a Options,
    variables: HashMap<String, String>,
}

impl<'a> Host<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, variables: System.variables() }
    }

    /// For a load that may follow another, which has changed the process's variables.
    pub fn of(invocation: &'a Invocation) -> Self {
        Self { options: &invocation.options, variables: invocation.origin.variables() }
    }
}

impl Environment for Host<'_> {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        let mut addresses = System.host(name)?;
        addresses.retain(|address| address.is_ipv4() || !self.options.ipv4);
        Ok(addresses)
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        System.user(name)
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        System.group(name)
    }

    fn variables(&self) -> HashMap<String, String> {
        self.variables.clone()
    }

    fn local_peer(&self) -> Option<String> {
        self.options.local_peer.clone()
    }

    fn tolerates_unresolved(&self) -> bool {
        self.options.ignore_unresolved
    }

    fn reuses_ports(&self) -> bool {
        !self.options.no_reuseport
    }
}
