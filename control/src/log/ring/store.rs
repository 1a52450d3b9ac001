//! A ring's bytes, in memory or in a file.
//!
//! The head is five little-endian 64-bit numbers in 64 bytes: the mark, the version, the size of the area
//! behind, and where the oldest event starts and the newest ends. Those two only grow, and count modulo the
//! size. An event is its length in four bytes, and then its bytes. The start moves before anything is
//! overwritten and the end once all is written, so whatever lies between them is whole at any moment.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use ringway_runtime::Mapped;

const MARK: u64 = u64::from_le_bytes(*b"RWAYRING");
const VERSION: u64 = 1;
const HEAD_BYTES: usize = 64;
const START_AT: usize = 24;
const END_AT: usize = 32;
const LENGTH_BYTES: u64 = 4;
const MAX_BYTES: u64 = 1 << 30;

pub struct Store {
    bytes: Mapped,
    capacity: u64,
    start: Place,
    end: Place,
}

/// Between two events.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Place {
    /// How many events have come before it.
    pub number: u64,
    offset: u64,
}

impl Place {
    pub fn is_before(self, other: Self) -> bool {
        self.offset < other.offset
    }
}

impl Store {
    /// An empty one of `size` bytes in all.
    pub fn new(size: usize, file: Option<&File>) -> io::Result<Self> {
        let mut bytes =
            file.map_or_else(|| Mapped::new(size), |file| Mapped::in_file(file, size))?;
        let capacity = (size - HEAD_BYTES) as u64;
        for (index, word) in [MARK, VERSION, capacity, 0, 0].into_iter().enumerate().rev() {
            bytes.commit(8 * index, word);
        }
        Ok(Self { bytes, capacity, start: Place::default(), end: Place::default() })
    }

    /// A copy of the one in a file, which may be in use.
    pub fn load(path: &Path) -> io::Result<Self> {
        let fault = |text: &str| Err(io::Error::other(text));
        if !path.metadata()?.is_file() {
            return fault("it is not a file");
        }
        let file = File::open(path)?;
        let (capacity, end) = match head(&file) {
            Ok([MARK, VERSION, capacity, _, end]) => (capacity, end),
            Ok([MARK, version, ..]) => {
                return fault(&format!(
                    "it has format version {version}, and this release reads {VERSION}"
                ));
            }
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
            _ => return fault("it is not the `backing-file` of a ring"),
        };
        if !(8..=MAX_BYTES).contains(&capacity)
            || capacity + HEAD_BYTES as u64 > file.metadata()?.len()
        {
            return fault("it has been cut short");
        }
        let (size, mut piece) = (HEAD_BYTES + capacity as usize, vec![0; 64 << 10]);
        let mut store = Self::new(size, None)?;
        for at in (HEAD_BYTES..size).step_by(piece.len()) {
            piece.truncate(size - at);
            file.read_exact_at(&mut piece, at as u64)?;
            store.bytes.write(at, &piece);
        }
        // What was overwritten during the reading now lies before the start.
        (store.start.offset, store.end.offset) = (head(&file)?[3].min(end), end);
        if end - store.start.offset > capacity || end > i64::MAX as u64 {
            return fault("its head is damaged");
        }
        Ok(store)
    }

    /// Whether `file` is empty, or that of a ring without events.
    pub fn is_unused(file: &File) -> bool {
        matches!(head(file), Ok([MARK, VERSION, _, start, end]) if start == end)
            || file.metadata().is_ok_and(|found| found.len() == 0)
    }

    pub fn start(&self) -> Place {
        self.start
    }

    pub fn end(&self) -> Place {
        self.end
    }

    /// The oldest events make room. One that is larger than the ring is cut.
    pub fn push(&mut self, event: &[u8]) {
        let event = &event[..event.len().min((self.capacity - LENGTH_BYTES) as usize)];
        let end = self.end.offset + LENGTH_BYTES + event.len() as u64;
        if end - self.start.offset > self.capacity {
            while end - self.start.offset > self.capacity {
                self.start = self.after(self.start).unwrap_or(self.end);
            }
            self.bytes.commit(START_AT, self.start.offset);
        }
        self.write(self.end.offset, &(event.len() as u32).to_le_bytes());
        self.write(self.end.offset + LENGTH_BYTES, event);
        self.end = Place { number: self.end.number + 1, offset: end };
        self.bytes.commit(END_AT, end);
    }

