//! All that a load asked of its host, with the answers.
//!
//! A privileged process loads the configuration through a [`Recorder`]. A worker, which may see no
//! file at all, then loads the same from the [`Snapshot`].

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use ringway_config::{Environment, FileKind};
use rustix::fs::{MemfdFlags, memfd_create};

/// Both ends are the same build, so the format needs no version.
#[derive(Default)]
pub struct Snapshot(HashMap<Vec<u8>, Vec<u8>>);

/// What tells one content of a file from another, by its path.
pub type Digests = BTreeMap<String, u64>;

/// The first byte of an answer.
const FOUND: u8 = 0;
const MISSING: u8 = 1;
const FAILED: u8 = 2;

/// Gives the answers of `host`, each the same whenever it is asked; or those of a snapshot.
pub struct Recorder<'a> {
    host: &'a dyn Environment,
    answers: RefCell<Snapshot>,
    is_replay: bool,
}

impl Snapshot {
    /// Of the files that were read.
    pub fn digests(&self) -> Digests {
        let digest = |(question, answer): (&Vec<u8>, &Vec<u8>)| {
            let path = question.strip_prefix(b"read ")?.splitn(2, |&byte| byte == b' ').nth(1)?;
            let mut hasher = DefaultHasher::new();
            hasher.write(answer.strip_prefix(&[FOUND])?);
            Some((String::from_utf8_lossy(path).into_owned(), hasher.finish()))
        };
        self.0.iter().filter_map(digest).collect()
    }

    /// A file in memory that holds it.
    pub fn write(&self) -> io::Result<File> {
        let file = File::from(memfd_create("ringway-snapshot", MemfdFlags::CLOEXEC)?);
        let mut out = BufWriter::new(file);
        for part in self.0.iter().flat_map(|(question, answer)| [question, answer]) {
            out.write_all(&(part.len() as u64).to_le_bytes())?;
            out.write_all(part)?;
        }
        Ok(out.into_inner()?)
    }

    pub fn read(file: &File) -> io::Result<Self> {
        let (mut answers, mut offset, end) = (HashMap::new(), 0, file.metadata()?.len());
        let next = |offset: &mut u64| {
            let mut len = [0; 8];
            file.read_exact_at(&mut len, *offset)?;
            let mut part = vec![0; u64::from_le_bytes(len).min(end) as usize];
            file.read_exact_at(&mut part, *offset + 8)?;
            *offset += 8 + part.len() as u64;
            io::Result::Ok(part)
        };
        while offset < end {
            answers.insert(next(&mut offset)?, next(&mut offset)?);
        }
        Ok(Self(answers))
    }
}

impl<'a> Recorder<'a> {
    pub fn new(host: &'a dyn Environment) -> Self {
        Self { host, answers: RefCell::default(), is_replay: false }
    }

    /// Asks `host` only for what the command line decides.
    pub fn replay(snapshot: Snapshot, host: &'a dyn Environment) -> Self {
        Self { host, answers: snapshot.into(), is_replay: true }
    }

    pub fn into_snapshot(self) -> Snapshot {
        self.answers.into_inner()
    }

    fn answer(
        &self,
        (verb, subject): (&str, impl AsRef<OsStr>),
        ask: impl FnOnce() -> io::Result<Vec<u8>>,
    ) -> io::Result<Vec<u8>> {
        let question = [verb.as_bytes(), b" ", subject.as_ref().as_bytes()].concat();
        let mut answers = self.answers.borrow_mut();
        let answer = answers.0.entry(question).or_insert_with(|| {
            let unasked = || Err(io::Error::other("the master process did not look it up"));
            match if self.is_replay { unasked() } else { ask() } {
                Ok(bytes) => [&[FOUND], &bytes[..]].concat(),
                Err(error) => {
                    let kind =
                        if error.kind() == io::ErrorKind::NotFound { MISSING } else { FAILED };
                    [&[kind], error.to_string().as_bytes()].concat()
                }
            }
        });
        let failure = |kind, text| Err(io::Error::new(kind, String::from_utf8_lossy(text)));
        match answer.split_first().unwrap_or((&FAILED, &[])) {
            (&FOUND, bytes) => Ok(bytes.to_vec()),
            (&MISSING, text) => failure(io::ErrorKind::NotFound, text),
            (_, text) => failure(io::ErrorKind::Other, text),
        }
    }

    fn paths(
        &self,
        question: (&str, impl AsRef<OsStr>),
        ask: impl FnOnce() -> io::Result<Vec<PathBuf>>,
    ) -> io::Result<Vec<PathBuf>> {
        let bytes = self.answer(question, || {
            Ok(ask()?.iter().map(|path| path.as_os_str().as_bytes()).collect::<Vec<_>>().join(&0))
        })?;
        let paths = bytes.split(|&byte| byte == 0).filter(|path| !path.is_empty());
        Ok(paths.map(|path| OsStr::from_bytes(path).into()).collect())
    }

    fn value<T: serde::Serialize + serde::de::DeserializeOwned>(
        &self,
        question: (&str, impl AsRef<OsStr>),
        ask: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        Ok(serde_json::from_slice(&self.answer(question, || Ok(serde_json::to_vec(&ask()?)?))?)?)
    }
}

impl Environment for Recorder<'_> {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        self.value(("host", name), || self.host.host(name))
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        self.value(("user", name), || self.host.user(name))
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        self.value(("group", name), || self.host.group(name))
    }

    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>> {
        self.answer((&format!("read {limit}"), path), || self.host.read(path, limit))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        self.paths(("list", folder), || self.host.list(folder))
    }

    fn glob(&self, pattern: &str) -> io::Result<Vec<PathBuf>> {
        self.paths(("glob", pattern), || self.host.glob(pattern))
    }

    fn kind(&self, path: &Path) -> io::Result<FileKind> {
        let is_folder =
            self.value(("kind", path), || Ok(self.host.kind(path)? == FileKind::Folder));
        Ok(if is_folder? { FileKind::Folder } else { FileKind::File })
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        let paths = self.paths(("canonical", path), || Ok(vec![self.host.canonical(path)?]));
        Ok(paths?.pop().unwrap_or_default())
    }

    fn variables(&self) -> HashMap<String, String> {
        self.host.variables()
    }

    fn local_peer(&self) -> Option<String> {
        self.host.local_peer()
    }

    fn tolerates_unresolved(&self) -> bool {
        self.host.tolerates_unresolved()
    }

    fn reuses_ports(&self) -> bool {
        self.host.reuses_ports()
    }
}

#[cfg(test)]
mod tests {
    use ringway_config::System;

    use super::*;

    #[test]
    fn a_load_is_repeated_after_its_files_have_gone() {
        let folder = tempfile::tempdir().unwrap();
        let main = folder.path().join("main.toml");
        std::fs::write(&main, "include = ['*.inc.toml']\n[global]\nuser = 'root'").unwrap();
        std::fs::write(folder.path().join("a.inc.toml"), "[backend.a]\nserver.s = 'localhost:1'")
            .unwrap();
        let recorder = Recorder::new(&System);
        let first = ringway_config::load_all(&[&main], &recorder).unwrap().config;
        let file = recorder.into_snapshot().write().unwrap();
        drop(folder);
        let replay = Recorder::replay(Snapshot::read(&file).unwrap(), &System);
        assert_eq!(ringway_config::load_all(&[&main], &replay).unwrap().config, first);
        assert!(first.backends.len() == 1 && replay.read(Path::new("/dev/null"), 1).is_err());
    }
}
