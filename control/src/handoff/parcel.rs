//! The descriptors that go with a message.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use ringway_proxy::Sockets;
use serde::{Deserialize, Serialize};

/// What takes privileges to open.
#[derive(Default)]
pub struct Parcel {
    pub snapshot: Option<File>,
    pub sockets: Sockets,
    pub logs: crate::log::Files,
    /// Each `backing-file`.
    pub rings: crate::log::Files,
    /// A client of the command line.
    pub connection: Option<OwnedFd>,
}

/// What one descriptor is.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(super) enum Label {
    Snapshot,
    Socket {
        key: String,
    },
    Log {
        path: Vec<u8>,
    },
    Ring {
        path: Vec<u8>,
    },
    Connection,
    #[serde(other)]
    Unknown,
}

impl Parcel {
    pub fn of_sockets(sockets: Sockets) -> Self {
        Self { sockets, ..Self::default() }
    }

    /// The file of the snapshot, which a message that needs one must have.
    pub fn take_snapshot(&mut self) -> io::Result<super::Snapshot> {
        let file = self.snapshot.take().ok_or_else(|| io::Error::other("no snapshot came"))?;
        super::Snapshot::read(&file)
    }

    pub(super) fn descriptors(&self) -> (Vec<Label>, Vec<BorrowedFd<'_>>) {
        let snapshot = self.snapshot.iter().map(|file| (Label::Snapshot, file.as_fd()));
        let sockets = self
            .sockets
            .iter()
            .map(|(key, each)| (Label::Socket { key: key.into() }, each.as_fd()));
        let logs = self.logs.iter().map(|(path, file)| {
            (Label::Log { path: path.as_os_str().as_bytes().into() }, file.as_fd())
        });
        let rings = self.rings.iter().map(|(path, file)| {
            (Label::Ring { path: path.as_os_str().as_bytes().into() }, file.as_fd())
        });
        let connection = self.connection.iter().map(|fd| (Label::Connection, fd.as_fd()));
        snapshot.chain(sockets).chain(logs).chain(rings).chain(connection).unzip()
    }

    pub(super) fn add(&mut self, label: Label, fd: OwnedFd) {
        match label {
            Label::Snapshot => self.snapshot = Some(fd.into()),
            Label::Socket { key } => self.sockets.add(key, fd.into()),
            Label::Log { path } => _ = self.logs.insert(OsString::from_vec(path).into(), fd),
            Label::Ring { path } => _ = self.rings.insert(OsString::from_vec(path).into(), fd),
            Label::Connection => self.connection = Some(fd),
            Label::Unknown => {}
        }
    }
}
