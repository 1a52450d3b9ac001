//! Events on their way to a script that waits for them.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

use crate::Value;

/// The most events that wait for one subscriber. Later ones are dropped, and it is told how many.
const MAX_EVENTS: usize = 4096;

/// Any thread may post to it. One task reads.
#[derive(Default)]
pub struct Mailbox {
    /// Kinds of events, or their families.
    topics: Vec<String>,
    inside: Mutex<Inside>,
}

#[derive(Default)]
struct Inside {
    items: VecDeque<Value>,
    reader: Option<Waker>,
    missed: u64,
}

impl Mailbox {
    pub(crate) fn new(topics: Vec<String>) -> Self {
        Self { topics, ..Self::default() }
    }

    /// Leaves an item, unless one is there.
    pub fn ring(&self, item: Value) {
        self.post(|inside| {
            if inside.items.is_empty() {
                inside.items.push_back(item);
            }
        });
    }

    /// Leaves an event, if it is of a kind that is wanted.
    pub fn announce(&self, kind: &'static str, data: impl FnOnce() -> Value) {
        if !self.topics.iter().any(|topic| kind.starts_with(topic)) {
            return;
        }
        let when = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        self.post(|inside| match inside.items.len() < MAX_EVENTS {
            true => inside.items.push_back(Value::record([
                ("kind", kind.into()),
                ("data", data()),
                ("when", when.into()),
                ("missed", std::mem::take(&mut inside.missed).into()),
            ])),
            false => inside.missed += 1,
        });
    }

    pub fn poll(&self, reader: &Waker) -> Poll<Value> {
        let mut inside = self.inside();
        let item = inside.items.pop_front();
        inside.reader = item.is_none().then(|| reader.clone());
        item.map_or(Poll::Pending, Poll::Ready)
    }

    fn post(&self, add: impl FnOnce(&mut Inside)) {
        let mut inside = self.inside();
        add(&mut inside);
        let reader = inside.reader.take();
        drop(inside);
        reader.into_iter().for_each(Waker::wake);
    }

    fn inside(&self) -> MutexGuard<'_, Inside> {
        self.inside.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
