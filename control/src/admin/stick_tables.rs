//! Commands that show and change stick tables.

use std::cmp::Ordering;
use std::fmt::Write;
use std::sync::Arc;

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_config::Datum;
use ringway_tables::{Change, Entry, Field, Millis, Shard, Table, server_name};

use super::commands::{Answer, Call, Command, Run};
use super::text::blocking;
use crate::executor;

/// The slots that are looked at in one turn.
const PAGE: u32 = 1024;
const MAX_TESTS: usize = 16;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show table",
        arguments: "[<table> [key <key>|ptr <ptr>|data.<type> <op> <value>...]]",
        level: Operator,
        help: "list the stick tables, or print entries of one",
        run: Run::Later(|call| Box::pin(show(call))),
    },
    Command {
        name: "set table",
        arguments: "<table> key <key>|ptr <ptr> [data.<type> <value>...]",
        level: Admin,
        help: "add or change an entry",
        run: Run::Later(|call| Box::pin(set(call))),
    },
    Command {
        name: "clear table",
        arguments: "<table> [key <key>|ptr <ptr>|data.<type> <op> <value>...]",
        level: Admin,
        help: "remove the entries that no stream holds",
        run: Run::Later(|call| Box::pin(clear(call))),
    },
];

/// Which entries a command is about.
#[derive(Clone)]
enum Choice {
    Key(Vec<u8>),
    /// A shard and a slot.
    Pointer(usize, u32),
    /// Those that pass every test.
    Tests(Vec<Test>),
}

/// A value, how it must compare, and with what.
type Test = (Field, fn(Ordering) -> bool, i64);

impl Choice {
    fn parse(call: &Call, table: &Table, words: &[&str]) -> Result<Self, String> {
        let test = |words: &[&str]| {
            let [name, operator, value] = words else { return Err(call.usage()) };
            let passes = match *operator {
                "eq" => Ordering::is_eq,
                "ne" => Ordering::is_ne,
                "lt" => Ordering::is_lt,
                "le" => Ordering::is_le,
                "gt" => Ordering::is_gt,
                "ge" => Ordering::is_ge,
                _ => return Err("Require an operator among eq, ne, le, ge, lt and gt.".into()),
            };
            Ok((
                field(table, name)?,
                passes,
                value.parse().map_err(|_| "Require a valid integer value to compare against.")?,
            ))
        };
        match words {
            ["key", text] => {
                table.config.key.parse_key(text).map(Self::Key).ok_or_else(|| "Invalid key".into())
            }
            ["ptr", text] => {
                let number =
                    text.strip_prefix("0x").and_then(|it| u64::from_str_radix(it, 16).ok());
                let place =
                    number.and_then(|it| Some(((it >> 32).checked_sub(1)? as usize, it as u32)));
                let place = place.filter(|(shard, _)| *shard < table.shards());
                place
                    .map(|(shard, slot)| Self::Pointer(shard, slot))
                    .ok_or_else(|| "Invalid ptr".into())
            }
            _ if words.len() > 3 * MAX_TESTS => Err(format!("At most {MAX_TESTS} filters.")),
            _ => words.chunks(3).map(test).collect::<Result<_, _>>().map(Self::Tests),
        }
    }

    /// Each is a shard and the first of a page of its slots.
    fn pages(&self, table: &Table) -> Vec<(usize, u32)> {
        let of = |shard| {
            (0..table.shard(shard, Millis::read()).extent())
                .step_by(PAGE as usize)
                .map(move |start| (shard, start))
        };
        match *self {
            Self::Key(ref key) => vec![(table.key(key).shard, 0)],
            Self::Pointer(shard, _) => vec![(shard, 0)],
            Self::Tests(_) => (0..table.shards()).flat_map(of).collect(),
        }
    }

    /// What `read` makes of each entry of one page that is meant.
    fn read<T>(
        &self,
        table: &Table,
        shard: Shard,
        start: u32,
        read: impl Fn(u32, Entry) -> T,
    ) -> Vec<T> {
        let (slots, tests) = match self {
            Self::Key(key) => {
                (shard.find(table.key(key)).map_or(0..0, |slot| slot..slot + 1), &[][..])
            }
            &Self::Pointer(_, slot) => (slot..slot.saturating_add(1), &[][..]),
            Self::Tests(tests) => (start..start + PAGE, &tests[..]),
        };
        let is_meant = |entry: Entry| {
            let value = |field| i128::from(entry.get(field).unwrap_or(0));
            tests.iter().all(|&(field, passes, bound)| passes(value(field).cmp(&bound.into())))
        };
        slots
            .filter_map(|slot| shard.read_slot(slot, |it| is_meant(it).then(|| read(slot, it)))?)
            .collect()
    }
}

fn find(call: &Call) -> Result<Arc<Table>, String> {
    let (name, generation) =
        (call.words.first().ok_or_else(|| call.usage())?, call.session.running.engine.generation());
    let index = generation.config.table_names.get(*name).ok_or("No such table")?;
    Ok(generation.tables[*index].clone())
}

