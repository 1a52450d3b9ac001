//! Finding servers through DNS.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::{Address, Config, Location, Network, Server, Word};

/// A `resolvers` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Resolvers {
    pub name: String,
    pub location: Location,
    /// In file order. Names are unique.
    pub nameservers: Vec<Nameserver>,
    /// `accepted_payload_size`
    pub payload_bytes: u16,
    /// `resolve_retries`
    pub attempts: u32,
    /// `timeout resolve`
    pub interval: Duration,
    /// `timeout retry`
    pub patience: Duration,
    pub hold: Hold,
}

impl Resolvers {
    /// The section that exists without being written, with the host's name servers.
    pub const DEFAULT: &str = "default";
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nameserver {
    pub name: String,
    pub address: SocketAddr,
    /// Whether it is asked over TCP from the start.
    pub is_stream: bool,
    /// The most TCP connections to it.
    pub maxconn: Option<u32>,
}

/// How long the last good answer stands: in spite of each kind of failure, for `do-resolve`, and for
/// a record that later answers lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hold {
    pub nx: Duration,
    pub refused: Duration,
    pub timeout: Duration,
    pub other: Duration,
    pub valid: Duration,
    pub obsolete: Duration,
}

/// `dns-accept-family`. The default is `auto`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DnsFamilies {
    pub ipv4: bool,
    /// `None` if that depends on whether the host has a default route for it.
    pub ipv6: Option<bool>,
}

/// How a server's host name becomes its address.
#[derive(Clone, Debug, PartialEq)]
pub struct Lookup {
    /// The section that keeps the address current. It exists.
    pub resolvers: Option<Word>,
    /// The name of SRV records, which give the server its host name, its port and its weight.
    pub service: Option<String>,
    /// Not empty.
    pub init_addr: Vec<InitAddr>,
    /// What `init_addr` has left to the server state file.
    pub last: LastAddress,
    pub prefers_ipv4: bool,
    pub networks: Vec<Network>,
    pub allows_duplicates: bool,
    pub ignores_weight: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InitAddr {
    Last,
    Libc,
    None,
    Fixed(IpAddr),
}

/// What the address in a server state file is to a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LastAddress {
    Ignored,
    Preferred,
    /// Every other method has failed.
    Needed,
}

impl Default for Resolvers {
    fn default() -> Self {
        let (second, held) = (Duration::from_secs(1), Duration::from_secs(30));
        Self {
            name: String::new(),
            location: Location::default(),
            nameservers: Vec::new(),
            payload_bytes: 512,
            attempts: 3,
            interval: second,
            patience: second,
            hold: Hold {
                nx: held,
                refused: held,
                timeout: held,
                other: held,
                valid: 10 * second,
                obsolete: Duration::ZERO,
            },
        }
    }
}

impl Default for DnsFamilies {
    fn default() -> Self {
        Self { ipv4: true, ipv6: None }
    }
}

impl Default for Lookup {
    fn default() -> Self {
        Self {
            resolvers: None,
            service: None,
            init_addr: vec![InitAddr::Last, InitAddr::Libc],
            last: LastAddress::Preferred,
            prefers_ipv4: false,
            networks: Vec::new(),
            allows_duplicates: false,
            ignores_weight: false,
        }
    }
}

impl Config {
    pub fn find_resolvers(&self, name: &str) -> Option<&Arc<Resolvers>> {
        self.resolvers.iter().find(|section| section.name == name)
    }
}

impl Server {
    /// The name of the `resolvers` section that keeps its address current.
    pub fn resolvers(&self) -> Option<&str> {
        Some(&self.lookup.as_ref()?.resolvers.as_ref()?.text)
    }

    /// The name of the SRV records that it follows.
    pub fn service(&self) -> Option<&str> {
        self.lookup.as_ref()?.service.as_deref()
    }

    /// The name that its resolvers are asked about.
    pub fn looked_up(&self) -> Option<&str> {
        self.resolvers().and(self.service().or(self.hostname.as_deref()))
    }

    pub fn last_address(&self) -> LastAddress {
        self.lookup.as_ref().map_or(LastAddress::Preferred, |lookup| lookup.last)
    }

    /// Its IP address and its port, if it has them.
    pub fn resolved(&self) -> Option<SocketAddr> {
        match self.address {
            Address::Inet(address) if !self.is_unresolved => Some(address),
            _ => None,
        }
    }

    /// Gives it the address that its name has, or leaves it without one.
    pub fn resolve_to(&mut self, ip: Option<IpAddr>) {
        if let Address::Inet(address) = &mut self.address {
            let ip = ip.filter(|ip| !ip.is_unspecified());
            address.set_ip(ip.unwrap_or(std::net::Ipv4Addr::UNSPECIFIED.into()));
            self.is_unresolved = ip.is_none();
        }
    }
}
