//! The TOML syntax.
//!
//! A keyword's declared [`Value`] decides which TOML values it takes and how they become words.

use std::collections::HashSet;
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeInteger, DeTable, DeValue};

use super::{toml_errors, words};
use crate::decode::UNDECODABLE;
use crate::document::{Directive, Section, SectionKind, Word};
use crate::keyword::{self, Keyword, Place, Value};
use crate::problem::{Invalid, Problems, alternatives};
use crate::source::{Sources, Span};

/// Lowers one file. Returns `None`, after reporting what it can, if the file is not valid TOML.
///
/// Order does not matter in TOML, so `defaults` and `default-server` are moved to the front.
pub(crate) fn lower(sources: &Sources, file: u32, problems: &mut Problems) -> Option<Vec<Section>> {
    let text = sources.text(file);
    if let Some(problem) = toml_errors::other_syntax(text, file) {
        problems.error(problem);
        return None;
    }
    let (root, errors) = DeTable::parse_recoverable(text);
    let mut lowering = Lowering { sources, file, problems, broken_lines: HashSet::new() };
    for error in &errors {
        let problem = toml_errors::explain(error, sources, file);
        if lowering.broken_lines.insert(sources.locate(problem.span).line) {
            lowering.problems.error(problem);
        }
    }
    let mut sections = lowering.sections(root.into_inner());
    sections.sort_by_key(|section| (section.kind != SectionKind::Defaults, section.name.span));
    errors.is_empty().then_some(sections)
}

type Item<'i> = Spanned<DeValue<'i>>;

struct Lowering<'a> {
    sources: &'a Sources,
    file: u32,
    problems: &'a mut Problems,
    /// Lines with a syntax error: what the parser made of them is a guess, not worth a complaint.
    broken_lines: HashSet<u32>,
}

