//! The tables that one configuration names.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{Environment, Invalid, decode};
use xxhash_rust::xxh3::xxh3_128;

use super::entries::{Entries, MAX_TABLE_BYTES};
use super::{Lookup, Method, Table};
use crate::Type;
use crate::compiler::read_file;

/// Commands can name tables too, and those stay until a reload.
const MAX_TABLES: usize = 100_000;

/// Each is read once, and indexed once for each method.
#[derive(Default)]
pub struct Tables {
    /// In the order of their first use.
    uses: Vec<NamedTable>,
    positions: HashMap<String, usize>,
    /// Those of the program that is being replaced, until the compilation ends.
    earlier: HashMap<String, Arc<Table>>,
}

/// A map or a list of patterns, and what one configuration does with it.
#[derive(Clone)]
pub struct NamedTable {
    /// As the configuration first spells it.
    pub name: String,
    pub(super) table: Arc<Table>,
    id: Option<u32>,
    pub(super) lookups: Vec<Lookup>,
    /// What converters make of its values.
    pub(super) outputs: Vec<Type>,
    pub is_acl: bool,
    /// Whether the program before this one had the same table.
    pub(crate) is_inherited: bool,
    is_edited_by_rules: bool,
}

impl Tables {
    /// An empty set, in which a table whose file is unchanged will be the one that `self` has.
    pub fn successor(&self) -> Self {
        let earlier = self.uses.iter().map(|each| (each.table.name.clone(), each.table.clone()));
        Self { earlier: earlier.collect(), ..Self::default() }
    }

    pub fn forget_earlier(&mut self) {
        self.earlier = HashMap::new();
    }

    /// The table called `name`: a file, or with `opt@` a file that may be missing, or with `virt@`
    /// one that starts empty.
    pub fn table(
        &mut self,
        host: &dyn Environment,
        base: &Path,
        name: &str,
        is_map: bool,
    ) -> Result<&mut NamedTable, Invalid> {
        let (kind, rest) = name
            .split_once('@')
            .filter(|(kind, _)| ["file", "opt", "virt"].contains(kind))
            .unwrap_or(("file", name));
        let path = if kind == "virt" { PathBuf::from(name) } else { base.join(rest) };
        let key = path.components().collect::<PathBuf>().display().to_string();
        if let Some(&position) = self.positions.get(&key) {
            return match self.uses[position].table.is_map == is_map {
                true => Ok(&mut self.uses[position]),
                false => Err(Invalid::new(format!(
                    "{name} is used both as a map and as a list of patterns"
                ))
                .help("an ACL reads the keys of a map with `-M` before `-f`")),
            };
        }
        if self.uses.len() >= MAX_TABLES {
            return Err(Invalid::new(format!(
                "there may be at most {MAX_TABLES} maps and lists of patterns"
            )));
        }
        let is_absent = kind == "virt" || (kind == "opt" && !host.exists(&path));
        let bytes = if is_absent { Vec::new() } else { read_file(host, &path, MAX_TABLE_BYTES)? };
        let parse = || Entries::parse(decode(&bytes), is_map);
        Ok(self.add(name, key, (xxh3_128(&bytes), is_map), parse))
    }

    /// The table of the patterns that stand on the line of an ACL with `-u id`.
    pub fn inline(&mut self, id: u32, patterns: &[String]) -> Result<&mut NamedTable, Invalid> {
        let (name, digest) = (format!("inline@{id}"), xxh3_128(patterns.join("\n").as_bytes()));
        match self.positions.get(&name) {
            // A line of a `defaults` section may be compiled again.
            Some(&at) if self.uses[at].table.digest == digest => return Ok(&mut self.uses[at]),
            Some(_) => return Err(Invalid::new(format!("another ACL has the ID {id}"))),
            None => {}
        }
        let gather = || {
            let mut entries = Entries::default();
            patterns.iter().for_each(|pattern| entries.push(pattern, ""));
            entries.finish()
        };
        self.add(&name, name.clone(), (digest, false), gather);
        self.number(self.uses.len() - 1, id)
    }

