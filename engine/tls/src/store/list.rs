//! A crt-list, a folder or a run of `crt` options: certificates in order, and by name.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use ringway_config::{CertificateUse, TlsBases, TlsOverrides};

use crate::Identity;

/// A copy is cheap, and a change costs as much as the entry has names.
#[derive(Clone, Debug, Default)]
pub struct List {
    pub(crate) bases: TlsBases,
    entries: OrdMap<Position, Entry>,
    by_name: OrdMap<Box<str>, Vec<Position>>,
    by_certificate: OrdSet<(Arc<str>, Position)>,
    /// How many entries have each.
    overrides: imbl::HashMap<Arc<TlsOverrides>, usize>,
    last_line: u32,
}

/// A line, and a place among the certificates of that line's bundle.
pub type Position = (u32, u8);

#[derive(Clone, Debug)]
pub struct Entry {
    pub identity: Arc<Identity>,
    /// Whether the bind's options make it a default, whatever its names.
    pub(crate) is_default: bool,
    line: Option<Arc<Line>>,
}

/// What stands behind the certificate's name.
#[derive(Debug)]
struct Line {
    options: String,
    filters: Vec<String>,
    /// The negative filters, in order and without their marks.
    excluded: Vec<String>,
    overrides: Option<Arc<TlsOverrides>>,
}

impl Entry {
    pub(crate) fn plain(identity: Arc<Identity>, is_default: bool) -> Self {
        Self { identity, is_default, line: None }
    }

    pub(crate) fn of(identity: Arc<Identity>, line: &CertificateUse) -> Self {
        let CertificateUse { options, filters, overrides, .. } = line.clone();
        let excluded = filters.iter().filter_map(|name| Some(name.strip_prefix('!')?.to_owned()));
        let mut excluded: Vec<_> = excluded.collect();
        excluded.sort();
        let overrides = (overrides != TlsOverrides::default()).then(|| overrides.into());
        let says_more = !options.is_empty() || !filters.is_empty();
        let line = says_more.then(|| Arc::new(Line { options, filters, excluded, overrides }));
        Self { identity, is_default: false, line }
    }

    /// The names that it answers to. `*` makes it a default.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let filters = self.line.as_ref().map_or(&[][..], |line| &line.filters);
        let own = self.identity.hosts.iter().filter(|host| filters.is_empty() && &***host != "*");
        let filters = filters.iter().map(String::as_str).filter(|name| !name.starts_with('!'));
        own.map(|host| &**host).chain(filters).chain(self.is_default.then_some("*"))
    }

    /// Those that its wildcards do not cover.
    pub fn excluded(&self) -> &[String] {
        self.line.as_ref().map_or(&[], |line| &line.excluded)
    }

    /// What follows the certificate on its line, with a space before it.
    pub fn text(&self) -> String {
        self.line.as_ref().map_or(String::new(), |line| text(&line.options, &line.filters))
    }

    pub(crate) fn overrides(&self) -> Option<&Arc<TlsOverrides>> {
        self.line.as_ref()?.overrides.as_ref()
    }
}

pub(super) fn text(options: &str, filters: &[String]) -> String {
    let options = (!options.is_empty()).then(|| format!("[{options}]"));
    options.iter().chain(filters).flat_map(|word| [" ", word]).collect()
}

impl List {
    pub(super) fn entry_count(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn new(bases: TlsBases) -> Self {
        Self { bases, ..Self::default() }
    }

    pub fn entries(&self) -> impl Iterator<Item = (Position, &Entry)> {
        self.entries.iter().map(|(&position, entry)| (position, entry))
    }

    /// The entries that have this certificate.
    pub fn uses(&self, certificate: &str) -> impl Iterator<Item = (Position, &Entry)> {
        let name: Arc<str> = certificate.into();
        let found = self.by_certificate.range((name.clone(), (0, 0))..=(name, (u32::MAX, u8::MAX)));
        found.map(|&(_, position)| (position, &self.entries[&position]))
    }

    /// A wildcard is looked up as it is written.
    pub(crate) fn named(&self, name: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        self.by_name.get(name).into_iter().flatten().map(|position| &self.entries[position])
    }

    pub(crate) fn overrides(&self) -> impl Iterator<Item = &Arc<TlsOverrides>> {
        self.overrides.keys()
    }

    pub(crate) fn push(&mut self, entry: Entry) {
        self.insert((self.last_line.saturating_add(1), 0), entry);
    }

    pub(crate) fn insert(&mut self, position: Position, entry: Entry) {
        for name in entry.names() {
            let positions = self.by_name.entry(name.into()).or_default();
            if let Err(at) = positions.binary_search(&position) {
                positions.insert(at, position);
            }
        }
        if let Some(overrides) = entry.overrides() {
            *self.overrides.entry(overrides.clone()).or_default() += 1;
        }
        self.by_certificate.insert((entry.identity.name.clone(), position));
        self.last_line = self.last_line.max(position.0);
        self.entries.insert(position, entry);
    }

    pub(crate) fn remove(&mut self, position: Position) -> Option<Entry> {
        let entry = self.entries.remove(&position)?;
        for name in entry.names() {
            let Some(positions) = self.by_name.get_mut(name) else { continue };
            positions.retain(|&own| own != position);
            if positions.is_empty() {
                self.by_name.remove(name);
            }
        }
        if let Some(overrides) = entry.overrides()
            && let Some(count @ 2..) = self.overrides.remove(overrides)
        {
            self.overrides.insert(overrides.clone(), count - 1);
        }
        self.by_certificate.remove(&(entry.identity.name.clone(), position));
        Some(entry)
    }

    /// Gives each entry of that name the new identity.
    pub(super) fn replace(&mut self, identity: &Arc<Identity>) {
        let positions: Vec<_> = self.uses(&identity.name).map(|(position, _)| position).collect();
        for position in positions {
            let Some(entry) = self.remove(position) else { continue };
            self.insert(position, Entry { identity: identity.clone(), ..entry });
        }
    }
}
