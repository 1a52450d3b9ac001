//! Starting another program from a process with many threads, much memory and many descriptors.

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::{io, ptr, thread};

use rustix::process::Pid;

/// Starts the program at `path` in a process group of its own, with every signal as usual, and with no
/// descriptor but the standard three. Blocks until it runs. The caller must reap it.
///
/// `std::process::Command` could do that only after a real `fork`, which would make every page of the
/// data cores copy-on-write.
pub fn start_program(
    path: &CStr,
    arguments: &[CString],
    environment: &[CString],
    may_gain_privileges: bool,
) -> io::Result<Pid> {
    // What is given up here belongs to one thread, so that thread does nothing else.
    let start = || {
        let flags = libc::CLOSE_RANGE_UNSHARE;
        // SAFETY: with `UNSHARE`, this thread gets its own table first, so no other loses a descriptor.
        // This one uses none from here on.
        if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, flags) } != 0 {
            return Err(io::Error::last_os_error());
        }
        if !may_gain_privileges {
            rustix::thread::set_no_new_privs(true)?;
        }
        spawn(path, arguments, environment)
    };
    thread::scope(|scope| {
        let thread = thread::Builder::new().name("helper".into()).spawn_scoped(scope, start)?;
        thread.join().map_err(|_| io::Error::other("a helper thread panicked"))?
    })
}

fn spawn(path: &CStr, arguments: &[CString], environment: &[CString]) -> io::Result<Pid> {
    let list = |texts: &[CString]| -> Vec<*mut c_char> {
        texts.iter().map(|text| text.as_ptr().cast_mut()).chain([ptr::null_mut()]).collect()
    };
    let (arguments, environment, mut pid) = (list(arguments), list(environment), 0);
    let (mut attributes, mut signals) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let (attributes, signals) = (attributes.as_mut_ptr(), signals.as_mut_ptr());
    let flags =
        libc::POSIX_SPAWN_SETSIGMASK | libc::POSIX_SPAWN_SETSIGDEF | libc::POSIX_SPAWN_SETPGROUP;
    // SAFETY: both structures are initialised before they are read, and on Linux none of the calls that
    // do that can fail. The lists end in null, and their strings outlive the call, which only reads them.
    let error = unsafe {
        libc::posix_spawnattr_init(attributes);
        libc::sigemptyset(signals);
        libc::posix_spawnattr_setsigmask(attributes, signals);
        libc::sigfillset(signals);
        libc::posix_spawnattr_setsigdefault(attributes, signals);
        libc::posix_spawnattr_setflags(attributes, flags as libc::c_short);
        let (arguments, environment) = (arguments.as_ptr(), environment.as_ptr());
        let error = libc::posix_spawn(
            &mut pid,
            path.as_ptr(),
            ptr::null(),
            attributes,
            arguments,
            environment,
        );
        libc::posix_spawnattr_destroy(attributes);
        error
    };
    Pid::from_raw(pid).filter(|_| error == 0).ok_or_else(|| io::Error::from_raw_os_error(error))
}
