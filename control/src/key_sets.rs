//! Fetching the keys of `jwks` sections: one task for each.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ringway_config::{Jwks, LogLevel};
use ringway_tokens::{KeySet, Keys, MAX_DOCUMENT_BYTES};
use serde::{Deserialize, Serialize};

use crate::executor::{self, Lock, Signal, Task};
use crate::http_client::{self, Request};
use crate::running::Running;

/// The wait after a failure doubles from `cooldown` up to this.
const MAX_BACKOFF: Duration = Duration::from_secs(60);
/// Of all documents that go to a new process. It has to fetch the others.
const MAX_HANDOVER_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct KeySets {
    /// By the section's name.
    fetchers: RefCell<HashMap<String, (Rc<Fetcher>, Task)>>,
}

struct Fetcher {
    settings: Jwks,
    set: Arc<KeySet>,
    /// Raised when a token may have named an unknown key.
    demand: Signal,
    /// Held for a fetch, so that an older answer never replaces a newer one.
    turn: Lock,
}

/// One section's last good document, on its way to a new process.
#[derive(Serialize, Deserialize)]
pub struct Fetched {
    name: String,
    url: String,
    document: String,
    at: SystemTime,
}

impl KeySets {
    /// Brings the tasks in line with a whole new generation. One whose section is the same goes on.
    pub fn follow(&self, running: &Rc<Running>) {
        let (generation, mut old) = (running.engine.generation(), self.fetchers.take());
        let fetchers = generation.config.jwks.iter().filter_map(|settings| {
            let set = generation.program.key_set(&settings.name)?;
            let same = old.remove(&settings.name);
            let same =
                same.filter(|(own, _)| own.settings == *settings && Arc::ptr_eq(&own.set, set));
            let fetcher = same.unwrap_or_else(|| {
                let (settings, set) = (settings.clone(), set.clone());
                let (demand, turn) = <_>::default();
                let fetcher = Rc::new(Fetcher { settings, set, demand, turn });
                (fetcher.clone(), executor::spawn(fetcher.run(running.clone())))
            });
            Some((settings.name.clone(), fetcher))
        });
        self.fetchers.replace(fetchers.collect());
    }

    /// A data core has met a token with an unknown key.
    pub fn hear(&self) {
        for (fetcher, _) in self.fetchers.borrow().values().filter(|(own, _)| own.set.is_wanted()) {
            fetcher.demand.raise();
        }
    }

    pub fn for_handover(&self) -> Vec<Fetched> {
        let (fetchers, mut room) = (self.fetchers.borrow(), MAX_HANDOVER_BYTES);
        let fetched = fetchers.values().filter_map(|(fetcher, _)| {
            let (Jwks { name, url, .. }, history) =
                (fetcher.settings.clone(), fetcher.set.history());
            room = room.checked_sub(history.document.len())?;
            Some(Fetched {
                name,
                url,
                document: history.document.to_string(),
                at: history.last_success?,
            })
        });
        fetched.collect()
    }

    /// Has sections serve with the last process's keys until their own first fetch.
    pub fn take_over(&self, all: Vec<Fetched>) {
        for Fetched { name, url, document, at } in all {
            if let Some((fetcher, _)) = self.fetchers.borrow().get(&name)
                && fetcher.settings.url == url
                && let mut history = fetcher.set.history()
                && history.last_success.is_none()
                && let Ok(keys) = Keys::parse(document.as_bytes())
            {
                fetcher.set.replace(keys);
                (history.last_success, history.document) = (Some(at), document.into());
            }
        }
    }

    /// Fetches at once, whatever `cooldown` says. `None` if there is no such section.
    pub async fn update(&self, running: &Rc<Running>, name: &str) -> Option<Result<(), String>> {
        let fetcher = self.fetchers.borrow().get(name)?.0.clone();
        Some(fetcher.update(running).await)
    }
}

impl Fetcher {
    async fn run(self: Rc<Self>, running: Rc<Running>) {
        let refresh = self.settings.refresh;
        let cooldown = self.settings.cooldown.min(refresh);
        let mut backoff = cooldown;
        loop {
            let wait = if self.update(&running).await.is_ok() { refresh } else { backoff };
            backoff = match self.set.history().error {
                Some(_) => (2 * backoff).min(MAX_BACKOFF).clamp(cooldown, refresh),
                None => cooldown,
            };
            executor::sleep(cooldown).await;
            let demand = async {
                while !self.set.is_wanted() {
                    self.demand.wait().await;
                }
            };
            executor::timeout(Some(wait - cooldown), demand).await;
        }
    }

    /// A failure leaves the keys as they are. Only a change is logged.
    async fn update(&self, running: &Rc<Running>) -> Result<(), String> {
        let _turn = self.turn.take().await;
        let is_demanded = self.set.take_demand();
        let outcome = self.fetch(running).await;
        let (name, old, mut history) = (&self.settings.name, self.set.keys(), self.set.history());
        history.fetches += 1;
        history.demands += u64::from(is_demanded);
        let old_error = std::mem::replace(&mut history.error, outcome.as_ref().err().cloned());
        let (keys, document) = outcome.inspect_err(|why| {
            history.failures += 1;
            if old_error.as_ref() != Some(why) {
                let kept = old.usable.len();
                running
                    .warn(&format!("jwks {name}: cannot fetch the keys, and keeps {kept}: {why}"));
            }
        })?;
        history.document = document.into();
        let is_first = history.last_success.replace(SystemTime::now()).is_none();
        if is_first || old_error.is_some() || keys != *old {
            let (usable, skipped) = (keys.usable.len(), keys.skipped.len());
            let text = format!("jwks {name}: keys fetched: {usable} usable, {skipped} skipped");
            match usable {
                0 => running.warn(&text),
                _ => running.log.emit(&running.config().global.log, LogLevel::Notice, &text),
            }
            self.set.replace(keys);
        }
        Ok(())
    }

    async fn fetch(&self, running: &Rc<Running>) -> Result<(Keys, String), String> {
        let request = Request {
            fields: vec![("accept".into(), "application/jwk-set+json, application/json".into())],
            timeout: self.settings.timeout,
            max_body_bytes: MAX_DOCUMENT_BYTES,
            ..Request::get(&self.settings.url)
        };
        let response = http_client::send(running, request).await?;
        match response.status() {
            200 => {}
            status @ 300..400 => return Err(format!("status {status}; no redirect is followed")),
            status => return Err(format!("status {status}")),
        }
        let parse = move || {
            let keys = Keys::parse(&response.body)?;
            Ok::<_, String>((keys, String::from_utf8_lossy(&response.body).into_owned()))
        };
        let parsed = executor::offload(parse).await;
        parsed.map_err(|error| error.to_string())?.map_err(|why| format!("no key set: {why}"))
    }
}
