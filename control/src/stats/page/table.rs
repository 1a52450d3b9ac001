//! One proxy's table, and its form.

use std::io;
use std::sync::LazyLock;

use ringway_proxy::Kind;

use super::View;
use super::actions::ACTIONS;
use super::html::Escaped;
use crate::stats::columns::{Column, MODULES};
use crate::stats::fields::Value;
use crate::stats::{Output, Subject};
use crate::units::{age, scaled};

/// A cell's heading, and its columns: it shows the first that has a value, and its tooltip has all.
/// Those from [`FIRST_FAULT`] on count faults, and show the sum.
const CELLS: &[(&str, &[&str])] = &[
    ("Weight", &["weight", "act", "bck"]),
    ("Now", &["scur", "smax", "slim", "srv_icur"]),
    ("Queue", &["qcur", "qmax", "qtime", "qtime_max"]),
    ("Rate /s", &["req_rate", "rate", "req_rate_max", "rate_max"]),
    ("Total", &["req_tot", "stot", "lbtot", "hrsp_2xx", "hrsp_3xx", "hrsp_4xx", "lastsess"]),
    ("In", &["bin"]),
    ("Out", &["bout"]),
    ("Response", &["rtime", "rtime_max", "ctime", "ctime_max", "ttime", "ttime_max"]),
    ("5xx", &["hrsp_5xx"]),
    ("Errors", &["ereq", "econ", "eresp"]),
    ("Retries", &["wretr", "wredis"]),
    ("Denied", &["dreq", "dresp", "dcon", "dses"]),
];
const FIRST_FAULT: usize = 8;

static COLUMNS: LazyLock<Vec<Vec<&Column>>> = LazyLock::new(|| {
    let columns = |names: &[&str]| names.iter().filter_map(|name| Column::named(name)).collect();
    CELLS.iter().map(|(_, names)| columns(names)).collect()
});

pub fn write(out: Output, view: &View, subjects: &[Subject]) -> io::Result<()> {
    let (name, id, _) = subjects[0].proxy();
    let has_form = view.is_admin && subjects.iter().any(|subject| subject.kind() == Kind::Server);
    let name = Escaped(name);
    write!(out, "<section id=\"{name}\"><h2>{name}")?;
    if view.page.shows_legends {
        let legend = ["mode", "algo"].map(|name| read(name, &subjects[subjects.len() - 1]));
        write!(out, "<small>#{id} {} {}</small>", legend[0], legend[1])?;
    }
    subjects[0]
        .description()
        .iter()
        .try_for_each(|text| write!(out, "<small>{}</small>", Escaped(text)))?;
    write!(out, "</h2>")?;
    if has_form {
        write!(out, "<form method=\"post\" action=\"{}\">", Escaped(&view.link()))?;
    }
    write!(
        out,
        "<table><thead><tr><th class=\"name\">Name</th><th class=\"state\">Status</th><th class=\"check\">Last check</th>"
    )?;
    CELLS.iter().try_for_each(|(heading, _)| write!(out, "<th>{heading}</th>"))?;
    writeln!(
        out,
        "{}</tr></thead><tbody>",
        if view.page.shows_modules { "<th>Modules</th>" } else { "" }
    )?;
    subjects.iter().try_for_each(|subject| row(out, view, subject))?;
    write!(out, "</tbody></table>")?;
    if has_form {
        write!(
            out,
            "<p><select name=\"action\" aria-label=\"Action\"><option value=\"\">With the chosen servers…</option>"
        )?;
        ACTIONS.iter().try_for_each(|(value, text, _)| {
            write!(out, "<option value=\"{value}\">{text}</option>")
        })?;
        // By name, for an ID may stand for another backend after a reload.
        write!(
            out,
            "</select><input type=\"hidden\" name=\"b\" value=\"{name}\"><button>Apply</button></p></form>"
        )?;
    }
    writeln!(out, "</section>")
}

