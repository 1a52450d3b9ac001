//! Commands for maps, lists of patterns and process variables.

use ringway_config::AccessLevel::{Operator, User};
use ringway_config::Invalid;
use ringway_rules::{Finding, NamedTable, Selector, split_entry};

use super::commands::{Answer, Call, Command, Run};
use super::text::{blocking, printable};
use crate::edits::WithoutNames;

/// How much of a table is put into words before it is sent.
const PAGE_BYTES: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Acl,
    Map,
}

macro_rules! commands {
    ($($name:literal $arguments:literal $level:ident $run:ident($($sort:ident)?) $help:literal,)*) => {
        &[$(Command {
            name: $name,
            arguments: $arguments,
            level: $level,
            help: $help,
            run: Run::Later(|call| Box::pin($run(call, $(Sort::$sort)?))),
        }),*]
    };
}

pub const COMMANDS: &[Command] = commands![
    "add acl" "[@<ver>] <acl> <pattern>|<payload>" Operator add(Acl) "add patterns to a list",
    "add map" "[@<ver>] <map> <key> <value>|<payload>" Operator add(Map) "add entries to a map",
    "clear acl" "[@<ver>] <acl>" Operator clear(Acl) "empty a list of patterns",
    "clear map" "[@<ver>] <map>" Operator clear(Map) "empty a map",
    "commit acl" "@<ver> <acl>" Operator commit(Acl) "make a version of a list the current one",
    "commit map" "@<ver> <map>" Operator commit(Map) "make a version of a map the current one",
    "del acl" "<acl> <key>|#<ref>" Operator delete(Acl) "delete patterns from a list",
    "del map" "<map> <key>|#<ref>" Operator delete(Map) "delete entries from a map",
    "get acl" "<acl> <value>" User get(Acl) "print the pattern that a value matches",
    "get map" "<map> <value>" User get(Map) "print the entry that a value matches",
    "prepare acl" "<acl>" Operator prepare(Acl) "begin a new version of a list",
    "prepare map" "<map>" Operator prepare(Map) "begin a new version of a map",
    "set map" "<map> <key>|#<ref> <value>" Operator set() "change the value of entries",
    "show acl" "[[@<ver>] <acl>]" User show(Acl) "list the lists of patterns, or print one",
    "show map" "[[@<ver>] <map>]" User show(Map) "list the maps, or print one",
    "get var" "<name>" Operator get_variable() "print a process variable",
    "set var" "<name> [expr|fmt] <value>" Operator set_variable() "set a process variable",
];

impl Sort {
    fn has(self, table: &NamedTable) -> bool {
        if self == Self::Map { table.is_map() } else { table.is_acl }
    }
}

fn find(call: &Call, sort: Sort, word: &str) -> Result<NamedTable, String> {
    let id = word.strip_prefix('#').and_then(|id| id.parse().ok());
    let tables = call.session.running.engine.generation().program.tables(|own, table| {
        sort.has(table) && (id == Some(own) || table.name == word || table.path() == word)
    });
    let noun = if sort == Sort::Map { "map" } else { "ACL" };
    let unknown = || format!("Unknown {noun} identifier. Please use #<id> or <file>.");
    tables.into_iter().next().map(|(_, table)| table).ok_or_else(unknown)
}

/// Takes a leading `@<ver>` off the arguments.
fn take_version(call: &mut Call) -> Result<Option<u32>, String> {
    let Some(number) = call.words.first().and_then(|word| word.strip_prefix('@')) else {
        return Ok(None);
    };
    call.words.remove(0);
    number.parse().map(Some).map_err(|_| "Malformed version number.".into())
}

/// Changes the table called `name` on a helper thread, and never during a reload.
async fn edit<T: Send + 'static>(
    call: &Call<'_>,
    (sort, name): (Sort, &str),
    work: impl FnOnce(NamedTable) -> Result<T, Invalid> + Send + 'static,
) -> Result<T, String> {
    let _turn = call.session.running.turn.take().await;
    let table = find(call, sort, name)?;
    blocking(move || work(table).map_err(|invalid| invalid.message)).await
}

async fn add(mut call: Call<'_>, sort: Sort) -> Answer {
    let version = take_version(&mut call)?;
    let (name, pairs): (_, Vec<(String, String)>) = match (&call.words[..], call.payload, sort) {
        (&[name, key], None, Sort::Acl) => (name, vec![(key.into(), String::new())]),
        (&[name, key, value], None, Sort::Map) => (name, vec![(key.into(), value.into())]),
        (&[name], Some(_), _) => (name, Vec::new()),
        _ => return Err(call.usage()),
    };
    let payload = call.payload.unwrap_or_default().to_owned();
    edit(&call, (sort, name), move |table| {
        if table.is_map() && sort == Sort::Acl {
            return Err(Invalid::new("This ACL is shared with a map. Use 'add map' instead."));
        }
        let lines = payload.lines().map(str::trim_ascii).filter(|line| !line.is_empty());
        let lines = lines.map(|line| if table.is_map() { split_entry(line) } else { (line, "") });
        let all: Vec<_> =
            pairs.iter().map(|(key, value)| (&**key, &**value)).chain(lines).collect();
        match all.iter().find(|(_, value)| table.is_map() && value.is_empty()) {
            Some((key, _)) => Err(Invalid::new(format!("Missing value for key '{key}'."))),
            None => table.add(version, &all).map(|()| String::new()),
        }
    })
    .await
}

