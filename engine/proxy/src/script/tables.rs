//! Stick tables, as scripts read them.

use ringway_lua::{Answer, Args, Op, Value};
use ringway_rules::Scripts;
use ringway_tables::{Entry, Field, Table};

use crate::Generation;

/// How many slots one step of a dump looks into.
const PAGE_SLOTS: u32 = 512;

pub fn answer(generation: &Generation, op: Op, args: Args) -> Answer {
    let index = generation.config.table_names.get(&args.text(0)?);
    let Some(table) = index.map(|&index| &generation.tables[index]) else {
        return (op == Op::TableInfo).then_some(Value::Nil).ok_or("this table has gone".into());
    };
    let time = ringway_tables::Millis::now();
    Ok(match op {
        Op::TableInfo => Scripts::table_info(&table.config, table.used()),
        Op::TableEntry => {
            let key = table.config.key.parse_key(&args.text(1)?);
            key.and_then(|key| table.read(table.key(&key), time, |entry| values(table, entry)))
                .into()
        }
        _ => {
            let position = args.int(1)?;
            let (index, start) = ((position >> 32) as usize, position as u32);
            let shard = table.shard(index.min(table.shards() - 1), time);
            let end = shard.extent().min(start.saturating_add(PAGE_SLOTS));
            let read =
                |entry: Entry| [table.config.show_key(entry.key()).into(), values(table, entry)];
            let entries = (start..end).filter_map(|slot| shard.read_slot(slot, read)).flatten();
            let next = match end < shard.extent() {
                true => Some((index as u64) << 32 | u64::from(end)),
                false => (index + 1 < table.shards()).then_some((index as u64 + 1) << 32),
            };
            Value::record([("entries", entries.collect::<Value>()), ("next", next.into())])
        }
    })
}

/// An array's elements are named as `show table` names them.
fn values(table: &Table, entry: Entry) -> Value {
    let value = |field @ Field { datum, index }| {
        let name = match datum.name() {
            name if datum.is_array() => format!("{}{index}{}", &name[..3], &name[3..]).into(),
            name => name.into(),
        };
        (name, entry.get(field).unwrap_or(0).into())
    };
    let own =
        [("use".into(), entry.holders().into()), ("expire".into(), entry.expires_in_ms().into())];
    Value::Record(table.fields().map(value).chain(own).collect())
}
