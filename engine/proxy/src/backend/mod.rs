//! The server side of a core: choosing a server, waiting for one, and reaching it.

mod balance;
mod connect;
mod establish;
mod key;
mod multiplexed;
mod opening;
mod pool;
mod protocol;
mod shared;
mod tls;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::{self as config, BackendTimeouts, ConnectionMode, HttpReuse};
use ringway_rules::{Timeout, Transaction};
use ringway_runtime::{Instant, now, poll_deadline, until, yield_now};

use crate::core::{Core, SETTLE_DELAY};
use crate::counters::Counts;
use crate::generation::Generation;
use crate::lease::{self, Gate, Line, Place, Scarce};
use crate::mux::Endpoint;
use crate::stats::Stat;
use crate::stream::Failure;

use balance::Balancer;
pub use connect::{Needs, connect};
pub use key::Key;
pub use pool::{Pool, PrivatePool, Standing, Upstream};
pub use shared::{ServerState, SharedBackend, SharedServer};

/// About how many servers [`review`] deals with before it lets requests go on.
const REVIEWED_PER_TURN: usize = 256;

/// A backend, with the settings that each request reads copied close together.
pub struct Backend {
    pub counts: Counts,
    pub timeouts: BackendTimeouts,
    pub connection_mode: ConnectionMode,
    pub aborts_on_close: bool,
    /// False with `retry-on none`.
    pub retries_anything: bool,
    pub has_response_rules: bool,
    pub drops_trailers: bool,
    /// Whether `http-send-name-header` or `option http-pretend-keepalive` is set.
    pub edits_late: bool,
    reuse: HttpReuse,
    servers: Box<[Server]>,
    balancer: Rc<Balancer>,
    line: Line,
    core: Rc<Core>,
    shared: Arc<SharedBackend>,
}

struct Server {
    counts: Counts,
    /// `maxconn`.
    slots: Option<Rc<Gate>>,
    pool: Rc<Pool>,
    /// Whether its connections have a [`Key`].
    has_keys: bool,
    /// Whether any request could reach it in HTTP/2, and whether its last new connection spoke that.
    may_multiplex: bool,
    speaks_http2: Cell<bool>,
}

impl Backend {
    /// This core's side of a backend. It is the same in each generation until the backend is changed.
    pub fn of(core: &Rc<Core>, generation: &Generation, index: usize) -> Rc<Self> {
        core.backends.get_or_make(generation.backends[index].id, || {
            let backend = Self::new(core, generation, index);
            if !backend.is_superseded() {
                core.kept_backends.borrow_mut().push(backend.clone());
            }
            backend
        })
    }

    fn new(core: &Rc<Core>, generation: &Generation, index: usize) -> Rc<Self> {
        let (config, shared) = (&generation.config.backends[index], &generation.backends[index]);
        let servers = config.servers.iter().zip(&shared.servers).map(|(config, shared)| Server {
            counts: core.counts_for(&shared.row),
            slots: shared.slots.as_ref().map(|gate| Gate::of(gate, core)),
            pool: core.pools.get_or_make(shared.pool.id, || Pool::new(core, config, shared)),
            has_keys: key::has_keys(config),
            may_multiplex: protocol::may_multiplex(&generation.config.backends[index], config),
            speaks_http2: Cell::new(false),
        });
        Rc::new(Self {
            counts: core.counts_for(&shared.row),
            timeouts: config.timeouts,
            connection_mode: config.connection_mode,
            retries_anything: config.retry_on != config::RetryOn::default(),
            aborts_on_close: config.aborts_on_close(),
            has_response_rules: generation.program.backends[index].has_response_rules,
            drops_trailers: config.drop_request_trailers,
            edits_late: config.server_name_header.is_some() || config.pretend_keep_alive,
            reuse: config.http_reuse,
            servers: servers.collect(),
            balancer: Balancer::new(core, config.balance, shared),
            line: Line::new(&shared.line),
            core: core.clone(),
            shared: shared.clone(),
        })
    }

    pub fn config(&self) -> &config::Backend {
        &self.shared.config
    }

    /// Whether a newer generation has changed or removed it.
    #[inline]
    pub fn is_superseded(&self) -> bool {
        self.shared.is_superseded()
    }

