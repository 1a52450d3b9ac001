//! The names and files that a configuration looks up on its host.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::net::{IpAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use nix::unistd::{Group, User};

/// Answers the look-ups of a load. Each may block.
///
/// A load reaches its host through nothing else, so that one process can record the answers and
/// another, inside a chroot, can load from them.
pub trait Environment {
    /// The addresses of a host name, the preferred one first.
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>>;
    /// The number of a user, if there is one of that name.
    fn user(&self, name: &str) -> io::Result<Option<u32>>;
    /// The number of a group, if there is one of that name.
    fn group(&self, name: &str) -> io::Result<Option<u32>>;

    /// A file's content. One of more than `limit` bytes gives `limit + 1` of them.
    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>> {
        let (file, most) = (File::open(path)?, limit as u64 + 1);
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(most) as usize + 1);
        file.take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The paths of all that is in a folder, in byte order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
        let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        Ok(paths)
    }

    /// The visible paths that match a pattern with wildcards, in order.
    fn glob(&self, pattern: &str) -> io::Result<Vec<PathBuf>> {
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let paths = glob::glob_with(pattern, options).map_err(io::Error::other)?;
        paths.map(|path| path.map_err(io::Error::other)).collect()
    }

    /// What `path` leads to.
    fn kind(&self, path: &Path) -> io::Result<FileKind> {
        Ok(if fs::metadata(path)?.is_dir() { FileKind::Folder } else { FileKind::File })
    }

    /// `path` from the root, with no link in it.
    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }

    /// The environment variables that the files start with.
    fn variables(&self) -> HashMap<String, String> {
        HashMap::new()
    }

    /// The local peer's name, if the command line gave one.
    fn local_peer(&self) -> Option<String> {
        None
    }

    /// Whether the command line lets any server start without an address.
    fn tolerates_unresolved(&self) -> bool {
        false
    }

    /// False if the command line forbade `SO_REUSEPORT`.
    fn reuses_ports(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// Anything that is no folder.
    File,
    Folder,
}

impl dyn Environment + '_ {
    pub fn exists(&self, path: &Path) -> bool {
        self.kind(path).is_ok()
    }

    pub fn is_folder(&self, path: &Path) -> bool {
        self.kind(path).is_ok_and(|kind| kind == FileKind::Folder)
    }
}

/// The C library's resolver and user database.
pub struct System;

impl Environment for System {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        Ok((name, 0).to_socket_addrs()?.map(|address| address.ip()).collect())
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        Ok(User::from_name(name)?.map(|user| user.uid.as_raw()))
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        Ok(Group::from_name(name)?.map(|group| group.gid.as_raw()))
    }

    fn variables(&self) -> HashMap<String, String> {
        let text = |raw: std::ffi::OsString| raw.to_string_lossy().into_owned();
        std::env::vars_os().map(|(name, value)| (text(name), text(value))).collect()
    }
}

/// The name of this machine.
pub fn host_name() -> String {
    nix::unistd::gethostname()
        .map_or("localhost".into(), |name| name.to_string_lossy().into_owned())
}
