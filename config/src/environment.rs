//! The names that a configuration looks up on its host.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, ToSocketAddrs};

use nix::unistd::{Group, User};

/// Answers the look-ups of a load. Each may block.
pub trait Environment {
    /// The addresses of a host name, the preferred one first.
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>>;
    /// The number of a user, if there is one of that name.
    fn user(&self, name: &str) -> io::Result<Option<u32>>;
    /// The number of a group, if there is one of that name.
    fn group(&self, name: &str) -> io::Result<Option<u32>>;

    /// The environment variables that the files start with.
    fn variables(&self) -> HashMap<String, String> {
        HashMap::new()
    }

    /// The local peer's name, if the command line gave one.
    fn local_peer(&self) -> Option<String> {
        None
    }

    /// False if the command line forbade `SO_REUSEPORT`.
    fn reuses_ports(&self) -> bool {
        true
    }
}

/// The C library's resolver and user database.
pub struct System;

impl Environment for System {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        Ok((name, 0).to_socket_addrs()?.map(|address| address.ip()).collect())
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        Ok(User::from_name(name)?.map(|user| user.uid.as_raw()))
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        Ok(Group::from_name(name)?.map(|group| group.gid.as_raw()))
    }

    fn variables(&self) -> HashMap<String, String> {
        let text = |raw: std::ffi::OsString| raw.to_string_lossy().into_owned();
        std::env::vars_os().map(|(name, value)| (text(name), text(value))).collect()
    }
}

/// The name of this machine.
pub fn host_name() -> String {
    nix::unistd::gethostname()
        .map_or("localhost".into(), |name| name.to_string_lossy().into_owned())
}
