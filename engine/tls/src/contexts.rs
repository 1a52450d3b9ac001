//! The TLS of a whole configuration.

use std::sync::Arc;
use std::time::Duration;

use ringway_config::{
    Backend, CertificateSource, Config, ConnectTls, Environment, Frontend, Invalid, Mode, Problems,
    Protocol, TlsFile,
};

use crate::accept::Resumption;
use crate::acme::Challenges;
use crate::files::{Files, is_named};
use crate::store::explain;
use crate::{Acceptor, Amendment, Connector, Store};

type Acceptors = Vec<Option<Arc<Acceptor>>>;
type Connectors = Vec<Option<Arc<Connector>>>;

/// Its lists are parallel to those of the configuration. One without TLS has empty ones.
/// A copy is cheap.
#[derive(Clone, Debug, Default)]
pub struct Contexts {
    store: Arc<Store>,
    /// Set if the configuration uses ACME. An order that is under way outlasts a reload.
    challenges: Option<Arc<Challenges>>,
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
        let challenges = previous.and_then(|previous| previous.challenges.clone());
        let challenges = (!config.acme.is_empty()).then(|| challenges.unwrap_or_default());
        let mut contexts = Self { resumption, challenges, ..Self::default() };
        let mut store = previous.map(|previous| previous.store.successor()).unwrap_or_default();
        let mut files = Files::new(global, Some(host), &mut store, problems);
        files.previous = previous.map(|previous| &*previous.store);
        for folder in &global.chain_folders {
            let outcome = files.chains(folder).map_err(|invalid| invalid.at(folder.span));
            files.problems.check(outcome);
        }
        for source in config.certificates.values() {
            let outcome = files.identity(source).map_err(|invalid| invalid.at(source.span.0));
            files.problems.check(outcome);
        }
        let mut loader = Loader { files, contexts: &mut contexts };
        let binds = config.frontends.iter().map(|frontend| loader.binds(frontend)).collect();
        let servers =
            config.backends.iter().map(|backend| loader.servers(backend).into()).collect();
        let peers = config.peers.iter().map(|peers| match peers.disabled {
            true => <_>::default(),
            false => (loader.binds(&peers.frontend), loader.servers(&peers.backend)),
        });
        let peers = peers.collect();
        Self { store: store.into(), binds, servers, peers, ..contexts }
    }

    /// Adds the certificate that a rule verifies tokens with. It needs no private key.
    pub fn load_for_tokens(
        &mut self,
        config: &Config,
        file: &TlsFile,
        host: &dyn Environment,
        problems: &mut Problems,
    ) {
        let source = CertificateSource { jwt: true, ..CertificateSource::of(file) };
        let store = Arc::make_mut(&mut self.store);
        let outcome = Files::new(&config.global.tls, Some(host), store, problems).identity(&source);
        problems.check(outcome.map_err(|invalid| invalid.at(file.span)));
    }

    #[inline]
    pub fn challenges(&self) -> Option<&Arc<Challenges>> {
        self.challenges.as_ref()
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.store
    }

    /// These contexts with a change of their store. It reads no file, but may take a while.
    pub fn amend(&self, config: &Config, amendment: &Amendment) -> Result<Self, String> {
        self.check_unused(config, amendment)?;
        let (mut next, mut store) = (self.clone(), Store::clone(&self.store));
        let mut problems = Problems::default();
        let mut files = Files::new(&config.global.tls, None, &mut store, &mut problems);
        files.amend(amendment)?;
        let (name, file) = match amendment {
            Amendment::Certificate { name, .. } => (Some(name), None),
            Amendment::Bundle { name, .. } => (Some(name), Some(&**name)),
            Amendment::TicketKeys { name, .. } => (None, Some(&**name)),
            _ => (None, None),
        };
        next.connectors
            .retain(|settings, _| name.is_none_or(|name| !connects_with(settings, name)));
        let servers_change = next.connectors.len() < self.connectors.len();
        let mut loader = Loader { files, contexts: &mut next };
        let binds = self.binds.iter().map(|all| loader.follow(all, file)).collect();
        let peers = self.peers.iter().zip(config.peers.iter()).map(|((binds, servers), peers)| {
            let servers =
                if servers.is_empty() { Vec::new() } else { loader.servers(&peers.backend) };
            (loader.follow(binds, file), servers)
        });
        let peers = peers.collect();
        let servers = match servers_change {
            true => config.backends.iter().map(|backend| loader.servers(backend).into()).collect(),
            false => self.servers.clone(),
        };
        match problems.errors.into_iter().next() {
            Some(problem) => Err(explain(problem.invalid)),
            None => Ok(Self { store: store.into(), binds, servers, peers, ..next }),
        }
    }

    /// Whether a bind, a server, ACME or tokens use the file of this name.
    pub fn is_used(&self, config: &Config, name: &str) -> bool {
        let peers = config.peers.iter().map(|peers| &peers.backend);
        let backends = config.backends.iter().map(|backend| &**backend).chain(peers);
        let servers = backends.flat_map(|backend| &backend.servers).filter(|own| !own.is_deleted);
        let binds = self.binds.iter().chain(self.peers.iter().map(|(binds, _)| binds));
        self.store.certificate(name).is_some_and(|own| own.source.jwt || own.source.acme.is_some())
            || self.store.is_listed(name)
            || binds.flatten().flatten().any(|acceptor| acceptor.names(name))
            || servers.flat_map(|own| &own.tls).any(|tls| connects_with(&tls.settings, name))
    }

    fn check_unused(&self, config: &Config, amendment: &Amendment) -> Result<(), String> {
        match amendment {
            Amendment::Certificate { name, .. } | Amendment::Bundle { name, .. }
                if amendment.deletes() && self.is_used(config, name) =>
            {
                Err(format!("'{name}' is in use and can't be deleted!"))
            }
            Amendment::RemoveLine { certificate, .. } => {
                let Some(entry) = self.store.find_line(amendment) else { return Ok(()) };
                let frontends = config.frontends.iter().zip(self.binds.iter());
                let users: String = frontends
                    .filter(|(_, binds)| binds.iter().flatten().any(|own| own.falls_back_on(entry)))
                    .map(|(frontend, _)| format!("\n\t- '{}'", frontend.name))
                    .collect();
                users.is_empty().then_some(()).ok_or(format!(
                    "certificate '{certificate}' cannot be deleted, it is used as default \
                     certificate by the following frontends:{users}"
                ))
            }
            _ => Ok(()),
        }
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
        let mut store = Store::clone(&self.store);
        let files = Files::new(&config.global.tls, Some(host), &mut store, problems);
        let known = self.connectors.len();
        let servers = Loader { files, contexts: self }.servers(&config.backends[index]).into();
        if self.connectors.len() > known {
            self.store = store.into();
        }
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

fn connects_with(settings: &ConnectTls, name: &str) -> bool {
    let files = [&settings.certificate, &settings.options.ca_file, &settings.options.crl_file];
    files.into_iter().any(|file| is_named(file, name))
}

struct Loader<'a> {
    files: Files<'a>,
    contexts: &'a mut Contexts,
}

