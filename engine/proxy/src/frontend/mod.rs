//! The client side of a core: its frontends, and the connections that they accept.

mod accept;
mod session;
mod spread;

use std::cell::OnceCell;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{self as config, ConnectionMode, FrontendTimeouts, Mode};
use ringway_protocols::h1::Limits;
use ringway_runtime::{Socket, spawn};

use crate::backend::Backend;
use crate::core::Core;
use crate::generation::Generation;
use crate::lease::{Gate, Permit};
use crate::stats::Counts;
use crate::{mux, stream};

pub use accept::accept;
pub use session::Session;
use spread::Spread;

/// One core's listeners, parallel to [`Generation::listeners`].
pub struct Listeners(Vec<Rc<Listener>>);

impl Listeners {
    pub fn new(core: &Rc<Core>, generation: &Arc<Generation>) -> Self {
        let global = Gate::new(&generation.gate, core);
        let backends: Rc<[_]> = generation.backends.iter().map(|_| OnceCell::new()).collect();
        let frontends: Vec<_> = (0..generation.frontends.len())
            .map(|index| Rc::new(Frontend::new(core, generation, index, &backends)))
            .collect();
        let listeners = generation.listeners.iter().enumerate().map(|(index, shared)| {
            let frontend = frontends[shared.frontend].clone();
            let own = shared.gate.as_ref().map(|gate| Gate::new(gate, core));
            let gates = own.into_iter().chain(frontend.gate.clone()).chain([global.clone()]);
            Rc::new(Listener {
                index,
                gates: gates.collect(),
                spread: Spread::new(
                    generation.config.global.tune.multi_queue,
                    shared.cores.clone(),
                ),
                mss: frontend.config().binds[shared.bind].mss,
                frontend,
            })
        });
        Self(listeners.collect())
    }

    pub fn get(&self, index: usize) -> &Rc<Listener> {
        &self.0[index]
    }
}

/// One address of one `bind`.
pub struct Listener {
    index: usize,
    frontend: Rc<Frontend>,
    gates: Rc<[Rc<Gate>]>,
    spread: Spread,
    mss: Option<i32>,
}

impl Listener {
    /// Serves a connection that another core accepted.
    pub fn adopt(&self, fd: OwnedFd) {
        self.serve(fd, Permit::adopt(&self.gates));
    }

    /// The connection is already counted among this core's.
    fn serve(&self, fd: OwnedFd, permit: Permit) {
        let session = Session::new(self.frontend.clone(), permit);
        let client = mux::h1::Connection::new(Socket::new(fd));
        if self.frontend.is_http {
            spawn(mux::h1::serve(session, client));
        } else {
            spawn(stream::tcp(session, client));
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
    /// A TCP frontend whose backend is in HTTP mode counts as HTTP.
    is_http: bool,
    default_backend: Option<usize>,
    /// Each is made when it first gets traffic here, so thousands cost little on a large host.
    backends: Rc<[OnceCell<Rc<Backend>>]>,
    gate: Option<Rc<Gate>>,
    generation: Arc<Generation>,
    index: usize,
}

impl Frontend {
    fn new(
        core: &Rc<Core>,
        generation: &Arc<Generation>,
        index: usize,
        backends: &Rc<[OnceCell<Rc<Backend>>]>,
    ) -> Self {
        let (config, shared) = (&generation.config.frontends[index], &generation.frontends[index]);
        let backend = config.default_backend.map(|index| &generation.config.backends[index]);
        let http_backend = backend.filter(|backend| backend.mode == Mode::Http);
        let mut timeouts = config.timeouts;
        if let (Mode::Tcp, Some(backend)) = (config.mode, http_backend) {
            timeouts.http_request = backend.timeouts.http_request;
            timeouts.http_keep_alive = backend.timeouts.http_keep_alive;
        }
        let tune = &generation.config.global.tune;
        Self {
            core: core.clone(),
            counts: core.counts_for(shared.row),
            timeouts,
            limits: Limits { max_head_bytes: tune.bufsize, max_fields: tune.max_headers },
            connection_mode: config.connection_mode,
            is_http: config.mode == Mode::Http || http_backend.is_some(),
            default_backend: config.default_backend,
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
    pub fn default_backend(&self) -> Option<&Rc<Backend>> {
        let index = self.default_backend?;
        Some(self.backends[index].get_or_init(|| Backend::new(&self.core, &self.generation, index)))
    }
}
