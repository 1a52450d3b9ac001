//! The sessions that servers have given us, for any core to resume.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::NamedGroup;
use rustls::client::{ClientSessionStore, Tls12ClientSessionValue, Tls13ClientSessionValue};
use rustls::pki_types::ServerName;

use crate::shards::Shards;

/// The most pairs of a server and a name that have sessions. Clients can choose the names.
const MAX_PEERS: usize = 8 << 10;
/// A TLS 1.3 ticket is used once, and several cores may connect at the same time.
const MAX_TICKETS: usize = 8;
/// Resuming skips verification, so sessions are dropped this long after the first of them.
const MAX_AGE: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub(super) struct Sessions(Shards<Key, Entry>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub server: u64,
    pub name: ServerName<'static>,
    pub sends_name: bool,
}

struct Entry {
    since: Instant,
    group: Option<NamedGroup>,
    tls12: Option<Tls12ClientSessionValue>,
    tickets: VecDeque<Tls13ClientSessionValue>,
    /// That of another library.
    foreign: Option<Vec<u8>>,
}

impl Default for Entry {
    fn default() -> Self {
        Self {
            since: Instant::now(),
            group: None,
            tls12: None,
            tickets: VecDeque::new(),
            foreign: None,
        }
    }
}

impl Sessions {
    pub fn new() -> Self {
        Self(Shards::new(MAX_PEERS))
    }

    /// The sessions of one server under one name.
    pub fn of(self: &Arc<Self>, key: Key) -> Arc<dyn ClientSessionStore> {
        self.expire(&key);
        Arc::new(View { sessions: self.clone(), key })
    }

    pub fn take_foreign(&self, key: &Key) -> Option<Vec<u8>> {
        self.expire(key);
        self.0.with(key, |entry| entry.foreign.take())
    }

    pub fn keep_foreign(&self, key: &Key, session: &[u8]) {
        self.0.update(key.clone(), |entry| entry.foreign = Some(session.to_vec()));
    }

    fn expire(&self, key: &Key) {
        self.0.with(key, |entry| {
            (entry.since.elapsed() > MAX_AGE).then(|| *entry = Entry::default())
        });
    }
}

#[derive(Debug)]
struct View {
    sessions: Arc<Sessions>,
    key: Key,
}

impl View {
    fn with<T>(&self, action: impl FnOnce(&mut Entry) -> Option<T>) -> Option<T> {
        self.sessions.0.with(&self.key, action)
    }

    fn update(&self, action: impl FnOnce(&mut Entry)) {
        self.sessions.0.update(self.key.clone(), action);
    }
}

impl ClientSessionStore for View {
    fn set_kx_hint(&self, _: ServerName<'static>, group: NamedGroup) {
        self.update(|entry| entry.group = Some(group));
    }

    fn kx_hint(&self, _: &ServerName<'_>) -> Option<NamedGroup> {
        self.with(|entry| entry.group)
    }

    fn set_tls12_session(&self, _: ServerName<'static>, session: Tls12ClientSessionValue) {
        self.update(|entry| entry.tls12 = Some(session));
    }

    fn tls12_session(&self, _: &ServerName<'_>) -> Option<Tls12ClientSessionValue> {
        self.with(|entry| entry.tls12.clone())
    }

    fn remove_tls12_session(&self, _: &ServerName<'static>) {
        self.with(|entry| entry.tls12.take());
    }

    fn insert_tls13_ticket(&self, _: ServerName<'static>, ticket: Tls13ClientSessionValue) {
        self.update(|entry| {
            entry.tickets.truncate(MAX_TICKETS - 1);
            entry.tickets.push_front(ticket);
        });
    }

    fn take_tls13_ticket(&self, _: &ServerName<'static>) -> Option<Tls13ClientSessionValue> {
        self.with(|entry| entry.tickets.pop_front())
    }
}