    /// Gives `table` the ID of an ACL's `-u`.
    pub fn set_id(&mut self, table: &Table, id: u32) -> Result<(), Invalid> {
        self.number(self.positions[&table.name], id).map(drop)
    }

    fn number(&mut self, position: usize, id: u32) -> Result<&mut NamedTable, Invalid> {
        match (self.uses.iter().position(|each| each.id == Some(id)), self.uses[position].id) {
            (Some(other), _) if other != position => {
                Err(Invalid::new(format!("another ACL has the ID {id}")))
            }
            (None, Some(own)) => Err(Invalid::new(format!("this file already has the ID {own}"))),
            _ => {
                self.uses[position].id = Some(id);
                Ok(&mut self.uses[position])
            }
        }
    }

    fn add(
        &mut self,
        name: &str,
        key: String,
        (digest, is_map): (u128, bool),
        entries: impl FnOnce() -> Entries,
    ) -> &mut NamedTable {
        let same = self.earlier.remove(&key).filter(|t| (t.digest, t.is_map) == (digest, is_map));
        let is_inherited = same.is_some();
        let table =
            same.unwrap_or_else(|| Table::new(key.clone(), digest, is_map, entries()).into());
        let position = self.uses.len();
        self.positions.insert(key, position);
        self.uses.push(NamedTable {
            name: name.into(),
            table,
            id: None,
            lookups: Vec::new(),
            outputs: Vec::new(),
            is_acl: false,
            is_inherited,
            is_edited_by_rules: false,
        });
        &mut self.uses[position]
    }

    /// Each table with its ID. Those without `-u` get the lowest that are free, in order.
    pub fn list(&self) -> impl Iterator<Item = (u32, &NamedTable)> {
        let taken: HashSet<_> = self.uses.iter().filter_map(|each| each.id).collect();
        let mut free = (0..).filter(move |id| !taken.contains(id));
        self.uses.iter().filter_map(move |each| Some((each.id.or_else(|| free.next())?, each)))
    }

    /// A table that rules both edit and match as regular expressions. Traffic must not compile those.
    pub fn edited_regexes(&self) -> Option<&str> {
        let has_regexes = |each: &NamedTable| each.lookups.iter().any(|l| l.kind.0 == Method::Reg);
        let both = self.uses.iter().find(|each| each.is_edited_by_rules && has_regexes(each));
        both.map(|each| &*each.table.name)
    }
}

impl NamedTable {
    pub(crate) fn table(&self) -> Arc<Table> {
        self.table.clone()
    }

    /// For a rule that edits it.
    pub(crate) fn for_edits(&mut self) -> Arc<Table> {
        self.is_edited_by_rules = true;
        self.is_acl |= !self.table.is_map;
        self.table()
    }

    pub(crate) fn for_acl(&mut self, method: Method, folds: bool) -> Result<Lookup, Invalid> {
        self.is_acl = true;
        self.lookup(method, folds)
    }

    /// For a converter, which needs each value to be an `output`.
    pub(crate) fn for_map(&mut self, method: Method, output: Type) -> Result<Lookup, Invalid> {
        if output != Type::Str && !self.outputs.contains(&output) {
            let base = self.table.content.load().base.clone();
            base.check(&self.table.name, |_, _, value| check_value(value, output))?;
            self.outputs.push(output);
        }
        self.lookup(method, false)
    }

    fn lookup(&mut self, method: Method, ignores_case: bool) -> Result<Lookup, Invalid> {
        let lookup = self.table.lookup((method, ignores_case))?;
        if !self.lookups.iter().any(|known| known.kind == lookup.kind) {
            self.lookups.push(lookup.clone());
        }
        Ok(lookup)
    }
}

/// Whether a map's value can be made an `output`.
pub fn check_value(value: &str, output: Type) -> Result<(), Invalid> {
    match output {
        Type::Int if value.parse::<i64>().is_err() => {
            Err(Invalid::new(format!("the value `{value}` is not a number")))
        }
        Type::Ip if value.parse::<std::net::IpAddr>().is_err() => {
            Err(Invalid::new(format!("the value `{value}` is not an IP address")))
        }
        _ => Ok(()),
    }
}
