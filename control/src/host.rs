//! This machine, as the command line lets a configuration see it.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;

use ringway_config::{Environment, System};

use crate::cli::Options;

/// The system's names and variables, with `-4`, `-L` and `-dR` laid over them.
pub struct Host<'a>(pub &'a Options);

impl Environment for Host<'_> {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        let mut addresses = System.host(name)?;
        addresses.retain(|address| address.is_ipv4() || !self.0.ipv4);
        Ok(addresses)
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        System.user(name)
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        System.group(name)
    }

    fn variables(&self) -> HashMap<String, String> {
        System.variables()
    }

    fn local_peer(&self) -> Option<String> {
        self.0.local_peer.clone()
    }

    fn reuses_ports(&self) -> bool {
        !self.0.no_reuseport
    }
}
