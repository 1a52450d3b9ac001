//! A provided-buffer ring: blocks that the kernel picks from when data arrives.

use std::io;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::Submitter;
use io_uring::types::BufRingEntry;
use memmap2::MmapRaw;

use super::Buf;

/// Before a datagram the kernel leaves room for its address and control messages, and may not fill it.
const PREAMBLE_BYTES: usize = 256;

/// A block that the kernel fills is replaced at once by one from the pool, rather than when its
/// reader is done with it. So slow readers hold their own memory and never starve the ring.
pub(crate) struct ProvidedRing {
    entries: MmapRaw,
    /// The blocks that the kernel holds, by buffer ID.
    lent: Vec<Buf>,
    capacity: u16,
    block_size: usize,
    tail: u16,
}

impl ProvidedRing {
    /// Registers a ring of `capacity` entries, a power of two, with a quarter of them stocked.
    ///
    /// # Safety
    /// The result is not dropped while a receive that names `group` is in flight.
    pub unsafe fn register(
        submitter: &Submitter,
        group: u16,
        capacity: u16,
        block_size: usize,
    ) -> io::Result<Self> {
        let size = usize::from(capacity) * size_of::<BufRingEntry>();
        let entries = MmapRaw::from(memmap2::MmapMut::map_anon(size)?);
        // SAFETY: the mapping is page-aligned and large enough, and lives as the caller promises.
        unsafe {
            submitter.register_buf_ring_with_flags(entries.as_ptr() as u64, capacity, group, 0)?
        };
        let mut ring = Self { entries, lent: Vec::new(), capacity, block_size, tail: 0 };
        ring.stock(usize::from(capacity / 4));
        Ok(ring)
    }

    /// How many blocks the kernel has to pick from.
    pub fn stocked(&self) -> usize {
        self.lent.len()
    }

    /// Lends one more block, up to the ring's capacity. The kernel goes round all of them in turn,
    /// so the stock grows only on demand, to keep the blocks in the CPU's cache.
    pub fn grow(&mut self) {
        self.stock(self.lent.len() + 1);
    }

    fn stock(&mut self, count: usize) {
        for id in self.lent.len()..count.min(self.capacity.into()) {
            let block = Buf::with_capacity(self.block_size);
            // SAFETY: the block is new, and at least this long.
            unsafe { block.end().write_bytes(0, PREAMBLE_BYTES.min(self.block_size)) };
            self.lent.push(block);
            self.lend(id as u16);
        }
    }

    /// Gives the blocks' whole pages back to the kernel. They read as zeros until it fills them again.
    ///
    /// # Safety
    /// No block has been filled and is yet to be read.
    pub unsafe fn shed_pages(&mut self) {
        // SAFETY: it only reads a constant.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        for block in &self.lent {
            let skipped = block.end().align_offset(page);
            let len = self.block_size.saturating_sub(skipped) / page * page;
            // SAFETY: the range lies within the block's bytes, which no slice covers.
            unsafe {
                libc::madvise(block.end().wrapping_add(skipped).cast(), len, libc::MADV_DONTNEED)
            };
        }
    }

    /// Takes the block that a completion names.
    ///
    /// # Safety
    /// The kernel has just reported writing `len` bytes to buffer `id` of this ring.
    #[inline]
    pub unsafe fn take(&mut self, id: u16, len: usize) -> Buf {
        let fresh = Buf::with_capacity(self.block_size);
        let mut buf = std::mem::replace(&mut self.lent[usize::from(id)], fresh);
        self.lend(id);
        // SAFETY: the kernel wrote that many bytes, within the length it was given.
        unsafe { buf.assume_filled(len) };
        buf
    }

    /// Shows `read` the block that a completion names, and lends it again.
    ///
    /// # Safety
    /// As for [`Self::take`].
    #[inline]
    pub unsafe fn read(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel wrote within that many bytes, and the rest of them were zeroed by `stock`.
        read(unsafe { std::slice::from_raw_parts(self.lent[usize::from(id)].end(), len) });
        self.lend(id);
    }

    #[inline]
    fn lend(&mut self, id: u16) {
        let entries = self.entries.as_mut_ptr().cast::<BufRingEntry>();
        // SAFETY: at most `capacity` blocks are lent, so the kernel is done with the tail's entry.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail & (self.capacity - 1))) };
        entry.set_addr(self.lent[usize::from(id)].end() as u64);
        entry.set_len(self.block_size as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned field of the first entry, which only this thread writes.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) }
            .store(self.tail, Ordering::Release);
    }
}
