//! The bytes that quiche holds until they are acknowledged, and how many those are.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use quiche::{BufFactory, BufSplit};

thread_local! {
    static THREAD_BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Counts what one connection holds.
#[derive(Clone, Debug, Default)]
pub struct Meter(Rc<Cell<usize>>);

impl Meter {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.get()
    }

    /// What all of this thread's connections hold.
    #[inline]
    pub fn thread_bytes() -> usize {
        THREAD_BYTES.get()
    }

    /// A chunk of `len` bytes, which `fill` writes.
    #[inline]
    pub fn chunk(&self, len: usize, fill: impl FnOnce(&mut [u8])) -> Chunk {
        let mut bytes: Rc<[u8]> = std::iter::repeat_n(0, len).collect();
        fill(Rc::get_mut(&mut bytes).expect("it is new"));
        self.0.update(|held| held + len);
        THREAD_BYTES.set(THREAD_BYTES.get() + len);
        Chunk { bytes, range: 0..len, meter: self.clone() }
    }
}

#[derive(Clone, Debug)]
pub struct Chunk {
    bytes: Rc<[u8]>,
    range: Range<usize>,
    meter: Meter,
}

impl Drop for Chunk {
    #[inline]
    fn drop(&mut self) {
        if Rc::strong_count(&self.bytes) == 1 {
            self.meter.0.update(|held| held - self.bytes.len());
            THREAD_BYTES.set(THREAD_BYTES.get() - self.bytes.len());
        }
    }
}

impl AsRef<[u8]> for Chunk {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.bytes[self.range.clone()]
    }
}

impl BufSplit for Chunk {
    fn split_at(&mut self, at: usize) -> Self {
        let mut rest = self.clone();
        rest.range.start += at;
        self.range.end = rest.range.start;
        rest
    }
}

#[derive(Clone, Debug, Default)]
pub struct Chunks;

impl BufFactory for Chunks {
    type Buf = Chunk;
    type DgramBuf = Vec<u8>;

    fn buf_from_slice(bytes: &[u8]) -> Chunk {
        Meter::default().chunk(bytes.len(), |own| own.copy_from_slice(bytes))
    }

    fn dgram_buf_from_slice(bytes: &[u8]) -> Vec<u8> {
        bytes.into()
    }
}
