//! Going into the background, and giving up privileges.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::unistd::{self, Gid, Uid};
use ringway_config::{Backend, Config, Process, Server};
use rustix::process::{WaitOptions, setsid, waitpid};

/// The child of a fork whose parent still waits to hear that it has started.
pub struct Daemon {
    /// A worker has none: its master stands for it.
    parent: Option<PipeWriter>,
    null: File,
}

impl Daemon {
    /// Returns only in the child. The parent exits with 0 once the child has detached, and with 1
    /// if the child ends first, so scripts learn of a failed start.
    pub fn fork() -> io::Result<Self> {
        let (daemon, (mut news, parent)) = (Self::of_master()?, io::pipe()?);
        let Some(child) = ringway_runtime::os::fork()? else {
            setsid()?;
            return Ok(Self { parent: Some(parent), ..daemon });
        };
        drop(parent);
        let has_started = news.read_exact(&mut [0]).is_ok();
        if !has_started {
            // The child may still be saying why.
            let _ = waitpid(Some(child), WaitOptions::empty());
        }
        std::process::exit(i32::from(!has_started))
    }

    /// For the worker of a master that is a daemon.
    pub fn of_master() -> io::Result<Self> {
        Ok(Self { parent: None, null: File::options().read(true).write(true).open("/dev/null")? })
    }

    /// Leaves the three standard streams, and lets the parent exit.
    pub fn detach(self) -> io::Result<()> {
        rustix::stdio::dup2_stdin(&self.null)?;
        rustix::stdio::dup2_stdout(&self.null)?;
        rustix::stdio::dup2_stderr(&self.null)?;
        self.parent.map_or(Ok(()), |mut parent| parent.write_all(&[0]))
    }
}

/// Carries out `chroot`, `group` and `user`, for every thread. Call it once all files
/// and sockets are open, and before any client is served.
pub fn settle_in(config: &Config) -> Result<(), String> {
    let Process { uid, gid, chroot, .. } = &config.global.process;
    let mut servers = config
        .backends
        .iter()
        .flat_map(|backend| backend.servers.iter().map(move |server| (backend, server)));
    let needs_root = |(backend, server): &(&Arc<Backend>, &Server)| {
        server.socket.namespace.is_some()
            || backend.source_of(server).is_some_and(|source| source.guise.is_some())
    };
    if let Some(server) = servers.find(needs_root).map(|(_, server)| server)
        && uid.is_some_and(|uid| uid != 0)
    {
        return Err(format!(
            "{}: a server's `namespace` or `usesrc` needs root, which `user` gives up",
            server.location
        ));
    }
    if let Some(path) = chroot {
        enter_jail(path)
            .map_err(|error| refusal(&format!("chroot to {}", path.display()), error))?;
    }
    // The C library makes each of these calls on every thread.
    if (uid.is_some() || gid.is_some()) && Uid::effective().is_root() {
        unistd::setgroups(&[]).map_err(|error| refusal("leave root's groups", error))?;
    }
    if let Some(gid) = gid.map(Gid::from_raw) {
        unistd::setresgid(gid, gid, gid)
            .map_err(|e| refusal(&format!("change to group {gid}"), e))?;
    }
    if let Some(uid) = uid.map(Uid::from_raw) {
        unistd::setresuid(uid, uid, uid)
            .map_err(|e| refusal(&format!("change to user {uid}"), e))?;
    }
    Ok(())
}

/// It is written only once the process serves, so a failed start leaves the old process's file alone.
pub struct Pidfile(Option<PathBuf>);

impl Pidfile {
    /// Fails if the file's folder cannot be written.
    pub fn create(config: &Config) -> Result<Self, String> {
        let Some(path) = &config.global.process.pidfile else { return Ok(Self(None)) };
        let (name, path) =
            (path, std::path::absolute(path).map_err(|error| unwritable(path, error))?);
        let is_device =
            fs::symlink_metadata(&path).is_ok_and(|found| !found.is_file() && !found.is_symlink());
        let place = if is_device { &path } else { path.parent().unwrap_or(&path) };
        rustix::fs::access(place, rustix::fs::Access::WRITE_OK)
            .map_err(|e| unwritable(name, e.into()))?;
        Ok(Self(Some(path)))
    }

    pub fn write(self) -> Result<(), String> {
        let Some(path) = self.0 else { return Ok(()) };
        let text = format!("{}\n", std::process::id());
        let written = create_pidfile(&path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.map_err(|error| unwritable(&path, error))
    }
}

fn unwritable(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// Replaces a file or a link rather than write through it. A device is left as it is.
fn create_pidfile(path: &Path) -> io::Result<File> {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_file() || found.is_symlink() => fs::remove_file(path)?,
        Ok(_) => return File::options().write(true).open(path),
        Err(_) => {}
    }
    File::options().write(true).create_new(true).mode(0o644).open(path)
}

fn enter_jail(path: &Path) -> io::Result<()> {
    if path.as_os_str() == "auto" {
        // Nothing can be created in a folder that has been removed.
        let folder = std::env::temp_dir().join(format!("ringway-jail-{}", std::process::id()));
        let folder = std::path::absolute(folder)?;
        fs::DirBuilder::new().mode(0o555).create(&folder)?;
        let entered = std::env::set_current_dir(&folder);
        fs::remove_dir(&folder).and(entered)?;
    } else {
        std::env::set_current_dir(path)?;
    }
    std::os::unix::fs::chroot(".")
}

fn refusal(action: &str, error: impl Into<io::Error>) -> String {
    let error = error.into();
    let is_denied = error.kind() == io::ErrorKind::PermissionDenied;
    let hint = if is_denied && !Uid::effective().is_root() { "; start as root" } else { "" };
    format!("cannot {action}: {error}{hint}")
}
