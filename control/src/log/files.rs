//! Opening log files, which may take privileges that the process that writes them lacks.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use ringway_config::{Config, LogTarget, Logging};
use rustix::fs::{Mode, OFlags, fstat, open, readlinkat};

use super::MAX_TARGETS;
use crate::console::Console;

/// By their paths in the configuration.
pub type Files = BTreeMap<PathBuf, OwnedFd>;

/// Every file that `config` logs to.
pub fn open_files(config: &Config) -> Result<Files, String> {
    let loggers = loggings(config).flat_map(|logging| &logging.loggers);
    let targets: HashSet<_> = loggers.map(|logger| &logger.target).collect();
    if targets.len() > MAX_TARGETS {
        return Err(format!("there are {} log targets; the limit is {MAX_TARGETS}", targets.len()));
    }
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

pub(super) fn loggings(config: &Config) -> impl Iterator<Item = &Logging> {
    let frontends = config.frontends.iter().filter(|f| !f.disabled).map(|f| &f.log);
    let backends = config.backends.iter().filter(|b| !b.disabled).map(|b| &b.log);
    let peers = config.peers.iter().filter(|p| !p.disabled).map(|p| &p.frontend.log);
    [&config.global.log]
        .into_iter()
        .chain(frontends)
        .chain(backends)
        .chain(peers)
        .chain(config.fcgi_apps.iter().map(|app| &app.log))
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
