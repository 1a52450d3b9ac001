//! Servers.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Address, Agent, Anywhere, HashKey, HealthCheck, Line, Location, MuxOptions, Preamble, Protocol,
    ServerTls, SocketOptions, Source, Word,
};

/// One `server` line.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub name: String,
    /// From 1, and unique within the backend.
    pub id: u32,
    pub location: Location,
    /// Of its address.
    pub span: Anywhere,
    /// Never [`Address::Fd`]. Complete as it stands unless [`Server::follows_client`].
    pub address: Address,
    pub carriage: super::Carriage,
    pub quic: super::QuicOptions,
    /// The host name that `address` was resolved from, if it was written as one.
    pub hostname: Option<String>,
    /// `None` if all of its settings have their defaults.
    pub lookup: Option<Arc<super::Lookup>>,
    /// Its name has no address at present, which keeps it in maintenance.
    pub is_unresolved: bool,
    /// If set, the port is the one that the client connected to plus this.
    pub port_offset: Option<i32>,
    /// From 0 (takes no balanced traffic) to 256.
    pub weight: u32,
    pub backup: bool,
    /// In maintenance: takes no traffic and is not checked.
    pub disabled: bool,
    /// Set at run time: it is checked, but takes no balanced traffic.
    pub draining: bool,
    /// Set at run time: this entry only keeps the places of those after it. It is also `disabled`.
    pub is_deleted: bool,
    pub guid: Option<Box<Word>>,
    /// Requests (HTTP mode) or connections (TCP mode) at once; `None` is no limit.
    pub maxconn: Option<u32>,
    pub minconn: Option<u32>,
    pub maxqueue: Option<u32>,
    pub strict_maxconn: bool,
    pub slowstart: Option<Duration>,
    pub hash_key: HashKey,
    pub is_non_stick: bool,
    pub cookie: Option<Arc<str>>,
    pub source: Option<Arc<Source>>,
    pub mux: MuxOptions,
    /// `ws`; `None` is `auto`.
    pub websocket: Option<Protocol>,
    pub check: HealthCheck,
    /// The name of a `healthcheck` section.
    pub healthcheck: Option<Arc<Word>>,
    /// `check-pool-conn-name`
    pub check_pool_name: Option<Arc<str>>,
    /// `None` if none of its settings was written; see [`Server::agent`].
    pub agent: Option<Arc<Agent>>,
    /// See [`Server::tracked`].
    pub track: Option<Arc<Word>>,
    /// Idle connections kept; `None` is no limit, and 0 keeps none.
    pub pool_max_conn: Option<u32>,
    /// Half of the idle connections close each time this passes; zero keeps none.
    pub pool_purge_delay: Duration,
    pub pool_low_conn: u32,
    /// `pool-conn-name`: one word.
    pub pool_name: Option<Arc<Line>>,
    pub socket: SocketOptions,
    /// `None` if none of its settings was written.
    pub preamble: Option<Arc<Preamble>>,
    /// `None` if neither traffic nor checks use TLS.
    pub tls: Option<Arc<ServerTls>>,
    /// TLS settings that only a `connect ssl` rule could need. A load leaves none here.
    pub unused_tls: Option<Arc<ServerTls>>,
    /// `no-ssl`, which a server state file tells from the absence of `ssl`.
    pub declines_tls: bool,
    pub log: super::ServerLog,
}

impl Server {
    /// Whether it takes plain datagrams.
    pub fn is_datagram(&self) -> bool {
        self.carriage == super::Carriage::Datagrams
    }

    /// Whether the balancer may choose it while it is healthy.
    pub fn takes_traffic(&self) -> bool {
        !self.is_in_maintenance() && !self.draining && self.weight > 0
    }

    /// By order, or for lack of an address.
    #[inline]
    pub fn is_in_maintenance(&self) -> bool {
        self.disabled || self.is_unresolved
    }

    /// The most streams that it can ever have. A `minconn` above `maxconn`, or without it, is that.
    pub fn limit(&self) -> Option<u32> {
        self.maxconn.max(self.minconn)
    }

    /// Whether the IP address (`*`) or the port comes from where the client connected to.
    pub fn follows_client(&self) -> bool {
        matches!(self.address, Address::Inet(a) if a.ip().is_unspecified())
            || self.port_offset.is_some()
    }

