//! HTTP/2 and HTTP/3 connections to servers, and which streams may share one.
//!
//! One that carries no stream lies in its server's pool, like any idle connection. A busy one is
//! offered in a list. With `http-reuse safe` that is its client's own list, so that one client's slow
//! link never holds up another's streams; with `aggressive` and `always`, it is the server's.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::{Rc, Weak};
use std::task::Poll;

use ringway_config::HttpReuse;
use ringway_runtime::{Instant, poll_deadline, spawn, until};

use super::pool::{MAX_PRIVATE, Pool};
use super::{Assignment, Key, Upstream};
use crate::frontend::{Seat, Session};
use crate::mux::shared::Link;
use crate::mux::{Endpoint, h2};
use crate::stream::Failure;
use crate::transport::Transport;

/// The most connections in one list. Beyond that, the oldest takes no more streams from it.
const MAX_OFFERS: usize = 256;

/// A connection's standing. Its driver keeps it alive.
struct Carrier {
    link: Link,
    key: Option<Rc<Key>>,
    pool: Weak<Pool>,
    claims: Cell<u32>,
    /// Whether it lies in the pool.
    is_parked: Cell<bool>,
    /// The list of the one client that it stands for, if it does. It stays there, idle or not.
    owner: OnceCell<Weak<Offers>>,
    was_reused: Cell<bool>,
    /// Goes up whenever it is parked, which ends the offers made of it.
    term: Cell<u64>,
}

/// The hold that a stream, or the pool, has on a connection. A stream's being the last parks it.
pub(super) struct Claim(Rc<Carrier>);

impl Carrier {
    #[inline]
    fn claim(self: &Rc<Self>) -> Upstream {
        self.claims.update(|claims| claims + 1);
        let mut upstream =
            Upstream::shared(self.link.clone(), self.key.clone(), Claim(self.clone()));
        upstream.reused = self.was_reused.get();
        upstream
    }

    #[inline]
    fn is_private(&self) -> bool {
        self.owner.get().is_some()
    }

    /// Ends its service to the one client that it stood for.
    fn disown(&self) {
        if self.is_private() {
            self.link.retire();
        }
    }
}

impl Claim {
    /// Keeps other clients off the connection, unless they may be on it already.
    pub fn make_private(&self, assignment: &Assignment, session: &Session) {
        let owner = || Rc::downgrade(session.private.offers());
        if assignment.backend.reuse == HttpReuse::Safe && self.0.owner.set(owner()).is_ok() {
            self.0.term.update(|term| term + 1);
            session.private.offers().add(&self.0);
        }
    }

    /// Notes that a check has taken it out of the pool. It goes back there afterwards.
    pub fn unpark(&self) {
        self.0.is_parked.set(false);
    }

    /// Notes that a stream has taken a connection that carried an earlier one.
    #[inline]
    pub fn note_reuse(&self, assignment: &Assignment, session: &Session) {
        self.0.was_reused.set(true);
        if self.0.is_parked.replace(false) {
            assignment.offer(&self.0, session);
        }
    }
}

impl Drop for Claim {
    #[inline]
    fn drop(&mut self) {
        let carrier = &self.0;
        carrier.claims.update(|claims| claims - 1);
        if carrier.claims.get() > 0 {
            return;
        }
        match carrier
            .pool
            .upgrade()
            .filter(|_| !carrier.is_parked.get() && carrier.link.is_usable())
        {
            None => carrier.link.retire(),
            Some(_) if carrier.is_private() => {
                carrier.owner.get().and_then(Weak::upgrade).iter().for_each(|offers| offers.trim())
            }
            Some(pool) => {
                carrier.is_parked.set(true);
                carrier.term.update(|term| term + 1);
                pool.put(carrier.claim());
            }
        }
    }
}

/// Connections that can be given more streams, each with the term for which that holds.
#[derive(Default)]
pub(super) struct Offers(RefCell<Vec<(Weak<Carrier>, u64)>>);

impl Offers {
    fn add(&self, carrier: &Rc<Carrier>) {
        let mut offers = self.0.borrow_mut();
        offers.retain(|offer| standing(offer).is_some());
        if offers.len() == MAX_OFFERS {
            standing(&offers.remove(0)).inspect(|oldest| oldest.disown());
        }
        offers.push((Rc::downgrade(carrier), carrier.term.get()));
    }