impl Lowering<'_> {
    fn sections(&mut self, root: DeTable<'_>) -> Vec<Section> {
        let mut sections = Vec::new();
        for (key, item) in root {
            let key = Word::new(key.get_ref().as_ref(), self.span(key.span()));
            let Some(kind) = SectionKind::ALL.into_iter().find(|k| k.name() == key.text) else {
                self.error(key.span, || unknown_section(&key.text));
                continue;
            };
            match (kind, item.into_inner()) {
                (SectionKind::Global | SectionKind::Defaults, DeValue::Table(table)) => {
                    sections.push(self.section(kind, key, table));
                }
                (_, DeValue::Table(proxies)) => self.proxies(kind, proxies, &mut sections),
                _ => self.error(key.span, || not_a_section(kind, &key.text)),
            }
        }
        sections
    }

    fn proxies(&mut self, kind: SectionKind, proxies: DeTable<'_>, sections: &mut Vec<Section>) {
        for (name, item) in proxies {
            let name = Word::new(name.get_ref().as_ref(), self.span(name.span()));
            match item.into_inner() {
                DeValue::Table(table) => sections.push(self.section(kind, name, table)),
                _ => self.error(name.span, || not_a_section(kind, &name.text)),
            }
        }
    }

    fn section(&mut self, kind: SectionKind, name: Word, table: DeTable<'_>) -> Section {
        let mut directives = Vec::new();
        self.table(kind.place(), "", table, &mut directives);
        directives.sort_by_key(|d| (d.keyword.value != Value::ServerOptions, d.span));
        Section { kind, name, directives }
    }

    /// Lowers the keywords in `table`, whose keys all continue `prefix`.
    fn table(&mut self, place: Place, prefix: &str, table: DeTable<'_>, out: &mut Vec<Directive>) {
        for (key, item) in table {
            let span = self.span(key.span());
            let path = match prefix {
                "" => key.into_inner(),
                _ => format!("{prefix}.{}", key.get_ref()).into(),
            };
            if let Some(keyword) = keyword::find(place, &path) {
                self.keyword(keyword, span, item, out);
                continue;
            }
            match item.into_inner() {
                DeValue::Table(inner) if keyword::is_prefix(&path) => {
                    self.table(place, &path, inner, out);
                }
                _ => self.error(span, || keyword::unknown(place, &path)),
            }
        }
    }

    fn keyword(
        &mut self,
        keyword: &'static Keyword,
        span: Span,
        item: Item<'_>,
        out: &mut Vec<Directive>,
    ) {
        let range = item.span();
        match item.into_inner() {
            DeValue::Table(servers) if keyword.value == Value::Server => {
                for (name, item) in servers {
                    let name = Word::new(name.get_ref().as_ref(), self.span(name.span()));
                    out.extend(self.endpoint(keyword, name.span, vec![name], item));
                }
            }
            DeValue::Array(items) if keyword.repeats && keyword.value != Value::Server => {
                for item in items {
                    out.extend(self.directive(keyword, self.span(item.span()), item));
                }
            }
            value => out.extend(self.directive(keyword, span, Spanned::new(range, value))),
        }
    }

    fn directive(
        &mut self,
        keyword: &'static Keyword,
        span: Span,
        item: Item<'_>,
    ) -> Option<Directive> {
        if keyword.value == Value::Bind {
            return self.endpoint(keyword, span, Vec::new(), item);
        }
        let mut directive = Directive::new(keyword, span, Vec::new());
        let range = item.span();
        match (keyword.value, item.into_inner()) {
            (Value::Flag | Value::FlagOrWords(_), DeValue::Boolean(on)) => directive.negated = !on,
            (Value::ServerOptions, DeValue::Table(table)) => {
                self.table(Place::Server, "", table, &mut directive.options);
            }
            (_, value) => directive.words = self.words(keyword, &value, range)?,
        }
        Some(directive)
    }

    /// A bind or a server: an address, or a table of `address` and options.
    fn endpoint(
        &mut self,
        keyword: &'static Keyword,
        span: Span,
        words: Vec<Word>,
        item: Item<'_>,
    ) -> Option<Directive> {
        let mut directive = Directive::new(keyword, span, words);
        let range = item.span();
        let address = match item.into_inner() {
            DeValue::Table(mut table) => {
                let address = table.remove("address");
                let place = if keyword.value == Value::Bind { Place::Bind } else { Place::Server };
                directive.options.reserve_exact(table.len());
                self.table(place, "", table, &mut directive.options);
                directive.options.sort_by_key(|option| option.span);
                address
            }
            value => Some(Spanned::new(range, value)),
        };
        let Some(address) = address else {
            self.error(span, || Invalid::new(format!("this {} has no `address`", keyword.name)));
            return None;
        };
        let text = match address.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(port) => port.as_str().to_owned(),
            other => return self.wrong_type(keyword, other, address.span()),
        };
        directive.words.push(self.word(text, self.span(address.span()))?);
        Some(directive)
    }

    fn words(
        &mut self,
        keyword: &Keyword,
        value: &DeValue<'_>,
        range: Range<usize>,
    ) -> Option<Vec<Word>> {
        let span = self.span(range.clone());
        let text = match (keyword.value, value) {
            (Value::Flag | Value::Server | Value::ServerOptions, _) => None,
            (Value::Words(_) | Value::FlagOrWords(_), DeValue::String(line)) => {
                return self.split(line, span);
            }
            (_, DeValue::String(text)) => Some(text.to_string()),
            (_, DeValue::Integer(integer)) => Some(digits(keyword.value, integer)),
            _ => None,
        };
        match text {
            Some(text) => Some(vec![self.word(text, span)?]),
            None => self.wrong_type(keyword, value, range),
        }
    }

    /// Splits a string. Each word gets a span of its own, unless TOML escapes hide the offsets.
    fn split(&mut self, line: &str, span: Span) -> Option<Vec<Word>> {
        let words = words::split(line).map_err(|invalid| self.error(span, || invalid)).ok()?;
        let raw = self.sources.text(self.file).get(span.range()).unwrap_or_default();
        let start = raw.find(line).map(|at| span.start as usize + at);
        let word = |(text, range): (Vec<u8>, Range<usize>)| {
            let span = start.map_or(span, |at| self.span(at + range.start..at + range.end));
            match String::from_utf8(text) {
                Ok(text) => self.word(text, span),
                Err(binary) => Some(Word::from_bytes(binary.into_bytes(), span)),
            }
        };
        words.into_iter().map(word).collect()
    }

    fn word(&mut self, text: String, span: Span) -> Option<Word> {
        if text.contains(UNDECODABLE) {
            let invalid = Invalid::new("this value has bytes that are not UTF-8");
            self.error(span, || invalid.help("save the file as UTF-8"));
            return None;
        }
        Some(Word::new(text, span))
    }

    fn wrong_type<T>(
        &mut self,
        keyword: &Keyword,
        value: &DeValue<'_>,
        range: Range<usize>,
    ) -> Option<T> {
        let found = match value {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) => "a number",
            DeValue::Float(_) => "a fraction",
            DeValue::Boolean(_) => "`true` or `false`",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        self.error(self.span(range), || {
            Invalid::new(format!("`{}` does not take {found}", keyword.key()))
                .help(format!("it takes {}", keyword.value.describe()))
        });
        None
    }

    fn span(&self, range: Range<usize>) -> Span {
        Span::new(self.file, range)
    }

    fn error(&mut self, span: Span, invalid: impl FnOnce() -> Invalid) {
        if !self.broken_lines.contains(&self.sources.locate(span).line) {
            self.problems.error_with(|| invalid().at(span));
        }
    }
}

/// An integer as a word: in decimal, or in octal if it is a file mode written as `0o660`.
fn digits(value: Value, integer: &DeInteger<'_>) -> String {
    match (integer.radix(), i128::from_str_radix(integer.as_str(), integer.radix())) {
        (10, _) => integer.as_str().to_owned(),
        (_, Ok(number)) if value == Value::FileMode => format!("{number:o}"),
        (_, Ok(number)) => number.to_string(),
        (_, Err(_)) => integer.to_string(),
    }
}

fn unknown_section(name: &str) -> Invalid {
    let names = SectionKind::ALL.map(SectionKind::name);
    if keyword::is_prefix(name) || keyword::all().any(|keyword| keyword.key() == name) {
        return Invalid::new(format!("`{name}` stands outside any section"))
            .help("put it under a heading such as `[global]` or `[frontend.NAME]`");
    }
    Invalid::new(format!("unknown section `{name}`"))
        .help(format!("a section is {}", alternatives(names)))
        .suggest(name, names)
}

fn not_a_section(kind: SectionKind, key: &str) -> Invalid {
    let heading = match kind {
        SectionKind::Global | SectionKind::Defaults => kind.name().to_owned(),
        _ => format!("{}.NAME", kind.name()),
    };
    Invalid::new(format!("expected a section, but `{key}` is not a table"))
        .help(format!("start the section with `[{heading}]`"))
}
