//! CSV, the typed format and JSON.

use std::io;

use ringway_proxy::{Generation, Kind};

use super::columns::{self, FIXED, MODULES};
use super::fields::{Field, Value};
use super::{Filter, Output, Process, Subject};

/// What `show stat json` and `show info json` keep to.
pub const SCHEMA: &str = include_str!("schema.json");

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// CSV, or `name: value`.
    #[default]
    Plain,
    Typed,
    Json,
}

/// `describes` adds each field's help to the typed format. Unless it `locates`, addresses are left out.
pub fn write_subjects(
    out: Output,
    (generation, filter): (&Generation, &Filter),
    format: Format,
    (describes, locates): (bool, bool),
) -> io::Result<()> {
    match format {
        Format::Plain => {
            out.write_all(b"# ")?;
            FIXED.iter().try_for_each(|column| write!(out, "{},", column.field.name))?;
            out.write_all(b"-,")?;
            MODULES.iter().try_for_each(|column| write!(out, "{},", column.field.name))?;
            out.write_all(b"\n")?;
        }
        Format::Json => out.write_all(b"[")?,
        Format::Typed => {}
    }
    for (count, subject) in filter.subjects(generation).enumerate() {
        let values = columns::all().map(|column| match column.field.name {
            "addr" if !locates => (&column.field, Value::Absent),
            _ => (&column.field, column.read(&subject)),
        });
        match format {
            Format::Plain => csv(out, values.map(|(_, value)| value))?,
            Format::Typed => {
                let (letter, proxy, id) =
                    (char::from(subject.kind() as u8), subject.proxy().1, subject.id());
                for (position, (field, value)) in
                    values.enumerate().filter(|(_, (_, value))| value.is_present())
                {
                    write!(out, "{letter}.{proxy}.{id}.")?;
                    typed(out, (position, field), &value, false)?;
                    end_line(out, field, describes)?;
                }
            }
            Format::Json => json_subject(out, &subject, values, count == 0)?,
        }
    }
    if format == Format::Json { out.write_all(b"]\n") } else { Ok(()) }
}

pub fn write_info(
    out: Output,
    process: &Process,
    format: Format,
    (describes, floats): (bool, bool),
) -> io::Result<()> {
    for (count, (entry, value)) in process.entries().enumerate() {
        let (position, field) = (entry.position, &entry.field);
        match format {
            Format::Plain if floats => write!(out, "{}: {value:#}", field.name)?,
            Format::Plain => write!(out, "{}: {value}", field.name)?,
            Format::Typed => typed(out, (position, field), &value, floats)?,
            Format::Json => {
                out.write_all(if count == 0 { b"[{" } else { b",{" })?;
                json(out, (position, field), &value, floats)?;
                continue;
            }
        }
        end_line(out, field, describes)?;
    }
    if format == Format::Json { out.write_all(b"]\n") } else { Ok(()) }
}

fn csv(out: Output, values: impl Iterator<Item = Value>) -> io::Result<()> {
    for (position, value) in values.enumerate() {
        if position == FIXED.len() {
            out.write_all(b"-,")?;
        }
        match value {
            Value::Absent => out.write_all(b",")?,
            Value::Text(text) if text.contains([',', '"']) => {
                write!(out, "\"{}\",", text.replace('"', "\"\""))?
            }
            value => write!(out, "{value},")?,
        }
    }
    out.write_all(b"\n")
}

fn typed(
    out: Output,
    (position, field): (usize, &Field),
    value: &Value,
    floats: bool,
) -> io::Result<()> {
    write!(out, "{position}.{}.1:{}:", field.name, field.tags)?;
    match value {
        Value::Real(_) if floats => write!(out, "flt:{value:#}"),
        _ => write!(out, "{}:{value}", field.kind),
    }
}

pub(super) fn end_line(out: Output, field: &Field, describes: bool) -> io::Result<()> {
    if describes { writeln!(out, ":\"{}\"", field.help) } else { writeln!(out) }
}

fn json_subject<'a>(
    out: Output,
    subject: &Subject,
    values: impl Iterator<Item = (&'a Field, Value)>,
    is_first: bool,
) -> io::Result<()> {
    let kind = match subject.kind() {
        Kind::Frontend => "Frontend",
        Kind::Listener => "Listener",
        Kind::Backend => "Backend",
        Kind::Server => "Server",
    };
    let start =
        format!(r#"{{"objType":"{kind}","proxyId":{},"id":{},"#, subject.proxy().1, subject.id());
    let mut separator = if is_first { "[" } else { ",[" };
    for (position, (field, value)) in
        values.enumerate().filter(|(_, (_, value))| value.is_present())
    {
        write!(out, "{}{start}", std::mem::replace(&mut separator, ","))?;
        json(out, (position, field), &value, false)?;
    }
    out.write_all(b"]")
}

/// All of a field's object but its opening.
pub(super) fn json(
    out: Output,
    (position, field): (usize, &Field),
    value: &Value,
    floats: bool,
) -> io::Result<()> {
    let tags = field.tags.as_bytes();
    let origin = match tags[0] {
        b'M' => "Metric",
        b'S' => "Status",
        b'K' => "Key",
        b'C' => "Config",
        _ => "Product",
    };
    let nature = match tags[1] {
        b'A' => "Age",
        b'a' => "Avg",
        b'C' => "Counter",
        b'D' => "Duration",
        b'G' => "Gauge",
        b'L' => "Limit",
        b'M' => "Max",
        b'N' => "Name",
        b'R' => "Rate",
        _ => "Output",
    };
    let scope = if tags[2] == b'S' { "Service" } else { "Process" };
    write!(
        out,
        r#""field":{{"pos":{position},"name":"{}"}},"processNum":1,"tags":{{"origin":"{origin}","nature":"{nature}","scope":"{scope}"}},"value":"#,
        field.name
    )?;
    match value {
        Value::Text(text) => {
            write!(out, r#"{{"type":"str","value":{}}}}}"#, serde_json::Value::from(&**text))
        }
        Value::Real(_) if floats => write!(out, r#"{{"type":"flt","value":{value:#}}}}}"#),
        _ => write!(out, r#"{{"type":"{}","value":{value}}}}}"#, field.kind),
    }
}
