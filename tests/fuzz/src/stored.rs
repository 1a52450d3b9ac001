//! The files that one process leaves for the next. The first byte says which kind the rest is.

use std::sync::{Arc, LazyLock};

use ringway::fuzzing::{parse_either, read_ring, read_tables, write_block};
use ringway_config::{Config, System, load_bytes};
use ringway_protocols::peers::{Definition, Update, Value};
use ringway_proxy::Predecessor;
use ringway_tables::{Follower, Table};
use tempfile::NamedTempFile;

use crate::Target;

const TABLES_START: &[u8] = b"RWTABLES\0\0\0\x01\0\0\0\0\0\0\0\x07";
/// An `shm-stats-file` has a header of this size, which is mostly zeros.
const COUNTERS_HEADER_BYTES: usize = 16 << 10;
const COUNTERS_TEXT_BYTES: usize = 96;

pub const STORED: Target = Target {
    name: "stored",
    run: |input| match input.split_first().map(|(kind, rest)| (kind % 5, rest)) {
        Some((0, text)) => parse_either(&String::from_utf8_lossy(text)),
        Some((1, file)) => tables(file),
        // These get past the checksum.
        Some((2, messages)) => tables(&table_file(messages)),
        Some((3, file)) => {
            let events = read_ring(on_disk(file).path());
            assert!(events.iter().map(Vec::len).sum::<usize>() <= file.len());
        }
        Some((_, file)) => {
            let (header, rest) = file.split_at(file.len().min(COUNTERS_TEXT_BYTES));
            let padding = vec![0; COUNTERS_HEADER_BYTES - header.len()];
            let file = on_disk(&[header, &padding, rest].concat());
            if let Ok(Some(mut old)) = Predecessor::open(file.path()) {
                let _ = (old.take(), old.take());
            }
        }
        None => {}
    },
    seeds: || {
        let counts = "\0// ringway stats-file 1\n#fe guid,stot,bin,\ng,1,2,\n#be guid,wretr,\nh,3,\n// end\n";
        let states =
            "\x001\n# be_id\n1 b 1 s 127.0.0.1 2 0 1 1 5 6 3 4 6 0 0 0 a.test 80 - 0 0 - - 0\n";
        let numbers = [1u64, 24, 16, 33, 0, 0, 0].map(u64::to_le_bytes);
        let ring =
            [b"\x03RWAYRING", numbers.as_flattened(), b"e\x04\0\0\0more.......\x05\0\0\0whol"];
        let shape = [1u32, 2, 2, 1, 1].map(u32::to_le_bytes);
        let mut counters = [b"\x04RINGWAY-COUNTERS", shape.as_flattened(), &[0; 28]].concat();
        counters.extend(b"total\nrequests\n");
        counters.resize(1 + COUNTERS_TEXT_BYTES, 0);
        counters.extend([&b"Fguid"[..], &[0; 123], &[1; 32]].concat());
        let (definition, mut messages) = (table().definition(0, "t"), Vec::new());
        let rate = Value::Rate { age_ms: 1, current: 2, previous: 3 };
        let (key, values) = ("k".into(), vec![Value::Number(1), Value::Number(2), rate.clone()]);
        definition.write(&mut messages);
        definition
            .write_update(&Update { id: 1, expires_in_ms: Some(9000), key, values }, &mut messages);
        // A second definition once had a rate stored as a count.
        let mut redefined = [&[2], &*messages].concat();
        let other = Definition { columns: definition.columns[1..].into(), ..definition };
        let (key, values) = ("k".into(), vec![Value::Number(1), rate]);
        other.write(&mut redefined);
        other.write_update(&Update { id: 2, expires_in_ms: None, key, values }, &mut redefined);
        let tables =
            [[&[1], &*table_file(&messages)].concat(), [&[2], &*messages].concat(), redefined];
        [counts.into(), states.into(), ring.concat(), counters].into_iter().chain(tables).collect()
    },
};

fn table() -> Arc<Table> {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        let text =
            "backend t\n stick-table type string size 9 expire 1h store gpt0,gpc0,gpc0_rate(1s)\n";
        load_bytes("t.cfg", text.as_bytes(), &System).unwrap_or_else(|it| panic!("{it}")).config
    });
    Table::new(&CONFIG.tables[0], 1).unwrap().into()
}

fn table_file(messages: &[u8]) -> Vec<u8> {
    let mut file = TABLES_START.to_vec();
    [messages, &[]].iter().for_each(|block| write_block(&mut file, block).unwrap());
    file
}

/// What has been read can be written again.
fn tables(file: &[u8]) {
    let table = table();
    read_tables(file, &table);
    let entries = Follower::of_all(&table).next(&table, usize::MAX, |entry| table.export(entry));
    assert!(entries.len() <= table.config.size as usize);
}

fn on_disk(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}
