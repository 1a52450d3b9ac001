//! A request that a cache has let through to a server, and what the cache makes of the outcome.

use std::time::Duration;

use ringway_config::Algorithm;
use ringway_content::cache::{
    Description, Landing, Wishes, ask_if_changed, outdated_by, refreshed,
};
use ringway_content::coding;
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_rules::{Rank, Side, Verdict};

use super::Stale;
use super::deliver::too_large;
use crate::filter::{Fill, Lead, Storing, Target};
use crate::mux::Client;
use crate::stats::Stat;
use crate::stream::{Failure, Stream};

pub struct Miss {
    /// Parallel to the caches that the rules used.
    targets: Vec<Target>,
    /// `None` if the caches keep out of this request.
    wishes: Option<Wishes>,
    stale: Option<Stale>,
    lead: Option<Lead>,
    asked: Duration,
    /// The request as the client made it, while the cache's own conditions are in its place.
    original: Option<Head>,
    /// The server's status, if the stored response is to be sent in place of that.
    overruled: Option<u16>,
    /// Whether no client waits for the response.
    pub(super) is_refresh: bool,
}

impl Miss {
    /// Makes the request ask whether the stale response still holds, if it can.
    pub(super) fn add_conditions(&mut self, request: &mut Head) -> Result<(), Failure> {
        let stored = self.stale.as_ref().map(|(_, object)| &object.description);
        match stored.filter(|stored| stored.has_validator() && request.method() == Method::Get) {
            Some(stored) => {
                self.original = Some(request.clone());
                ask_if_changed(request, &stored.head).map_err(too_large)
            }
            None => Ok(()),
        }
    }

    fn covers_error(&self, now: Duration) -> bool {
        let covers = |(position, object): &Stale| {
            object.description.covers_error(&self.targets[*position].settings, now)
        };
        !self.is_refresh && self.stale.as_ref().is_some_and(covers)
    }

    /// The most that any of its caches would store.
    pub(super) fn most_bytes(&self) -> usize {
        self.targets.iter().map(|target| target.settings.object_bytes).max().unwrap_or(0)
    }
}

