//! A request that `cache-use` has named a cache for: finding its response, or waiting for it.

mod deliver;
mod miss;
mod refresh;

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_content::cache::{
    Flight, Flights, Landing, Object, Role, Standing, Time, Waiter, Wishes,
};
use ringway_protocols::message::Method;
use ringway_rules::{Cause, Verdict};
use ringway_runtime::{Instant, TaskId, now, poll_deadline, until};

use super::{Failure, Stream};
use crate::filter::Lead;
use crate::mux::Client;
use crate::stats::Stat;

use deliver::Rest;
pub use miss::Miss;

/// How many responses in a row a request waits for, if each is lost or is another variant.
const MAX_WAITS: usize = 3;

/// A stored response that needs the server's word, and its cache's place among those used.
type Stale = (usize, Arc<Object>);

enum Found {
    /// The response is in the transaction.
    Hit(Rest),
    Miss(Option<Stale>),
}

impl Stream<'_> {
    /// Answers from a cache. `None` if the request must go to a server.
    #[inline]
    pub(super) async fn consult_cache<C: Client>(
        &mut self,
        client: &mut C,
    ) -> Result<Option<Verdict>, Failure> {
        let txn = &self.workspace.txn;
        let Some(wishes) = Wishes::of(&txn.request.head).filter(|_| !txn.caching.is_authorized)
        else {
            self.miss = Some(self.new_miss(None, None, None));
            return Ok(None);
        };
        self.count(Stat::CacheLookups);
        let rest = match self.look_up(&wishes, "")? {
            Found::Hit(rest) => rest,
            Found::Miss(_) if wishes.shuns_server() => {
                self.with_rules(client, |context| context.page(504));
                return Ok(Some(Verdict::Answer(Cause::Local)));
            }
            Found::Miss(stale) => match Box::pin(self.collapse(client, wishes, stale)).await? {
                Some(rest) => rest,
                None => return Ok(None),
            },
        };
        self.count(Stat::CacheHits);
        let verdict = self.deliver(client, rest).await?;
        if verdict == Verdict::Next {
            self.note_end(*b"LR", Stat::Intercepted);
        }
        Ok(Some(verdict))
    }

    /// A hit allocates nothing, and writes nothing that another core reads, unless its body is large.
    /// `remark` is for `cache-status`.
    #[inline]
    fn look_up(&mut self, wishes: &Wishes, remark: &str) -> Result<Found, Failure> {
        let (generation, now, mut stale) =
            (&self.session.frontend.generation, self.time().monotonic, None);
        for position in 0..self.workspace.txn.caching.used.len() {
            let txn = &self.workspace.txn;
            let index = txn.caching.used[position];
            let (store, settings) = (&generation.caches[index], &generation.config.caches[index]);
            let request = (&txn.request.head, txn.caching.door.number());
            let Some(object) = store.find(store.key(&txn.caching.url), request) else { continue };
            let standing = object.description.standing(wishes, settings, now);
            if standing == Standing::Stale {
                stale.get_or_insert_with(|| (position, object.clone()));
                continue;
            }
            let ttl = object.description.expiry(settings).as_secs_f64() - now.as_secs_f64();
            let ttl = ttl.floor() as i64;
            let rest =
                self.load(&object, settings, wishes, format_args!("hit; ttl={ttl}{remark}"))?;
            self.workspace.txn.facts.cache_hit = Some(index as u32);
            if ttl < 0 {
                self.count(Stat::CacheStale);
            }
            if standing == Standing::Fading {
                self.plan_refresh((position, object.clone()));
            }
            return Ok(Found::Hit(rest));
        }
        Ok(Found::Miss(stale))
    }

    /// Waits for another request's response, or becomes the one that others wait for.
    async fn collapse(
        &mut self,
        client: &impl Client,
        wishes: Wishes,
        mut stale: Option<Stale>,
    ) -> Result<Option<Rest>, Failure> {
        let (txn, config) = (&self.workspace.txn, &self.session.frontend.generation.config);
        let patience = config.caches[txn.caching.used[0]].collapse_timeout;
        let will_revalidate =
            stale.as_ref().is_some_and(|(_, old)| old.description.has_validator());
        let may_lead = txn.request.head.method() == Method::Get
            && (will_revalidate || !(wishes.is_conditional || wishes.has_range));
        let waits = if patience.is_zero() || wishes.insists_on_server() { 0 } else { MAX_WAITS };
        let (deadline, mut lead) = (now() + patience, None);
        for _ in 0..waits {
            let (role, own) =
                self.join(Some((self.session.core().index, TaskId::current())), may_lead);
            let landing = match &role {
                Role::Follower(flight) => follow(flight, client, deadline).await?,
                Role::Leader | Role::Alone => None,
            };
            // Even a leader looks again, for the last flight may have ended since it looked.
            match self.look_up(&wishes, "; collapsed")? {
                Found::Hit(rest) => {
                    self.count(Stat::CacheCollapsed);
                    return Ok(Some(rest));
                }
                Found::Miss(found) => (stale, lead) = (found, own),
            }
            if !matches!(landing, Some(Landing::Stored | Landing::Lost)) {
                break;
            }
        }
        let mut miss = self.new_miss(Some(wishes), stale, lead);
        miss.add_conditions(&mut self.workspace.txn.request.head)?;
        self.miss = Some(miss);
        Ok(None)
    }

    /// The flights of the first cache stand for all that the request uses.
    fn join(&self, waiter: Option<Waiter>, may_lead: bool) -> (Role, Option<Lead>) {
        let caching = &self.workspace.txn.caching;
        let store = &self.session.frontend.generation.caches[caching.used[0]];
        let hash = Flights::hash(store.key(&caching.url), caching.door.number());
        let role = store.flights.join(hash, waiter, may_lead, self.time().monotonic);
        let lead = matches!(role, Role::Leader).then(|| Lead {
            flights: store.flights.clone(),
            hash,
            landing: Landing::Lost,
            core: self.session.core().clone(),
        });
        (role, lead)
    }

    #[inline]
    fn time(&self) -> Time {
        Time {
            monotonic: Duration::from_nanos(now().as_nanos()),
            unix_seconds: self.session.core().figures.unix_nanos() / 1_000_000_000,
        }
    }
}

/// `None` if the deadline comes first. A client that has only half-closed stays.
async fn follow(
    flight: &Flight,
    client: &impl Client,
    deadline: Instant,
) -> Result<Option<Landing>, Failure> {
    until(|| match (flight.landing(), client.poll_closed()) {
        (_, Poll::Ready(Err(_))) => Poll::Ready(Err(Failure::ClientAborted)),
        (None, _) => poll_deadline(deadline).map(|()| Ok(None)),
        (landing, _) => Poll::Ready(Ok(landing)),
    })
    .await
}
