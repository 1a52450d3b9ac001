//! `table-state-file`. The worker reads and writes it itself, after `chroot` and as its `user`.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use ringway_tables::Table;

use super::dump::{self, Dumper};
use crate::executor;
use crate::running::Running;
use crate::start::Failure;

/// Fills the tables, and gives the node's number. Before the first save there is no file.
pub fn load(running: &Running) -> Result<Option<u64>, Failure> {
    let generation = running.engine.generation();
    let Some(path) = &generation.config.global.tables.state_file else { return Ok(None) };
    let read = || {
        // A folder that takes no file would otherwise show only at the first save.
        create_draft(path).and_then(|(draft, _)| fs::remove_file(draft))?;
        let mut input = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => BufReader::new(other?),
        };
        let node = dump::read_start(&mut input)?;
        dump::read_entries(&mut input, &generation, &running.engine.inspector())
            .map(|()| Some(node))
    };
    read().map_err(Failure::to(&format!("use the `table-state-file` {}", path.display())))
}

pub async fn keep_saving(running: Rc<Running>) {
    loop {
        executor::sleep(running.config().global.tables.state_interval).await;
        save(&running).await;
    }
}

pub async fn save(running: &Running) {
    let (keeper, _turn) = (&running.tables, running.tables.saving.take().await);
    let generation = running.engine.generation();
    let path = generation.config.global.tables.state_file.clone();
    let Some(path) = path.filter(|_| !keeper.is_succeeded()) else { return };
    let (tables, node, name) =
        (generation.tables.clone(), keeper.node.get(), path.display().to_string());
    if let Err(error) = executor::offload(move || write(&path, tables, node)).await.flatten() {
        running.warn(&format!("cannot save the `table-state-file` {name}: {error}"));
    }
}

/// The file gets its name only once it is whole and on the disk.
fn write(path: &Path, tables: Arc<[Arc<Table>]>, node: u64) -> io::Result<()> {
    let (draft, file) = create_draft(path)?;
    let written = Dumper::begin(tables, node, &mut BufWriter::new(&file))
        .and_then(|_| file.sync_all())
        .and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| _ = fs::remove_file(&draft))?;
    File::open(path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new(".")))?
        .sync_all()
}

/// Each process has a draft of its own. Those that dead ones have left are removed.
fn create_draft(path: &Path) -> io::Result<(PathBuf, File)> {
    let start = format!("{}.draft-", path.file_name().unwrap_or_default().display());
    for entry in fs::read_dir(Path::new(".").join(path.with_file_name("")))?.flatten() {
        let is_draft = entry.file_name().to_string_lossy().starts_with(&start);
        if is_draft && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            fs::remove_file(entry.path())?;
        }
    }
    let draft = path.with_file_name(format!("{start}{}", std::process::id()));
    let file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.lock().map(|()| (draft, file))
}
