//! Idle server connections, and who may use them.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::VecDeque;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::{self as config, HttpReuse, Protocol};
use ringway_runtime::{TaskId, now, poll_deadline, spawn, until};

use super::multiplexed::{Claim, Offers};
use super::opening::Opening;
use super::reverse::Place;
use super::shared::{SharedPool, SharedServer};
use super::{Assignment, Key};
use crate::core::Core;
use crate::counters::Counts;
use crate::frontend::Session;
use crate::lease::{Lease, Permit};
use crate::mux::shared::Link;
use crate::mux::{Endpoint, Server, h2};
use crate::stats::Stat;

/// A pool looks for connections that their server has closed no more often than this.
const SWEEP_INTERVAL: Duration = Duration::from_millis(20);
/// A pool with this many closes one of any key when another connection is opened.
const MAX_VARIETY: usize = 256;
/// The private connections that one client connection may keep.
pub(super) const MAX_PRIVATE: usize = 8;

/// A connection to a server, or a place on one that streams share.
pub struct Upstream {
    pub connection: Server,
    /// Whether it has carried an earlier request.
    pub reused: bool,
    pub standing: Standing,
}

/// Who may use a connection next.
pub struct Standing {
    /// Whether it stands for one client, as after NTLM authentication.
    private: bool,
    key: Option<Rc<Key>>,
    /// Present for HTTP/2 and HTTP/3. It is dropped after the stream, and then sees to the connection.
    pub(super) claim: Option<Claim>,
    /// An HTTP/1 connection's unit of `strict-maxconn`.
    pub(super) unit: Option<Permit>,
    /// Present on a connection of reverse HTTP, which no pool holds.
    _place: Option<Place>,
}

impl Standing {
    /// Under `strict-maxconn`: whether others wait for its unit, or could not get it once it is idle.
    /// Only an authenticated connection may hold its unit like that.
    #[inline]
    fn is_in_the_way(&self, reuse: HttpReuse) -> bool {
        self.unit.as_ref().is_some_and(|unit| match self.private {
            true => self.key.as_ref().is_some_and(|key| key.is_private),
            false => reuse == HttpReuse::Never || unit.is_awaited(),
        })
    }
}

impl Upstream {
    pub fn new(connection: Server, key: Option<&Key>, unit: Option<Permit>) -> Self {
        let private = key.is_some_and(|key| key.is_private);
        Self {
            connection,
            reused: false,
            standing: Standing {
                private,
                key: key.cloned().map(Rc::new),
                claim: None,
                unit,
                _place: None,
            },
        }
    }

    fn close_now(self) {
        let _ = self.connection.socket().shutdown(std::net::Shutdown::Both);
        self.connection.discard();
    }

    #[inline]
    pub(super) fn shared(link: Link, key: Option<Rc<Key>>, claim: Claim) -> Self {
        let connection = Server::Shared(link.exchange());
        Self {
            connection,
            reused: false,
            standing: Standing {
                private: false,
                key,
                claim: Some(claim),
                unit: None,
                _place: None,
            },
        }
    }

    pub(super) fn attached(link: Rc<h2::Link>, place: Place) -> Self {
        let standing =
            Standing { private: false, key: None, claim: None, unit: None, _place: Some(place) };
        Self { connection: Server::Shared(Link::H2(link).exchange()), reused: true, standing }
    }

    #[inline]
    pub(super) fn suits(&self, key: Option<&Key>, wanted: Option<Protocol>) -> bool {
        self.standing.key.as_deref() == key && self.connection.speaks(wanted)
    }
}

impl Assignment {
    /// An open connection to the server, if `http-reuse` lets this request have one.
    #[inline]
    pub fn reuse(
        &self,
        session: &Session,
        key: Option<&Key>,
        wanted: Option<Protocol>,
    ) -> Option<Upstream> {
        let (pool, suits) = (&self.server().pool, |idle: &Upstream| idle.suits(key, wanted));
        let own = match wanted {
            Some(Protocol::Http1) => session.private.take(pool, suits),
            _ => self.share(session, key).or_else(|| session.private.take(pool, suits)),
        };
        let mut upstream = own.or_else(|| match self.backend.reuse {
            HttpReuse::Never => None,
            HttpReuse::Safe if !session.has_served.get() => None,
            HttpReuse::Aggressive if !session.has_served.get() => {
                pool.take(|idle| idle.reused && suits(idle))
            }
            _ => pool.take(suits),
        })?;
        upstream.reused = true;
        if let Some(claim) = &upstream.standing.claim {
            claim.note_reuse(self, session);
        }
        self.count(Stat::Reuses);
        Some(upstream)
    }

    /// Keeps a connection for this client alone, because a scheme has authenticated it as a whole.
    #[cold]
    pub fn make_private(&self, standing: &mut Standing, session: &Session) {
        standing.private = true;
        self.bind_client(session, true);
        if let Some(claim) = &standing.claim {
            claim.make_private(self, session);
        }
    }

    /// Has the client's next request come to this server too; if `is_firm`, even after a wait.
    pub fn bind_client(&self, session: &Session, is_firm: bool) {
        let (last, place) =
            (&session.private.0.get_or_init(Box::default).last, (self.backend.id(), self.server));
        last.update(|last| Some((place, is_firm || last == Some((place, true)))));
    }

