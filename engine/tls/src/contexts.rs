//! The TLS of a whole configuration.

use std::sync::Arc;
use std::time::Duration;

use ringway_config::{
    Backend, Config, ConnectTls, Environment, Frontend, Invalid, Mode, Problems, Protocol,
};

use crate::accept::Resumption;
use crate::files::Files;
use crate::{Acceptor, Connector};

type Acceptors = Vec<Option<Arc<Acceptor>>>;
type Connectors = Vec<Option<Arc<Connector>>>;

/// Its lists are parallel to those of the configuration. One without TLS has empty ones.
/// A copy is cheap.
#[derive(Clone, Debug, Default)]
pub struct Contexts {
    binds: Arc<[Vec<Option<Arc<Acceptor>>>]>,
    servers: imbl::Vector<Arc<[Option<Arc<Connector>>]>>,
    /// By `peers` section: for its bind, and for each peer.
    peers: Arc<[(Acceptors, Connectors)]>,
    /// `None` for settings whose error has been recorded.
    connectors: imbl::HashMap<ConnectTls, Option<Arc<Connector>>>,
    /// Made for the first bind that needs it, with the size and the lifetime that it was made for.
    resumption: Option<(Arc<Resumption>, (u32, Duration))>,
}

impl Contexts {
    /// Reads every file that `config` names for TLS. Blocks. The result is whole, and fit for use,
    /// only if no error was recorded. Clients can resume the sessions that they had with `previous`.
    pub fn load(
        config: &Config,
        host: &dyn Environment,
        previous: Option<&Self>,
        problems: &mut Problems,
    ) -> Self {
        let global = &config.global.tls;
        let resumption = previous.and_then(|previous| previous.resumption.clone());
        let resumption =
            resumption.filter(|(_, made)| *made == (global.cache_blocks, global.lifetime));
        let mut contexts = Self { resumption, ..Self::default() };
        let mut loader =
            Loader { files: Files::new(global, host, problems), contexts: &mut contexts };
        let binds = config.frontends.iter().map(|frontend| loader.binds(frontend)).collect();
        let servers =
            config.backends.iter().map(|backend| loader.servers(backend).into()).collect();
        let peers = config.peers.iter().map(|peers| match peers.disabled {
            true => <_>::default(),
            false => (loader.binds(&peers.frontend), loader.servers(&peers.backend)),
        });
        Self { binds, servers, peers: peers.collect(), ..contexts }
    }

    /// Follows a change of the backend at `index`, which may be new. Settings that some server
    /// already has need no file.
    pub fn load_backend(
        &mut self,
        config: &Config,
        index: usize,
        host: &dyn Environment,
        problems: &mut Problems,
    ) {
        let files = Files::new(&config.global.tls, host, problems);
        let servers = Loader { files, contexts: self }.servers(&config.backends[index]).into();
        match self.servers.get_mut(index) {
            Some(slot) => *slot = servers,
            None => self.servers.push_back(servers),
        }
    }

    /// Seeds the random generator if anything will use it. That takes tens of milliseconds, which
    /// the first handshake would otherwise take from a data core.
    pub fn warm_up(&self) {
        if self.binds.iter().any(|all| !all.is_empty())
            || self.servers.iter().any(|all| !all.is_empty())
        {
            // A failure shows in each handshake.
            let _ = aws_lc_rs::rand::fill(&mut [0]);
        }
    }

    #[inline]
    pub fn acceptor(&self, frontend: usize, bind: usize) -> Option<&Arc<Acceptor>> {
        self.binds.get(frontend)?.get(bind)?.as_ref()
    }

    pub fn peers_acceptor(&self, section: usize) -> Option<&Arc<Acceptor>> {
        self.peers.get(section)?.0.first()?.as_ref()
    }

    pub fn peer_connector(&self, section: usize, peer: usize) -> Option<&Arc<Connector>> {
        self.peers.get(section)?.1.get(peer)?.as_ref()
    }

    /// Of a server whose traffic or checks use TLS.
    #[inline]
    pub fn connector(&self, backend: usize, server: usize) -> Option<&Arc<Connector>> {
        self.servers.get(backend)?.get(server)?.as_ref()
    }
}

struct Loader<'a> {
    files: Files<'a>,
    contexts: &'a mut Contexts,
}

impl Loader<'_> {
    fn binds(&mut self, frontend: &Frontend) -> Vec<Option<Arc<Acceptor>>> {
        if frontend.disabled || frontend.binds.iter().all(|bind| bind.tls.is_none()) {
            return Vec::new();
        }
        let mut load = |bind: &ringway_config::Bind| {
            let settings = bind.tls.as_ref()?;
            if self.contexts.resumption.is_none() {
                let size = (self.files.global.cache_blocks, self.files.global.lifetime);
                let made = Resumption::new(self.files.global).map_err(|error| {
                    Invalid::new(format!("cannot make ticket keys: {error}")).at(settings.span.0)
                });
                self.contexts.resumption =
                    self.files.problems.check(made).map(|made| (made.into(), size));
            }
            let alpn: &[&str] = match (frontend.mode, bind.mux.protocol) {
                (Mode::Tcp, _) => &[],
                (_, Some(Protocol::Http1)) => &["http/1.1"],
                (_, Some(Protocol::Http2)) => &["h2"],
                _ => &["h2", "http/1.1"],
            };
            Acceptor::load(settings, alpn, &self.contexts.resumption.as_ref()?.0, &mut self.files)
                .map(Arc::new)
        };
        frontend.binds.iter().map(&mut load).collect()
    }

    fn servers(&mut self, backend: &Backend) -> Vec<Option<Arc<Connector>>> {
        if backend.servers.iter().all(|server| server.tls.is_none()) {
            return Vec::new();
        }
        let mut connectors: Vec<Option<Arc<Connector>>> = Vec::new();
        let mut previous = None;
        for server in &backend.servers {
            let is_same = previous.zip(server.tls.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(a, b));
            previous = server
                .tls
                .as_ref()
                .filter(|tls| tls.enabled || tls.check == Some(true) || tls.is_scripted);
            connectors.push(match previous {
                Some(_) if is_same => connectors.last().cloned().flatten(),
                Some(tls) => self
                    .contexts
                    .connectors
                    .entry(tls.settings.clone())
                    .or_insert_with(|| {
                        let loaded = Connector::load(&tls.settings, tls.span.0, &mut self.files);
                        self.files.problems.check(loaded).map(Arc::new)
                    })
                    .clone(),
                None => None,
            });
        }
        connectors
    }
}
