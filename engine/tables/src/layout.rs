//! Where each part of an entry lies, in words of 32 bits.

use ringway_config::{Datum, StickTable};

/// The next entry of its bucket, or the next free one. Each link is a slot plus one, or 0.
pub const NEXT: usize = 0;
pub const HASH: usize = 1;
/// Its neighbours in the order of use. An entry that is held is not in that order.
pub const OLDER: usize = 2;
pub const NEWER: usize = 3;
pub const TOUCHED: usize = 4;
/// One more than the streams that hold it, or 0 in a free slot.
pub const USE: usize = 5;
/// Two words: the number of this node's last change to it, or 0.
pub const VERSION: usize = 6;
pub const KEY: usize = 8;

/// One value of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub datum: Datum,
    /// 0, unless it is in an array.
    pub index: u8,
}

impl From<Datum> for Field {
    #[inline]
    fn from(datum: Datum) -> Self {
        Self { datum, index: 0 }
    }
}

impl Field {
    #[inline]
    pub(crate) fn rate(self) -> Option<Self> {
        Some(Self { datum: self.datum.rate()?, ..self })
    }
}

/// Each is its number of words.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Narrow = 1,
    Wide = 2,
    Rate = 3,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub offset: usize,
    pub shape: Shape,
    pub period_ms: u32,
    /// How many bytes one event of a rate stands for.
    pub factor: u32,
}

pub struct Layout {
    /// By datum: its first element, and how many there are.
    columns: [Option<(Place, u8)>; Datum::ALL.len()],
    pub key_bytes: usize,
    /// Where the values begin.
    pub data: usize,
    /// In an aggregated table: how far behind each value the sum of the other nodes lies.
    pub others: Option<usize>,
    pub words: usize,
    /// 0 is never.
    pub expire_ms: u32,
}

impl Layout {
    pub fn new(config: &StickTable) -> Self {
        let key_bytes = config.key_bytes();
        let data = KEY + key_bytes.div_ceil(4);
        let (mut columns, mut offset) = ([None; Datum::ALL.len()], data);
        for stored in &config.stored {
            let (shape, factor) = match stored.datum {
                Datum::BytesInCnt | Datum::BytesOutCnt => (Shape::Wide, 1),
                Datum::BytesInRate | Datum::BytesOutRate => (Shape::Rate, config.byte_factor),
                datum if datum.is_rate() => (Shape::Rate, 1),
                _ => (Shape::Narrow, 1),
            };
            let place = Place { offset, shape, period_ms: stored.period_ms, factor };
            columns[stored.datum as usize] = Some((place, stored.count));
            offset += shape as usize * usize::from(stored.count);
        }
        let others = config.aggregate.as_ref().map(|_| offset - data);
        let expire_ms = config.expire.map_or(0, |time| time.as_millis() as u32);
        Self { columns, key_bytes, data, others, words: offset + others.unwrap_or(0), expire_ms }
    }

    /// `None` if it is not stored. `gpc0` and its like may be the first elements of arrays.
    #[inline]
    pub fn place(&self, Field { datum, index }: Field) -> Option<Place> {
        let ((first, count), index) = match self.columns[datum as usize] {
            Some(column) => (column, index),
            None => datum.element().and_then(|(of, at)| Some((self.columns[of as usize]?, at)))?,
        };
        let offset = first.offset + first.shape as usize * usize::from(index);
        (index < count).then_some(Place { offset, ..first })
    }
}