    /// Reads the event at `place`, which is not before the start, and moves on. `None` at the end, or
    /// where another program has damaged the file.
    pub fn next(&self, place: &mut Place) -> Option<Vec<u8>> {
        let next = self.after(*place)?;
        let mut event = vec![0; (next.offset - place.offset - LENGTH_BYTES) as usize];
        self.read(std::mem::replace(place, next).offset + LENGTH_BYTES, &mut event);
        Some(event)
    }

    /// Takes over the events of `old`, and their places, so that its readers can go on here.
    pub fn continue_from(&mut self, old: &Self) {
        let mut place = old.start;
        while old.end.offset - place.offset > self.capacity {
            place = old.after(place).unwrap_or(old.end);
        }
        self.restart_at(place);
        while let Some(event) = old.next(&mut place) {
            self.push(&event);
        }
        if self.end != old.end {
            self.restart_at(old.end);
        }
    }

    /// Empties it.
    pub fn restart_at(&mut self, place: Place) {
        (self.start, self.end) = (place, place);
        self.bytes.commit(START_AT, place.offset);
        self.bytes.commit(END_AT, place.offset);
    }

    fn after(&self, place: Place) -> Option<Place> {
        let mut length = [0; LENGTH_BYTES as usize];
        self.read(place.offset, &mut length);
        let offset = place.offset + LENGTH_BYTES + u64::from(u32::from_le_bytes(length));
        (offset <= self.end.offset).then_some(Place { number: place.number + 1, offset })
    }

    fn read(&self, offset: u64, out: &mut [u8]) {
        let (at, room) = self.locate(offset, out.len());
        let (first, wrapped) = out.split_at_mut(room);
        self.bytes.read(at, first);
        self.bytes.read(HEAD_BYTES, wrapped);
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) {
        let (at, room) = self.locate(offset, bytes.len());
        self.bytes.write(at, &bytes[..room]);
        self.bytes.write(HEAD_BYTES, &bytes[room..]);
    }

    /// Where `offset` is in the mapping, and how many of `len` bytes fit there before they wrap.
    fn locate(&self, offset: u64, len: usize) -> (usize, usize) {
        let at = (offset % self.capacity) as usize;
        (HEAD_BYTES + at, len.min(self.capacity as usize - at))
    }
}

fn head(file: &File) -> io::Result<[u64; 5]> {
    let mut head = [[0; 8]; 5];
    file.read_exact_at(head.as_flattened_mut(), 0).map(|()| head.map(u64::from_le_bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events(store: &Store) -> Vec<Vec<u8>> {
        let mut place = store.start();
        std::iter::from_fn(|| store.next(&mut place)).collect()
    }

    #[test]
    fn the_newest_events_are_kept_whole_in_the_file_and_through_a_resize() {
        let (mut random, file) =
            (fastrand::Rng::with_seed(7), tempfile::NamedTempFile::new().unwrap());
        let (mut store, mut all) = (Store::new(1024, Some(file.as_file())).unwrap(), Vec::new());
        for _ in 0..300 {
            all.push(std::iter::repeat_n(random.u8(..), random.usize(..200)).collect::<Vec<_>>());
            store.push(&all[all.len() - 1]);
            let kept = events(&store);
            assert!(all.ends_with(&kept) && kept.len() >= all.len().min(4));
            assert_eq!(events(&Store::load(file.path()).unwrap()), kept);
        }
        for size in [4096, 512] {
            let mut resized = Store::new(size, None).unwrap();
            resized.continue_from(&store);
            assert!(resized.end() == store.end() && all.ends_with(&events(&resized)));
            assert!(events(&resized).len() >= if size > 1024 { events(&store).len() } else { 2 });
        }
    }

    #[test]
    fn a_file_that_another_program_damages_never_causes_a_panic() {
        let mut random = fastrand::Rng::with_seed(11);
        for _ in 0..100 {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut store = Store::new(1024, Some(file.as_file())).unwrap();
            for _ in 0..40 {
                store.push(&vec![b'x'; random.usize(..1200)]);
                file.as_file().write_at(&[random.u8(..)], random.u64(..1024)).unwrap();
                Store::load(file.path()).iter().for_each(|copy| drop(events(copy)));
            }
            store.push(b"last");
            store.push(&[b'y'; 956]);
            assert_eq!(events(&store), [[b'y'; 956]]);
        }
    }
}