impl Stream<'_> {
    pub(super) fn new_miss(
        &self,
        wishes: Option<Wishes>,
        stale: Option<Stale>,
        lead: Option<Lead>,
    ) -> Box<Miss> {
        let (generation, caching) =
            (&self.session.frontend.generation, &self.workspace.txn.caching);
        let target = |&index: &usize| {
            let (store, settings) =
                (generation.caches[index].clone(), generation.config.caches[index].clone());
            Target { epoch: store.epoch(store.key(&caching.url)), store, settings }
        };
        let (targets, asked) = (caching.used.iter().map(target).collect(), self.time().monotonic);
        Box::new(Miss {
            targets,
            wishes,
            stale,
            lead,
            asked,
            original: None,
            overruled: None,
            is_refresh: false,
        })
    }

    /// Shows the caches the head of the server's response, before any rule. Says whether a stored
    /// response is to be sent in its place.
    pub(in crate::stream) fn prefers_stored(&mut self) -> bool {
        let now = self.time().monotonic;
        let (Some(miss), txn) = (&mut self.miss, &mut self.workspace.txn) else { return false };
        let (method, response) = (txn.request.head.method(), &txn.response.head);
        let (status, is_safe) = (
            response.status(),
            matches!(method, Method::Get | Method::Head | Method::Options | Method::Trace),
        );
        if !is_safe && status < 400 {
            for url in outdated_by(&txn.caching.url, response) {
                miss.targets.iter().for_each(|own| _ = own.store.invalidate(own.store.key(&url)));
            }
        }
        let is_overruled = match status {
            304 => miss.original.is_some(),
            500 | 502..=504 => miss.covers_error(now),
            _ => false,
        };
        miss.overruled = is_overruled.then_some(status);
        txn.caching.may_store =
            miss.wishes.is_some() && method == Method::Get && !response.ends_with_close;
        is_overruled
    }

    /// Adds the filter that stores the server's response, if it is to be stored. `compressed` says
    /// where and how the response is compressed.
    pub(in crate::stream) fn start_storing(&mut self, compressed: Option<(Rank, Algorithm)>) {
        // A stream that serves a hit may have a miss for later.
        let is_hit = self.workspace.txn.facts.cache_hit.is_some();
        let Some(mut miss) = self.miss.take_if(|_| !is_hit) else { return };
        let status = self.workspace.txn.facts.server_status.unwrap_or(0);
        let is_stored = self.add_storing(&mut miss, compressed).is_some();
        if !is_stored && status < 500 && !matches!(status, 206 | 304) {
            miss.lead.iter_mut().for_each(|lead| lead.landing = Landing::Unshareable);
        }
        if let (Some((position, old)), false, 200 | 404 | 410) = (&miss.stale, is_stored, status)
            && self.workspace.txn.request.head.method() == Method::Get
        {
            miss.targets[*position].store.remove(old);
        }
        let reason = match (miss.wishes, self.workspace.txn.request.head.method()) {
            (None, Method::Get | Method::Head) => "bypass",
            (None, _) => "method",
            (Some(wishes), _) if miss.stale.is_some() && wishes.insists_on_server() => "request",
            (Some(_), _) if miss.stale.is_some() => "stale",
            (Some(_), _) => "miss",
        };
        let stored = if is_stored { "; stored" } else { "" };
        self.tell_status(
            &miss.targets[0].settings,
            format_args!("fwd={reason}; fwd-status={status}{stored}"),
        );
    }

    fn add_storing(
        &mut self,
        miss: &mut Miss,
        compressed: Option<(Rank, Algorithm)>,
    ) -> Option<()> {
        let (target, rank, mut head) = self.take_stored_head(miss)?;
        if let Some((_, algorithm)) = compressed.filter(|&(earlier, _)| earlier < rank) {
            coding::mark(&mut head, algorithm, true).ok()?;
        }
        let description = self.describe(miss, &target, &head)?;
        let room = target.settings.object_bytes.checked_sub(description.head_bytes())?;
        let len = match head.body {
            BodySize::Known(len) => Some(usize::try_from(len).ok().filter(|&len| len <= room)?),
            BodySize::None | BodySize::Unknown => None,
        };
        let fill = self.fill(miss, target, description);
        self.filters.add(
            Side::Response,
            rank,
            Storing::new(fill, len.unwrap_or(room), len.is_some()),
        );
        Some(())
    }

    /// What `cache-store` has noted. A reload may have moved the stream on, so caches go by name.
    fn take_stored_head(&mut self, miss: &Miss) -> Option<(Target, Rank, Head)> {
        let (index, rank, head) = *self.workspace.txn.caching.stored.take()?;
        let name = &self.session.frontend.generation.config.caches[index].name;
        let target = miss.targets.iter().find(|target| target.settings.name == *name)?;
        Some((target.clone(), rank, head))
    }

    fn describe(&self, miss: &Miss, target: &Target, response: &Head) -> Option<Description> {
        let txn = &self.workspace.txn;
        let request = (&txn.request.head, txn.caching.door.number());
        Description::new(request, response, &target.settings, (miss.asked, self.time()))
    }

    fn fill(&self, miss: &mut Miss, target: Target, description: Description) -> Fill {
        let url = self.workspace.txn.caching.url.clone();
        Fill { target, url, description, lead: miss.lead.take(), tally: self.tally() }
    }

    /// Sends the stale response if the server has confirmed it, or has failed and it may stand in.
    pub(in crate::stream) async fn fall_back<C: Client>(
        &mut self,
        client: &mut C,
        outcome: Result<Verdict, Failure>,
    ) -> Result<Verdict, Failure> {
        let Some(mut miss) = self.miss.take() else { return outcome };
        let is_covered = outcome.is_err_and(Failure::is_of_server)
            && self.workspace.txn.facts.status.is_none()
            && miss.covers_error(self.time().monotonic);
        let is_due = is_covered || miss.overruled.is_some();
        let Some((stale, wishes)) = miss.stale.take().zip(miss.wishes).filter(|_| is_due) else {
            return outcome;
        };
        if let Err(failure) = outcome {
            self.note_failure(failure);
        }
        let (txn, settings) = (&mut self.workspace.txn, miss.targets[stale.0].settings.clone());
        if let Some(original) = miss.original.take() {
            txn.request.head = original;
        }
        let config = &self.session.frontend.generation.config;
        txn.facts.cache_hit =
            Some(config.find_cache(&settings.name).map_or(u32::MAX, |index| index as u32));
        txn.caching.may_store = miss.overruled == Some(304);
        if txn.caching.may_store {
            return self.renew(client, miss, stale, &wishes).await;
        }
        self.count(Stat::CacheStale);
        let status =
            miss.overruled.map(|status| format!("; fwd-status={status}")).unwrap_or_default();
        drop(miss);
        let rest = self.load(
            &stale.1,
            &settings,
            &wishes,
            format_args!("fwd=stale{status}; detail=stale-if-error"),
        )?;
        self.deliver(client, rest).await
    }

    /// After a 304. The rules see the whole response, and only then is it fitted to the request.
    async fn renew<C: Client>(
        &mut self,
        client: &mut C,
        mut miss: Box<Miss>,
        (position, old): Stale,
        wishes: &Wishes,
    ) -> Result<Verdict, Failure> {
        self.count(Stat::CacheRevalidations);
        let (stored, response) = (&old.description.head, &mut self.workspace.txn.response);
        let news = std::mem::take(&mut response.head);
        response.head = refreshed(stored, &news, &news).unwrap_or_else(|| stored.clone());
        let verdict = self.run_rules_on_stored(client).await?;
        if verdict != Verdict::Next {
            return Ok(verdict);
        }
        let Target { store, settings, .. } = miss.targets[position].clone();
        let renewed = self.take_stored_head(&miss).and_then(|(target, _, ruled)| {
            let description = self.describe(&miss, &target, &refreshed(stored, &news, &ruled)?)?;
            (target.settings.name == settings.name).then_some((target, description))
        });
        match renewed {
            Some((target, description)) => {
                self.fill(&mut miss, target, description).commit(old.body.clone())
            }
            None => _ = store.remove(&old),
        }
        if miss.is_refresh {
            return Ok(Verdict::Next);
        }
        drop(miss);
        self.tell_status(&settings, format_args!("fwd=stale; fwd-status=304"));
        let rest = self.load_body(&old.body, wishes)?;
        self.send_stored(client, rest).await.map(|()| Verdict::Next)
    }
}
