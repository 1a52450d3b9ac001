//! Finding out whether io_uring works here, and saying why if it does not.

use std::{fs, io};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use crate::Runtime;

/// Why a ring could not be set up. The text says how to mend it.
#[derive(Debug, thiserror::Error)]
pub enum Unsupported {
    #[error(
        "this kernel is Linux {0}, and io_uring as used here needs 6.1 or later: upgrade the kernel"
    )]
    OldKernel(String),
    #[error(
        "io_uring is turned off by the sysctl kernel.io_uring_disabled = 2: \
         run `sysctl kernel.io_uring_disabled=0`"
    )]
    Disabled,
    #[error(
        "the sysctl kernel.io_uring_disabled = 1 allows io_uring only to the group in \
         kernel.io_uring_group: join that group, or run `sysctl kernel.io_uring_disabled=0`"
    )]
    RestrictedToGroup,
    #[error(
        "a seccomp filter blocks io_uring: allow io_uring_setup, io_uring_enter and \
         io_uring_register (in a systemd unit, `SystemCallFilter=@aio`; in a container, a seccomp \
         profile that lists them)"
    )]
    Seccomp,
    #[error("this kernel was built without io_uring: use one with CONFIG_IO_URING=y")]
    NotBuiltIn,
    #[error(
        "io_uring was denied, most likely by SELinux or AppArmor: see the audit log, and allow \
         io_uring in this program's policy"
    )]
    Denied,
    #[error(
        "io_uring needs more locked memory than the limit of {limit_kib} KiB, which all of this \
         user's processes share: raise it with `ulimit -l`, or `LimitMEMLOCK=` in a systemd unit"
    )]
    LockedMemory { limit_kib: u64 },
    #[error("cannot set up io_uring: {0}")]
    Other(io::Error),
}

/// Raises the limit on locked memory as far as is allowed, and tries a ring.
pub fn check_support() -> Result<(), Unsupported> {
    let maximum = getrlimit(Resource::Memlock).maximum;
    // If this fails and it matters, the ring says so.
    let _ = setrlimit(Resource::Memlock, Rlimit { current: maximum, maximum });
    Runtime::with_ring_entries(MIN_RING_ENTRIES).map(drop).map_err(Unsupported::from)
}

const MIN_RING_ENTRIES: u32 = 32;

/// The size of submission queue with which `runtimes` rings fit in half the allowed locked memory.
pub fn ring_entries(runtimes: usize) -> u32 {
    let exempt =
        capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::IPC_LOCK));
    let limit = getrlimit(Resource::Memlock).current.filter(|_| !exempt).unwrap_or(u64::MAX);
    // Per entry: a submission, its index and two completions. Then a header and two buffer rings.
    let bytes = |entries: u32| u64::from(entries) * (64 + 4 + 2 * 16) + 3 * 4096;
    let mut entries = Runtime::RING_ENTRIES;
    while entries > MIN_RING_ENTRIES && bytes(entries) * runtimes as u64 > limit / 2 {
        entries /= 2;
    }
    entries
}

/// What the host says of itself, as far as it bears on io_uring.
struct Host {
    release: String,
    io_uring_disabled: u8,
    seccomp: bool,
    locked_memory_limit: Option<u64>,
}

impl From<io::Error> for Unsupported {
    /// Explains an error from [`Runtime::new`].
    fn from(error: io::Error) -> Self {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let host = Host {
            release: rustix::system::uname().release().to_string_lossy().into_owned(),
            io_uring_disabled: read("/proc/sys/kernel/io_uring_disabled")
                .trim()
                .parse()
                .unwrap_or(0),
            seccomp: read("/proc/self/status").contains("\nSeccomp:\t2"),
            locked_memory_limit: getrlimit(Resource::Memlock).current,
        };
        host.explain(error)
    }
}

impl Host {
    fn explain(self, error: io::Error) -> Unsupported {
        let mut numbers = self.release.split(|c: char| !c.is_ascii_digit()).map(str::parse::<u32>);
        if let (Some(Ok(major)), Some(Ok(minor))) = (numbers.next(), numbers.next())
            && (major, minor) < (6, 1)
        {
            return Unsupported::OldKernel(self.release);
        }
        match (error.raw_os_error(), self.locked_memory_limit) {
            (Some(libc::EPERM), _) if self.io_uring_disabled == 2 => Unsupported::Disabled,
            (Some(libc::EPERM), _) if self.io_uring_disabled == 1 => Unsupported::RestrictedToGroup,
            (Some(libc::EPERM | libc::ENOSYS), _) if self.seccomp => Unsupported::Seccomp,
            (Some(libc::ENOSYS), _) => Unsupported::NotBuiltIn,
            (Some(libc::EPERM | libc::EACCES), _) => Unsupported::Denied,
            (Some(libc::ENOMEM), Some(limit)) => {
                Unsupported::LockedMemory { limit_kib: limit / 1024 }
            }
            _ => Unsupported::Other(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_obstacle_is_named_with_its_remedy() {
        for (release, io_uring_disabled, seccomp, code, expected) in [
            ("5.15.0-91-generic", 0, false, libc::EINVAL, "Linux 5.15.0-91-generic"),
            ("6.8.0", 2, true, libc::EPERM, "kernel.io_uring_disabled = 2"),
            ("6.8.0", 1, false, libc::EPERM, "kernel.io_uring_group"),
            ("6.1.0", 0, true, libc::EPERM, "SystemCallFilter=@aio"),
            ("6.1.0", 0, true, libc::ENOSYS, "seccomp"),
            ("6.1.0", 0, false, libc::ENOSYS, "CONFIG_IO_URING"),
            ("7.0", 0, false, libc::EACCES, "SELinux"),
            ("6.18.2", 0, false, libc::ENOMEM, "limit of 64 KiB"),
            ("6.18.2", 0, false, libc::EMFILE, "Too many open files"),
        ] {
            let (release, locked_memory_limit) = (release.to_owned(), Some(65536));
            let host = Host { release, io_uring_disabled, seccomp, locked_memory_limit };
            let message = host.explain(io::Error::from_raw_os_error(code)).to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
