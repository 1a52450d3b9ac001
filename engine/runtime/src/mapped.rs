//! Bytes in a mapping, which a file may back so that they outlast a crash.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use memmap2::{MmapOptions, MmapRaw};

/// Bytes are copied in and out, never lent, for another process may change a file's at any time.
/// Every method panics on a range that does not lie within.
pub struct Mapped(MmapRaw);

impl Mapped {
    /// `len` zeros. A page takes memory only once it is written.
    pub fn new(len: usize) -> io::Result<Self> {
        Ok(Self(MmapOptions::new().len(len).no_reserve_swap().map_anon()?.into()))
    }

    /// The first `len` bytes of `file`. They are reserved on its disk first, for a write that found no
    /// room there would end the process.
    pub fn in_file(file: &File, len: usize) -> io::Result<Self> {
        match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, len as u64) {
            Err(rustix::io::Errno::OPNOTSUPP) => {
                file.set_len(file.metadata()?.len().max(len as u64))?
            }
            outcome => outcome?,
        }
        MmapOptions::new().len(len).map_raw(file).map(Self)
    }

    pub fn read(&self, offset: usize, out: &mut [u8]) {
        let from = self.at(offset, out.len());
        // SAFETY: the range lies within the mapping, which no reference points into.
        unsafe { std::ptr::copy_nonoverlapping(from, out.as_mut_ptr(), out.len()) }
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let to = self.at(offset, bytes.len());
        // SAFETY: as above.
        unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), to, bytes.len()) }
    }

    /// Writes a little-endian number at once, after every earlier write and before every later one.
    pub fn commit(&mut self, offset: usize, value: u64) {
        assert!(offset.is_multiple_of(8));
        // SAFETY: as above, and the mapping is aligned to a page.
        unsafe { AtomicU64::from_ptr(self.at(offset, 8).cast()) }.swap(value.to_le(), SeqCst);
    }

    fn at(&self, offset: usize, len: usize) -> *mut u8 {
        assert!(offset.checked_add(len).is_some_and(|end| end <= self.0.len()));
        self.0.as_mut_ptr().wrapping_add(offset)
    }
}
