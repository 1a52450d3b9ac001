//! The values of one key.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use ringway_config::Datum;

use crate::layout::{KEY, Layout, Place, Shape, TOUCHED, USE, VERSION};
use crate::{Field, Millis, Rate};

/// An entry in its table, or a stream's copy of one, at one moment.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub(crate) layout: &'a Layout,
    pub(crate) words: &'a [AtomicU32],
    pub now: Millis,
}

/// Something that is done to an entry. What it names need not be stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// One more stream keeps it from expiring.
    Hold,
    Release,
    /// One more connection is open, and is counted.
    Connect,
    Disconnect,
    /// Adds to a count, and to its rate.
    Count(Field, u64),
    Set(Field, u64),
}

/// A value as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Number(u64),
    Rate(Rate),
}

impl Change {
    /// One event.
    #[inline]
    pub fn once(datum: Datum) -> Self {
        Self::Count(datum.into(), 1)
    }
}

impl Entry<'_> {
    /// With that of the other nodes, if the table is aggregated. `None` if it is not stored.
    #[inline]
    pub fn get(self, field: impl Into<Field>) -> Option<u64> {
        let place = self.layout.place(field.into())?;
        let others = self.others(place).map_or(0, |others| self.value(others));
        Some(self.value(place).saturating_add(others))
    }

    /// This node's events, the period of their rate, and how many bytes each stands for.
    pub fn rate(self, field: impl Into<Field>) -> Option<(Rate, u32, u32)> {
        let place = self.layout.place(field.into()).filter(|place| place.shape == Shape::Rate)?;
        Some((self.rate_at(place).at(self.now, place.period_ms), place.period_ms, place.factor))
    }

    /// How many streams and connections hold it.
    #[inline]
    pub fn holders(self) -> u32 {
        self.word(USE).saturating_sub(1)
    }

    pub fn idle_ms(self) -> u32 {
        self.now.since(Millis(self.word(TOUCHED)))
    }

    /// 0 if the table has no `expire`.
    pub fn expires_in_ms(self) -> u32 {
        self.layout.expire_ms.saturating_sub(self.idle_ms())
    }

    /// Without the zeros at its end.
    pub fn key(self) -> Vec<u8> {
        let mut key: Vec<_> =
            (KEY..self.layout.data).flat_map(|at| self.word(at).to_le_bytes()).collect();
        key.truncate(key.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        key
    }

    #[inline]
    pub(crate) fn has_key(self, key: &[u8]) -> bool {
        let mut wanted = key_words(key);
        self.words[KEY..self.layout.data]
            .iter()
            .all(|word| word.load(Relaxed) == wanted.next().unwrap_or(0))
    }

    /// Whether its slot is in use, and its time is not over.
    #[inline]
    pub(crate) fn is_live(self) -> bool {
        match self.word(USE) {
            0 => false,
            1 => self.layout.expire_ms == 0 || self.idle_ms() < self.layout.expire_ms,
            _ => true,
        }
    }

    pub(crate) fn version(self) -> u64 {
        self.wide(VERSION)
    }

    /// Gives the new value of a count, or the old one of what is set.
    #[inline]
    pub(crate) fn apply(self, change: Change) -> Option<u64> {
        let step = |at: usize, by| self.set_word(at, self.word(at).saturating_add_signed(by));
        match change {
            Change::Hold => step(USE, 1),
            Change::Release => step(USE, -1),
            Change::Connect | Change::Disconnect => {
                let by = if change == Change::Connect { 1 } else { -1 };
                self.layout.place(Datum::ConnCur.into()).inspect(|place| step(place.offset, by));
                if change == Change::Connect {
                    self.count(Datum::ConnCnt.into(), 1);
                }
            }
            Change::Count(field, events) => return self.count(field, events),
            Change::Set(field, value) => {
                let (before, place) = (self.get(field), self.layout.place(field)?);
                let current = value.div_ceil(place.factor.into()).try_into().unwrap_or(u32::MAX);
                match place.shape {
                    Shape::Rate => {
                        self.set_rate(place, Rate { start: self.now, current, previous: 0 })
                    }
                    _ => self.store(place, Reading::Number(value)),
                }
                return before;
            }
        }
        None
    }

    #[inline]
    fn count(self, field: Field, events: u64) -> Option<u64> {
        if let Some(place) = field.rate().and_then(|rate| self.layout.place(rate)) {
            let events = events.div_ceil(place.factor.into());
            self.set_rate(place, self.rate_at(place).plus(events, self.now, place.period_ms));
        }
        let Some(place) = self.layout.place(field) else { return self.get(field.rate()?) };
        self.store(place, Reading::Number(self.value(place).saturating_add(events)));
        self.get(field)
    }

    /// Where the other nodes' sum of the value at `place` lies.
    #[inline]
    pub(crate) fn others(self, place: Place) -> Option<Place> {
        Some(Place { offset: place.offset + self.layout.others?, ..place })
    }

    #[inline]
    pub(crate) fn load(self, place: Place) -> Reading {
        match place.shape {
            Shape::Narrow => Reading::Number(self.word(place.offset).into()),
            Shape::Wide => Reading::Number(self.wide(place.offset)),
            Shape::Rate => Reading::Rate(self.rate_at(place)),
        }
    }

    #[inline]
    pub(crate) fn store(self, place: Place, reading: Reading) {
        match (place.shape, reading) {
            (Shape::Narrow, Reading::Number(number)) => {
                self.set_word(place.offset, number.try_into().unwrap_or(u32::MAX));
            }
            (Shape::Wide, Reading::Number(number)) => self.set_wide(place.offset, number),
            (Shape::Rate, Reading::Rate(rate)) => self.set_rate(place, rate),
            _ => {}
        }
    }

    #[inline]
    pub(crate) fn value(self, place: Place) -> u64 {
        self.value_of(place, self.load(place))
    }

    #[inline]
    pub(crate) fn value_of(self, place: Place, reading: Reading) -> u64 {
        match reading {
            Reading::Number(number) => number,
            Reading::Rate(rate) => rate.value(self.now, place.period_ms) * u64::from(place.factor),
        }
    }

    #[inline]
    fn rate_at(self, Place { offset, .. }: Place) -> Rate {
        let [start, current, previous] = [0, 1, 2].map(|part| self.word(offset + part));
        Rate { start: Millis(start), current, previous }
    }

    #[inline]
    fn set_rate(self, place: Place, rate: Rate) {
        for (part, word) in [rate.start.0, rate.current, rate.previous].into_iter().enumerate() {
            self.set_word(place.offset + part, word);
        }
    }

    #[inline]
    fn wide(self, at: usize) -> u64 {
        u64::from(self.word(at)) | u64::from(self.word(at + 1)) << 32
    }

    #[inline]
    pub(crate) fn set_wide(self, at: usize, value: u64) {
        self.set_word(at, value as u32);
        self.set_word(at + 1, (value >> 32) as u32);
    }

    #[inline]
    pub(crate) fn word(self, at: usize) -> u32 {
        self.words[at].load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_word(self, at: usize, value: u32) {
        self.words[at].store(value, Relaxed);
    }

    #[inline]
    pub(crate) fn copy_to(self, out: &mut Vec<AtomicU32>) {
        out.extend(self.words.iter().map(|word| AtomicU32::new(word.load(Relaxed))));
    }
}

#[inline]
pub(crate) fn key_words(key: &[u8]) -> impl Iterator<Item = u32> {
    key.chunks(4).map(|bytes| bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)))
}
