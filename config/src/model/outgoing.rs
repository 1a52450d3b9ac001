//! Where connections to servers come from, and how cores share them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;

use super::Line;

/// `source`, with its options.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub ip: IpAddr,
    /// `None` lets the kernel choose.
    pub ports: Option<RangeInclusive<u16>>,
    pub interface: Option<String>,
    /// `usesrc`. Health checks do without it.
    pub guise: Option<Guise>,
}

/// An address of another host, which a server is to see.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Guise {
    Fixed(SocketAddr),
    Client,
    ClientIp,
    /// One word: the fetch `hdr_ip`, with its arguments.
    Field(Line),
}

/// `tune.idle-pool.shared`: whose idle connections a core may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PoolSharing {
    Off,
    #[default]
    Group,
    Full,
}

impl Default for Source {
    fn default() -> Self {
        Self { ip: Ipv4Addr::UNSPECIFIED.into(), ports: None, interface: None, guise: None }
    }
}
