//! What a fetch or a converter asks of an entry.

use ringway_config::{Datum, Invalid};
use ringway_tables::{Change, Entry, Field, Subject};

use crate::arguments::Arguments;
use crate::{Sample, Scope};

#[derive(Clone, Copy)]
pub enum Measure {
    /// A value, less so many of its low bits.
    Value(Field, u32),
    Holders,
    /// With the number that tells it from every other.
    Change(Change, u32),
}

impl Measure {
    /// The one that the keyword's name ends with, and how many arguments it has taken.
    pub fn parse(arguments: &mut Arguments) -> Result<(Self, usize), Invalid> {
        let name = arguments.name.split_once('_').unwrap_or_default().1;
        let (verb, rest) = name.split_once('_').unwrap_or_default();
        let datum = match name {
            "trackers" => None,
            "kbytes_in" => Some(Datum::BytesInCnt),
            "kbytes_out" => Some(Datum::BytesOutCnt),
            _ => Datum::named(name).or(Datum::named(rest)),
        };
        arguments.compiler.uses.reads += 1;
        let Some(datum) = datum else { return Ok((Self::Holders, 0)) };
        let index = if datum.is_array() { arguments.integer(0, 0..=99)? as u8 } else { 0 };
        let (field, changes) = (Field { datum, index }, &mut arguments.compiler.uses.changes);
        let mut change = |change| {
            *changes += 1;
            Self::Change(change, *changes)
        };
        let measure = match verb {
            "inc" | "updt" => change(Change::Count(field, 1)),
            "clr" => change(Change::Set(field, 0)),
            "kbytes" => Self::Value(field, 10),
            _ => Self::Value(field, 0),
        };
        Ok((measure, datum.is_array().into()))
    }

    /// A key that is not in its table gives 0. What the table does not store gives nothing.
    #[inline]
    pub fn of<'a>(self, scope: &Scope<'a>, subject: Subject) -> Option<Sample<'a>> {
        let read = |read: &dyn Fn(Entry) -> Option<u64>| {
            let absent = matches!(subject, Subject::Key(..)).then_some(0);
            scope.txn.tracking.borrow().read(subject, read).unwrap_or(absent)
        };
        let value = match (self, subject) {
            (Self::Value(field, shift), _) => read(&|entry| entry.get(field))? >> shift,
            (Self::Holders, _) => read(&|entry| Some(entry.holders().into()))?,
            (Self::Change(change, _), Subject::Key(handle, _)) if !handle.table.heeds(change) => {
                return None;
            }
            (Self::Change(change, identity), _) => {
                scope.txn.tracking.borrow_mut().evaluate(subject, change, identity)?
            }
        };
        Some(Sample::Int(value.try_into().unwrap_or(i64::MAX)))
    }
}
