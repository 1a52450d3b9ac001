//! Figures as Lua scripts get them.

use ringway_lua::{Answer, Args, Value};
use ringway_proxy::Generation;

use super::columns::Column;
use super::subject::{Object, Subject};
use super::{Process, fields};
use crate::running::Running;

/// It runs on a data core.
pub fn figures_for_script(generation: &Generation, args: Args) -> Answer {
    let Some(subject) = find(generation, &args.text(0)?, &args.text(1)?, &args.text(2)?) else {
        return Ok(Value::Nil);
    };
    if args.has(3) {
        return Ok(Column::named(&args.text(3)?)
            .map(|column| convert(column.read(&subject)))
            .into());
    }
    let columns = super::columns::all().filter(|column| column.is_for(subject.kind()));
    Ok(Value::Record(
        columns.map(|column| (column.field.name.into(), convert(column.read(&subject)))).collect(),
    ))
}

pub fn info_for_script(running: &Running) -> Value {
    let process = Process::read(running);
    Value::Record(
        process.entries().map(|(entry, value)| (entry.field.name.into(), convert(value))).collect(),
    )
}

fn find<'a>(
    generation: &'a Generation,
    kind: &str,
    proxy: &str,
    name: &str,
) -> Option<Subject<'a>> {
    let (config, subject) = (&generation.config, |row, object| Subject { generation, row, object });
    if matches!(kind, "frontend" | "listener") {
        let index = config.frontends.iter().position(|own| own.name == proxy)?;
        let frontend = &*config.frontends[index];
        if kind == "frontend" {
            return Some(subject(&generation.frontends[index].row, Object::Frontend(frontend)));
        }
        let own = generation.listeners.iter().filter(|listener| listener.frontend == index);
        let mut all =
            own.filter_map(|own| Some(subject(own.row.as_ref()?, Object::Listener(frontend, own))));
        return all.find(|listener| listener.name() == name);
    }
    let backend = &*generation.backends[config.find_backend(proxy)?];
    if kind == "backend" {
        return Some(subject(&backend.row, Object::Backend(backend)));
    }
    let mut servers = backend.config.servers.iter().zip(&backend.servers);
    let (server, shared) = servers.find(|(own, _)| own.name == name && !own.is_deleted)?;
    Some(subject(&shared.row, Object::Server(backend, server, shared)))
}

fn convert(value: fields::Value) -> Value {
    match value {
        fields::Value::Absent => Value::Nil,
        fields::Value::Count(count) => count.into(),
        fields::Value::Text(text) => text.into(),
        other => {
            let text = other.to_string();
            text.parse().map(Value::Int).or(text.parse().map(Value::Float)).unwrap_or(text.into())
        }
    }
}
