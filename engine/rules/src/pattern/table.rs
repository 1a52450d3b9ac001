//! Pattern files and maps: looking a sample up in one, and the edits that rules make.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use ringway_config::Invalid;

use super::Method;
use super::content::{Content, Index, Kind};
use super::entries::Entries;
use crate::regex::substitute;
use crate::{Sample, Scope};

/// Rules make no further entry of a table differ from its file once this many do.
const MAX_RULE_EDITS: usize = 100_000;
/// The most bytes of a key with its value, if a rule adds them.
const MAX_RULE_EDIT_BYTES: usize = 4096;

/// It lasts for as long as its file stays the same. Readers and rules take no lock.
pub struct Table {
    pub(super) name: String,
    /// Of the file.
    pub(super) digest: u128,
    /// Whether each entry has a value.
    pub(super) is_map: bool,
    pub(super) content: ArcSwap<Content>,
    /// No data core takes this lock.
    pub(super) drafts: Mutex<Drafts>,
    /// The scripts that have subscribed to its changes.
    pub(super) watchers: ArcSwap<Vec<std::sync::Weak<ringway_lua::Mailbox>>>,
}

/// The versions that are being prepared.
#[derive(Default)]
pub(super) struct Drafts {
    pub newest: u32,
    pub entries: BTreeMap<u32, Entries>,
}

impl Table {
    pub(super) fn new(name: String, digest: u128, is_map: bool, entries: Entries) -> Self {
        let content = Content::default().succeeded_by(0, Arc::new(entries), Vec::new());
        let (content, drafts) = (ArcSwap::from_pointee(content), Mutex::default());
        Self { name, digest, is_map, content, drafts, watchers: ArcSwap::default() }
    }

    /// Builds an index for `kind`, unless there is one. No version may be committed meanwhile.
    pub(super) fn lookup(self: &Arc<Self>, kind: Kind) -> Result<Lookup, Invalid> {
        let (table, content) = (self.clone(), self.content.load_full());
        let mut known = content.indexes.iter().filter_map(|index| index.kind.upgrade());
        if let Some(kind) = known.find(|known| **known == kind) {
            return Ok(Lookup { table, kind });
        }
        let kind = Arc::new(kind);
        let mut index = Index::new(&kind, &content.base, &self.name)?;
        self.content.rcu(|content| {
            index.catch_up(content);
            let mut copy = content.pruned();
            copy.indexes.push(index.clone());
            copy
        });
        Ok(Lookup { table, kind })
    }

    /// Swaps in the copy that `change` makes, if it makes one. All cores see that at once.
    pub(super) fn update(
        &self,
        change: impl Fn(&Content) -> Result<Option<Content>, Invalid>,
    ) -> Result<(), Invalid> {
        loop {
            let old = self.content.load();
            let Some(new) = change(&old)? else { return Ok(()) };
            if Arc::ptr_eq(&self.content.compare_and_swap(&*old, Arc::new(new)), &old) {
                return Ok(());
            }
        }
    }

    /// For rules: sets a key's value, or with `None` deletes the key.
    pub fn edit(&self, key: &[u8], value: Option<&[u8]>) {
        if key.is_empty() || key.len() + value.map_or(0, <[u8]>::len) > MAX_RULE_EDIT_BYTES {
            return;
        }
        // A key that one of the table's methods cannot read is not added.
        let event = std::cell::Cell::new(None);
        let _ = self.update(|old| {
            event.set(None);
            let entries = old.with_key(key);
            let is_done = |&entry: &u64| old.get(entry).map(|(_, value)| value) == value;
            if entries.iter().all(is_done) && (value.is_none() || !entries.is_empty()) {
                return Ok(None);
            }
            let mut new = old.pruned();
            match value.filter(|_| entries.is_empty()) {
                // A reload is bringing such a rule in. Traffic must not compile expressions.
                Some(_) if new.indexes.iter().any(|index| index.method() == Method::Reg) => {}
                Some(value) => new.add(key, value)?,
                None => entries.iter().for_each(|&entry| new.change(entry, value)),
            }
            let fits = new.edits() <= old.edits().max(MAX_RULE_EDITS);
            let kind =
                if entries.is_empty() { "PAT_REF_ADD" } else { Self::change_kind(value.is_some()) };
            event.set(fits.then_some(kind));
            Ok(fits.then_some(new))
        });
        event.get().into_iter().for_each(|kind| self.announce(kind));
    }

    pub(super) fn change_kind(has_value: bool) -> &'static str {
        if has_value { "PAT_REF_SET" } else { "PAT_REF_DEL" }
    }

    pub(super) fn announce(&self, kind: &'static str) {
        let watchers = self.watchers.load();
        let mailboxes = watchers.iter().filter_map(std::sync::Weak::upgrade);
        mailboxes.for_each(|mailbox| mailbox.announce(kind, <_>::default));
    }
}

/// A table, indexed for one method.
#[derive(Clone)]
pub struct Lookup {
    table: Arc<Table>,
    pub(super) kind: Arc<Kind>,
}

impl Lookup {
    /// The key and the value of the entry that `sample` matches.
    #[inline]
    pub fn find<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> Option<(&'a [u8], &'a [u8])> {
        let content = self.table.content.load();
        let (key, value) = content.get(content.find(&self.kind, scope, sample)?)?;
        Some((scope.copy(key), scope.copy(value)))
    }

    #[inline]
    pub fn matches<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> bool {
        self.table.content.load().find(&self.kind, scope, sample).is_some()
    }

    /// The value of the regular expression that `sample` matches, with its groups filled in.
    pub fn expand<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> Option<&'a [u8]> {
        let (content, text) = (self.table.content.load(), sample.to_bytes(scope.arena));
        let entry = content.find(&self.kind, scope, sample)?;
        let groups = content.regex(&self.kind, entry)?.find(text, 0)?;
        scope.build(|out| {
            substitute(content.get(entry)?.1, text, &groups, |piece| out.extend_from_slice(piece));
            Some(())
        })
    }
}
