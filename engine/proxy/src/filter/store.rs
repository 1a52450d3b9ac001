//! The filter that copies a response into a cache as it passes.

use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Cache;
use ringway_content::cache::{Body, Description, Epoch, Flights, Landing, Store};
use ringway_runtime::{Buf, now};

use super::{Filter, Tally};
use crate::core::{Core, Message};
use crate::mux::Fault;
use crate::stats::Stat;

/// A cache as a request found it.
#[derive(Clone)]
pub struct Target {
    pub store: Arc<Store>,
    pub settings: Arc<Cache>,
    pub epoch: Epoch,
}

/// The duty to wake those that wait for a response. Dropping it does that.
pub struct Lead {
    pub flights: Arc<Flights>,
    pub hash: u64,
    pub landing: Landing,
    pub core: Rc<Core>,
}

/// A response on its way into a cache.
pub struct Fill {
    pub target: Target,
    pub url: Vec<u8>,
    pub description: Description,
    pub lead: Option<Lead>,
    pub tally: Tally,
}

pub struct Storing {
    /// `None` once it is stored or given up.
    fill: Option<(Fill, Body)>,
    /// The body's length if that is known, and else its limit.
    most_bytes: usize,
    is_exact: bool,
    passing: Option<Buf>,
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.flights.learn(self.hash, self.landing, monotonic());
        let mut waiters = self.flights.land(self.hash, self.landing);
        waiters.sort_unstable_by_key(|&(core, _)| core);
        for waiters in waiters.chunk_by(|one, next| one.0 == next.0) {
            let (core, waiters) = (waiters[0].0, waiters.to_vec());
            let wake = move |_: &Rc<Core>| waiters.into_iter().for_each(|(_, task)| task.wake());
            self.core.send(core, Message::Job(Box::new(wake)));
        }
    }
}

fn monotonic() -> Duration {
    Duration::from_nanos(now().as_nanos())
}

impl Fill {
    pub fn commit(self, body: Arc<Body>) {
        let (Target { store, settings, epoch }, now) = (&self.target, monotonic());
        let is_live = |description: &Description| description.is_shareable(settings, now);
        let (key, is_shareable) = (store.key(&self.url), is_live(&self.description));
        let is_stored =
            store.insert((key, *epoch), (self.description, body), settings.max_variants, is_live);
        self.tally.add(Stat::CacheStores, is_stored.into());
        let landing = match (is_shareable, is_stored) {
            (false, _) => Landing::Unshareable,
            (true, true) => Landing::Stored,
            (true, false) => Landing::Lost,
        };
        store.flights.learn(key.hash, landing, now);
        self.lead.into_iter().for_each(|mut lead| lead.landing = landing);
    }
}

impl Storing {
    pub fn new(fill: Fill, most_bytes: usize, is_exact: bool) -> Self {
        let body = fill.target.store.new_body();
        Self { fill: Some((fill, body)), most_bytes, is_exact, passing: None }
    }
}

impl Filter for Storing {
    fn push(&mut self, data: Buf) {
        if let Some((fill, body)) = &mut self.fill {
            if !fill.target.store.extend(body, &data, self.most_bytes) {
                fill.lead.iter_mut().for_each(|lead| lead.landing = Landing::Unshareable);
                self.fill = None;
            } else if self.is_exact && body.len() == self.most_bytes {
                // A client that has the last byte may ask again before the end has come through.
                self.flush(true);
            }
        }
        self.passing = Some(data);
    }

    fn flush(&mut self, is_last: bool) {
        if let Some((fill, body)) = self.fill.take_if(|_| is_last)
            && (!self.is_exact || body.len() == self.most_bytes)
        {
            fill.commit(body.finish());
        }
    }

    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        Poll::Ready(Ok(self.passing.take()))
    }

    /// A response is never sent twice.
    fn restart(&mut self) {}
}