    /// Where to connect for a client that connected to `destination`.
    ///
    /// `None` if this server has no IP address, or if the offset takes the port out of range.
    pub fn address_for(&self, destination: SocketAddr) -> Option<SocketAddr> {
        let mut address = self.resolved()?;
        if address.ip().is_unspecified() {
            address.set_ip(destination.ip());
        }
        if let Some(offset) = self.port_offset {
            let port = u16::try_from(i32::from(destination.port()) + offset).ok()?;
            address.set_port(port);
        }
        (address.port() != 0).then_some(address)
    }

    /// The TLS that traffic uses.
    #[inline]
    pub fn traffic_tls(&self) -> Option<&ServerTls> {
        self.tls.as_deref().filter(|tls| tls.enabled)
    }

    /// The TLS that checks use: that of traffic, unless they go elsewhere or `check-ssl` decides.
    pub fn check_tls(&self) -> Option<&ServerTls> {
        let goes_with_traffic = self.check.goes_with_traffic();
        self.tls.as_deref().filter(|tls| tls.check.unwrap_or(tls.enabled && goes_with_traffic))
    }

    /// Whether its checks use QUIC. One that has a way of its own uses TCP.
    pub fn is_checked_by_quic(&self) -> bool {
        self.carriage == super::Carriage::Quic
            && (self.check.addr, self.check.port) == (None, None)
            && self.check.protocol.is_none_or(|own| own == Protocol::Quic)
            && self.tls.as_ref().is_some_and(|tls| tls.check.is_none() && tls.check_alpn.is_none())
    }

    /// Its agent, if it has `agent-check`.
    pub fn agent(&self) -> Option<&Arc<Agent>> {
        self.agent.as_ref().filter(|agent| agent.enabled)
    }

    /// Where its agent is. What that lacks comes from `addr` and `port`, and the host from the server.
    pub fn agent_address(&self) -> Option<SocketAddr> {
        let own = if let Address::Inet(own) = self.address { Some(own.ip()) } else { None };
        let agent = self.agent.as_ref()?;
        Some((agent.addr.or(self.check.addr).or(own)?, agent.port.or(self.check.port)?).into())
    }

    /// The names of the backend and of the server that it tracks, if it is itself in `backend`.
    pub fn tracked<'a>(&'a self, backend: &'a str) -> Option<(&'a str, &'a str)> {
        let name = &self.track.as_ref()?.text;
        Some(name.split_once('/').unwrap_or((backend, name)))
    }

    /// Whether a check, an agent or another server can take it down.
    pub fn has_health(&self) -> bool {
        self.check.enabled || self.agent().is_some() || self.track.is_some()
    }

    /// Where health checks go: the server's address, changed by `addr` and `port`.
    pub fn check_address(&self) -> Address {
        let own = match self.address {
            Address::Inet(address) => Some(address),
            _ => None,
        };
        let Some(mut address) = self.check.addr.map(|ip| SocketAddr::new(ip, 0)).or(own) else {
            return self.address.clone();
        };
        address.set_port(self.check.port.or(own.map(|own| own.port())).unwrap_or(0));
        Address::Inet(address)
    }
}

impl Default for Server {
    fn default() -> Self {
        Self {
            name: String::new(),
            id: 0,
            location: Location::default(),
            span: Anywhere::default(),
            address: Address::default(),
            carriage: <_>::default(),
            quic: <_>::default(),
            hostname: None,
            lookup: None,
            is_unresolved: false,
            port_offset: None,
            weight: 1,
            backup: false,
            disabled: false,
            draining: false,
            is_deleted: false,
            guid: None,
            maxconn: None,
            minconn: None,
            maxqueue: None,
            strict_maxconn: false,
            slowstart: None,
            hash_key: HashKey::Id,
            is_non_stick: false,
            cookie: None,
            source: None,
            pool_low_conn: 0,
            pool_name: None,
            mux: MuxOptions::default(),
            websocket: None,
            check: HealthCheck::default(),
            healthcheck: None,
            check_pool_name: None,
            agent: None,
            track: None,
            pool_max_conn: None,
            pool_purge_delay: Duration::from_secs(5),
            socket: SocketOptions::default(),
            preamble: None,
            tls: None,
            unused_tls: None,
            declines_tls: false,
            log: <_>::default(),
        }
    }
}