    fn retries(&self, txn: &Transaction) -> u32 {
        let own = txn.directives.as_ref().and_then(|directives| directives.retries);
        own.unwrap_or(self.config().retries)
    }

    /// Takes the server that a rule put in `txn`, or else chooses one, other than `avoid` if it can.
    /// Waits while there is none below its `maxconn`. `None` if it is superseded meanwhile.
    #[inline]
    pub async fn assign(
        self: &Rc<Self>,
        client: &impl Endpoint,
        txn: &mut Transaction,
        avoid: Option<usize>,
    ) -> Result<Option<Assignment>, Failure> {
        let server = if let Some(server) = txn.facts.server {
            match self.servers[server].slots.as_ref().filter(|gate| !gate.try_enter()) {
                Some(gate) => self.queue(gate.clone(), client, txn).await?.map(|_| server),
                None => Some(server),
            }
        } else {
            match self.line.shared.is_empty().then(|| self.choose(avoid)).flatten() {
                None if self.balancer.usable() == 0 => return Err(Failure::NoServer),
                None => self.queue(self.clone(), client, txn).await?,
                chosen => chosen,
            }
        };
        Ok(server.map(|server| {
            (txn.facts.server, txn.facts.queued_at) = (Some(server), 0);
            self.balancer.begin(server);
            self.servers[server].counts.begin();
            Assignment { backend: self.clone(), server }
        }))
    }

    #[inline]
    fn choose(&self, avoid: Option<usize>) -> Option<usize> {
        let slots = |server: usize| self.servers[server].slots.as_ref();
        loop {
            let has_room = |server| slots(server).is_none_or(|slots| slots.has_room());
            let server = self.balancer.choose(avoid, has_room)?;
            // This fails only if another core has just taken the last slot.
            if slots(server).is_none_or(|slots| slots.try_enter()) {
                return Some(server);
            }
        }
    }

    async fn queue(
        &self,
        scarce: Rc<dyn Scarce>,
        client: &impl Endpoint,
        txn: &mut Transaction,
    ) -> Result<Option<usize>, Failure> {
        if txn.facts.queued_at == 0 {
            txn.facts.queued_at = now().as_nanos();
            txn.facts.queue_position = scarce.line().shared.len() as u32 + 1;
        }
        let since = Instant::default() + Duration::from_nanos(txn.facts.queued_at);
        let deadline = since
            .after(txn.timeout(Timeout::Queue).or(self.timeouts.queue).or(self.timeouts.connect));
        let is_left_behind =
            || self.shared.superseded_by() <= self.core.view().scene.generation.number;
        let was_left_behind = is_left_behind();
        let place = Place::join(scarce.clone());
        let _queued = self.counts.hold(Stat::Queued);
        let _pinned = txn.facts.server.map(|server| self.servers[server].counts.hold(Stat::Queued));
        until(|| {
            self.check_client(client)?;
            // Streams of newer generations free their slots without looking at this line.
            if was_left_behind {
                lease::dispatch(&*scarce);
                let _ = poll_deadline(now() + SETTLE_DELAY);
            }
            match place.poll() {
                Poll::Ready(server) => Poll::Ready(Ok(Some(server))),
                _ if !was_left_behind && is_left_behind() => Poll::Ready(Ok(None)),
                _ => poll_deadline(deadline).map(|()| Err(Failure::QueueTimeout)),
            }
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
            lease::release(&**slots, 0);
            if self.is_superseded() {
                self.core.shared.announce();
            }
        }
    }
}

/// Lets go of the backends that the core's new view has left behind, a few in each turn.
pub async fn review(core: Rc<Core>) {
    let number = core.view().scene.generation.number;
    let is_left_behind = |backend: &mut Rc<Backend>| backend.shared.superseded_by() <= number;
    let left: Vec<_> = core.kept_backends.borrow_mut().extract_if(.., is_left_behind).collect();
    let waited_for = core.backends.all().into_iter().filter(|backend| backend.is_superseded());
    let mut work = 0;
    for backend in waited_for.chain(left) {
        backend.line.wake_waiters();
        backend.servers.iter().for_each(|server| server.pool.close_if_retired());
        work += 1 + backend.servers.len();
        drop(backend);
        if work > REVIEWED_PER_TURN {
            work = 0;
            yield_now().await;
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

    pub fn config(&self) -> &config::Server {
        &self.backend.config().servers[self.server]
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