    /// Keeps a connection whose exchange is complete, or closes it.
    #[inline]
    pub fn release(&self, upstream: Upstream, session: &Session) {
        let server = self.server();
        if matches!(upstream.connection, Server::Shared(_)) {
            drop(upstream);
        } else if !upstream.connection.is_reusable() {
            upstream.connection.discard();
        } else if upstream.standing.is_in_the_way(self.backend.reuse) {
            upstream.close_now();
        } else if upstream.standing.private || self.backend.reuse == HttpReuse::Never {
            session.private.put(&server.pool, upstream);
        } else if self.is_surplus(&upstream) {
            upstream.connection.discard();
        } else {
            server.pool.put(upstream);
        }
    }

    /// Where clients choose the destination, most are never asked for again. So all of them together
    /// get no more connections than there have been requests in flight, plus `pool-low-conn`.
    #[inline]
    fn is_surplus(&self, upstream: &Upstream) -> bool {
        if upstream.standing.key.as_ref().is_none_or(|key| key.destination.is_none()) {
            return false;
        }
        let (pool, row) = (&self.server().pool, &self.backend.shared.servers[self.server].row);
        let busy = row.of_core(pool.core.index)[Stat::Active as usize].get() as usize;
        pool.most_busy.update(|most| most.max(busy));
        pool.idle.borrow().len() + busy
            > pool.most_busy.get() + self.config().pool_low_conn as usize
    }
}

/// One core's idle connections to one server. The newest is used first, so that the rest can go.
pub struct Pool {
    idle: RefCell<VecDeque<Upstream>>,
    /// Busy HTTP/2 connections that any client may share, and those that are being opened.
    pub(super) offers: Offers,
    pub(super) openings: RefCell<Vec<Weak<Opening>>>,
    /// The fewest that were idle since the last purge. That many were never needed.
    unused: Cell<usize>,
    /// See [`Assignment::is_surplus`].
    most_busy: Cell<usize>,
    /// The task that closes idle connections. It ends when a purge leaves none.
    keeper: Cell<TaskId>,
    slots: Option<Rc<Lease>>,
    shared: Arc<SharedPool>,
    purge_delay: Duration,
    counts: Counts,
    core: Rc<Core>,
}

impl Pool {
    pub fn new(core: &Rc<Core>, config: &config::Server, shared: &SharedServer) -> Rc<Self> {
        Rc::new(Self {
            idle: RefCell::default(),
            offers: Offers::default(),
            openings: RefCell::default(),
            unused: Cell::new(0),
            most_busy: Cell::new(0),
            keeper: Cell::new(TaskId::NONE),
            slots: shared.pool.slots.as_ref().map(|budget| Lease::new(budget, core)),
            shared: shared.pool.clone(),
            purge_delay: config.pool_purge_delay,
            counts: core.counts_for(&shared.row),
            core: core.clone(),
        })
    }

    /// Closes all that is idle, if the server has gone or is now reached in another way.
    pub fn close_if_retired(&self) {
        if self.shared.is_retired() {
            self.close_oldest(usize::MAX);
        }
    }

    /// Closes the oldest idle connection, because a new one is being opened although it was there.
    /// So there are never more connections of one key than there once were requests in flight.
    pub fn make_way(&self, key: Option<&Key>, wanted: Option<Protocol>) {
        if self.slots.as_ref().is_some_and(|slots| !slots.has_room()) {
            return;
        }
        let mut idle = self.idle.borrow_mut();
        let oldest = (idle.len() >= MAX_VARIETY)
            .then_some(0)
            .or_else(|| idle.iter().position(|idle| idle.suits(key, wanted)));
        if let Some(upstream) = oldest.and_then(|position| idle.remove(position)) {
            self.removed(idle.len());
            upstream.connection.discard();
        }
    }

    /// Takes an idle connection for a check. One with no key suits any.
    pub(super) fn take_for_check(&self, key: &Key) -> Option<Upstream> {
        let upstream =
            self.take(|idle| idle.standing.key.as_deref().is_none_or(|own| own == key))?;
        upstream.standing.claim.iter().for_each(Claim::unpark);
        Some(upstream)
    }

    /// Takes it back, if it is fit for more.
    pub(super) fn put_after_check(self: &Rc<Self>, upstream: Upstream) {
        if matches!(upstream.connection, Server::Shared(_)) {
            drop(upstream);
        } else if upstream.connection.is_reusable()
            && !upstream.standing.is_in_the_way(HttpReuse::Always)
        {
            self.put(upstream);
        } else {
            upstream.connection.discard();
        }
    }

    /// Closes the oldest idle connection at once, so that its server sees that before the next opens.
    pub(super) fn evict(&self) -> bool {
        let oldest = self.idle.borrow_mut().pop_front();
        let Some(upstream) = oldest else { return false };
        self.removed(self.idle.borrow().len());
        upstream.close_now();
        true
    }