async fn clear(mut call: Call<'_>, sort: Sort) -> Answer {
    let (version, [name]) = (take_version(&mut call)?, call.exactly()?);
    edit(&call, (sort, name), move |table| table.clear(version).map(|()| String::new())).await
}

async fn commit(mut call: Call<'_>, sort: Sort) -> Answer {
    let (version, [name]) =
        (take_version(&mut call)?.ok_or_else(|| call.usage())?, call.exactly()?);
    edit(&call, (sort, name), move |table| table.commit(version).map(|()| String::new())).await
}

async fn prepare(call: Call<'_>, sort: Sort) -> Answer {
    let [name] = call.exactly()?;
    let version = edit(&call, (sort, name), |table| Ok(table.prepare())).await?;
    call.session.done(&format!("New version created: {version}"))
}

async fn delete(call: Call<'_>, sort: Sort) -> Answer {
    let [name, key] = call.exactly()?;
    change(&call, (sort, name), key, None).await
}

async fn set(call: Call<'_>) -> Answer {
    let [name, key, value] = call.exactly()?;
    change(&call, (Sort::Map, name), key, Some(value.into())).await
}

async fn change(call: &Call<'_>, table: (Sort, &str), key: &str, value: Option<String>) -> Answer {
    let selector = match key.strip_prefix("#0x").map(|digits| u64::from_str_radix(digits, 16)) {
        Some(Ok(reference)) => Selector::Reference(reference),
        Some(Err(_)) => return Err("Malformed identifier. Please use #<id> or <file>.".into()),
        None => Selector::Key(key.into()),
    };
    let is_found =
        edit(call, table, move |table| table.change(&selector, value.as_deref())).await?;
    if is_found { Ok(String::new()) } else { Err("Key not found.".into()) }
}

async fn get(call: Call<'_>, sort: Sort) -> Answer {
    let [name, text] = call.exactly()?;
    let (table, text) = (find(&call, sort, name)?, text.to_owned());
    let generation = call.session.running.engine.generation();
    let line = move |Finding { method, ignores_case, is_indexed, entry }| {
        let case = if ignores_case { "insensitive" } else { "sensitive" };
        let index = if is_indexed { "tree" } else { "list" };
        let result = match (entry.map(|(key, value)| (printable(&key), printable(&value))), sort) {
            (None, Sort::Acl) => "match=no".into(),
            (None, Sort::Map) => "found=no".into(),
            (Some((key, _)), Sort::Acl) => format!("match=yes, idx={index}, pattern=\"{key}\""),
            (Some((key, value)), Sort::Map) => {
                format!("found=yes, idx={index}, key=\"{key}\", value=\"{value}\", type=\"str\"")
            }
        };
        format!("type={method}, case={case}, {result}\n")
    };
    blocking(move || Ok(table.find(&generation.program, &text).into_iter().map(line).collect()))
        .await
}

async fn show(mut call: Call<'_>, sort: Sort) -> Answer {
    if call.words.is_empty() {
        let generation = call.session.running.engine.generation();
        let line = |(id, table): (u32, NamedTable)| {
            let ((current, newest, count), path) = (table.summary(), table.path());
            format!(
                "{id} ({}) pattern loaded from '{path}'. curr_ver={current} next_ver={newest} entry_cnt={count}\n",
                table.name
            )
        };
        return blocking(move || {
            let lines = generation.program.tables(|_, table| sort.has(table)).into_iter().map(line);
            Ok(lines.fold("# id (file) description\n".to_owned(), |text, line| text + &line))
        })
        .await;
    }
    let (version, [name]) = (take_version(&mut call)?, call.exactly()?);
    let table = find(&call, sort, name)?;
    let has_values = table.is_map();
    let mut listing = blocking(move || Ok(table.list(version))).await?;
    let mut page = String::new();
    for (reference, key, value) in &mut listing {
        page += &format!("{reference:#x} {}", printable(&key));
        page.extend(has_values.then(|| format!(" {}", printable(&value))));
        page.push('\n');
        if page.len() >= PAGE_BYTES {
            call.session.send(&std::mem::take(&mut page)).await?;
        }
    }
    // It may be the last to hold a version of a million entries.
    blocking(move || Ok((drop(listing), page).1)).await
}

async fn get_variable(call: Call<'_>) -> Answer {
    let ([name], generation) = (call.exactly()?, call.session.running.engine.generation());
    let _turn = call.session.running.turn.take().await;
    let (kind, value) = generation.program.variable(name).ok_or("Variable not found.")?;
    Ok(format!("{name}: type={kind} value=<{}>\n", printable(&value)))
}

async fn set_variable(call: Call<'_>) -> Answer {
    let (name, text, is_format) = match call.words[..] {
        [name, text] | [name, "expr", text] => (name.to_owned(), text.to_owned(), false),
        [name, "fmt", text] => (name.to_owned(), text.to_owned(), true),
        _ => return Err(call.usage()),
    };
    let _turn = call.session.running.turn.take().await;
    let generation = call.session.running.engine.generation();
    let set = move || generation.program.set_variable(&name, (&text, is_format), &WithoutNames);
    blocking(move || set().map(|()| String::new()).map_err(|invalid| invalid.message)).await
}
