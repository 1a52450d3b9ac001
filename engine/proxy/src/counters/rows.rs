//! Handing out rows.

use std::io;
use std::sync::Arc;

use crossbeam_queue::SegQueue;
use ringway_runtime::CounterSegment;

use super::{Held, Kind, Place, ROWS_PER_CHUNK, Row, SLOTS, StatsFile};

pub struct Rows {
    cores: usize,
    /// In memory, and in the file.
    vacant: [Arc<SegQueue<Place>>; 2],
    pub file: Option<StatsFile>,
}

impl Rows {
    /// Rows that have a guid lie in `file`, if there is one.
    pub fn new(cores: usize, file: Option<StatsFile>) -> Self {
        Self { cores, vacant: Default::default(), file }
    }

    /// A row whose counts are all zero.
    pub fn add(&mut self, guid: Option<&str>) -> io::Result<Row> {
        let file = self.file.as_mut().filter(|_| guid.is_some());
        let guid = guid.filter(|_| file.is_some());
        let vacant = self.vacant[usize::from(file.is_some())].clone();
        let place = match vacant.pop() {
            Some(place) => place,
            None => {
                let (chunk, filed) = match file {
                    Some(file) => file.grow().map(|(chunk, number)| (chunk, Some(number)))?,
                    None => (CounterSegment::new(self.cores + 1, ROWS_PER_CHUNK * SLOTS)?, None),
                };
                let chunk = Arc::new(chunk);
                let place = |index| Place { chunk: chunk.clone(), index, filed, is_used: false };
                (1..ROWS_PER_CHUNK).for_each(|index| vacant.push(place(index)));
                place(0)
            }
        };
        // Writing a zero would make a page that no core has touched cost memory.
        let slots = (0..=self.cores).filter(|_| place.is_used).flat_map(|block| place.slots(block));
        slots.filter(|slot| slot.get() != 0).for_each(|slot| slot.subtract(slot.get()));
        let (buckets, history) = Default::default();
        Ok(Row(Arc::new(Held { place, guid: guid.map(Box::from), vacant, buckets, history })))
    }

    /// Enters a row in the file's directory, or with `None` takes it out.
    pub fn label(&self, row: &Row, kind: Option<Kind>) -> io::Result<()> {
        match (&self.file, row.0.place.filed, row.guid()) {
            (Some(file), Some(chunk), Some(guid)) => {
                file.label(chunk, row.0.place.index, kind.map(|kind| (kind, guid)))
            }
            _ => Ok(()),
        }
    }
}
