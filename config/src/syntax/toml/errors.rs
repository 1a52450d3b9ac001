//! Words TOML's own errors for people who are configuring a proxy.

use crate::document::SectionKind;
use crate::problem::{Invalid, Problem};
use crate::source::{Sources, Span};

/// An error for a file in `haproxy.cfg` syntax, which would otherwise get one for every line.
pub(super) fn other_syntax(text: &str, file: u32) -> Option<Problem> {
    let mut start = 0;
    let line = text.split_inclusive('\n').find(|line| {
        let blank = line.trim().is_empty() || line.trim_start().starts_with('#');
        start += if blank { line.len() } else { 0 };
        !blank
    })?;
    let first = line.split_whitespace().next()?;
    let is_section = SectionKind::ALL.iter().any(|kind| kind.name() == first);
    (is_section && !line.contains('=')).then(|| {
        Invalid::new("this file is in haproxy.cfg syntax, but its name ends in `.toml`")
            .help("the ending chooses the syntax: rename it, or see `ringway convert`")
            .at(Span::new(file, start..start + line.trim_end().len()))
    })
}

/// Places a syntax error, and adds a hint where the line shows a common slip.
pub(super) fn explain(error: &toml::de::Error, sources: &Sources, file: u32) -> Problem {
    let span = Span::new(file, error.span().unwrap_or(0..0));
    let marked = sources.text(file).get(span.range()).unwrap_or_default();
    if error.message() == "duplicate key" {
        return Invalid::new(format!("`{marked}` is defined twice"))
            .help("names must differ, and a keyword that repeats takes a list: `[first, second]`")
            .at(span);
    }
    let (line, _) = sources.line(span);
    let value = line.split_once('=').map(|(_, value)| value.trim());
    let help = if line.contains(['“', '”', '‘', '’']) {
        Some("the line has curly quotes; use \" instead")
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        Some("the line has a no-break space or another unusual blank; use a plain space")
    } else if value.is_some_and(|value| !value.is_empty() && !value.contains(['"', '\''])) {
        Some("all but numbers, `true` and `false` go in quotes, as in \"5s\"")
    } else {
        None
    };
    let message = format!("invalid TOML: {}", error.message());
    Invalid { message, help: help.map(Into::into) }.at(span)
}