    /// Closes the oldest of a client's idle connections, if it has too many.
    fn trim(&self) {
        let offers = self.0.borrow();
        let is_idle = |carrier: &Rc<Carrier>| carrier.claims.get() == 0 && carrier.link.is_usable();
        let idle = offers.iter().rev().filter_map(standing).filter(is_idle);
        idle.skip(MAX_PRIVATE).for_each(|carrier| carrier.disown());
    }

    /// The oldest is filled first, so that the others can go idle.
    #[inline]
    fn find(&self, suits: impl Fn(&Carrier) -> bool) -> Option<Rc<Carrier>> {
        self.0.borrow().iter().filter_map(standing).find(|carrier| suits(carrier))
    }
}

impl Drop for Offers {
    fn drop(&mut self) {
        self.0.get_mut().iter().filter_map(standing).for_each(|carrier| carrier.disown());
    }
}

#[inline]
fn standing((carrier, term): &(Weak<Carrier>, u64)) -> Option<Rc<Carrier>> {
    carrier.upgrade().filter(|carrier| carrier.term.get() == *term)
}

impl Assignment {
    /// A place on a connection that carries other streams, or that waits for this client alone.
    #[inline]
    pub(super) fn share(&self, session: &Session, key: Option<&Key>) -> Option<Upstream> {
        let pool = &self.server().pool;
        let suits = |carrier: &Carrier| {
            std::ptr::eq(carrier.pool.as_ptr(), &**pool)
                && carrier.key.as_deref() == key
                && carrier.link.has_room()
        };
        let takes_any = self.backend.reuse == HttpReuse::Always || session.has_served.get();
        let own = session.private.existing_offers().and_then(|offers| offers.find(suits));
        own.or_else(|| {
            pool.offers.find(|other| (takes_any || other.was_reused.get()) && suits(other))
        })
        .map(|carrier| carrier.claim())
    }

    /// Begins HTTP/2 on a new connection, and waits for the server's settings.
    pub(super) async fn multiplex(
        &self,
        (transport, unit): (Transport, Option<crate::lease::Permit>),
        (Seat { session, frontend }, client): (Seat<'_>, &impl Endpoint),
        key: Option<&Key>,
        deadline: Instant,
    ) -> Result<Upstream, Failure> {
        let tune = &frontend.generation.config.global.tune;
        let link = h2::Link::to_server(transport, tune, self.counts().clone());
        let upstream = self.carry(Link::H2(link.clone()), unit, session, key);
        until(|| {
            if let Poll::Ready(outcome) = link.poll_established() {
                return Poll::Ready(outcome.map_err(Failure::of_server));
            }
            self.backend.check_client(client)?;
            poll_deadline(deadline).map(|()| Err(Failure::ConnectTimeout))
        })
        .await?;
        self.server().speaks_http2.set(true);
        self.offer_new(&upstream, session);
        Ok(upstream)
    }

    /// Has a new connection driven, and takes the first place on it. It holds `units` until it ends.
    pub(super) fn carry(
        &self,
        link: Link,
        units: impl Sized + 'static,
        session: &Session,
        key: Option<&Key>,
    ) -> Upstream {
        let carrier = Rc::new(Carrier {
            link,
            key: key.cloned().map(Rc::new),
            pool: Rc::downgrade(&self.server().pool),
            claims: Cell::new(0),
            is_parked: Cell::new(false),
            owner: OnceCell::new(),
            was_reused: Cell::new(false),
            term: Cell::new(0),
        });
        if self.backend.reuse == HttpReuse::Never || key.is_some_and(|key| key.is_private) {
            carrier.owner.get_or_init(|| Rc::downgrade(session.private.offers()));
        }
        let (upstream, idle_ping) = (carrier.claim(), self.config().mux.idle_ping);
        spawn(async move {
            carrier.link.drive(idle_ping).await;
            drop(units);
        });
        upstream
    }

    /// Lets other streams share that connection, now that it is open.
    pub(super) fn offer_new(&self, upstream: &Upstream, session: &Session) {
        upstream.standing.claim.iter().for_each(|claim| self.offer(&claim.0, session));
    }

    #[inline]
    fn offer(&self, carrier: &Rc<Carrier>, session: &Session) {
        if !carrier.is_private() && self.backend.reuse != HttpReuse::Safe {
            self.server().pool.offers.add(carrier);
        } else if carrier.is_private() || session.is_multiplexed.get() {
            session.private.offers().add(carrier);
        }
    }
}
