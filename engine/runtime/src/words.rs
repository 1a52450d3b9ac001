//! A large array that any thread may read and write.

use std::io;
use std::ops::Deref;
use std::sync::atomic::AtomicU32;

use memmap2::{MmapOptions, MmapRaw};

/// A page takes memory only once it is written, and then on the writer's NUMA node.
pub struct Words(MmapRaw);

impl Words {
    /// `len` zeros.
    pub fn new(len: usize) -> io::Result<Self> {
        let bytes = len.checked_mul(size_of::<AtomicU32>()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self(MmapOptions::new().len(bytes).no_reserve_swap().map_anon()?.into()))
    }
}

impl Deref for Words {
    type Target = [AtomicU32];

    #[inline]
    fn deref(&self) -> &[AtomicU32] {
        // SAFETY: the mapping is aligned, lasts as long as `self`, and is only accessed as atomics.
        unsafe {
            std::slice::from_raw_parts(
                self.0.as_ptr().cast(),
                self.0.len() / size_of::<AtomicU32>(),
            )
        }
    }
}
