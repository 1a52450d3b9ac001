//! Pattern files and maps: their entries, and looking a sample up in them.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use ringway_config::{Environment, Invalid, UNDECODABLE, decode};

use super::edits::{Edit, Edits};
use super::{Builder, Method, Set};
use crate::compiler::read_file;
use crate::regex::substitute;
use crate::{Sample, Scope};

const MAX_FILE_BYTES: usize = 1 << 30;

/// The tables that a configuration names. Each is read once, and indexed once for each method.
#[derive(Default)]
pub struct Tables {
    tables: HashMap<PathBuf, Arc<Table>>,
    lookups: HashMap<(PathBuf, Method, bool), Arc<Lookup>>,
}

/// The entries of a file, and the changes made to them at run time.
pub struct Table {
    name: PathBuf,
    text: String,
    /// Whether each line has a value behind its key.
    is_map: bool,
    /// Where each entry's line starts, past its indentation.
    starts: Vec<u32>,
    edits: OnceLock<Edits>,
    /// The file's keys, gathered only if an action can delete them.
    keys: OnceLock<HashSet<Box<[u8]>>>,
    /// Whether an edit's key is other than one plain address or number.
    has_ranges: AtomicBool,
    has_regexes: AtomicBool,
}

impl Tables {
    /// The table called `name`: a file, or with `opt@` a file that may be missing, or with `virt@`
    /// one that starts empty.
    pub fn table(
        &mut self,
        host: &dyn Environment,
        base: &Path,
        name: &str,
        is_map: bool,
    ) -> Result<Arc<Table>, Invalid> {
        let (kind, rest) = name
            .split_once('@')
            .filter(|(kind, _)| ["file", "opt", "virt"].contains(kind))
            .unwrap_or(("file", name));
        let path = if kind == "virt" { PathBuf::from(name) } else { base.join(rest) };
        if let Some(table) = self.tables.get(&path) {
            return match table.is_map == is_map {
                true => Ok(table.clone()),
                false => Err(Invalid::new(format!(
                    "{name} is used both as a map and as a list of patterns"
                ))
                .help("an ACL reads the keys of a map with `-M` before `-f`")),
            };
        }
        let is_absent = kind == "virt" || (kind == "opt" && !host.exists(&path));
        let text = if is_absent {
            String::new()
        } else {
            decode(&read_file(host, &path, MAX_FILE_BYTES)?)
        };
        let table = Arc::new(Table::new(path.clone(), text, is_map));
        self.tables.insert(path, table.clone());
        Ok(table)
    }

    pub fn lookup(
        &mut self,
        table: Arc<Table>,
        method: Method,
        ignores_case: bool,
    ) -> Result<Arc<Lookup>, Invalid> {
        let key = (table.name.clone(), method, ignores_case);
        if let Some(lookup) = self.lookups.get(&key) {
            return Ok(lookup.clone());
        }
        let mut builder = Builder::new(method, ignores_case);
        for entry in 0..table.starts.len() as u32 {
            let (key, value) = table.entry(entry);
            let added = match !key.is_ascii() && key.contains(UNDECODABLE)
                || value.contains(UNDECODABLE)
            {
                true => Err(Invalid::new("this entry is not UTF-8 text; save the file as UTF-8")),
                false => builder.add(key.as_bytes(), entry),
            };
            added.map_err(|invalid| table.blame(entry, invalid))?;
        }
        table.has_regexes.fetch_or(method == Method::Reg, Relaxed);
        let lookup = Arc::new(Lookup { set: builder.finish()?, table });
        self.lookups.insert(key, lookup.clone());
        Ok(lookup)
    }

    /// A table that is both edited and matched as regular expressions. Traffic must not compile those.
    pub fn edited_regexes(&self) -> Option<&Path> {
        let is_both = |table: &&Arc<Table>| table.is_editable() && table.has_regexes.load(Relaxed);
        self.tables.values().find(is_both).map(|table| &*table.name)
    }
}

