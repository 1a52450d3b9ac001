//! Slices that may be changed, for a layer that transforms bytes where they lie.

use std::ops::{Deref, DerefMut};

use super::{Buf, LARGE, SMALL};

/// A slice that no other overlaps, though others may lie in the same block.
pub struct BufMut(Buf);

impl BufMut {
    /// The largest capacity that comes from the pool.
    pub const POOLED_BYTES: usize = LARGE;

    /// An empty slice that can grow to at least `capacity` bytes, which must be less than 4 GiB.
    #[inline]
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Buf::with_capacity(if capacity <= SMALL { SMALL } else { capacity.max(LARGE) }))
    }

    /// How many bytes [`Self::extend`] would take.
    #[inline]
    pub fn spare(&self) -> usize {
        self.0.spare()
    }

    /// Appends as much of `bytes` as fits, and says how much that was.
    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) -> usize {
        self.0.extend(bytes)
    }

    /// Takes the first `count` bytes away and returns them. Panics if there are fewer.
    #[inline]
    pub fn split_to(&mut self, count: usize) -> Self {
        Self(self.0.split_to(count))
    }

    #[inline]
    pub fn freeze(self) -> Buf {
        self.0
    }
}

impl From<Buf> for BufMut {
    /// Copies only if the block has other slices.
    #[inline]
    fn from(buf: Buf) -> Self {
        if buf.header().references.get() == 1 {
            return Self(buf);
        }
        let mut copy = Self::with_capacity(buf.len());
        copy.extend(&buf);
        copy
    }
}

impl Deref for BufMut {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for BufMut {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        let len = self.0.len as usize;
        // SAFETY: the bytes are initialised, and no other slice covers them. This one began as the
        // only slice of its block, cannot be cloned, splits into disjoint parts, and grows only
        // into the part of the block that no slice has.
        unsafe { std::slice::from_raw_parts_mut(self.0.end().sub(len), len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_never_shows_through_another_slice() {
        let shared = Buf::copy_from(b"abcd");
        let mut back = BufMut::from(shared.clone());
        let mut front = back.split_to(2);
        assert_eq!((front.extend(b"x"), back.extend(b"e")), (0, 1));
        front.make_ascii_uppercase();
        let front = front.freeze();
        back.fill(b'-');
        assert_eq!([&*shared, &*front, &*back], [&b"abcd"[..], b"AB", b"---"]);
    }

    #[test]
    fn the_only_slice_of_a_block_is_not_copied() {
        let only = Buf::copy_from(b"abcd");
        assert_eq!(only.as_ptr(), BufMut::from(only).as_ptr());
    }
}
