//! One node's share of an aggregated entry, as it lies in the store.
//!
//! It is the node's whole count, never an increment, so writing it twice changes nothing. The form
//! is a row of numbers as the peers protocol writes them: the time in milliseconds since 1970, and
//! then for each value that is not 0 its bit, its index, and the count or the three parts of a rate.

use ringway_config::Datum;
use ringway_protocols::peers::{Cursor, put_number};

use crate::{Entry, Field, Millis, Rate, Reading, Record, Table};

impl Field {
    /// Whether it is a count or a rate, which nodes add up.
    pub(crate) fn is_summed(self) -> bool {
        self.datum.is_count() || self.datum.is_rate()
    }
}

impl Table {
    /// This node's share of `entry`.
    pub fn share(&self, entry: Entry, unix_ms: u64) -> Vec<u8> {
        let mut numbers = vec![unix_ms];
        for field in self.fields().filter(|field| field.is_summed()) {
            let place = self.layout.place(field).filter(|&place| entry.value(place) > 0);
            numbers.extend(place.iter().flat_map(|_| [field.datum as u64, field.index.into()]));
            match place.map(|place| entry.load(place)) {
                Some(Reading::Number(number)) => numbers.push(number),
                Some(Reading::Rate(Rate { start, current, previous })) => {
                    numbers.extend([entry.now.since(start), current, previous].map(u64::from));
                }
                None => {}
            }
        }
        let mut share = Vec::new();
        numbers.into_iter().for_each(|number| put_number(&mut share, number));
        share
    }

    /// The share of a key that has no entry.
    pub fn empty_share(unix_ms: u64) -> Vec<u8> {
        let mut share = Vec::new();
        put_number(&mut share, unix_ms);
        share
    }

    pub fn is_empty_share(share: &[u8]) -> bool {
        let mut share = Cursor(share);
        share.number::<u64>().is_none() || share.0.is_empty()
    }

    /// When a share was written.
    pub fn share_time(share: &[u8]) -> Option<u64> {
        Cursor(share).number()
    }

    /// The sum of other nodes' shares. What is malformed in one is left out.
    pub fn sum<'s>(
        &self,
        key: Vec<u8>,
        shares: impl Iterator<Item = &'s [u8]>,
        unix_ms: u64,
    ) -> Record {
        let zero = |field: Field| match field.datum.is_rate() {
            true => (field, Reading::Rate(Rate::default())),
            false => (field, Reading::Number(0)),
        };
        let values = self.fields().filter(|field| field.is_summed()).map(zero).collect();
        let (now, mut least_age_ms) = (Millis::read(), None::<u32>);
        let mut record = Record { key, touched: now, values };
        for mut share in shares.map(Cursor) {
            let Some(written_at) = share.number() else { continue };
            let age_ms = unix_ms.saturating_sub(written_at).try_into().unwrap_or(u32::MAX);
            least_age_ms = Some(least_age_ms.map_or(age_ms, |least| least.min(age_ms)));
            while self.add_next(&mut record, &mut share, age_ms).is_some() {}
        }
        Record { touched: now.before(least_age_ms.unwrap_or(u32::MAX)), ..record }
    }

    fn add_next(&self, record: &mut Record, share: &mut Cursor, age_ms: u32) -> Option<()> {
        let (now, datum) = (record.touched, Datum::ALL.get(share.number::<usize>()?)?.1);
        let field = Field { datum, index: share.number()? };
        let reading = if datum.is_rate() {
            let start = now.before(age_ms.saturating_add(share.number()?));
            Reading::Rate(Rate { start, current: share.number()?, previous: share.number()? })
        } else {
            Reading::Number(share.number()?)
        };
        match (record.values.iter_mut().find(|(own, _)| *own == field), reading) {
            (Some((_, Reading::Number(sum))), Reading::Number(more)) => {
                *sum = sum.saturating_add(more)
            }
            (Some((_, Reading::Rate(sum))), Reading::Rate(more)) => {
                *sum = sum.sum(more, now, self.layout.place(field)?.period_ms);
            }
            _ => {}
        }
        Some(())
    }
}
