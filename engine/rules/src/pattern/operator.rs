//! What an operator can do to a table. What concerns versions may block, so it is not for a data
//! core, and the caller sees to it that one such change runs at a time, and none during a compilation.

use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use ringway_config::Invalid;

use super::added::Pattern;
use super::content::{Content, Index};
use super::entries::{Entries, MAX_TABLE_BYTES};
use super::table::Drafts;
use super::{Method, NamedTable, check_value};
use crate::{Program, Sample};

/// The most entries of a table's current version that may differ from its file or its last commit.
const MAX_EDITS: usize = 2_000_000;
/// The most versions of a table that may hold entries and not be committed.
const MAX_DRAFTS: usize = 64;
/// How many milliseconds a commit waits for the readers of the version before.
const READER_PATIENCE: u32 = 200;

/// An entry's reference, its key and its value.
pub type Entry = (u64, Vec<u8>, Vec<u8>);

/// Which entries a change is for.
pub enum Selector {
    Key(String),
    Reference(u64),
}

/// What one of the methods that a table is used with makes of a sample.
pub struct Finding {
    pub method: &'static str,
    pub ignores_case: bool,
    /// Whether the method looks its patterns up, rather than trying them in turn.
    pub is_indexed: bool,
    /// The key and the value.
    pub entry: Option<(Vec<u8>, Vec<u8>)>,
}

/// The entries of one version as they were at one moment.
pub struct Listing {
    content: Arc<Content>,
    next: u64,
}

impl Iterator for Listing {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        let content = &self.content;
        let (entry, (key, value)) =
            content.numbers_from(self.next).find_map(|entry| Some((entry, content.get(entry)?)))?;
        self.next = entry + 1;
        Some((entry, key.into(), value.into()))
    }
}

impl NamedTable {
    pub fn is_map(&self) -> bool {
        self.table.is_map
    }

    /// The file's path, which a `default-path` may have made differ from its name.
    pub fn path(&self) -> &str {
        &self.table.name
    }

    /// The current version, the newest that was prepared, and the entries in all of them.
    pub fn summary(&self) -> (u32, u32, usize) {
        let (drafts, content) = (self.drafts(), self.table.content.load());
        let drafted: usize = drafts.entries.values().map(|each| each.count() as usize).sum();
        (content.version, drafts.newest, content.count() + drafted)
    }

    /// `None` stands for the current version, here and below.
    pub fn list(&self, version: Option<u32>) -> Listing {
        let mut content = self.table.content.load_full();
        if let Some(version) = version.filter(|&version| version != content.version) {
            let entries = self.drafts().entries.get(&version).cloned().unwrap_or_default();
            content = content.succeeded_by(version, entries.into(), Vec::new()).into();
        }
        Listing { content, next: 0 }
    }

    pub fn find(&self, program: &Program, text: &str) -> Vec<Finding> {
        program.without_traffic(|context| {
            let scope = context.scope();
            let find = |lookup: &super::Lookup| {
                let (method, ignores_case) = *lookup.kind;
                let entry = lookup.find(&scope, Sample::Str(scope.copy(text.as_bytes())));
                let entry = entry.map(|(key, value)| (key.into(), value.into()));
                let is_indexed = method != Method::Reg;
                Finding { method: method.name(), ignores_case, is_indexed, entry }
            };
            self.lookups.iter().map(find).collect()
        })
    }

    /// Adds keys with their values: all of them, or after an error none.
    pub fn add(&self, version: Option<u32>, pairs: &[(&str, &str)]) -> Result<(), Invalid> {
        for (key, value) in pairs {
            self.check_value(value)?;
            for lookup in &self.lookups {
                Pattern::new(key.as_bytes(), lookup.kind.0, lookup.kind.1)?;
            }
        }
        let Some(version) = self.draft_of(version)? else {
            self.check_room(pairs.len())?;
            // One by one, for a long change would lose every race with the rules that edit the table.
            return pairs.iter().try_for_each(|(key, value)| {
                self.table.update(|old| {
                    let mut new = old.pruned();
                    new.add(key.as_bytes(), value.as_bytes()).map(|()| Some(new))
                })?;
                self.table.announce("PAT_REF_ADD");
                Ok(())
            });
        };
        let drafts = &mut self.drafts().entries;
        let held: usize = drafts.values().map(Entries::bytes).sum();
        let more: usize = pairs.iter().map(|(key, value)| key.len() + value.len()).sum();
        if held + more > MAX_TABLE_BYTES
            || (drafts.len() >= MAX_DRAFTS && !drafts.contains_key(&version))
        {
            return Err(Invalid::new(format!(
                "a table may have {MAX_DRAFTS} versions in preparation, of {MAX_TABLE_BYTES} bytes in all"
            )));
        }
        let entries = drafts.entry(version).or_default();
        pairs.iter().for_each(|(key, value)| entries.push(key, value));
        Ok(())
    }