    #[inline]
    pub(super) fn take(&self, suits: impl Fn(&Upstream) -> bool) -> Option<Upstream> {
        let mut idle = self.idle.borrow_mut();
        loop {
            let position = idle.iter().rposition(&suits)?;
            let upstream = idle.swap_remove_back(position)?;
            self.removed(idle.len());
            if upstream.connection.is_reusable() {
                return Some(upstream);
            }
        }
    }

    #[inline]
    pub(super) fn put(self: &Rc<Self>, upstream: Upstream) {
        let core = &self.core;
        let is_kept = !self.purge_delay.is_zero()
            && !self.shared.is_retired()
            && core.idle_connections.get() < core.shared.idle_limit
            && self.slots.as_ref().is_none_or(|slots| slots.take());
        if !is_kept {
            return upstream.connection.discard();
        }
        if self.keeper.get() == TaskId::NONE {
            self.keeper.set(spawn(self.clone().keep()));
        }
        upstream.connection.wake_on_close(self.keeper.get());
        self.idle.borrow_mut().push_back(upstream);
        core.idle_connections.update(|count| count + 1);
        self.counts.increment(Stat::Idle);
    }

    #[inline]
    fn removed(&self, left: usize) {
        self.unused.update(|unused| unused.min(left));
        self.core.idle_connections.update(|count| count - 1);
        self.counts.decrement(Stat::Idle);
        if let Some(slots) = &self.slots {
            slots.give();
        }
    }

    fn close_oldest(&self, count: usize) {
        let mut idle = self.idle.borrow_mut();
        for _ in 0..count {
            let Some(upstream) = idle.pop_front() else { return };
            self.removed(idle.len());
            upstream.connection.discard();
        }
    }

    /// Drops the connections that their server has closed or spoken on.
    fn sweep(&self) {
        let mut idle = self.idle.borrow_mut();
        let before = idle.len();
        idle.retain(|upstream| upstream.connection.is_reusable());
        (idle.len()..before).for_each(|_| self.removed(idle.len()));
    }

    async fn keep(self: Rc<Self>) {
        let (mut next_sweep, mut next_purge) = (now(), now() + self.purge_delay);
        let mut shortages = self.core.shortages.get();
        self.unused.set(self.idle.borrow().len());
        until(|| {
            self.close_if_retired();
            if std::mem::replace(&mut shortages, self.core.shortages.get()) != shortages {
                self.close_oldest(usize::MAX);
            }
            if poll_deadline(next_sweep).is_ready() {
                next_sweep = now() + SWEEP_INTERVAL;
                self.sweep();
            }
            while poll_deadline(next_purge).is_ready() {
                next_purge = now() + self.purge_delay;
                self.close_oldest(self.unused.get().div_ceil(2));
                self.unused.set(self.idle.borrow().len());
                if self.unused.get() == 0 {
                    return Poll::Ready(());
                }
            }
            Poll::Pending
        })
        .await;
        self.keeper.set(TaskId::NONE);
    }
}

/// The server connections of one client connection. Those that are private close with it.
#[derive(Default)]
pub struct PrivatePool(OnceCell<Box<Private>>);

#[derive(Default)]
struct Private {
    idle: RefCell<Vec<(Rc<Pool>, Upstream)>>,
    offers: Rc<Offers>,
    /// See [`Assignment::bind_client`]: the ID of a backend, its server, and whether that is firm.
    last: Cell<Option<((u64, usize), bool)>>,
}

impl PrivatePool {
    /// The server of `backend` that the client should go back to, if that would take it.
    #[inline]
    pub fn last_server(&self, backend: &super::Backend) -> Option<usize> {
        let last = &self.0.get()?.last;
        let ((id, server), is_firm) = last.get()?;
        if !is_firm {
            last.set(None);
        }
        (id == backend.id() && backend.would_take(server, is_firm)).then_some(server)
    }

    pub(super) fn offers(&self) -> &Rc<Offers> {
        &self.0.get_or_init(Box::default).offers
    }

    #[inline]
    pub(super) fn existing_offers(&self) -> Option<&Offers> {
        self.0.get().map(|private| &*private.offers)
    }

    #[inline]
    fn take(&self, pool: &Rc<Pool>, suits: impl Fn(&Upstream) -> bool) -> Option<Upstream> {
        let mut idle = self.0.get()?.idle.borrow_mut();
        let position =
            idle.iter().position(|(owner, idle)| Rc::ptr_eq(owner, pool) && suits(idle))?;
        Some(idle.remove(position).1).filter(|upstream| upstream.connection.is_reusable())
    }

    fn put(&self, pool: &Rc<Pool>, upstream: Upstream) {
        let mut idle = self.0.get_or_init(Box::default).idle.borrow_mut();
        idle.retain(|(_, upstream)| upstream.connection.is_reusable());
        if idle.len() == MAX_PRIVATE {
            idle.remove(0).1.connection.discard();
        }
        upstream.connection.wake_on_close(TaskId::NONE);
        idle.push((pool.clone(), upstream));
    }
}

impl Drop for Private {
    fn drop(&mut self) {
        self.idle.get_mut().drain(..).for_each(|(_, upstream)| upstream.connection.discard());
    }
}
