//! Getting a stream its server: by a rule, a hash or the balancer, at once or after a wait.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::{self as config, Affinity};
use ringway_rules::{Tie, Timeout, Transaction};
use ringway_runtime::{Instant, now, poll_deadline, until};

use super::{Backend, Server};
use crate::core::{Core, SETTLE_DELAY};
use crate::counters::Counts;
use crate::lease::{self, Line, Place, Rank, Scarce};
use crate::mux::Presence;
use crate::stats::Stat;
use crate::stream::Failure;

/// How soon a stream that waits for one server notices that it has gone down.
const HEALTH_POLL: Duration = Duration::from_millis(200);

/// A stream's claim on a server, which counts towards its load and `maxconn` until it is dropped.
pub struct Assignment {
    pub(super) backend: Rc<Backend>,
    pub(super) server: usize,
    /// Since when the balancer has waited to hear how quick the server is.
    asked_at: Cell<Option<Instant>>,
}

/// What a stream has seen of its server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    /// A connection is open. In TCP mode no other sign follows.
    Connected,
    Unreachable,
    Response(u16),
    /// It was late, malformed or missing.
    NoResponse,
}

/// How a wait has ended.
enum Turn {
    Served(usize),
    Superseded,
    ServerDown,
}

impl Backend {
    /// Takes the server that `txn` names, or else chooses one, other than `avoid` if it can. Waits while
    /// that is at its `maxconn`. `None` if the backend is superseded meanwhile.
    #[inline]
    pub async fn assign(
        self: &Rc<Self>,
        client: &impl Presence,
        txn: &mut Transaction,
        avoid: Option<usize>,
    ) -> Result<Option<Assignment>, Failure> {
        let server = loop {
            let awaited = match self.wanted(txn, avoid) {
                Some(server) if self.try_enter(server) => break server,
                Some(server) => Some(server),
                None => match self.line.shared.is_empty().then(|| self.choose(avoid)).flatten() {
                    Some(server) => break server,
                    None if self.balancer.usable() == 0 => return Err(Failure::NoServer),
                    None => None,
                },
            };
            match self.queue(awaited, client, txn).await? {
                Turn::Served(server) => break server,
                Turn::Superseded => return Ok(None),
                Turn::ServerDown => untie(txn),
            }
        };
        if txn.facts.server.replace(server).is_none() {
            [&self.counts, &self.servers[server].counts]
                .iter()
                .for_each(|counts| counts.increment(Stat::Balanced));
        }
        txn.facts.queued_at = 0;
        self.servers[server].counts.begin();
        let asked_at = Cell::new(self.balancer.begin(server));
        Ok(Some(Assignment { backend: self.clone(), server, asked_at }))
    }

    /// Whether the balancer could choose `server` now; with `may_wait`, even if that is full.
    pub fn would_take(&self, server: usize, may_wait: bool) -> bool {
        self.balancer.is_usable(server) && (may_wait || self.has_room(server))
    }

    /// The one server that the stream should have.
    #[inline]
    fn wanted(&self, txn: &mut Transaction, avoid: Option<usize>) -> Option<usize> {
        if let Some(server) = txn.facts.server {
            if txn.facts.tie == Tie::Forced || !self.has_full_queue(server) {
                return Some(server);
            }
            untie(txn);
        }
        let (hash, affinity) = (txn.facts.hash?, self.config().hashing.affinity);
        self.balancer.choose_by_hash(hash, avoid, |server| match affinity {
            Affinity::Always => true,
            Affinity::Maxconn => self.has_room(server),
            Affinity::Maxqueue => !self.has_full_queue(server),
        })
    }

    #[inline]
    fn choose(&self, avoid: Option<usize>) -> Option<usize> {
        loop {
            let server = self.balancer.choose(avoid, |server| self.has_room(server))?;
            // This fails only if another core has just taken the last slot.
            if self.try_enter(server) {
                return Some(server);
            }
        }
    }

    #[inline]
    fn has_room(&self, server: usize) -> bool {
        self.servers[server].slots.as_ref().is_none_or(|slots| slots.has_room())
    }

    #[inline]
    fn try_enter(&self, server: usize) -> bool {
        self.servers[server].slots.as_ref().is_none_or(|slots| slots.try_enter())
    }

    fn has_full_queue(&self, server: usize) -> bool {
        let both = self.servers[server].slots.as_ref().zip(self.config().servers[server].maxqueue);
        both.is_some_and(|(slots, most)| slots.line().shared.len() >= most as usize)
    }

