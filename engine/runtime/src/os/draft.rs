//! Writing a private file that gets its name only once it is whole and on the disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// It is hidden, so that a `crt` folder passes over it. Dropping it unpublished removes it.
pub struct Draft {
    pub file: File,
    own_path: PathBuf,
    path: PathBuf,
}

impl Draft {
    /// Also removes those that dead processes have left for `path`: a live one's is locked.
    pub fn create(path: &Path) -> io::Result<Self> {
        let start = format!(".{}.draft-", path.file_name().unwrap_or_default().display());
        for entry in fs::read_dir(folder(path)).into_iter().flatten().flatten() {
            let is_draft = entry.file_name().to_string_lossy().starts_with(&start)
                && entry.file_type().is_ok_and(|kind| kind.is_file());
            if is_draft && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
                // It may be another user's.
                let _ = fs::remove_file(entry.path());
            }
        }
        let own_path = path.with_file_name(format!("{start}{:08x}", fastrand::u32(..)));
        let file =
            File::options().read(true).write(true).create_new(true).mode(0o600).open(&own_path)?;
        let draft = Self { file, own_path, path: path.into() };
        draft.file.lock().map(|()| draft)
    }

    pub fn publish(self) -> io::Result<()> {
        Self::publish_all(&[self]).map_err(|(_, error)| error)
    }

    /// No file gets its name before all are on the disk, and nothing slow comes between the names.
    /// An error says which it was.
    pub fn publish_all(drafts: &[Self]) -> Result<(), (usize, io::Error)> {
        let each = |step: fn(&Self) -> io::Result<()>| {
            (0..).zip(drafts).try_for_each(|(index, own)| step(own).map_err(|error| (index, error)))
        };
        each(|own| own.file.sync_all())?;
        each(|own| fs::rename(&own.own_path, &own.path))?;
        each(|own| File::open(folder(&own.path))?.sync_all())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.own_path);
    }
}

pub fn folder(path: &Path) -> &Path {
    path.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
