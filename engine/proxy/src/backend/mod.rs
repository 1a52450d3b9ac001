//! The server side of a core: choosing a server, waiting for one, and reaching it.

mod balance;
mod connect;
mod pool;
mod shared;

use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use ringway_config::{self as config, BackendTimeouts, ConnectionMode, HttpReuse};
use ringway_runtime::{now, poll_deadline, until};

use crate::core::Core;
use crate::generation::Generation;
use crate::lease::{self, Lease, Line, Place, Scarce};
use crate::mux::Endpoint;
use crate::stats::{Counts, Stat};
use crate::stream::Failure;

use balance::Balancer;
pub use connect::connect;
use pool::Pool;
pub use pool::{PrivatePool, Upstream};
pub use shared::SharedBackend;

/// A backend, with the settings that each request reads copied close together.
pub struct Backend {
    pub counts: Counts,
    pub timeouts: BackendTimeouts,
    pub connection_mode: ConnectionMode,
    pub aborts_on_close: bool,
    reuse: HttpReuse,
    servers: Box<[Server]>,
    balancer: Rc<Balancer>,
    line: Line,
    core: Rc<Core>,
    generation: Arc<Generation>,
    index: usize,
}

struct Server {
    counts: Counts,
    slots: Option<Rc<Lease>>,
    pool: Rc<Pool>,
    /// Whether its address depends on the client's, so that its connections cannot be shared.
    follows_client: bool,
}

impl Backend {
    pub fn new(core: &Rc<Core>, generation: &Arc<Generation>, index: usize) -> Rc<Self> {
        let (config, shared) = (&generation.config.backends[index], &generation.backends[index]);
        let servers = config.servers.iter().zip(&shared.servers).map(|(config, shared)| Server {
            counts: core.counts_for(shared.row),
            slots: shared.slots.as_ref().map(|budget| Lease::new(budget, core)),
            pool: Pool::new(core, config, shared),
            follows_client: config.follows_client(),
        });
        Rc::new(Self {
            counts: core.counts_for(shared.row),
            timeouts: config.timeouts,
            connection_mode: config.connection_mode,
            aborts_on_close: config.aborts_on_close(),
            reuse: config.http_reuse,
            servers: servers.collect(),
            balancer: Balancer::new(core, config.balance, shared),
            line: Line::new(&shared.line),
            core: core.clone(),
            generation: generation.clone(),
            index,
        })
    }

    pub fn config(&self) -> &config::Backend {
        &self.generation.config.backends[self.index]
    }

    /// Chooses a server, one other than `avoid` if it can. Waits while all are at their `maxconn`.
    #[inline]
    pub async fn assign(
        self: &Rc<Self>,
        client: &impl Endpoint,
        avoid: Option<usize>,
    ) -> Result<Assignment, Failure> {
        let chosen = self.line.shared.is_empty().then(|| self.choose(avoid)).flatten();
        let server = match chosen {
            Some(server) => server,
            None if self.balancer.usable() == 0 => return Err(Failure::NoServer),
            None => self.queue(client).await?,
        };
        self.balancer.begin(server);
        self.servers[server].counts.begin();
        Ok(Assignment { backend: self.clone(), server })
    }

    #[inline]
    fn choose(&self, avoid: Option<usize>) -> Option<usize> {
        let slots = |server: usize| self.servers[server].slots.as_ref();
        loop {
            let has_room = |server| slots(server).is_none_or(|slots| slots.has_room());
            let server = self.balancer.choose(avoid, has_room)?;
            // This fails only if another core has just taken the last slot.
            if slots(server).is_none_or(|slots| slots.take()) {
                return Some(server);
            }
        }
    }

    async fn queue(self: &Rc<Self>, client: &impl Endpoint) -> Result<usize, Failure> {
        let deadline = now().after(self.timeouts.queue.or(self.timeouts.connect));
        let place = Place::join(self.clone());
        let _queued = self.counts.hold(Stat::Queued);
        until(|| {
            self.check_client(client)?;
            if let Poll::Ready(server) = place.poll() {
                return Poll::Ready(Ok(server));
            }
            poll_deadline(deadline).map(|()| Err(Failure::QueueTimeout))
        })
        .await
    }

    /// Fails if the client has given up while it waits for a server, and watches it if not.
    fn check_client(&self, client: &impl Endpoint) -> Result<(), Failure> {
        match client.poll_closed() {
            Poll::Ready(Err(_)) => Err(Failure::ClientAborted),
            Poll::Ready(Ok(())) if self.aborts_on_close => Err(Failure::ClientLeft),
            _ => Ok(()),
        }
    }
}

impl Scarce for Backend {
    fn core(&self) -> &Core {
        &self.core
    }

    fn line(&self) -> &Line {
        &self.line
    }

    fn try_take(&self) -> Option<usize> {
        self.choose(None)
    }

    #[inline]
    fn put_back(&self, server: usize) {
        if let Some(slots) = &self.servers[server].slots {
            slots.give();
        }
    }
}

/// A stream's claim on a server, which counts towards its load and `maxconn` until it is dropped.
pub struct Assignment {
    backend: Rc<Backend>,
    server: usize,
}

impl Assignment {
    #[inline]
    pub fn counts(&self) -> &Counts {
        &self.server().counts
    }

    /// Counts an event for the server and for its backend.
    #[inline]
    pub fn count(&self, stat: Stat) {
        self.counts().increment(stat);
        self.backend.counts.increment(stat);
    }

    #[inline]
    fn server(&self) -> &Server {
        &self.backend.servers[self.server]
    }
}

impl Drop for Assignment {
    #[inline]
    fn drop(&mut self) {
        self.counts().decrement(Stat::Active);
        self.backend.balancer.end(self.server);
        if self.server().slots.is_some() {
            lease::release(&*self.backend, self.server);
        }
    }
}
