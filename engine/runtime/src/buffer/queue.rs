//! A socket's queue of slices.

use std::collections::VecDeque;

use super::{Buf, SMALL};

/// A byte queue that allocates nothing while it holds at most one slice.
#[derive(Default)]
pub struct BufQueue {
    /// The newest slice; `None` only if the queue is empty.
    last: Option<Buf>,
    earlier: VecDeque<Buf>,
    bytes: usize,
}

impl BufQueue {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Buf> {
        self.earlier.iter().chain(&self.last)
    }

    /// The queue's slice, if it has exactly one.
    #[inline]
    pub fn only(&self) -> Option<&Buf> {
        self.last.as_ref().filter(|_| self.earlier.is_empty())
    }

    #[inline]
    pub fn push(&mut self, buf: Buf) {
        if !buf.is_empty() {
            self.bytes += buf.len();
            if let Some(earlier) = self.last.replace(buf) {
                self.earlier.push_back(earlier);
            }
        }
    }

    /// Adds a slice that may wait long. A small one is copied, so that a peer that sends a byte at
    /// a time cannot make each byte hold a block.
    pub fn push_packed(&mut self, buf: Buf) {
        if buf.is_wasteful() {
            self.push_copy(&buf, || Buf::with_capacity(SMALL));
        } else {
            self.push(buf);
        }
    }

    /// Copies `bytes` behind the last slice where there is room, then into what `space` returns.
    #[inline]
    pub(crate) fn push_copy(&mut self, mut bytes: &[u8], mut space: impl FnMut() -> Buf) {
        if let Some(last) = &mut self.last {
            let count = last.extend(bytes);
            self.bytes += count;
            bytes = &bytes[count..];
        }
        while !bytes.is_empty() {
            let mut buf = space();
            bytes = &bytes[buf.extend(bytes)..];
            self.push(buf);
        }
    }

    /// Passes every slice through [`Self::push_packed`].
    pub fn pack(&mut self) {
        if self.iter().any(Buf::is_wasteful) {
            let mut loose = std::mem::take(self);
            while let Some(buf) = loose.pop() {
                self.push_packed(buf);
            }
        }
    }

    #[inline]
    pub fn push_front(&mut self, buf: Buf) {
        if self.is_empty() {
            self.push(buf);
        } else if !buf.is_empty() {
            self.bytes += buf.len();
            self.earlier.push_front(buf);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Buf> {
        let buf = self.earlier.pop_front().or_else(|| self.last.take())?;
        self.bytes -= buf.len();
        Some(buf)
    }

    /// Drops the first `count` bytes.
    #[inline]
    pub fn advance(&mut self, mut count: usize) {
        while count > 0
            && let Some(mut buf) = self.pop()
        {
            if count < buf.len() {
                buf.advance(count);
                return self.push_front(buf);
            }
            count -= buf.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::buffer::LARGE;

    fn block_of(capacity: usize, bytes: &[u8]) -> Buf {
        let mut buf = Buf::with_capacity(capacity);
        assert_eq!(buf.extend(bytes), bytes.len());
        buf
    }

    #[test]
    fn bytes_leave_in_the_order_they_came_and_shared_slices_never_change() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut queue, mut model, mut shared) = (BufQueue::default(), Vec::new(), Vec::new());
            for _ in 0..60 {
                let scale = random.u32(1..15);
                let mut bytes = vec![0; random.usize(..1 << scale)];
                random.fill(&mut bytes);
                let buf = block_of(if bytes.len() > SMALL { LARGE } else { SMALL }, &bytes);
                shared.push((buf.clone(), bytes.clone()));
                match random.u8(..6) {
                    0 => queue.push(buf),
                    1 => queue.push_packed(buf),
                    2 => queue.push_copy(&buf, || Buf::with_capacity(SMALL)),
                    3 => {
                        queue.push_front(buf);
                        model.splice(..0, bytes.drain(..));
                    }
                    4 => {
                        queue.advance(bytes.len());
                        model.drain(..std::mem::take(&mut bytes).len().min(model.len()));
                    }
                    _ => {
                        queue.pack();
                        bytes.clear();
                    }
                }
                model.extend(bytes);
                assert_eq!(queue.bytes(), model.len(), "seed {seed}");
            }
            assert!(queue.iter().flat_map(|buf| buf.iter()).eq(&model), "seed {seed}");
            assert!(shared.iter().all(|(buf, bytes)| **buf == **bytes), "seed {seed}");
        }
    }

    #[test]
    fn single_bytes_are_packed_into_few_blocks() {
        let mut queue = BufQueue::default();
        (0..SMALL * 2).for_each(|_| queue.push_packed(block_of(LARGE, b"x")));
        assert_eq!(queue.iter().count(), 2);
    }
}
