//! Moving an idle HTTP/1 connection to a core that needs one, and `strict-maxconn`.
//!
//! The borrower reads the other cores' counts of idle connections, and asks one of them. That core ends
//! its receive, and only then sends the descriptor. So a connection has one owner at any time.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::{HttpReuse, PoolSharing, Protocol};
use ringway_runtime::{Instant, TaskId, now, poll_deadline, spawn, until};

use super::{Assignment, Key, Upstream};
use crate::core::{Core, Message, SETTLE_DELAY};
use crate::frontend::Seat;
use crate::lease::{Gate, Pace, Permit, Place, Rank, SharedGate};
use crate::mux::{Endpoint, Server};
use crate::stats::Stat;
use crate::stream::Failure;
use crate::transport::Detached;

/// A core that takes longer than this to answer is too busy to wait for.
const PATIENCE: Duration = Duration::from_millis(20);
/// How many cores are asked, since the first may have none that suits.
const MAX_LENDERS: usize = 2;

/// One core's requests that have not ended.
#[derive(Default)]
pub struct Loans {
    open: RefCell<HashMap<u64, Waiter>>,
    numbers: Cell<u64>,
    /// Under heavy traffic each core needs connections of its own, and opens them.
    pace: Pace,
}

/// A task, and its answer once that has come.
type Waiter = (TaskId, Option<Option<Upstream>>);

pub struct Request {
    pool: u64,
    borrower: (usize, u64),
    /// `None` takes no connection. Otherwise: its key, and whether it must have been reused.
    wish: Option<(Option<Key>, bool)>,
    /// Whether to close an idle connection if none suits, so that the borrower may open one.
    evicts: bool,
}

pub struct Loan {
    number: u64,
    connection: Option<Lent>,
}

struct Lent {
    transport: Detached,
    is_fcgi: bool,
    key: Option<Key>,
    /// Whose unit it holds.
    gate: Option<Arc<SharedGate>>,
}

/// What a stream needs to go on.
pub(super) enum Supply {
    Connection(Upstream),
    /// To open one. Under `strict-maxconn`, this is its unit.
    Leave(Option<Permit>),
}

