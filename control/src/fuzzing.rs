//! What the fuzz targets reach of this crate. It is no part of the interface that releases keep.

use std::path::Path;
use std::sync::Arc;

use ringway_tables::{Merge, Millis, Table};

use crate::log::ring;
use crate::tables::dump;

pub use crate::admin::{payload_mark, split};
pub use crate::stored::parse_either;
pub use crate::tables::dump::write_block;

/// Fills `table` from the bytes of a `table-state-file`, and says whether those were sound.
pub fn read_tables(mut input: &[u8], table: &Arc<Table>) -> bool {
    let learn = |table: &Arc<Table>, records: Vec<ringway_tables::Record>| {
        let shard = |key| table.shard(table.key(key).shard, Millis::read());
        records.iter().for_each(|record| shard(&record.key).learn(record, Merge::Raise));
        Ok(())
    };
    dump::read_start(&mut input).is_ok()
        && dump::read_blocks(&mut input, |_| Some(table), learn).is_ok()
}

/// The events in a ring's `backing-file`, as far as that is sound.
pub fn read_ring(path: &Path) -> Vec<Vec<u8>> {
    let mut events = Vec::new();
    let _ = ring::read_file(path, |event| {
        events.push(event.to_vec());
        Ok(())
    });
    events
}

/// Runs the `ringway` command on this thread.
pub fn run(arguments: &[&str]) -> std::process::ExitCode {
    crate::main_with(arguments.iter().map(Into::into))
}