async fn show(call: Call<'_>) -> Answer {
    if call.words.is_empty() {
        return Ok(call
            .session
            .running
            .engine
            .generation()
            .tables
            .iter()
            .map(|it| heading(it))
            .collect());
    }
    let table = find(&call)?;
    let choice = Choice::parse(&call, &table, &call.words[1..])?;
    let mut text = heading(&table);
    for (index, start) in choice.pages(&table) {
        call.session.send(&std::mem::take(&mut text)).await?;
        let describe = |slot, entry: Entry| describe(&table, (index, slot), entry);
        text = choice.read(&table, table.shard(index, Millis::read()), start, describe).concat();
        executor::pause().await;
    }
    Ok(text)
}

async fn set(call: Call<'_>) -> Answer {
    let table = find(&call)?;
    let (target, values) = call.words[1..].split_at_checked(2).ok_or_else(|| call.usage())?;
    let choice = Choice::parse(&call, &table, target)?;
    let change = |words: &[&str]| {
        let [name, value] = words else { return Err(call.usage()) };
        let field = Some(field(&table, name)?).filter(|field| field.datum != Datum::ServerKey);
        let value = value.parse().map_err(|_| "Require a valid integer value to store.")?;
        Ok(Change::Set(field.ok_or("Set 'data.server_id' instead.")?, value))
    };
    let mut changes = values.chunks(2).map(change).collect::<Result<Vec<_>, String>>()?;
    // A name would win over the new ID.
    if changes
        .iter()
        .any(|it| matches!(it, Change::Set(field, _) if field.datum == Datum::ServerId))
    {
        changes.push(Change::Set(Datum::ServerKey.into(), 0));
    }
    let (cores, index) = (call.session.running.engine.inspector(), choice.pages(&table)[0].0);
    let own = table.clone();
    let work = move |shard: Shard| {
        let slot = match &choice {
            Choice::Key(key) => shard.obtain(own.key(key)).ok_or("Unable to allocate a new entry"),
            _ => choice
                .read(&own, shard, 0, |slot, _| slot)
                .pop()
                .ok_or("No entry can be found matching ptr."),
        };
        shard.apply(slot?, &changes);
        Ok(String::new())
    };
    blocking(move || cores.edit_table((&table, index), work)?).await
}

async fn clear(call: Call<'_>) -> Answer {
    let table = find(&call)?;
    let (choice, cores) =
        (Choice::parse(&call, &table, &call.words[1..])?, call.session.running.engine.inspector());
    let cleared = call.session.running.tables.cleared(table.id);
    blocking(move || {
        for (index, start) in choice.pages(&table) {
            let (own, choice) = (table.clone(), choice.clone());
            let (is_refused, keys) = cores.edit_table((&table, index), move |shard| {
                let mut found = choice.read(&own, shard, start, |slot, entry| (slot, entry.key()));
                let chosen = found.len();
                found.retain(|(slot, _)| shard.remove(*slot));
                (found.len() < chosen && !matches!(choice, Choice::Tests(_)), found)
            })?;
            if let Some(cleared) = &cleared {
                cleared.add(keys.into_iter().map(|(_, key)| key).collect(), &table);
            }
            if is_refused {
                return Err("Entry currently in use, cannot remove".into());
            }
        }
        Ok(String::new())
    })
    .await
}

/// `data.gpc0` or `data.gpt[1]`.
fn field(table: &Table, word: &str) -> Result<Field, String> {
    let name = word
        .strip_prefix("data.")
        .ok_or("Optional argument only supports \"data.<store_data_type>\", key and ptr.")?;
    let (name, index) =
        name.strip_suffix(']').and_then(|it| it.split_once('[')).unwrap_or((name, "0"));
    let field =
        Datum::named(name).zip(index.parse().ok()).map(|(datum, index)| Field { datum, index });
    let field = field.ok_or("Unknown data type")?;
    table.stores(field).then_some(field).ok_or_else(|| "Data type not stored in this table".into())
}

fn heading(table: &Table) -> String {
    let (config, used) = (&table.config, table.used());
    format!(
        "# table: {}, type: {}, size:{}, used:{used}\n",
        config.name,
        config.key.name(),
        config.size
    )
}

fn describe(table: &Table, (shard, slot): (usize, u32), entry: Entry) -> String {
    let config = &table.config;
    let key = escaped(&config.show_key(entry.key()));
    let (holders, left) = (entry.holders(), entry.expires_in_ms());
    let mut line =
        format!("0x{:x}{slot:08x}: key={key} use={holders} exp={left} shard=0", shard + 1);
    for stored in &config.stored {
        let period =
            if stored.datum.is_rate() { format!("({})", stored.period_ms) } else { String::new() };
        for index in 0..stored.count {
            let (name, value) =
                (stored.datum.name(), entry.get(Field { datum: stored.datum, index }).unwrap_or(0));
            // A string takes any write.
            let _ = match stored.datum {
                Datum::ServerKey if value == 0 => write!(line, " {name}=-"),
                Datum::ServerKey => write!(line, " {name}={}", escaped(&server_name(value))),
                datum if datum.is_array() => {
                    write!(line, " {}{index}{}{period}={value}", &name[..3], &name[3..])
                }
                _ => write!(line, " {name}{period}={value}"),
            };
        }
    }
    line + "\n"
}

/// A client's text, in a form that cannot end its word or its line.
fn escaped(text: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b' ' | b'=' | b'\\' => format!("\\{}", char::from(byte)),
        b'\t' | b'\n' | b'\r' => byte.escape_ascii().to_string(),
        _ if byte.is_ascii_graphic() => char::from(byte).into(),
        _ => format!("\\x{byte:02X}"),
    };
    text.iter().map(escape).collect()
}
