//! The client side of a core: its frontends, and the connections that they accept.

mod accept;
mod establish;
mod session;
mod spread;

use std::cell::OnceCell;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{self as config, ConnectionMode, FrontendTimeouts, Mode};
use ringway_protocols::h1::Limits;
use ringway_rules::SessionState;
use ringway_runtime::{Socket, spawn};

use crate::backend::Backend;
use crate::core::Core;
use crate::generation::Generation;
use crate::lease::{Gate, Permit};
use crate::log::Logger;
use crate::mux;
use crate::stats::Counts;
use crate::transport::Transport;

pub use accept::accept;
pub use session::Session;
use spread::Spread;

/// One core's listeners, parallel to [`Generation::listeners`].
pub struct Listeners {
    all: Vec<Rc<Listener>>,
    pub logger: Rc<Logger>,
}

impl Listeners {
    pub fn new(core: &Rc<Core>, generation: &Arc<Generation>) -> Self {
        let global = Gate::new(&generation.gate, core);
        let backends: Rc<[_]> = generation.backends.iter().map(|_| OnceCell::new()).collect();
        let logger = Logger::new(core);
        let frontends: Vec<_> = (0..generation.frontends.len())
            .map(|index| Rc::new(Frontend::new(core, generation, index, &backends, &logger)))
            .collect();
        let listeners = generation.listeners.iter().enumerate().map(|(index, shared)| {
            let frontend = frontends[shared.frontend].clone();
            let own = shared.gate.as_ref().map(|gate| Gate::new(gate, core));
            let gates = own.into_iter().chain(frontend.gate.clone()).chain([global.clone()]);
            let bind = &generation.config.frontends[shared.frontend].binds[shared.bind];
            Rc::new(Listener {
                index,
                position: (shared.bind as u32, shared.address as u32),
                gates: gates.collect(),
                spread: Spread::new(
                    generation.config.global.tune.multi_queue,
                    shared.cores.clone(),
                ),
                mss: bind.mss,
                is_plain_http: frontend.is_http
                    && bind.mux.protocol != Some(config::Protocol::Http2)
                    && !frontend.screens_connections
                    && !bind.accept_proxy
                    && bind.tls.is_none(),
                has_tls: bind.tls.is_some(),
                frontend,
            })
        });
        Self { all: listeners.collect(), logger }
    }

    pub fn get(&self, index: usize) -> &Rc<Listener> {
        &self.all[index]
    }
}

/// One address of one `bind`.
pub struct Listener {
    index: usize,
    /// Its `bind` in the frontend, and its address in the `bind`.
    position: (u32, u32),
    frontend: Rc<Frontend>,
    gates: Rc<[Rc<Gate>]>,
    spread: Spread,
    mss: Option<i32>,
    /// Whether nothing comes before a connection's first HTTP/1 request.
    is_plain_http: bool,
    has_tls: bool,
}

impl Listener {
    /// Serves a connection that another core accepted.
    pub fn adopt(&self, fd: OwnedFd, peer: Option<SocketAddr>) {
        self.serve(fd, peer, Permit::adopt(&self.gates));
    }

    /// The connection is already counted among this core's.
    fn serve(&self, fd: OwnedFd, peer: Option<SocketAddr>, permit: Permit) {
        let session =
            Session::new(self.frontend.clone(), SessionState::new(peer, self.position), permit);
        let client = mux::h1::Connection::new(Transport::new(Socket::new(fd)));
        if self.is_plain_http {
            spawn(mux::h1::serve(session, client, None));
        } else {
            // In a task, so that a panic in a rule costs no more than this connection.
            spawn(establish::establish(session, client));
        }
    }
}

/// A frontend, with the settings that each request reads copied close together.
pub struct Frontend {
    pub core: Rc<Core>,
    pub counts: Counts,
    pub timeouts: FrontendTimeouts,
    pub limits: Limits,
    pub connection_mode: ConnectionMode,
    pub is_http: bool,
    /// Whether rules, or a log line, come before a connection's first stream.
    pub screens_connections: bool,
    /// Whether rules run on its requests, or on those of its default backend.
    pub has_request_rules: bool,
    pub has_response_rules: bool,
    pub logs_streams: bool,
    pub drops_trailers: bool,
    pub default_backend: Option<usize>,
    pub logger: Rc<Logger>,
    /// Each is made when it first gets traffic here, so thousands cost little on a large host.
    backends: Rc<[OnceCell<Rc<Backend>>]>,
    gate: Option<Rc<Gate>>,
    pub generation: Arc<Generation>,
    pub index: usize,
}

impl Frontend {
    fn new(
        core: &Rc<Core>,
        generation: &Arc<Generation>,
        index: usize,
        backends: &Rc<[OnceCell<Rc<Backend>>]>,
        logger: &Rc<Logger>,
    ) -> Self {
        let (config, shared) = (&generation.config.frontends[index], &generation.frontends[index]);
        let backend = config.default_backend.map(|index| &generation.config.backends[index]);
        let http_backend = backend.filter(|backend| backend.mode == Mode::Http);
        let mut timeouts = config.timeouts;
        if let (Mode::Tcp, Some(backend)) = (config.mode, http_backend) {
            timeouts.http_request = backend.timeouts.http_request;
            timeouts.http_keep_alive = backend.timeouts.http_keep_alive;
        }
        let (rules, backend_rules) =
            (&generation.program.frontends[index], &generation.program.backends);
        let logs_on_accept = rules.log.as_ref().map(|log| log.on_accept);
        let tune = &generation.config.global.tune;
        Self {
            core: core.clone(),
            counts: core.counts_for(shared.row),
            timeouts,
            limits: Limits { max_head_bytes: tune.bufsize, max_fields: tune.max_headers },
            connection_mode: config.connection_mode,
            is_http: config.mode == Mode::Http,
            screens_connections: rules.has_connection_rules || logs_on_accept == Some(true),
            has_request_rules: rules.has_request_rules
                || (config.mode == Mode::Tcp && http_backend.is_some())
                || config
                    .default_backend
                    .is_some_and(|backend| backend_rules[backend].has_request_rules),
            has_response_rules: rules.has_response_rules,
            logs_streams: logs_on_accept == Some(false),
            drops_trailers: config.drop_response_trailers,
            default_backend: config.default_backend,
            logger: logger.clone(),
            backends: backends.clone(),
            gate: shared.gate.as_ref().map(|gate| Gate::new(gate, core)),
            generation: generation.clone(),
            index,
        }
    }

    pub fn config(&self) -> &config::Frontend {
        &self.generation.config.frontends[self.index]
    }

    #[inline]
    pub fn backend(&self, index: usize) -> &Rc<Backend> {
        self.backends[index].get_or_init(|| Backend::new(&self.core, &self.generation, index))
    }
}
