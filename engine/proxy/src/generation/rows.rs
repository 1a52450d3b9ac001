//! Which row of counts each object of a new generation gets.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::{Mutex, PoisonError};

use ringway_config::Word;

use crate::counters::{Kind, Row, Rows};
use crate::stats::Stat;

/// An object keeps the row that had its guid, or else the one that had its name.
pub struct RowSource<'a> {
    pub rows: &'a Mutex<Rows>,
    /// The old generation's rows whose guids the new one has too.
    pub by_guid: HashMap<(Kind, String), Row>,
}

type Guid = Option<Box<Word>>;

impl RowSource<'_> {
    /// `namesake` is the guid and the row of the old object of the same name.
    pub fn take(
        &mut self,
        kind: Kind,
        guid: &Guid,
        namesake: Option<(&Guid, &Row)>,
    ) -> io::Result<Row> {
        let text = |guid: &Guid| guid.as_ref().map(|word| word.text.clone());
        self.take_by_text(kind, text(guid), namesake.map(|(guid, row)| (text(guid), row)))
    }

    pub fn take_by_text(
        &mut self,
        kind: Kind,
        guid: Option<String>,
        namesake: Option<(Option<String>, &Row)>,
    ) -> io::Result<Row> {
        let by_guid = |guid: &Option<String>| self.by_guid.get(&(kind, guid.clone()?));
        if let Some(row) = by_guid(&guid) {
            return Ok(row.clone());
        }
        let namesake = namesake.filter(|(guid, _)| by_guid(guid).is_none()).map(|(_, row)| row);
        let mut rows = self.rows.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(row) =
            namesake.filter(|row| rows.file.is_none() || row.guid() == guid.as_deref())
        {
            return Ok(row.clone());
        }
        let row = rows.add(guid.as_deref())?;
        for &(stat, _) in
            Stat::ALL.iter().filter(|(stat, _)| namesake.is_some() && stat.accumulates())
        {
            row.adjust(stat, namesake.map_or(0, |old| old.total(stat)));
        }
        Ok(row)
    }
}

/// Brings the directory of the stats file from the `old` rows to the `new`.
pub fn relabel(rows: &Rows, old: &[(Kind, Row)], new: &[(Kind, Row)]) -> io::Result<()> {
    let set =
        |list: &[(Kind, Row)]| list.iter().map(|(_, row)| row.identity()).collect::<HashSet<_>>();
    let (before, after) = (set(old), set(new));
    let mut gone = old.iter().filter(|(_, row)| !after.contains(&row.identity()));
    gone.try_for_each(|(_, row)| rows.label(row, None))?;
    let mut added = new.iter().filter(|(_, row)| !before.contains(&row.identity()));
    added.try_for_each(|(kind, row)| rows.label(row, Some(*kind)))
}
