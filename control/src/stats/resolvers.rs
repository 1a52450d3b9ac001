//! `show stat domain resolvers`: a row for each name server.

use std::io;

use super::fields::{Field, Value};
use super::formats::{end_line, json};
use super::{Format, Output};
use crate::discovery::{COUNTS, Figures};

pub fn write_nameservers(
    out: Output,
    all: &[Figures],
    format: Format,
    describes: bool,
) -> io::Result<()> {
    let field = |(name, help), tags, kind| Field { name, tags, kind, metric: "", help };
    let names = [("id", "The name server's name"), ("pid", "The name of its section")];
    let fields = names.into_iter().map(|own| field(own, "CGP", "str"));
    let fields: Vec<_> = fields.chain(COUNTS.iter().map(|&own| field(own, "MGP", "u64"))).collect();
    if format == Format::Plain {
        writeln!(out, "# {},", fields.iter().map(|own| own.name).collect::<Vec<_>>().join(","))?;
    }
    out.write_all(if format == Format::Json { b"[" } else { b"" })?;
    for (row, own) in all.iter().enumerate() {
        let names = [&own.nameserver, &own.section].map(|name| Value::from(name.as_str()));
        let values = names.into_iter().chain(own.counts.map(Value::from));
        for (position, (field, value)) in fields.iter().zip(values).enumerate() {
            match format {
                Format::Plain => write!(out, "{value},")?,
                Format::Typed => {
                    write!(
                        out,
                        "N.{position}.{}:{}:{}:{value}",
                        field.name, field.tags, field.kind
                    )?;
                    end_line(out, field, describes)?;
                }
                Format::Json => {
                    let start = [["[{", ",[{"][usize::from(row > 0)], ",{"];
                    out.write_all(start[usize::from(position > 0)].as_bytes())?;
                    json(out, (position, field), &value, false)?;
                }
            }
        }
        match format {
            Format::Plain => writeln!(out)?,
            Format::Typed => {}
            Format::Json => write!(out, "]")?,
        }
    }
    out.write_all(if format == Format::Json { b"]\n" } else { b"" })
}