impl Table {
    fn new(name: PathBuf, text: String, is_map: bool) -> Self {
        let lines = text
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.trim_start_matches([' ', '\t']));
        let start = |line: &str| (line.as_ptr().addr() - text.as_ptr().addr()) as u32;
        let is_comment = |line: &&str| *line == "#" || line.starts_with("# ");
        let mut starts: Vec<_> =
            lines.filter(|line| !line.is_empty() && !is_comment(line)).map(start).collect();
        starts.shrink_to_fit();
        let (edits, keys, has_ranges, has_regexes) = Default::default();
        Self { name, text, is_map, starts, edits, keys, has_ranges, has_regexes }
    }

    /// An entry's key and value.
    #[inline]
    fn entry(&self, entry: u32) -> (&str, &str) {
        let rest = &self.text[self.starts[entry as usize] as usize..];
        let line =
            rest[..memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len())].trim_ascii_end();
        match self.is_map.then(|| line.split_once([' ', '\t'])).flatten() {
            Some((key, value)) => (key, value.trim_ascii_start()),
            None => (line, ""),
        }
    }

    fn blame(&self, entry: u32, invalid: Invalid) -> Invalid {
        let line = 1 + self.text[..self.starts[entry as usize] as usize].matches('\n').count();
        Invalid {
            message: format!("{}:{line}: {}", self.name.display(), invalid.message),
            ..invalid
        }
    }

    /// Has `check` look at each value, and names the line of the first that it refuses.
    pub fn check_values(&self, check: impl Fn(&str) -> Result<(), Invalid>) -> Result<(), Invalid> {
        (0..self.starts.len() as u32).try_for_each(|entry| {
            check(self.entry(entry).1).map_err(|invalid| self.blame(entry, invalid))
        })
    }

    /// Prepares for [`Self::edit`].
    pub fn allow_edits(&self) {
        self.edits.get_or_init(Edits::new);
        self.keys.get_or_init(|| {
            (0..self.starts.len() as u32)
                .map(|entry| self.entry(entry).0.as_bytes().into())
                .collect()
        });
    }

    pub fn is_editable(&self) -> bool {
        self.edits.get().is_some()
    }

    /// Sets a key's value, or with `None` deletes the key. All cores see it at once.
    pub fn edit(&self, key: &[u8], value: Option<&[u8]>) {
        let (Some(edits), Some(keys), false) = (self.edits.get(), self.keys.get(), key.is_empty())
        else {
            return;
        };
        let is_plain = |text: &str| {
            text.parse::<std::net::IpAddr>().is_ok_and(|ip| ip.to_string() == text)
                || text.parse::<i64>().is_ok_and(|number| number.to_string() == text)
        };
        if value.is_some()
            && !self.has_ranges.load(Relaxed)
            && !str::from_utf8(key).is_ok_and(is_plain)
        {
            self.has_ranges.store(true, Relaxed);
        }
        let is_needed = value.is_some() || keys.contains(key);
        edits.put(key, is_needed.then(|| Edit { key: key.into(), value: value.map(Box::from) }));
    }
}

/// A table, indexed for one method.
pub struct Lookup {
    pub table: Arc<Table>,
    pub set: Set,
}

impl Lookup {
    /// The key and the value of the entry that `sample` matches.
    #[inline]
    pub fn find<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> Option<(&'a [u8], &'a [u8])> {
        let copy =
            |(key, value): (&str, &str)| (scope.copy(key.as_bytes()), scope.copy(value.as_bytes()));
        let Some(edits) = self.table.edits.get() else {
            return self
                .set
                .find(scope, sample, |_| true)
                .map(|entry| copy(self.table.entry(entry)));
        };
        self.find_edited(scope, sample, edits).or_else(|| {
            let is_unchanged = |entry| {
                let key = self.table.entry(entry).0.as_bytes();
                edits.near(key, |edit| (*edit.key == *key).then_some(())).is_none()
            };
            self.set.find(scope, sample, is_unchanged).map(|entry| copy(self.table.entry(entry)))
        })
    }

    #[inline]
    pub fn matches<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> bool {
        match self.table.is_editable() {
            true => self.find(scope, sample).is_some(),
            false => self.set.find(scope, sample, |_| true).is_some(),
        }
    }

    /// The value of the regular expression that `sample` matches, with its groups filled in.
    pub fn expand<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> Option<&'a [u8]> {
        let (entry, text) = (self.set.find(scope, sample, |_| true)?, sample.to_bytes(scope.arena));
        let groups = self.set.regex(entry)?.find(text, 0)?;
        scope.build(|out| {
            substitute(self.table.entry(entry).1.as_bytes(), text, &groups, |piece| {
                out.extend_from_slice(piece)
            });
            Some(())
        })
    }

    fn find_edited<'a>(
        &self,
        scope: &Scope<'a>,
        sample: Sample<'a>,
        edits: &Edits,
    ) -> Option<(&'a [u8], &'a [u8])> {
        let Set { method, ignores_case, .. } = self.set;
        let read = |edit: &Edit| Some((scope.copy(&edit.key), scope.copy(edit.value.as_ref()?)));
        let plain = match method {
            Method::Str => Some(sample),
            Method::Ip => Some(Sample::Ip(sample.to_ip()?)),
            Method::Int => Some(Sample::Int(sample.to_int()?)),
            _ => None,
        };
        let found = plain.map(|sample| sample.to_bytes(scope.arena)).and_then(|text| {
            let is_same = |key: &[u8]| {
                if ignores_case { key.eq_ignore_ascii_case(text) } else { key == text }
            };
            edits.near(text, |edit| is_same(&edit.key).then(|| read(edit))?)
        });
        if found.is_some()
            || method == Method::Str
            || (plain.is_some() && !self.table.has_ranges.load(Relaxed))
        {
            return found;
        }
        edits.scan(|edit| {
            let mut single = Builder::new(method, ignores_case);
            single.add(&edit.key, 0).ok()?;
            single.finish().ok()?.find(scope, sample, |_| true).and_then(|_| read(edit))
        })
    }
}
