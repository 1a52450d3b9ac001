//! Opening log files, which may take privileges that the process that writes them lacks.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use ringway_config::{Config, LogTarget};
use rustix::fs::{Mode, OFlags, fstat, open, readlinkat};

use super::ring::Store;
use crate::console::Console;

/// By their paths in the configuration.
pub type Files = BTreeMap<PathBuf, OwnedFd>;

/// Every file that `config` logs to.
pub fn open_files(config: &Config) -> Result<Files, String> {
    let loggers = config.loggings().flat_map(|logging| &logging.loggers);
    let targets: HashSet<_> = loggers.map(|logger| &logger.target).collect();
    let open = |target| {
        let path = path_of(target)?;
        Some(
            append_to(path)
                .map(|file| (path.clone(), file))
                .map_err(|e| format!("cannot log to {target}: {e}")),
        )
    };
    targets.into_iter().filter_map(open).collect()
}

/// A new file for each `backing-file`. One that is there becomes `PATH.bak`, unless it has no
/// events and that one has.
pub fn open_ring_files(config: &Config) -> Result<Files, String> {
    let open = |path: &PathBuf| match replace(path) {
        Ok(file) => Ok((path.clone(), file)),
        Err(error) => Err(format!("cannot use the `backing-file` {}: {error}", path.display())),
    };
    config.rings.iter().flat_map(|ring| &ring.backing_file).map(open).collect()
}

/// Nothing is ever cut short, for a process may have it mapped. Where its folder cannot be written, the
/// file is used as it is.
fn replace(path: &Path) -> io::Result<OwnedFd> {
    let flags =
        OFlags::RDWR | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY;
    let earlier = PathBuf::from([path.as_os_str(), ".bak".as_ref()].join(OsStr::new("")));
    let is_unused =
        |path| open(path, flags, Mode::empty()).is_ok_and(|fd| Store::is_unused(&fd.into()));
    let is_gone = match path.symlink_metadata() {
        Err(_) => true,
        Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a plain file")),
        Ok(_) if is_unused(path) && earlier.exists() && !is_unused(&earlier) => {
            std::fs::remove_file(path).is_ok()
        }
        Ok(_) => std::fs::rename(path, &earlier).is_ok(),
    };
    let new = if is_gone { OFlags::CREATE | OFlags::EXCL } else { OFlags::empty() };
    let file = open(path, flags | new, Mode::from_raw_mode(0o600))?;
    match fstat(&file)?.st_nlink {
        1 => Ok(file),
        _ => Err(io::Error::other("it has another name too")),
    }
}

/// Those of the files that can be opened. There is a warning for each of the others.
pub fn reopen_files<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> Files {
    let open = |path: &PathBuf| {
        let warn = |error| {
            let text = format!("cannot reopen {}, and keep the old: {error}", path.display());
            Console::new(false).warning(text);
        };
        Some((path.clone(), append_to(path).map_err(warn).ok()?))
    };
    paths.filter_map(open).collect()
}

pub(super) fn path_of(target: &LogTarget) -> Option<&PathBuf> {
    if let LogTarget::File(path) = target { Some(path) } else { None }
}

/// A named pipe that nobody reads fails at once, rather than block the start. A link must be root's
/// or this user's, or else a worker that may write the folder could have its master open any file.
fn append_to(path: &Path) -> io::Result<OwnedFd> {
    let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE | OFlags::CLOEXEC;
    let (flags, mode) = (flags | OFlags::NONBLOCK | OFlags::NOCTTY, Mode::from_raw_mode(0o640));
    match open(path, flags | OFlags::NOFOLLOW, mode) {
        Err(rustix::io::Errno::LOOP) => {}
        outcome => return Ok(outcome?),
    }
    let link = open(path, OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())?;
    if ![0, rustix::process::geteuid().as_raw()].contains(&fstat(&link)?.st_uid) {
        return Err(io::Error::other("it is a link that belongs to another user"));
    }
    let target = readlinkat(&link, "", Vec::new())?;
    Ok(open(path.with_file_name(OsStr::from_bytes(target.as_bytes())), flags, mode)?)
}
