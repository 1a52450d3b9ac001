//! `table-state-file`. The worker reads and writes it itself, after `chroot` and as its `user`.

use std::fs::File;
use std::io::{self, BufReader, BufWriter};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::Config;
use ringway_runtime::os::Draft;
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
        let Some((node, mut input)) = open(path)? else { return Ok(None) };
        dump::read_entries(&mut input, &generation, &running.engine.inspector())
            .map(|()| Some(node))
    };
    read().map_err(|error| failure(path, error))
}

/// Whether a save could work, and would replace nothing but saved tables.
pub fn check(config: &Config) -> Result<(), Failure> {
    let Some(path) = &config.global.tables.state_file else { return Ok(()) };
    Draft::create(path).and_then(|_| open(path)).map(drop).map_err(|error| failure(path, error))
}

/// For `-c`, which runs outside any `chroot` and writes nothing. A file that it may not read passes.
pub fn check_whole(config: &Config) -> Result<(), Failure> {
    let Some(path) = &config.global.tables.state_file else { return Ok(()) };
    let root = config.global.process.chroot.as_ref();
    let path = &root.map_or(path.clone(), |root| root.join(path.strip_prefix("/").unwrap_or(path)));
    let read = |(_, mut input)| dump::read_blocks(&mut input, |_| None, |_, _| Ok(()));
    match open(path).and_then(|opened| opened.map_or(Ok(()), read)) {
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(failure(path, error)),
        _ => Ok(()),
    }
}

/// The node's number, and the rest.
fn open(path: &Path) -> io::Result<Option<(u64, BufReader<File>)>> {
    let mut input = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        other => BufReader::new(other?),
    };
    Ok(Some((dump::read_start(&mut input)?, input)))
}

fn failure(path: &Path, error: io::Error) -> Failure {
    Failure::of(format!("cannot use the `table-state-file` {}: {error}", path.display()))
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

fn write(path: &Path, tables: Arc<[Arc<Table>]>, node: u64) -> io::Result<()> {
    let draft = Draft::create(path)?;
    Dumper::begin(tables, node, &mut BufWriter::new(&draft.file))?;
    draft.publish()
}
