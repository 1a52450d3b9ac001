//! Maps and lists of patterns, for scripts.

use ringway_lua::{Answer, Args, Op, Value};

use crate::pattern::Lookup;
use crate::sample::Sample;
use crate::scope::Scope;
use crate::{NamedTable, Selector};

/// The most entries that a script may list at once.
const MAX_LISTED: usize = 1 << 20;

pub fn look_up(scope: &Scope, args: Args) -> Answer {
    let (lookup, key) = (args.object::<Lookup>(0)?, args.bytes(1)?);
    Ok(lookup.find(scope, Sample::Str(scope.copy(&key))).map(|(_, value)| value).into())
}

/// `table` is the one that the operation names, if there is one.
pub fn answer(table: Option<&NamedTable>, op: Op, args: Args) -> Answer {
    let table = match table {
        Some(table) => table,
        None if op == Op::Patterns => return Ok(Value::Nil),
        None => return Err(format!("there is no map or ACL file `{}`", args.text(0)?)),
    };
    match op {
        Op::Patterns => Ok(Value::record([
            ("is_map", table.is_map().into()),
            ("is_inherited", table.is_inherited.into()),
        ])),
        Op::ListPatterns if args.has(1) => {
            let key = args.bytes(1)?;
            Ok(table.value_of(&key).into_iter().flat_map(|value| [key.to_vec(), value]).collect())
        }
        Op::ListPatterns => {
            let mut entries = table.list(None);
            let listed = entries
                .by_ref()
                .take(MAX_LISTED)
                .flat_map(|(_, key, value)| [key, value])
                .collect();
            entries
                .next()
                .is_none()
                .then_some(listed)
                .ok_or("the table is too large to list".into())
        }
        Op::EditPattern => edit(table, args),
        Op::ReplacePatterns => table
            .replace_all(&args.list(1)?.texts()?)
            .map(Value::from)
            .map_err(|invalid| invalid.message),
        _ => {
            table.watch(&args.object(0)?);
            Ok(Value::Nil)
        }
    }
}

fn edit(table: &NamedTable, args: Args) -> Answer {
    let (key, value) = (args.text(2)?, if args.has(3) { args.text(3)? } else { String::new() });
    let was_there = table.value_of(key.as_bytes()).is_some();
    let outcome = match &*args.bytes(1)? {
        b"ensure" if was_there => Ok(()),
        b"ensure" | b"add" => table.add(None, &[(&key, &value)]),
        how => table.change(&Selector::Key(key), (how == b"set").then_some(&value)).map(drop),
    };
    outcome.map(|()| was_there.into()).map_err(|invalid| invalid.message)
}