impl Loader<'_> {
    fn binds(&mut self, frontend: &Frontend) -> Vec<Option<Arc<Acceptor>>> {
        if frontend.disabled || frontend.binds.iter().all(|bind| bind.tls.is_none()) {
            if let Some(line) = frontend.certificates.first().filter(|_| !frontend.disabled) {
                let invalid = Invalid::new("this frontend has `ssl-f-use`, but no bind with `ssl`");
                self.files.problems.warn(invalid.at(line.source.span.0));
            }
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
                (Mode::Tcp | Mode::Udp | Mode::Log, _) => &[],
                (_, Some(Protocol::Http1)) => &["http/1.1"],
                (_, Some(Protocol::Http2)) => &["h2"],
                _ => &["h2", "http/1.1"],
            };
            let resumption = &self.contexts.resumption.as_ref()?.0;
            let loaded = Acceptor::load((frontend, settings), alpn, resumption, &mut self.files);
            let mut acceptor = self.files.problems.check(loaded)?;
            acceptor.challenges = self.contexts.challenges.clone();
            Some(Arc::new(acceptor))
        };
        frontend.binds.iter().map(&mut load).collect()
    }

    fn follow(&mut self, binds: &Acceptors, file: Option<&str>) -> Acceptors {
        let mut follow = |acceptor: &Arc<Acceptor>| {
            let next = acceptor.follow(file, &mut self.files);
            self.files.problems.check(next)
        };
        binds.iter().map(|bind| follow(bind.as_ref()?)).collect()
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
