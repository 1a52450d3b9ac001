//! What a table holds at one moment. An edit makes a copy, which shares nearly all of it.

use std::sync::{Arc, Weak};

use ringway_config::Invalid;

use super::added::{Added, Pattern};
use super::entries::Entries;
use super::{Method, Set, networks};
use crate::{Sample, Scope};

/// A method, and whether it ignores case. A table keeps an index for one while a rule holds it.
pub type Kind = (Method, bool);

type Bytes = Arc<[u8]>;

/// Entries are numbered in their order, and no number is used twice.
#[derive(Clone, Default)]
pub struct Content {
    pub version: u32,
    pub base: Arc<Entries>,
    /// The number of the base's first entry, and that of the next to be added.
    first: u64,
    next: u64,
    /// The base's entries that have another value, or with `None` have been deleted.
    changed: imbl::HashMap<u64, Option<Bytes>>,
    deleted: usize,
    added: imbl::OrdMap<u64, (Bytes, Bytes)>,
    added_keys: imbl::OrdSet<(Bytes, u64)>,
    pub indexes: Vec<Index>,
}

#[derive(Clone)]
pub struct Index {
    pub kind: Weak<Kind>,
    base: Arc<Set>,
    added: Added,
    /// The number of the first added entry that it has not seen.
    next: u64,
}

impl Index {
    pub fn new(kind: &Arc<Kind>, base: &Entries, name: &str) -> Result<Self, Invalid> {
        let base = Arc::new(base.index(name, kind.0, kind.1)?);
        Ok(Self { kind: Arc::downgrade(kind), base, added: Added::default(), next: 0 })
    }

    /// Takes in what has been added to `content`. A key that the method cannot read matches nothing.
    pub fn catch_up(&mut self, content: &Content) {
        for (&entry, (key, _)) in content.added.range(self.next..) {
            if let Ok(pattern) = Pattern::new(key, self.base.method, self.base.ignores_case) {
                self.added.insert(&pattern, entry);
            }
        }
        self.next = content.next;
    }

    pub fn method(&self) -> Method {
        self.base.method
    }
}

impl Content {
    /// Holds `base` alone, with the numbers that follow those of `self`.
    pub fn succeeded_by(&self, version: u32, base: Arc<Entries>, indexes: Vec<Index>) -> Self {
        let (first, next) = (self.next, self.next + u64::from(base.count()));
        Self { version, base, first, next, indexes, ..Self::default() }
    }

    pub fn count(&self) -> usize {
        self.base.count() as usize - self.deleted + self.added.len()
    }

    /// How many entries differ from the base.
    pub fn edits(&self) -> usize {
        self.changed.len() + self.added.len()
    }

    /// An entry's key and value.
    #[inline]
    pub fn get(&self, entry: u64) -> Option<(&[u8], &[u8])> {
        let Some(position) = self.position(entry) else {
            return self.added.get(&entry).map(|(key, value)| (&**key, &**value));
        };
        let (key, value) = self.base.get(position);
        match (!self.changed.is_empty()).then(|| self.changed.get(&entry)).flatten() {
            Some(value) => Some((key.as_bytes(), value.as_ref()?)),
            None => Some((key.as_bytes(), value.as_bytes())),
        }
    }

    #[inline]
    fn position(&self, entry: u64) -> Option<u32> {
        u32::try_from(entry.checked_sub(self.first)?).ok().filter(|&at| at < self.base.count())
    }

    /// The numbers of the entries from `start` on, deleted ones among them.
    pub fn numbers_from(&self, start: u64) -> impl Iterator<Item = u64> {
        let base = start.max(self.first)..self.first + u64::from(self.base.count());
        base.chain(self.added.range(start..).map(|(entry, _)| *entry))
    }

    pub fn with_key(&self, key: &[u8]) -> Vec<u64> {
        let base = self.base.with_key(key).map(|position| self.first + u64::from(position));
        let key = Bytes::from(key);
        let added = self.added_keys.range((key.clone(), 0)..=(key, u64::MAX)).map(|(_, n)| *n);
        base.filter(|&entry| self.get(entry).is_some()).chain(added).collect()
    }

    /// Drops the indexes that no rule uses any more.
    pub fn pruned(&self) -> Self {
        let mut copy = self.clone();
        copy.indexes.retain(|index| index.kind.strong_count() > 0);
        copy
    }

    pub fn add(&mut self, key: &[u8], value: &[u8]) -> Result<(), Invalid> {
        for Index { base, added, .. } in &mut self.indexes {
            added.insert(&Pattern::new(key, base.method, base.ignores_case)?, self.next);
        }
        let key = Bytes::from(key);
        self.added_keys.insert((key.clone(), self.next));
        self.added.insert(self.next, (key, value.into()));
        self.next += 1;
        Ok(())
    }

    /// Gives an entry that is there another value, or with `None` deletes it.
    pub fn change(&mut self, entry: u64, value: Option<&[u8]>) {
        if self.position(entry).is_some() {
            self.deleted += usize::from(value.is_none());
            self.changed.insert(entry, value.map(Bytes::from));
        } else if let Some(value) = value {
            self.added.get_mut(&entry).into_iter().for_each(|pair| pair.1 = value.into());
        } else if let Some((key, _)) = self.added.remove(&entry) {
            for Index { base, added, .. } in &mut self.indexes {
                added.remove(&key, (base.method, base.ignores_case), entry);
            }
            self.added_keys.remove(&(key, entry));
        }
    }

    /// The entry that `sample` matches: the longest prefix or network, and otherwise the first.
    #[inline]
    pub fn find<'a>(&self, kind: &Arc<Kind>, scope: &Scope<'a>, sample: Sample<'a>) -> Option<u64> {
        let (index, number) = (self.index(kind)?, |position| self.first + u64::from(position));
        let is_there = |position| self.deleted == 0 || self.get(number(position)).is_some();
        let old = index.base.find(scope, sample, is_there).map(number);
        let is_ranked = matches!(kind.0, Method::Beg | Method::Ip);
        if self.added.is_empty() || (old.is_some() && !is_ranked) {
            return old;
        }
        let length = |entry| match self.get(entry)?.0 {
            key if kind.0 == Method::Beg => Some(key.len()),
            key => Some(networks::parse_mapped(key)?.1.count_ones() as usize),
        };
        match (old, index.added.find(&index.base, scope, sample)) {
            (Some(old), Some(new)) if length(new) > length(old) => Some(new),
            (old, new) => old.or(new),
        }
    }

    pub fn regex(&self, kind: &Arc<Kind>, entry: u64) -> Option<&crate::regex::Regex> {
        match self.position(entry) {
            Some(position) => self.index(kind)?.base.regex(position),
            None => self.index(kind)?.added.other(entry)?.regex(0),
        }
    }

    #[inline]
    fn index(&self, kind: &Arc<Kind>) -> Option<&Index> {
        self.indexes.iter().find(|index| index.kind.as_ptr() == Arc::as_ptr(kind))
    }
}