    /// Waits for `server`, or with none for any.
    async fn queue(
        self: &Rc<Self>,
        server: Option<usize>,
        client: &impl Presence,
        txn: &mut Transaction,
    ) -> Result<Turn, Failure> {
        let gate = server.and_then(|server| self.servers[server].slots.clone());
        let scarce: Rc<dyn Scarce> = if let Some(gate) = gate { gate } else { self.clone() };
        let facts = &mut txn.facts;
        let position = if server.is_some() {
            &mut facts.server_queue_position
        } else {
            &mut facts.queue_position
        };
        *position = (*position).max(scarce.line().shared.len() as u32 + 1);
        if facts.queued_at == 0 {
            facts.queued_at = now().as_nanos();
            txn.note(ringway_rules::Moment::Queued, now().as_nanos());
        }
        let since = Instant::default() + Duration::from_nanos(txn.facts.queued_at);
        let deadline = since
            .after(txn.timeout(Timeout::Queue).or(self.timeouts.queue).or(self.timeouts.connect));
        let is_left_behind =
            || self.shared.superseded_by() <= self.core.view().scene.generation.number;
        let was_left_behind = is_left_behind();
        let heeds_health =
            txn.facts.tie != Tie::Forced && !self.config().persistence.ignores_health;
        let watched = server.filter(|_| heeds_health);
        let place = Place::join(scarce.clone(), rank(txn));
        let _queued = (
            self.counts.hold(Stat::Queued),
            server.map(|own| self.servers[own].counts.hold(Stat::Queued)),
        );
        until(|| {
            self.check_client(client)?;
            // Streams of newer generations free their slots without looking at this line.
            if was_left_behind {
                lease::dispatch(&*scarce);
                let _ = poll_deadline(now() + SETTLE_DELAY);
            } else if watched.is_some() {
                let _ = poll_deadline(now() + HEALTH_POLL);
            }
            match place.poll() {
                Poll::Ready(unit) => Poll::Ready(Ok(Turn::Served(server.unwrap_or(unit)))),
                // Until the roster has lost the server, a hash would only lead back to it.
                _ if watched.is_some_and(|own| {
                    !self.shared.servers[own].state.is_up() && !self.balancer.is_usable(own)
                }) =>
                {
                    Poll::Ready(Ok(Turn::ServerDown))
                }
                _ if !was_left_behind && is_left_behind() => Poll::Ready(Ok(Turn::Superseded)),
                _ => poll_deadline(deadline).map(|()| Err(Failure::QueueTimeout)),
            }
        })
        .await
    }

    /// Frees a slot for whoever ranks first: in the server's own line, or in the backend's.
    fn vacate(&self, server: usize) {
        let Some(slots) = &self.servers[server].slots else { return };
        slots.put_back(0);
        let (own, common) = (&slots.line().shared, &self.line.shared);
        if !own.is_empty()
            && common.first_rank().is_some_and(|first| Some(first) < own.first_rank())
            && self.balancer.is_usable(server)
            && slots.try_take().is_some()
            && !lease::offer(self, server)
        {
            slots.put_back(0);
        }
        lease::dispatch(&**slots);
        if self.is_superseded() {
            self.core.shared.announce();
        }
    }
}

/// Lets the stream go to any server.
pub(super) fn untie(txn: &mut Transaction) {
    txn.facts.redispatched |= txn.facts.tie != Tie::Loose;
    (txn.facts.server, txn.facts.tie) = (None, Tie::Loose);
    if txn.facts.cookie.request == Some(b'V') {
        txn.facts.cookie.request = Some(b'D');
    }
}

fn rank(txn: &Transaction) -> Rank {
    let (class, offset) =
        txn.directives.as_ref().map_or((0, 0), |own| (own.priority_class, own.priority_offset_ms));
    Rank { class, nanos: txn.facts.queued_at as i64 + i64::from(offset) * 1_000_000 }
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

    fn put_back(&self, server: usize) {
        self.vacate(server);
    }
}

impl Assignment {
    #[inline]
    pub fn counts(&self) -> &Counts {
        &self.server().counts
    }

    pub fn config(&self) -> &config::Server {
        &self.backend.config().servers[self.server]
    }

    /// Whether its checks let it have traffic.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.backend.shared.servers[self.server].state.is_up()
    }

    /// Counts an event for the server and for its backend.
    #[inline]
    pub fn count(&self, stat: Stat) {
        self.counts().increment(stat);
        self.backend.counts.increment(stat);
    }

    /// Tells whatever judges servers by their traffic.
    #[inline]
    pub fn witness(&self, sign: Sign) {
        if let Some(layer) = self.server().observed {
            self.observe(layer, sign);
        }
        if self.asked_at.get().is_some()
            && (sign != Sign::Connected || self.backend.config().mode != config::Mode::Http)
        {
            self.note_latency(matches!(
                sign,
                Sign::Unreachable | Sign::NoResponse | Sign::Response(500 | 502..=504)
            ));
        }
    }

    fn note_latency(&self, has_failed: bool) {
        if let Some(since) = self.asked_at.take() {
            self.backend.balancer.note_answer(self.server, now().since(since), has_failed);
        }
    }

    #[inline]
    pub(super) fn server(&self) -> &Server {
        &self.backend.servers[self.server]
    }
}

impl Drop for Assignment {
    #[inline]
    fn drop(&mut self) {
        self.counts().decrement(Stat::Active);
        self.note_latency(false);
        self.backend.balancer.end(self.server);
        if self.server().slots.is_some() {
            lease::release(&*self.backend, self.server);
        }
    }
}
