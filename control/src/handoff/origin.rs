//! How this process was started, so that another can be started in the same way.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use ringway_runtime::os::take_inherited;
use rustix::io::{FdFlags, fcntl_setfd};

use super::Channel;

/// Names the descriptor on which a new process is told what it is for.
const CHANNEL_VARIABLE: &str = "RINGWAY_CHANNEL";
const RUNNING_BINARY: &str = "/proc/self/exe";

pub struct Origin {
    /// With its links, so that pointing one at a new binary is an upgrade.
    program: PathBuf,
    arguments: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
    folder: Option<PathBuf>,
    /// Tells the running binary from another.
    pub binary: String,
}

impl Origin {
    /// Call it before the folder or the environment changes.
    pub fn capture() -> Self {
        let arguments: Vec<_> = std::env::args_os().collect();
        let binary = binary_identity(RUNNING_BINARY.as_ref());
        let name = Path::new(arguments.first().map_or("".as_ref(), OsString::as_os_str));
        let path = std::env::var_os("PATH").filter(|_| name.components().count() == 1);
        let searched = path.iter().flat_map(std::env::split_paths).map(|folder| folder.join(name));
        let found = searched.chain([name.into()]).find(|path| binary_identity(path) == binary);
        let program = found.and_then(|path| std::path::absolute(path).ok());
        Self {
            program: program.or_else(|| std::env::current_exe().ok()).unwrap_or_default(),
            arguments,
            variables: std::env::vars_os().filter(|(name, _)| name != CHANNEL_VARIABLE).collect(),
            folder: std::env::current_dir().ok(),
            binary,
        }
    }

    /// The channel to the process that started this one, if that was Ringway.
    pub fn parent() -> io::Result<Option<Channel>> {
        let Ok(number) = std::env::var(CHANNEL_VARIABLE) else { return Ok(None) };
        let fd = take_inherited(number.parse().map_err(io::Error::other)?)?;
        Channel::new(fd.into()).map(Some)
    }

    /// The environment that each load starts from.
    pub fn variables(&self) -> HashMap<String, String> {
        let text = |raw: &OsString| raw.to_string_lossy().into_owned();
        self.variables.iter().map(|(name, value)| (text(name), text(value))).collect()
    }

    /// Whether the program's path now leads to another binary.
    pub fn binary_has_changed(&self) -> bool {
        let current = binary_identity(&self.program);
        !current.is_empty() && current != self.binary
    }

    /// Starts the binary that is now at the program's path. No two threads may do this at once, or
    /// each child would inherit the other's channel.
    pub fn spawn(&self) -> io::Result<(Child, Channel)> {
        let (ours, theirs) = UnixStream::pair()?;
        fcntl_setfd(&theirs, FdFlags::empty())?;
        let mut command = Command::new(&self.program);
        if let Some((name, rest)) = self.arguments.split_first() {
            command.arg0(name).args(rest);
        }
        self.folder.iter().for_each(|folder| _ = command.current_dir(folder));
        command.env_clear().envs(self.variables.iter().cloned());
        let child = command.env(CHANNEL_VARIABLE, theirs.as_raw_fd().to_string()).spawn();
        let named = |error| io::Error::other(format!("{}: {error}", self.program.display()));
        Ok((child.map_err(named)?, Channel::new(ours)?))
    }
}

/// Empty if there is no such file.
fn binary_identity(path: &Path) -> String {
    let describe = |file: std::fs::Metadata| {
        format!("{}:{}:{}.{}", file.dev(), file.ino(), file.mtime(), file.mtime_nsec())
    };
    path.metadata().map(describe).unwrap_or_default()
}
