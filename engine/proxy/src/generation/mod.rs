//! A loaded configuration, joined to the state that the cores share for it.

mod plan;
mod rows;

use std::fmt;
use std::sync::Arc;

use ringway_config::{Address, Config};
use ringway_rules::Program;
use socket2::Socket;

use crate::backend::SharedBackend;
use crate::counters::{Kind, Row};
use crate::lease::SharedGate;
use crate::net::Namespaces;
use crate::transport::SharedTlsLimits;

pub use plan::{Next, Planner};
pub(crate) use rows::{RowSource, relabel};

/// Immutable, and cheap to copy. Its lists of frontends and backends are parallel to those of `config`.
#[derive(Clone)]
pub struct Generation {
    /// Counted from 1. Every reload and every edit makes a new one.
    pub number: u64,
    pub config: Arc<Config>,
    pub program: Program,
    /// The global `maxconn`, as the files or the limit on descriptors give it.
    pub maxconn: u32,
    pub frontends: Arc<[SharedFrontend]>,
    pub backends: imbl::Vector<Arc<SharedBackend>>,
    pub listeners: Arc<[SharedListener]>,
    /// Parallel to those of `config`.
    pub tables: Arc<[Arc<ringway_tables::Table>]>,
    pub caches: Arc<[Arc<ringway_content::cache::Store>]>,
    pub(crate) gate: Arc<SharedGate>,
    pub(crate) guids: imbl::HashSet<String>,
    pub(crate) namespaces: Arc<Namespaces>,
    pub(crate) tls_limits: Arc<SharedTlsLimits>,
}

pub struct SharedFrontend {
    pub state: Arc<FrontendState>,
    pub row: Row,
}

/// The same for as long as there is a frontend of one name and mode.
pub struct FrontendState {
    pub id: u64,
    /// Of a `log-forward` section: whether its senders are to wait for a target that is behind.
    pub is_pressed: std::sync::atomic::AtomicBool,
    pub(crate) pace: crate::frontend::Pace,
    pub(crate) gate: Arc<SharedGate>,
}

/// One address of one `bind`.
pub struct SharedListener {
    pub state: Arc<ListenerState>,
    pub frontend: usize,
    /// The index of the `bind` in the frontend, and of the address in the `bind`.
    pub position: (usize, usize),
    /// With the real port, where the configuration said 0.
    pub address: Address,
    /// Only with `option socket-stats`.
    pub row: Option<Row>,
    /// The cores that may serve its connections.
    pub cores: Arc<[usize]>,
}

/// The same for as long as a frontend listens on one address.
pub struct ListenerState {
    pub id: u64,
    pub(crate) key: String,
    pub(crate) frontend: Arc<FrontendState>,
    pub(crate) gate: Arc<SharedGate>,
    #[cfg(feature = "http3")]
    pub(crate) relay: std::sync::OnceLock<Arc<crate::frontend::Relay>>,
}

#[derive(Clone)]
pub(crate) enum Way {
    Socket(Arc<Socket>),
    /// A UDP socket, and its number among those of its address.
    Datagrams(Arc<Socket>, u16),
    /// One of the connections of a `bind` at `rhttp@`, by its number.
    Dial(u32),
}

/// One way in for connections, and who takes them.
#[derive(Clone)]
pub(crate) struct Entrance {
    /// The ID of its [`ListenerState`], and the index of its frontend.
    pub listener: u64,
    pub frontend: usize,
    pub way: Way,
    pub backlog: i32,
    pub cores: Vec<usize>,
}

impl Entrance {
    /// Where its socket lies in memory, if that is one to accept from. It tells sockets apart.
    pub fn socket_address(&self) -> Option<usize> {
        match &self.way {
            Way::Socket(socket) => Some(Arc::as_ptr(socket).addr()),
            Way::Datagrams(..) | Way::Dial(_) => None,
        }
    }
}

/// Something that has counts. Displays as its kind and its names, such as `server web/a`.
#[derive(Clone, Copy)]
pub struct Counted<'a> {
    pub kind: Kind,
    pub proxy: &'a str,
    /// Of a server or a listener; empty for a proxy.
    pub name: &'a str,
    pub guid: Option<&'a str>,
}

impl Generation {
    /// Shows `visit` each frontend, each listener that has a row, and then each backend with its servers.
    pub fn visit_rows(&self, mut visit: impl FnMut(Counted, &Row)) {
        for (config, shared) in self.config.frontends.iter().zip(self.frontends.iter()) {
            let guid = config.guid.as_ref().map(|word| word.text.as_str());
            visit(
                Counted { kind: Kind::Frontend, proxy: &config.name, name: "", guid },
                &shared.row,
            );
        }
        for listener in self.listeners.iter() {
            let Some(row) = &listener.row else { continue };
            let (frontend, (bind, address)) =
                (&self.config.frontends[listener.frontend], listener.position);
            let (name, guid) = (&listener.address.to_string(), frontend.binds[bind].guid(address));
            visit(
                Counted {
                    kind: Kind::Listener,
                    proxy: &frontend.name,
                    name,
                    guid: guid.as_deref(),
                },
                row,
            );
        }
        self.backends.iter().for_each(|backend| visit_backend(backend, &mut visit));
    }

    /// The limit on client connections that is in force.
    pub fn current_maxconn(&self) -> u32 {
        self.config.global.lowered_maxconn.map_or(self.maxconn, |lowered| lowered.min(self.maxconn))
    }

    pub fn max_pipes(&self) -> u32 {
        self.config.global.pipes.most.unwrap_or(self.maxconn.div_ceil(4))
    }

    /// Whether this process has opened every network namespace that the servers of `config` name.
    pub fn has_namespaces_of(&self, config: &Config) -> bool {
        let mut servers = config.backends.iter().flat_map(|backend| &backend.servers);
        servers.all(|server| self.namespaces.suits(&server.socket))
    }
}

pub(crate) fn visit_backend(backend: &SharedBackend, visit: &mut impl FnMut(Counted, &Row)) {
    let config = &backend.config;
    if config.is_deleted {
        return;
    }
    let (proxy, guid) = (&config.name, config.guid.as_ref().map(|word| word.text.as_str()));
    visit(Counted { kind: Kind::Backend, proxy, name: "", guid }, &backend.row);
    for (server, shared) in
        config.servers.iter().zip(&backend.servers).filter(|(server, _)| !server.is_deleted)
    {
        let guid = server.guid.as_ref().map(|word| word.text.as_str());
        visit(Counted { kind: Kind::Server, proxy, name: &server.name, guid }, &shared.row);
    }
}

impl fmt::Display for Counted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Frontend => write!(f, "frontend {}", self.proxy),
            Kind::Listener => write!(f, "listener {}/{}", self.proxy, self.name),
            Kind::Backend => write!(f, "backend {}", self.proxy),
            Kind::Server => write!(f, "server {}/{}", self.proxy, self.name),
        }
    }
}
