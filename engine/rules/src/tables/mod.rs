//! Stick tables in the rule language.

mod actions;
mod bandwidth;
mod measure;
mod samples;
mod stick;

use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;

use ringway_config::{
    Config, Datum, Environment, Invalid, KeyType, Problem, Problems, StickTable, TableSettings,
    Word,
};
use ringway_tables::{Change, Handle, Key};

use crate::compiler::read_file;
use crate::{Compiler, Sample, Scope};

pub(crate) use actions::ACTIONS;
pub use bandwidth::Bandwidth;
pub(crate) use bandwidth::Filter;
pub(crate) use samples::{CONVERTERS, FETCHES};
pub(crate) use stick::{Servers, Stickiness, Stores};

const MAX_CA_FILE_BYTES: usize = 4 << 20;

/// What has been compiled so far that concerns tables.
#[derive(Default)]
pub struct Uses {
    /// The table of the section.
    pub own: Option<usize>,
    /// The section's bandwidth limits.
    pub filters: Vec<std::sync::Arc<Filter>>,
    /// How many fetches and converters read an entry, and how many change one.
    pub reads: u32,
    pub changes: u32,
}

impl Compiler<'_> {
    /// The stick table called `name`, or the section's own if that is empty.
    fn stick_table(&self, name: &str) -> Result<usize, Invalid> {
        if !name.is_empty() {
            return self.config.find_table(name);
        }
        self.uses.own.ok_or_else(|| {
            Invalid::new("this names no table, and its section has none")
                .help("add a `stick-table` line, or name a table; in `defaults`, always name one")
        })
    }

    /// The table that `table NAME` at the front of `words` names, or else the section's own.
    fn named_table(&self, words: &mut &[Word], last: &Word) -> Result<usize, Problem> {
        match words {
            [keyword, name, rest @ ..] if keyword.text == "table" => {
                *words = rest;
                name.parse(|name| self.stick_table(name))
            }
            _ => self.stick_table("").map_err(|invalid| invalid.at(last.span)),
        }
    }
}

impl<'a> Scope<'a> {
    /// `sample` as a key of a table. `None` if it cannot be one, or if there is no traffic.
    #[inline]
    fn key(&self, table: usize, sample: Sample<'a>) -> Option<(&'a Rc<Handle>, Key<'a>)> {
        let handle = self.host.table(table)?;
        let bytes = match (handle.table.config.key, sample) {
            (KeyType::Integer, _) => self.copy(&(sample.to_int()? as u32).to_be_bytes()),
            (KeyType::Ipv4, _) => match sample.to_ip()?.to_canonical() {
                IpAddr::V4(ip) => self.copy(&ip.octets()),
                IpAddr::V6(_) => return None,
            },
            (KeyType::Ipv6, _) => self.copy(&match sample.to_ip()? {
                IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
                IpAddr::V6(ip) => ip.octets(),
            }),
            (KeyType::String, Sample::Str(text)) => Sample::Bin(text).to_str(self.arena),
            (KeyType::String, _) => sample.to_str(self.arena),
            (KeyType::Binary, _) => sample.to_bin(self.arena),
        };
        Some((handle, handle.table.key(bytes)))
    }
}

/// What a server's status counts for in tracked entries.
#[inline]
pub fn status_events(
    settings: &TableSettings,
    status: u16,
) -> impl Iterator<Item = Change> + use<> {
    let error = settings.error_codes.contains(status).then_some(Datum::HttpErrCnt);
    let failure = settings.failure_codes.contains(status).then_some(Datum::HttpFailCnt);
    error.into_iter().chain(failure).map(Change::once)
}

/// Reads each `aggregate-ca-file`, while files are still in reach.
pub fn store_authorities(
    config: &Config,
    host: &dyn Environment,
    problems: &mut Problems,
) -> HashMap<String, Vec<u8>> {
    let read = |table: &StickTable| {
        let (path, url) = table.aggregate_ca_file.as_ref().zip(table.aggregate.as_ref())?;
        let pem = read_file(host, path, MAX_CA_FILE_BYTES).map_err(|invalid| invalid.at(url.span));
        Some((table.name.clone(), problems.check(pem)?))
    };
    config.tables.iter().filter_map(read).collect()
}
