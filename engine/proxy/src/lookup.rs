//! The names that `do-resolve` asks for. The control core looks them up, and each data core keeps the
//! outcomes, so a name in steady use costs it one message for each `hold valid`.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Resolvers;
use ringway_rules::Lookup;
use ringway_runtime::{Instant, TaskId, now, poll_deadline};

use crate::core::{Core, Message, Report, SharedCores};

/// The most names that a core knows of. One more has it forget those that nobody waits for.
const MAX_NAMES: usize = 4096;
/// How much longer than its queries can take a look-up is waited for.
const MARGIN: Duration = Duration::from_secs(1);

/// A section's name, a host's, and whether IPv4 is preferred.
type Key = (String, String, bool);

#[derive(Default)]
pub(crate) struct Lookups(RefCell<HashMap<Key, Rc<Entry>>>);

pub(crate) struct Entry {
    resolvers: Arc<Resolvers>,
    /// `None` while it is asked for.
    outcome: Cell<Option<Option<IpAddr>>>,
    /// The end of the wait, and then of the outcome's time.
    until: Cell<Instant>,
    waiters: RefCell<Vec<TaskId>>,
}

/// A data core's question.
pub struct LookupCall {
    key: Key,
    core: usize,
    cores: Arc<SharedCores>,
}

/// The answer to one, on its way.
pub struct LookupAnswer {
    message: Option<Message>,
    core: usize,
    cores: Arc<SharedCores>,
}

impl Lookups {
    /// What the current task is to wait on. `None` if a limit forbids the look-up.
    pub fn ask(core: &Core, lookup: &Lookup) -> Option<Rc<Entry>> {
        Self::ask_for(core, &lookup.resolvers, &lookup.name, lookup.prefers_ipv4)
    }

    pub fn ask_for(
        core: &Core,
        resolvers: &Arc<Resolvers>,
        name: &str,
        prefers_ipv4: bool,
    ) -> Option<Rc<Entry>> {
        let mut entries = core.lookups.0.borrow_mut();
        let key = (resolvers.name.clone(), name.to_owned(), prefers_ipv4);
        let is_current = |own: &&Rc<Entry>| now() < own.until.get() && own.resolvers == *resolvers;
        let entry = entries.get(&key).filter(is_current).cloned().or_else(|| {
            if entries.len() >= MAX_NAMES {
                entries.retain(|_, entry| Rc::strong_count(entry) > 1);
            }
            (entries.len() < MAX_NAMES).then_some(())?;
            let call =
                LookupCall { key: key.clone(), core: core.index, cores: core.shared.clone() };
            core.shared.control.send(Report::Lookup(Box::new(call))).ok()?;
            let longest = resolvers.patience * 2 * resolvers.attempts.max(1) + MARGIN;
            let entry = Rc::new(Entry {
                resolvers: resolvers.clone(),
                outcome: Cell::new(None),
                until: Cell::new(now() + longest),
                waiters: RefCell::default(),
            });
            entries.insert(key, entry.clone());
            Some(entry)
        })?;
        if entry.outcome.get().is_none() {
            entry.waiters.borrow_mut().push(TaskId::current());
        }
        Some(entry)
    }
}

impl Entry {
    pub fn poll(&self) -> Poll<Option<IpAddr>> {
        self.outcome
            .get()
            .map_or_else(|| poll_deadline(self.until.get()).map(|()| None), Poll::Ready)
    }
}

impl LookupCall {
    pub fn section(&self) -> &str {
        &self.key.0
    }

    pub fn name(&self) -> &str {
        &self.key.1
    }

    pub fn prefers_ipv4(&self) -> bool {
        self.key.2
    }

    /// The core may go on using `ip` for `time`.
    pub fn answer(self, ip: Option<IpAddr>, time: Duration) -> LookupAnswer {
        let Self { key, core, cores } = self;
        let job = move |core: &Rc<Core>| {
            if let Some(entry) = core.lookups.0.borrow().get(&key) {
                entry.outcome.set(Some(ip));
                entry.until.set(now() + time);
                entry.waiters.take().into_iter().for_each(TaskId::wake);
            }
        };
        LookupAnswer { message: Some(Message::Job(Box::new(job))), core, cores }
    }
}

impl LookupAnswer {
    /// False if the core's inbox is full, so that this must be called again.
    pub fn try_send(&mut self) -> bool {
        let inbox = &self.cores.inboxes[self.core];
        self.message = self.message.take().and_then(|message| inbox.send(message).err());
        self.message.is_none() || self.cores.exiting.load(SeqCst)
    }
}
