//! Where a thread runs and where its memory lies.

use std::ffi::c_ulong;
use std::io;

const WORD_BITS: usize = c_ulong::BITS as usize;

/// Restricts the calling thread to `cpus`. Unlike `cpu_set_t`, this has no highest CPU number.
pub fn pin_thread(cpus: &[usize]) -> io::Result<()> {
    let mask = mask_of(cpus);
    // SAFETY: the kernel reads exactly the bytes of `mask`.
    check(unsafe {
        libc::syscall(libc::SYS_sched_setaffinity, 0, size_of_val(&*mask), mask.as_ptr())
    })
}

/// Has the calling thread's new pages come from NUMA node `node` while that has any.
pub fn prefer_node(node: usize) -> io::Result<()> {
    let mask = mask_of(&[node]);
    // The kernel takes one bit fewer than it is told.
    let bits = mask.len() * WORD_BITS + 1;
    // SAFETY: the kernel reads exactly the bytes of `mask`.
    check(unsafe {
        libc::syscall(libc::SYS_set_mempolicy, libc::MPOL_PREFERRED, mask.as_ptr(), bits)
    })
}

fn mask_of(members: &[usize]) -> Vec<c_ulong> {
    let mut mask = vec![0; members.iter().max().map_or(1, |last| last / WORD_BITS + 1)];
    for member in members {
        mask[member / WORD_BITS] |= 1 << (member % WORD_BITS);
    }
    mask
}

fn check(result: libc::c_long) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