fn row(out: Output, view: &View, subject: &Subject) -> io::Result<()> {
    let (name, status) = (subject.name(), subject.status());
    let name = Escaped(&name);
    match subject.kind() {
        Kind::Frontend => write!(out, "<tr class=\"sum\"><td class=\"name\">Frontend")?,
        Kind::Backend => write!(out, "<tr class=\"sum\"><td class=\"name\">Backend")?,
        Kind::Server if view.is_admin => write!(
            out,
            "<tr><td class=\"name\"><label><input type=\"checkbox\" name=\"s\" value=\"{name}\">{name}</label>"
        )?,
        _ => write!(out, "<tr><td class=\"name\">{name}")?,
    }
    if subject.server().is_some_and(|server| server.backup) {
        write!(out, "<small>backup</small>")?;
    }
    if let Some(address) = subject.address().filter(|_| view.page.shows_legends) {
        write!(out, "<small>#{} {}</small>", subject.id(), Escaped(&address.to_string()))?;
    }
    let class = match &*status {
        "UP" | "OPEN" => "good",
        "no check" => "",
        "DRAIN" | "NOLB" | "PAUSED" | "WAITING" => "aside",
        _ if subject.state() == "MAINT" => "aside",
        _ if matches!(subject.state(), "DOWN" | "STOP") => "bad",
        _ => "shaky",
    };
    write!(out, "</td><td class=\"state\"><span class=\"pill {class}\">{status}</span>")?;
    if let Value::Count(seconds) = read("lastchg", subject) {
        write!(out, "<small>{}</small>", age(seconds))?;
    }
    write!(out, "</td>")?;
    check(out, subject)?;
    for (index, columns) in COLUMNS.iter().enumerate() {
        cell(out, subject, columns.iter().copied(), index >= FIRST_FAULT)?;
    }
    if view.page.shows_modules {
        cell(out, subject, MODULES.iter(), false)?;
    }
    writeln!(out, "</tr>")
}

fn check(out: Output, subject: &Subject) -> io::Result<()> {
    let Some(report) = subject.report() else { return write!(out, "<td></td>") };
    let code = report.code.map(|code| format!(" {code}")).unwrap_or_default();
    write!(
        out,
        "<td class=\"check\" title=\"{}&#10;{}\">{}{code}<small>{} ms</small></td>",
        report.status.description(),
        Escaped(report.info.as_deref().unwrap_or_default()),
        report.status.code(),
        report.duration.as_millis()
    )
}

fn cell<'a>(
    out: Output,
    subject: &Subject,
    columns: impl Iterator<Item = &'a Column>,
    are_faults: bool,
) -> io::Result<()> {
    // Without HTTP, a frontend's figures are those of its connections.
    let columns =
        columns.filter(|column| subject.is_http() || !column.field.name.starts_with("req_"));
    let values = columns.map(|column| (column.field.name, column.read(subject)));
    let values: Vec<_> = values.filter(|(_, value)| value.is_present()).collect();
    let counts =
        values.iter().map(|(_, value)| if let Value::Count(count) = value { *count } else { 0 });
    let (text, class) = match (values.first(), counts.sum::<u64>()) {
        (None, _) => return write!(out, "<td></td>"),
        (_, sum @ 1..) if are_faults => (scaled(sum), "fault"),
        (Some((_, Value::Count(count))), _) => {
            (scaled(*count), if *count == 0 { "zero" } else { "" })
        }
        (Some((_, Value::Time(time))), _) => {
            (format!("{:.1}ms", time.as_secs_f64() * 1e3), if time.is_zero() { "zero" } else { "" })
        }
        (Some((_, other)), _) => (other.to_string(), ""),
    };
    write!(out, "<td class=\"{class}\" title=\"")?;
    values.iter().try_for_each(|(name, value)| write!(out, "{name}: {value}&#10;"))?;
    write!(out, "\">{text}</td>")
}

fn read(name: &str, subject: &Subject) -> Value {
    Column::named(name).map_or(Value::Absent, |column| column.read(subject))
}

#[cfg(test)]
mod tests {
    use super::{CELLS, COLUMNS};

    #[test]
    fn every_cell_names_columns_that_exist() {
        assert!(CELLS.iter().zip(&*COLUMNS).all(|((_, names), found)| names.len() == found.len()));
    }
}