    /// Gives entries another value, or with `None` deletes them. Says whether there were any.
    pub fn change(&self, selector: &Selector, value: Option<&str>) -> Result<bool, Invalid> {
        value.map_or(Ok(()), |value| self.check_value(value))?;
        let select = |content: &Content| match selector {
            Selector::Key(key) => content.with_key(key.as_bytes()),
            &Selector::Reference(entry) => content.get(entry).map(|_| entry).into_iter().collect(),
        };
        let were_any = !select(&self.table.content.load()).is_empty();
        self.table.update(|old| {
            let mut new = old.pruned();
            select(old).into_iter().for_each(|entry| new.change(entry, value.map(str::as_bytes)));
            match new.edits() <= old.edits().max(MAX_EDITS) {
                true => Ok(Some(new)),
                false => Err(too_many_edits()),
            }
        })?;
        if were_any {
            self.table.announce(super::Table::change_kind(value.is_some()));
        }
        Ok(were_any)
    }

    pub fn clear(&self, version: Option<u32>) -> Result<(), Invalid> {
        let current = self.table.content.load().version;
        match self.draft_of(version)? {
            Some(version) => _ = self.drafts().entries.remove(&version),
            None => {
                self.replace(current, Entries::default())?;
                self.table.announce("PAT_REF_CLEAR");
            }
        }
        Ok(())
    }

    /// The number of a new, empty version.
    pub fn prepare(&self) -> u32 {
        let mut drafts = self.drafts();
        drafts.newest = drafts.newest.wrapping_add(1);
        drafts.newest
    }

    /// Makes `version` the current one for all cores and all methods at once, and drops older ones.
    pub fn commit(&self, version: u32) -> Result<(), Invalid> {
        self.draft_of(Some(version))?.ok_or_else(|| Invalid::new("this version is current"))?;
        let entries = self.drafts().entries.get(&version).cloned().unwrap_or_default();
        self.replace(version, entries)?;
        self.table.announce("PAT_REF_COMMIT");
        let Drafts { newest, entries } = &mut *self.drafts();
        entries.retain(|other, _| newest.wrapping_sub(*other) < newest.wrapping_sub(version));
        Ok(())
    }

    /// Makes these keys and values, which come in turn, all that it has.
    pub fn replace_all(&self, entries: &[String]) -> Result<(), Invalid> {
        if entries.is_empty() {
            return self.clear(None);
        }
        let pairs: Vec<_> = entries.chunks_exact(2).map(|pair| (&*pair[0], &*pair[1])).collect();
        let version = self.prepare();
        self.add(Some(version), &pairs).and_then(|()| self.commit(version))
    }

    /// The value of the first entry with this key.
    pub(crate) fn value_of(&self, key: &[u8]) -> Option<Vec<u8>> {
        let content = self.table.content.load();
        Some(content.get(content.with_key(key).into_iter().min()?)?.1.into())
    }

    /// Has `mailbox` told of its changes.
    pub(crate) fn watch(&self, mailbox: &Arc<ringway_lua::Mailbox>) {
        self.table.watchers.rcu(|old| {
            let alive = old.iter().filter(|each| each.strong_count() > 0).cloned();
            alive.chain([Arc::downgrade(mailbox)]).collect::<Vec<_>>()
        });
    }

    fn replace(&self, version: u32, entries: Entries) -> Result<(), Invalid> {
        let (table, base) = (&self.table, Arc::new(entries.finish()));
        let kinds: Vec<_> =
            table.content.load().indexes.iter().filter_map(|index| index.kind.upgrade()).collect();
        let indexes = kinds.iter().map(|kind| Index::new(kind, &base, &table.name));
        let indexes = indexes.collect::<Result<Vec<_>, _>>()?;
        let old = table.content.rcu(|old| old.succeeded_by(version, base.clone(), indexes.clone()));
        // The last to let go frees it, which takes too long for a data core.
        for _ in 0..READER_PATIENCE {
            if Arc::strong_count(&old) == 1 && Arc::strong_count(&old.base) == 1 {
                break;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    /// `None` for the current version. Version numbers wrap.
    fn draft_of(&self, version: Option<u32>) -> Result<Option<u32>, Invalid> {
        if version.is_none() {
            return Ok(None);
        }
        let (current, newest) = (self.table.content.load().version, self.drafts().newest);
        match version.filter(|&version| version != current) {
            Some(version) if version.wrapping_sub(current) > newest.wrapping_sub(current) => {
                Err(Invalid::new(format!("version {version} is past, or has not been prepared")))
            }
            draft => Ok(draft),
        }
    }

    fn check_room(&self, more: usize) -> Result<(), Invalid> {
        (self.table.content.load().edits() + more <= MAX_EDITS)
            .then_some(())
            .ok_or_else(too_many_edits)
    }

    fn check_value(&self, value: &str) -> Result<(), Invalid> {
        self.outputs.iter().try_for_each(|&output| check_value(value, output))
    }

    fn drafts(&self) -> MutexGuard<'_, Drafts> {
        self.table.drafts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn too_many_edits() -> Invalid {
    Invalid::new(format!("a version may have {MAX_EDITS} edits; prepare and commit a new one"))
}
