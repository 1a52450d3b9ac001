//! The life of a client connection that `attach-srv` has given to a server.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use ringway_rules::Attachment;
use ringway_runtime::{Instant, now, poll_deadline, spawn, until};

use super::Station;
use crate::core::SETTLE_DELAY;
use crate::counters::Counts;
use crate::frontend::{Hold, Session};
use crate::mux::h2::Link;
use crate::stats::Stat;
use crate::transport::Transport;

/// How long a connection still takes requests after a soft stop has begun: longer than busy clients
/// need for their last, and shorter than the pause of a new process that finds no connection.
const STOP_GRACE: Duration = Duration::from_millis(500);

struct Attached {
    /// The connection counts as its frontend's for as long as it is open.
    session: Rc<Session>,
    link: Rc<Link>,
    station: Rc<Station>,
    counts: Counts,
}

/// Takes over a connection whose next bytes are to be the HTTP/2 preface.
pub fn attach(session: Session, frontend: &Hold, transport: Transport, to: Attachment) {
    let (backend, timeouts) = (&frontend.generation.backends[to.backend], &frontend.timeouts);
    let (config, shared) = (&backend.config.servers[to.server], &backend.servers[to.server]);
    if config.traffic_tls().is_some() && transport.tls().is_none() {
        return frontend.counts.increment(Stat::DeniedSessions);
    }
    let (tune, counts) =
        (&frontend.generation.config.global.tune, frontend.core.counts_for(&shared.row));
    let (session, link) = (Rc::new(session), Link::attached(transport, tune, counts.clone()));
    let driven = (link.clone(), session.clone(), config.mux.idle_ping);
    spawn(async move {
        let (link, _session, idle_ping) = driven;
        link.drive(idle_ping).await;
    });
    let deadline = now().after(timeouts.client_handshake.or(timeouts.client));
    let (most, frontend) = (config.pool_max_conn.unwrap_or(u32::MAX), frontend.counts.clone());
    let station = Station::of(session.core(), &shared.pool);
    let attached = Attached { session, link, station, counts };
    spawn(async move {
        if !until(|| attached.poll_ready(deadline)).await {
            frontend.increment(Stat::HandshakeErrors);
        } else if attached.offer(&to.name, most).await.is_none() {
            frontend.increment(Stat::DeniedSessions);
        }
        attached.link.retire();
    });
}

impl Attached {
    /// `close-spread-time` does not apply, for the peer connects to a new process only after this.
    fn closes_at(&self) -> Instant {
        match self.session.core().stopped_at.get() {
            _ if !self.session.has_frontend() => Instant::default(),
            stopped_at => stopped_at.map_or(Instant::NEVER, |at| at + STOP_GRACE),
        }
    }

    /// Says whether the peer's settings have come, and no replay of early data can have sent them.
    fn poll_ready(&self, deadline: Instant) -> Poll<bool> {
        match self.link.poll_established() {
            Poll::Ready(Err(_)) => return Poll::Ready(false),
            Poll::Ready(Ok(())) if !self.session.state.is_early() => return Poll::Ready(true),
            Poll::Ready(Ok(())) if !self.link.is_usable() => return Poll::Ready(false),
            Poll::Ready(Ok(())) => _ = poll_deadline(now() + SETTLE_DELAY),
            Poll::Pending => {}
        }
        poll_deadline(deadline.min(self.closes_at())).map(|()| false)
    }

    /// Lets requests use the connection for as long as they can. `None` if the server has too many.
    async fn offer(&self, name: &[u8], most: u32) -> Option<()> {
        let (link, station) = (&self.link, &self.station);
        let listing = station.pool.directory().list(name, self.session.core().index, most)?;
        station.links.borrow_mut().insert(listing.entry.id, link.clone());
        self.counts.increment(Stat::Connects);
        self.counts.increment(Stat::Idle);
        until(|| match link.poll_spent() {
            Poll::Pending if !station.pool.is_retired() => {
                listing.entry.limit.store(link.stream_limit(), Relaxed);
                poll_deadline(self.closes_at())
            }
            _ => Poll::Ready(()),
        })
        .await;
        station.links.borrow_mut().remove(&listing.entry.id);
        drop(listing);
        self.counts.decrement(Stat::Idle);
        Some(())
    }
}
