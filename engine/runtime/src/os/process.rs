//! Forking, the environment, and inherited descriptors.

use std::collections::HashMap;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::{env, fs, io};

use rustix::process::Pid;

/// Forks. Returns the child's ID in the parent, and `None` in the child. Fails if the process has
/// a second thread.
pub fn fork() -> io::Result<Option<Pid>> {
    require_one_thread()?;
    // SAFETY: with one thread, no lock is held and no state is half changed in the child's copy.
    match unsafe { libc::fork() } {
        ..0 => Err(io::Error::last_os_error()),
        child => Ok(Pid::from_raw(child)),
    }
}

/// Makes `wanted` the process's environment. A value that reads the same as lossy UTF-8 keeps its
/// bytes. Fails if the process has a second thread.
pub fn replace_environment(wanted: &HashMap<String, String>) -> io::Result<()> {
    require_one_thread()?;
    let is_legal = |name: &str| !name.is_empty() && !name.contains(['=', '\0']);
    let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    for name in names.filter(|name| is_legal(name) && !wanted.contains_key(name)) {
        // SAFETY: no other thread exists that could be reading the environment.
        unsafe { env::remove_var(name) };
    }
    for (name, value) in wanted {
        let is_new = || env::var_os(name).is_none_or(|old| old.to_string_lossy() != *value);
        if is_legal(name) && !value.contains('\0') && is_new() {
            // SAFETY: as above.
            unsafe { env::set_var(name, value) };
        }
    }
    Ok(())
}

/// A copy of descriptor `fd`, if this process inherited it. The original stays open.
pub fn inherited_descriptor(fd: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: reading a descriptor's flags touches no memory.
    let flags = unsafe { libc::fcntl(fd, libc::F_GETFD) };
    // All that this process opens closes on exec, and nothing that it inherited does.
    if flags < 0 || flags & libc::FD_CLOEXEC != 0 {
        return Err(io::Error::other("the process was not started with that descriptor open"));
    }
    // SAFETY: duplicating touches no memory.
    match unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3) } {
        ..0 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new, so nothing else owns it.
        copy => Ok(unsafe { OwnedFd::from_raw_fd(copy) }),
    }
}

/// Takes over descriptor `fd`, which this process inherited and nothing else in it uses.
pub fn take_inherited(fd: RawFd) -> io::Result<OwnedFd> {
    let copy = inherited_descriptor(fd)?;
    if fd > 2 {
        // SAFETY: it was inherited and is no standard stream, so no value owns it.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }
    Ok(copy)
}

/// Gives the memory that the allocator has to spare back to the kernel.
pub fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0)
    };
}

fn require_one_thread() -> io::Result<()> {
    match fs::read_dir("/proc/self/task")?.count() {
        1 => Ok(()),
        _ => Err(io::Error::other("the process already has several threads")),
    }
}
