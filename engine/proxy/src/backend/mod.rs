//! The server side of a core: choosing a server, waiting for one, and reaching it.

mod assign;
mod balance;
mod connect;
mod dial;
mod establish;
mod health;
mod key;
pub mod lending;
mod log_choice;
mod multiplexed;
mod opening;
mod pool;
pub mod probe;
mod protocol;
#[cfg(feature = "http3")]
pub mod quic;
pub mod reverse;
mod shared;
pub mod spop;
mod tls;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use ringway_config::{self as config, BackendTimeouts, ConnectionMode, HttpReuse};
use ringway_rules::Transaction;
use ringway_runtime::yield_now;

use crate::core::Core;
use crate::counters::Counts;
use crate::generation::Generation;
use crate::lease::{Gate, Line, Ramp};
use crate::mux::Presence;
use crate::stream::Failure;

pub use assign::{Assignment, Sign};
use balance::Balancer;
pub use connect::{Needs, connect, retry};
pub use dial::dial;
pub use health::{Health, ServerState};
pub use key::Key;
pub use pool::{Pool, PrivatePool, Standing, Upstream};
pub use shared::{SharedBackend, SharedServer};

/// About how many servers [`review`] deals with before it lets requests go on.
const REVIEWED_PER_TURN: usize = 256;

/// A backend, with the settings that each request reads copied close together.
pub struct Backend {
    /// Each copy of `mirror` that is under way holds a reference.
    pub mirrored: Rc<()>,
    pub counts: Counts,
    pub timeouts: BackendTimeouts,
    pub connection_mode: ConnectionMode,
    pub aborts_on_close: bool,
    /// False with `retry-on none`.
    pub retries_anything: bool,
    pub has_response_rules: bool,
    /// As a frontend's.
    pub compression: [Option<ringway_rules::Rank>; 2],
    pub drops_trailers: bool,
    /// Whether `http-send-name-header` or `option http-pretend-keepalive` is set.
    pub edits_late: bool,
    /// Whether `retry-on` lets a request that has reached a server be sent again.
    pub resends: bool,
    pub prefers_last: bool,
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
    /// `strict-maxconn`.
    connections: Option<Rc<Gate>>,
    pool: Rc<Pool>,
    /// Whether its connections have a [`Key`].
    has_keys: bool,
    /// Whether any request could reach it in HTTP/2, and whether its last new connection spoke that.
    may_multiplex: bool,
    speaks_http2: Cell<bool>,
    observed: Option<config::Layer>,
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
        let (row, full) = (&shared.row, std::cell::LazyCell::new(|| fullconn(generation, index)));
        let slots = |server: &config::Server, gate| {
            let gate = Gate::of(gate, core);
            let least_share = server
                .minconn
                .zip(server.limit())
                .map(|(least, most)| f64::from(least) / f64::from(most));
            gate.ramp.replace(least_share.map(|least_share| {
                Box::new(Ramp { backend: row.clone(), least_share, fullconn: *full })
            }));
            gate
        };
        let servers = config.servers.iter().zip(&shared.servers).map(|(config, shared)| Server {
            counts: core.counts_for(&shared.row),
            slots: shared.slots.as_ref().map(|gate| slots(config, gate)),
            connections: shared.connections.as_ref().map(|gate| Gate::of(gate, core)),
            pool: core.pools.get_or_make(shared.pool.id, || Pool::new(core, config, shared)),
            has_keys: key::has_keys(&generation.config.backends[index], config),
            may_multiplex: protocol::may_multiplex(&generation.config.backends[index], config),
            speaks_http2: Cell::new(false),
            observed: config.check.observe.filter(|_| config.check.enabled),
        });
        Rc::new(Self {
            counts: core.counts_for(&shared.row),
            timeouts: config.timeouts,
            connection_mode: config.connection_mode,
            retries_anything: config.retry_on != config::RetryOn::default(),
            mirrored: Rc::default(),
            aborts_on_close: config.aborts_on_close(),
            has_response_rules: generation.program.backends[index].has_response_rules,
            compression: generation.program.backends[index].compression,
            drops_trailers: config.drop_request_trailers,
            edits_late: config.server_name_header.is_some() || config.pretend_keep_alive,
            resends: config.retry_on.resends(),
            prefers_last: config.persistence.prefers_last,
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

    /// Tells this version of the backend from any other.
    pub fn id(&self) -> u64 {
        self.shared.id
    }

    /// Whether a newer generation has changed or removed it.
    #[inline]
    pub fn is_superseded(&self) -> bool {
        self.shared.is_superseded()
    }

    pub fn retries(&self, txn: &Transaction) -> u32 {
        let own = txn.directives.as_ref().and_then(|directives| directives.retries);
        own.unwrap_or(self.config().retries)
    }

    /// Fails if the client has given up while it waits for a server, and watches it if not.
    fn check_client(&self, client: &impl Presence) -> Result<(), Failure> {
        match client.poll_gone() {
            Poll::Ready(Err(_)) => Err(Failure::ClientAborted),
            Poll::Ready(Ok(())) if self.aborts_on_close => Err(Failure::ClientLeft),
            _ => Ok(()),
        }
    }
}

/// `fullconn`. Unset, it is a tenth of what the frontends that name the backend let in.
fn fullconn(generation: &Generation, index: usize) -> u32 {
    let backend = &generation.config.backends[index];
    let names_it = |frontend: &&Arc<config::Frontend>| {
        frontend.default_backend == Some(index)
            || frontend.rules.use_backend.iter().any(|line| line.words[0].text == backend.name)
    };
    let limits = || {
        generation
            .config
            .frontends
            .iter()
            .filter(names_it)
            .map(|own| own.maxconn.unwrap_or(generation.maxconn))
    };
    backend.fullconn.unwrap_or_else(|| limits().fold(0, u32::saturating_add).div_ceil(10).max(1))
}

/// Lets go of the backends that the core's new view has left behind, a few in each turn.
pub async fn review(core: Rc<Core>) {
    let number = core.view().scene.generation.number;
    let is_left_behind = |backend: &mut Rc<Backend>| backend.shared.superseded_by() <= number;
    let left: Vec<_> = core.kept_backends.borrow_mut().extract_if(.., is_left_behind).collect();
    let waited_for = core.backends.all().into_iter().filter(|backend| backend.is_superseded());
    core.stations.all().iter().for_each(|station| station.close_if_retired());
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
