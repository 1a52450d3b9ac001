//! Entries outside their table: on their way to or from a peer, a file or another table.

use ringway_config::{Datum, KeyType};
use ringway_protocols::peers::{Column, Definition, Update, Value};

use crate::layout::TOUCHED;
use crate::{Entry, Field, Follower, Millis, Rate, Reading, Shard, Table, server_key, server_name};

/// What is known of one key.
#[derive(Clone, Debug)]
pub struct Record {
    pub key: Vec<u8>,
    pub(crate) touched: Millis,
    pub values: Vec<(Field, Reading)>,
}

/// How a record meets the entry that is already there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Merge {
    Replace,
    /// Counts and rates only go up, and the result is this node's own.
    Raise,
    /// It may be older than this node's own changes: `Raise` where there are any, and else `Replace`.
    Taught,
    /// It is the sum of the other nodes.
    Others,
}

impl Table {
    /// How it is announced to a peer. A string's length counts the NUL that HAProxy ends it with.
    pub fn definition(&self, id: u64, name: &str) -> Definition {
        let (config, layout) = (&self.config, &self.layout);
        let has_nul = config.key == KeyType::String && config.len.is_some();
        let column = |each: &ringway_config::Stored| Column {
            bit: each.datum as u8,
            count: each.count,
            period_ms: each.period_ms,
        };
        Definition {
            id,
            name: name.into(),
            key_type: config.key as u64,
            key_bytes: layout.key_bytes + usize::from(has_nul),
            expire_ms: layout.expire_ms,
            columns: config.stored.iter().map(column).collect(),
        }
    }

    /// This node's values of an entry, in the order of [`Self::definition`].
    pub fn export(&self, entry: Entry) -> Update {
        let value = |field: Field| {
            let place = self.layout.place(field)?;
            Some(match entry.load(place) {
                Reading::Number(key) if field.datum == Datum::ServerKey => {
                    Value::Name(server_name(key))
                }
                Reading::Number(number) => Value::Number(number),
                Reading::Rate(rate) => {
                    let Rate { start, current, previous } = rate.at(entry.now, place.period_ms);
                    Value::Rate { age_ms: entry.now.since(start), current, previous }
                }
            })
        };
        let is_timed = self.layout.expire_ms > 0 && entry.holders() == 0;
        let expires_in_ms = is_timed.then(|| entry.expires_in_ms());
        let values = self.fields().filter_map(value).collect();
        Update { id: 0, expires_in_ms, key: entry.key(), values }
    }

    /// An update that was written `age_ms` ago for a table so defined. `None` if its time is over.
    pub fn import(&self, from: &Definition, update: Update, age_ms: u32) -> Option<Record> {
        let (then, expire_ms) = (Millis::read().before(age_ms), self.layout.expire_ms);
        let left_ms = update.expires_in_ms.filter(|_| from.expire_ms > 0).unwrap_or(expire_ms);
        let fields = from.columns.iter().flat_map(|column| {
            let datum = Datum::ALL[usize::from(column.bit)].1;
            (0..column.count).map(move |index| Field { datum, index })
        });
        let reading = |value| match value {
            Value::Number(number) => Reading::Number(number),
            Value::Name(name) => Reading::Number(server_key(&name).into()),
            Value::Rate { age_ms: own, current, previous } => {
                let start = Millis::read().before(own.saturating_add(age_ms));
                Reading::Rate(Rate { start, current, previous })
            }
        };
        let is_wanted = |(field, _): &(Field, _)| {
            self.stores(*field) && (field.datum != Datum::ConnCur || self.config.recv_only)
        };
        let values = fields.zip(update.values).filter(is_wanted);
        (expire_ms == 0 || age_ms < left_ms.min(expire_ms)).then(|| Record {
            key: update.key,
            touched: then.before(expire_ms.saturating_sub(left_ms)),
            values: values.map(|(field, value)| (field, reading(value))).collect(),
        })
    }

    /// Takes over the entries of the table that it replaces. No core may have it yet.
    pub fn fill_from(&self, old: &Self) {
        let (definition, mut follower) = (old.definition(0, ""), Follower::of_all(old));
        while old.config.key == self.config.key && follower.is_listing() {
            for update in follower.next(old, usize::MAX, |entry| old.export(entry)) {
                let Some(record) = self.import(&definition, update, 0) else { continue };
                self.shard(self.key(&record.key).shard, Millis::read())
                    .learn(&record, Merge::Raise);
            }
        }
    }
}

impl Shard<'_> {
    /// Takes in a record whose key is of this shard.
    pub fn learn(self, record: &Record, merge: Merge) {
        let Some(slot) = self.obtain(self.table.key(&record.key)) else { return };
        let before = self.entry(slot);
        let was_in_use = (before.version() != 0).then(|| before.idle_ms());
        let raises = merge == Merge::Raise || (merge == Merge::Taught && was_in_use.is_some());
        self.change(slot, raises, |entry| {
            let idle_ms = entry.now.since(record.touched).min(was_in_use.unwrap_or(u32::MAX));
            entry.set_word(TOUCHED, entry.now.before(idle_ms).0);
            for &(field, reading) in &record.values {
                let Some(place) = entry.layout.place(field) else { continue };
                let rises = || entry.value_of(place, reading) > entry.value(place);
                match merge {
                    Merge::Others => {
                        entry.others(place).into_iter().for_each(|at| entry.store(at, reading))
                    }
                    _ if raises && field.is_summed() && !rises() => {}
                    _ if raises && was_in_use.is_some() && reading == Reading::Number(0) => {}
                    _ => entry.store(place, reading),
                }
            }
        });
    }
}
