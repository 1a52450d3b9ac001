//! The streams of a connection, and their states.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use super::Reset;
use super::flow::Intake;
use crate::block::Asked;

/// Names a stream from when it opens until it is released. It must not be used after that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    id: u32,
    slot: u32,
}

impl Key {
    /// The stream's number on the wire.
    #[inline]
    pub fn id(self) -> u32 {
        self.id
    }
}

/// How far one direction of a stream has come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Head,
    Body,
    Ended,
}

#[derive(Default)]
pub(super) struct Stream {
    /// Zero in a vacant slot.
    pub id: u32,
    pub incoming: Phase,
    pub outgoing: Phase,
    pub asked: Asked,
    pub reset: Option<Reset>,
    pub intake: Intake,
    /// The send window, less the peer's initial window. So a new setting changes no stream.
    pub credit: i64,
    /// Where the flags of its last frame lie, among all the bytes that were ever output.
    pub last_flags_at: Option<u64>,
}

/// A slot outlives its stream with the caller's `T`, whose memory the next stream uses again.
pub(super) struct Streams<T> {
    slots: Vec<(Stream, T)>,
    vacant: Vec<u32>,
    /// Those that are open on the wire, in order. A search costs the same whatever numbers a peer
    /// picks, which a hash table does not promise.
    open: VecDeque<Key>,
}

impl<T: Default> Streams<T> {
    pub fn new() -> Self {
        Self { slots: Vec::new(), vacant: Vec::new(), open: VecDeque::new() }
    }

    /// Opens a stream whose number is above all the others'.
    #[inline]
    pub fn open(&mut self, stream: Stream) -> Key {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(Default::default());
            self.slots.len() as u32 - 1
        });
        let key = Key { id: stream.id, slot };
        self.slots[slot as usize].0 = stream;
        self.open.push_back(key);
        key
    }

    /// The open stream with this number.
    #[inline]
    pub fn find(&self, id: u32) -> Option<Key> {
        self.position(id).map(|position| self.open[position])
    }

    pub fn newest_open(&self) -> Option<Key> {
        self.open.back().copied()
    }

    /// Closes the stream on the wire, if both directions have ended or it was reset.
    #[inline]
    pub fn settle(&mut self, key: Key) {
        if self[key].is_closed()
            && let Some(position) = self.position(key.id)
        {
            self.open.remove(position);
        }
    }

    #[inline]
    pub fn release(&mut self, key: Key) {
        self[key].id = 0;
        self.vacant.push(key.slot);
    }

    #[inline]
    pub fn open_count(&self) -> usize {
        self.open.len()
    }

    #[inline]
    pub fn held_count(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    pub fn held(&self) -> impl Iterator<Item = Key> {
        let keys = (0..).zip(&self.slots).map(|(slot, (stream, _))| Key { id: stream.id, slot });
        keys.filter(|key| key.id != 0)
    }

    #[inline]
    pub fn attached(&mut self, key: Key) -> &mut T {
        &mut self.slots[key.slot as usize].1
    }

    pub fn all_attached(&mut self) -> impl Iterator<Item = &mut T> {
        self.slots.iter_mut().filter(|(stream, _)| stream.id != 0).map(|(_, attached)| attached)
    }

    #[inline]
    fn position(&self, id: u32) -> Option<usize> {
        self.open.binary_search_by_key(&id, |key| key.id).ok()
    }
}

impl Stream {
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.reset.is_some() || (self.incoming == Phase::Ended && self.outgoing == Phase::Ended)
    }

    /// Whether DATA or trailers may be sent.
    #[inline]
    pub fn sends_body(&self) -> bool {
        self.reset.is_none() && self.outgoing == Phase::Body
    }
}

impl<T> Index<Key> for Streams<T> {
    type Output = Stream;

    #[inline]
    fn index(&self, key: Key) -> &Stream {
        let stream = &self.slots[key.slot as usize].0;
        assert!(stream.id == key.id, "a stream is used after its release");
        stream
    }
}

impl<T> IndexMut<Key> for Streams<T> {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut Stream {
        let stream = &mut self.slots[key.slot as usize].0;
        assert!(stream.id == key.id, "a stream is used after its release");
        stream
    }
}