impl Assignment {
    /// Gets another core's idle connection, if the stream `may_reuse` one, or else leave to connect.
    pub(super) async fn supply(
        &self,
        (session, client): (Seat<'_>, &impl Endpoint),
        (key, wanted): (Option<&Key>, Option<Protocol>),
        may_reuse: bool,
        deadline: Instant,
    ) -> Result<Supply, Failure> {
        let (core, is_first) = (&self.backend.core, !session.has_served.get());
        let is_shared = match self.backend.reuse {
            HttpReuse::Never => false,
            reuse => reuse != HttpReuse::Safe || !is_first,
        };
        let may_borrow = may_reuse
            && is_shared
            && wanted != Some(Protocol::Http2)
            && !key.is_some_and(|key| key.is_private);
        let wish = || {
            may_borrow
                .then(|| (key.cloned(), is_first && self.backend.reuse == HttpReuse::Aggressive))
        };
        let sharing = session.frontend.generation.config.global.tune.pool_sharing;
        if may_borrow && core.count() > 1 && self.is_worth_asking(sharing) {
            for lender in self.lenders(sharing).take(MAX_LENDERS) {
                if let Some(upstream) = self.borrow(lender, wish(), false).await {
                    return Ok(Supply::Connection(upstream));
                }
            }
        }
        let Some(gate) = &self.server().connections else {
            if is_first && self.backend.reuse == HttpReuse::Safe && core.count() > 1 {
                self.make_way_elsewhere(sharing);
            }
            return Ok(Supply::Leave(None));
        };
        // This stream has a slot, so one of the connections is idle, or is about to be.
        let place = Place::join(gate.clone(), Rank::of_now());
        while !place.is_served() {
            if let Some(upstream) = may_reuse.then(|| self.reuse(&session, key, wanted)).flatten() {
                return Ok(Supply::Connection(upstream));
            } else if !self.server().pool.evict()
                && let Some(lender) = self.lenders(PoolSharing::Full).next()
                && let Some(upstream) = self.borrow(lender, wish(), true).await
            {
                return Ok(Supply::Connection(upstream));
            }
            let again = now() + SETTLE_DELAY;
            until(|| match self.backend.check_client(client) {
                Ok(()) if place.is_served() => Poll::Ready(Ok(())),
                Ok(()) if now() >= deadline => Poll::Ready(Err(Failure::ConnectTimeout)),
                outcome => outcome.map_or_else(
                    |failure| Poll::Ready(Err(failure)),
                    |()| poll_deadline(again).map(Ok),
                ),
            })
            .await?;
        }
        Ok(Supply::Leave(place.poll().is_ready().then(|| Permit::adopt(&Rc::from([gate.clone()])))))
    }

    /// Has another core close an idle connection in place of the one that this core will open.
    fn make_way_elsewhere(&self, sharing: PoolSharing) {
        let (core, shared) = (&self.backend.core, &self.backend.shared.servers[self.server]);
        if shared.row.of_core(core.index)[Stat::Idle as usize].get() == 0
            && self.is_worth_asking(sharing)
            && let Some(lender) = self.lenders(sharing).next()
        {
            // Nobody waits for the answer, and with a full inbox the connection stays.
            let (pool, borrower) = (shared.pool.id, (core.index, u64::MAX));
            let request = Request { pool, borrower, wish: None, evicts: true };
            _ = core.shared.inboxes[lender].send(Message::Borrow(Box::new(request)));
        }
    }

    fn is_worth_asking(&self, sharing: PoolSharing) -> bool {
        let (row, least) =
            (&self.backend.shared.servers[self.server].row, self.config().pool_low_conn);
        sharing != PoolSharing::Off
            && !self.backend.core.loans.pace.tick()
            && (least == 0 || row.total(Stat::Idle) >= least.into())
    }

    /// The other cores that have idle connections to the server.
    fn lenders(&self, sharing: PoolSharing) -> impl Iterator<Item = usize> {
        let (core, row) = (&self.backend.core, &self.backend.shared.servers[self.server].row);
        let groups = &core.shared.groups;
        (core.index + 1..core.count()).chain(0..core.index).filter(move |&other| {
            (sharing == PoolSharing::Full || groups[other] == groups[core.index])
                && row.of_core(other)[Stat::Idle as usize].get() > 0
        })
    }

    async fn borrow(
        &self,
        lender: usize,
        wish: Option<(Option<Key>, bool)>,
        evicts: bool,
    ) -> Option<Upstream> {
        let (core, pool) = (&self.backend.core, self.backend.shared.servers[self.server].pool.id);
        let number = core.loans.numbers.replace(core.loans.numbers.get() + 1);
        let request = Request { pool, borrower: (core.index, number), wish, evicts };
        core.shared.inboxes[lender].send(Message::Borrow(Box::new(request))).ok()?;
        core.loans.open.borrow_mut().insert(number, (TaskId::current(), None));
        let (_open, deadline) = (Open(&core.loans, number), now() + PATIENCE);
        let answer = || core.loans.open.borrow_mut().get_mut(&number)?.1.take();
        let upstream =
            until(|| answer().map_or_else(|| poll_deadline(deadline).map(|()| None), Poll::Ready))
                .await?;
        self.count(Stat::Reuses);
        self.count(Stat::Takeovers);
        Some(upstream)
    }
}

/// Ends a request when it is dropped.
struct Open<'a>(&'a Loans, u64);

impl Drop for Open<'_> {
    fn drop(&mut self) {
        let _late = self.0.open.borrow_mut().remove(&self.1);
    }
}

/// Answers another core's request.
pub fn lend(core: &Rc<Core>, request: Request) {
    let (core, Request { pool, borrower: (borrower, number), wish, evicts }) =
        (core.clone(), request);
    let pool = core.pools.get(pool);
    let found = pool.as_ref().zip(wish).and_then(|(pool, (key, must_be_proven))| {
        pool.take(|idle| {
            idle.suits(key.as_ref(), Some(Protocol::Http1)) && (idle.reused || !must_be_proven)
        })
        .zip(Some(key))
    });
    if found.is_none() && evicts {
        pool.inspect(|pool| _ = pool.evict());
    }
    spawn(async move {
        let detach = async {
            let (Upstream { connection, standing, .. }, key) = found?;
            let (transport, is_fcgi) = match connection {
                Server::H1(connection) => (connection.detach().await?, false),
                Server::Fcgi(connection) => (connection.detach().await?, true),
                Server::Shared(_) => return None,
            };
            Some(Lent { transport, is_fcgi, key, gate: standing.unit.and_then(Permit::into_gate) })
        };
        let connection = detach.await;
        core.send(borrower, Message::Lend(Box::new(Loan { number, connection })));
    });
}

/// Takes in the answer to a request. A connection that nobody waits for any more is closed.
pub fn receive(core: &Rc<Core>, Loan { number, connection }: Loan) {
    let upstream = connection.and_then(|Lent { transport, is_fcgi, key, gate }| {
        let unit = gate.map(|gate| Permit::adopt(&Rc::from([Gate::of(&gate, core)])));
        let connection = Server::serial(transport.attach(&core.tls_limits())?, is_fcgi);
        Some(Upstream { reused: true, ..Upstream::new(connection, key.as_ref(), unit) })
    });
    if let Some((task, answer)) = core.loans.open.borrow_mut().get_mut(&number) {
        *answer = Some(upstream);
        task.wake();
    }
}
