//! Writing keys and certificates. A worker has its master do it.

use std::fs::DirBuilder;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use ringway_rules::Program;
use ringway_runtime::os::{Draft, folder};

use crate::executor;
use crate::running::Running;

/// A certificate, and its key.
const MAX_FILES: usize = 2;
const MAX_FILE_BYTES: usize = 1 << 20;

/// Each path with its content.
pub type Files = Vec<(PathBuf, String)>;

/// The only files that a master writes for the worker that runs `program`.
pub fn writable(program: &Program) -> Vec<PathBuf> {
    let is_missing = |name: &String| program.acme.get(name).is_some_and(|own| own.key.is_none());
    let sections = program.config().acme.iter().filter(|section| is_missing(&section.name));
    let wishes = super::managed::wishes(program).into_iter();
    let certificates = wishes.flat_map(|(_, wish)| [Some(wish.file), wish.key_file]).flatten();
    sections.map(|section| section.account_key.clone()).chain(certificates).collect()
}

/// A failure has been counted and logged.
pub async fn save(running: &Running, files: Files) -> Result<(), String> {
    let outcome = match &running.master {
        Some(master) => {
            master.keep(files.into_iter().map(|(path, text)| (tag(&path), text)).collect()).await
        }
        None => executor::blocking(move || write(&files)).await,
    };
    outcome.inspect_err(|why| {
        running.acme.counts.failed_saves.update(|count| count + 1);
        running.warn(&format!("acme: {why}; a restart would lose what it was to hold"));
    })
}

/// A master's side of [`save`]. The worker is not trusted, so it can only choose among `allowed`.
pub fn write_for_worker(allowed: &[PathBuf], files: Vec<(u64, String)>) -> Result<(), String> {
    if files.len() > MAX_FILES || files.iter().any(|(_, text)| text.len() > MAX_FILE_BYTES) {
        return Err("cannot write a file: it is too large".into());
    }
    let find =
        |(wanted, text)| Some((allowed.iter().find(|path| tag(path) == wanted)?.clone(), text));
    let files: Option<Files> = files.into_iter().map(find).collect();
    write(&files.ok_or("cannot write a file that the configuration does not name")?)
}

/// What a worker calls a file. It passes between releases.
fn tag(path: &Path) -> u64 {
    crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(path.as_os_str().as_bytes())
}

fn write(files: &Files) -> Result<(), String> {
    let failure = |path: &Path, error| format!("cannot write {}: {error}", path.display());
    let drafts = files.iter().map(|(path, text)| draft(path, text).map_err(|it| failure(path, it)));
    let drafts = drafts.collect::<Result<Vec<_>, _>>()?;
    Draft::publish_all(&drafts).map_err(|(index, error)| failure(&files[index].0, error))
}

fn draft(path: &Path, text: &str) -> io::Result<Draft> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder(path))?;
    let mut draft = Draft::create(path)?;
    draft.file.write_all(text.as_bytes()).map(|()| draft)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_master_writes_only_what_is_allowed_and_all_or_nothing() {
        let root = tempfile::tempdir().unwrap();
        let [key, other, blocked] = ["key", "other", "key/crt"].map(|name| root.path().join(name));
        let (allowed, file) =
            ([key.clone(), blocked.clone()], |path, text: &str| (tag(path), text.into()));
        assert_eq!(write_for_worker(&allowed, vec![file(&key, "1")]), Ok(()));
        let refusal = write_for_worker(&allowed, vec![file(&key, "2"), file(&other, "2")]);
        assert!(refusal.unwrap_err().contains("does not name"));
        let failure = write_for_worker(&allowed, vec![file(&key, "3"), file(&blocked, "3")]);
        assert!(failure.unwrap_err().contains("key/crt"));
        assert_eq!(fs::read_to_string(&key).unwrap(), "1");
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 1);
    }
}
