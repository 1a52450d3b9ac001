//! Tables as a stream of bytes: the form of the state file, and of a handover. It is in `docs/tables.md`.

use std::io::{self, Read, Write};
use std::sync::Arc;

use crc::{CRC_32_ISCSI, Crc};
use ringway_protocols::peers::{Message, Reader};
use ringway_proxy::{Generation, Inspector};
use ringway_tables::{Follower, Merge, Record, Table};

use super::unix_ms;

const MAGIC: &[u8; 8] = b"RWTABLES";
const VERSION: u32 = 1;
const ENTRIES_IN_BLOCK: usize = 1024;
const MAX_BLOCK_BYTES: usize = 16 << 20;
const CHECKSUM: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// Writes all entries once, and from then on those that change.
pub struct Dumper {
    tables: Arc<[Arc<Table>]>,
    followers: Vec<Follower>,
}

impl Dumper {
    /// Writes the start, and every entry.
    pub fn begin(tables: Arc<[Arc<Table>]>, node: u64, out: &mut impl Write) -> io::Result<Self> {
        out.write_all(&[&MAGIC[..], &VERSION.to_be_bytes(), &node.to_be_bytes()].concat())?;
        let followers = tables.iter().map(|table| Follower::of_all(table)).collect();
        let mut dumper = Self { tables, followers };
        dumper.write_while(out, |follower, _, _| follower.is_listing())?;
        Ok(dumper)
    }

    /// Writes the entries that have changed. Traffic cannot keep this from ending.
    pub fn go_on(&mut self, out: &mut impl Write) -> io::Result<()> {
        self.write_while(out, |follower, table, blocks| {
            follower.is_behind(table) && blocks <= 2 * table.used() as usize / ENTRIES_IN_BLOCK + 64
        })
    }

    fn write_while(
        &mut self,
        out: &mut impl Write,
        goes_on: fn(&Follower, &Table, usize) -> bool,
    ) -> io::Result<()> {
        for (table, follower) in self.tables.iter().zip(&mut self.followers) {
            let (definition, mut blocks) = (table.definition(0, &table.config.name), 0);
            while goes_on(follower, table, blocks) {
                let mut messages = Vec::new();
                definition.write(&mut messages);
                for update in follower.next(table, ENTRIES_IN_BLOCK, |entry| table.export(entry)) {
                    definition.write_update(&update, &mut messages);
                }
                write_block(out, &messages)?;
                blocks += 1;
            }
        }
        write_block(out, &[])?;
        out.flush()
    }
}

pub fn write_block(out: &mut impl Write, messages: &[u8]) -> io::Result<()> {
    let block =
        [&(messages.len() as u32).to_be_bytes()[..], &unix_ms().to_be_bytes(), messages].concat();
    out.write_all(&block)?;
    out.write_all(&CHECKSUM.checksum(&block).to_be_bytes())
}

/// Reads the start, and gives the node's number.
pub fn read_start(input: &mut impl Read) -> io::Result<u64> {
    if bytes(input)? != *MAGIC {
        return Err(io::Error::other("it does not hold Ringway's tables"));
    }
    match u32::from_be_bytes(bytes(input)?) {
        VERSION => bytes(input).map(u64::from_be_bytes),
        other => Err(io::Error::other(format!(
            "it has format version {other}, and this release reads {VERSION}"
        ))),
    }
}

/// Puts the entries up to the next empty block into the tables of the same name and type of key.
pub fn read_entries(
    input: &mut impl Read,
    generation: &Generation,
    cores: &Inspector,
) -> io::Result<()> {
    let find = |name: &str| Some(&generation.tables[*generation.config.table_names.get(name)?]);
    read_blocks(input, find, |table, records| cores.learn(table, records, Merge::Raise))
}

pub fn read_blocks<'t>(
    input: &mut impl Read,
    find: impl Fn(&str) -> Option<&'t Arc<Table>>,
    learn: impl Fn(&Arc<Table>, Vec<Record>) -> Result<(), String>,
) -> io::Result<()> {
    let damaged = || io::Error::other("it is damaged");
    loop {
        let (len, time) = (bytes::<4>(input)?, bytes::<8>(input)?);
        let size = Some(u32::from_be_bytes(len) as usize).filter(|&size| size <= MAX_BLOCK_BYTES);
        let mut block = [&len[..], &time, &vec![0; size.ok_or_else(damaged)?]].concat();
        fill(input, &mut block[12..])?;
        if u32::from_be_bytes(bytes(input)?) != CHECKSUM.checksum(&block) {
            return Err(damaged());
        }
        let (mut reader, mut rest) = (Reader::default(), &block[12..]);
        let mut next = || {
            let (message, len) = reader.read(rest).ok()??;
            rest = &rest[len..];
            Some(message)
        };
        let from = match next() {
            Some(Message::Definition(definition)) => definition,
            _ if block.len() == 12 => return Ok(()),
            _ => return Err(damaged()),
        };
        let table = find(&String::from_utf8_lossy(&from.name));
        let Some(table) = table.filter(|table| table.config.key as u64 == from.key_type) else {
            continue;
        };
        let age_ms =
            unix_ms().saturating_sub(u64::from_be_bytes(time)).try_into().unwrap_or(u32::MAX);
        let mut records = Vec::new();
        for message in std::iter::from_fn(next) {
            // After a second definition, values would have other types than `from` gives them.
            let Message::Update(update) = message else { return Err(damaged()) };
            records.extend(table.import(&from, update, age_ms));
        }
        if !rest.is_empty() {
            return Err(damaged());
        }
        learn(table, records).map_err(io::Error::other)?;
    }
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    fill(input, &mut bytes).map(|()| bytes)
}

fn fill(input: &mut impl Read, bytes: &mut [u8]) -> io::Result<()> {
    input.read_exact(bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("it is cut short"),
        _ => error,
    })
}
