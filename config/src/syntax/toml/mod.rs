//! The TOML syntax: its tables become sections, and its keys keywords.

mod errors;
mod values;

use std::collections::HashSet;
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::cfg::lower_statement;
use crate::Syntax;
use crate::document::{Directive, Document, Section, SectionKind, Word};
use crate::keyword::absent::{self, Class};
use crate::keyword::{self, Place, Value};
use crate::problem::{Invalid, Problems, alternatives, closest};
use crate::source::{Sources, Span};

/// What one file holds.
#[derive(Default)]
pub(crate) struct Lowered {
    /// In file order; see [`arrange`].
    pub sections: Vec<Section>,
    pub includes: Vec<Word>,
}

/// Lowers one file. Returns `None`, after reporting what it can, if the file is not valid TOML.
pub(crate) fn lower(
    sources: &Sources,
    file: u32,
    document: &mut Document,
    problems: &mut Problems,
) -> Option<Lowered> {
    let text = sources.text(file);
    if let Some(problem) = errors::other_syntax(text, file) {
        problems.error(problem);
        return None;
    }
    let (root, faults) = DeTable::parse_recoverable(text);
    let mut lowering = Lowering { sources, file, document, problems, broken_lines: HashSet::new() };
    for fault in &faults {
        let problem = errors::explain(fault, sources, file);
        if lowering.broken_lines.insert(sources.locate(problem.span).line) {
            lowering.problems.error(problem);
        }
    }
    let mut lowered = lowering.root(root.into_inner());
    lowered.sections.sort_by_key(|section| section.name.span);
    faults.is_empty().then_some(lowered)
}

/// Puts the sections of a file and its includes in the order in which they take effect.
///
/// In TOML the place of `[global]` and `[defaults]` does not matter, and a named defaults section
/// governs only those that name it. So the anonymous ones become one, after all the named.
pub(crate) fn arrange(sections: &mut Vec<Section>) {
    let is_anonymous = |s: &Section| s.kind == SectionKind::Defaults && s.name.text.is_empty();
    sections.sort_by_key(|section| match section.kind {
        SectionKind::Global => 0,
        SectionKind::Defaults => 1 + u8::from(is_anonymous(section)),
        _ => 3,
    });
    sections.dedup_by(|later, first| {
        let merges = is_anonymous(first) && is_anonymous(later);
        if merges {
            first.directives.append(&mut later.directives);
            first.from = later.from.take().or(first.from.take());
        }
        merges
    });
}

/// Whether `[defaults.NAME]` would be taken for a keyword of `[defaults]`.
pub(crate) fn is_reserved(name: &str) -> bool {
    matches!(name, "from" | "lines")
        || keyword::find(Place::Defaults, name).is_some()
        || keyword::is_prefix(name)
        || absent::find(Place::Defaults, name).is_some()
        || absent::is_prefix(Place::Defaults, name)
}

type Item<'i> = Spanned<DeValue<'i>>;

struct Lowering<'a> {
    sources: &'a Sources,
    file: u32,
    document: &'a mut Document,
    problems: &'a mut Problems,
    /// Lines with a syntax error: what the parser made of them is a guess, not worth a complaint.
    broken_lines: HashSet<u32>,
}

impl Lowering<'_> {
    fn root(&mut self, root: DeTable<'_>) -> Lowered {
        let Lowered { mut sections, mut includes } = Lowered::default();
        for (key, item) in root {
            let key = Word::new(key.get_ref().as_ref(), self.span(key.span()));
            if key.text == "include" {
                includes = items(&item).iter().filter_map(|i| self.text("include", i)).collect();
                continue;
            }
            let Some(kind) = SectionKind::named(&key.text) else {
                self.error(key.span, || unknown_section(&key.text));
                continue;
            };
            let anonymous = Word::new("", key.span);
            match (kind, item.into_inner()) {
                (_, DeValue::Table(table)) if kind.is_nameless() => {
                    sections.push(self.section(kind, anonymous, table));
                }
                (SectionKind::Defaults, DeValue::Table(table)) => {
                    let (named, own) = table
                        .into_iter()
                        .partition(|(key, item)| is_named_defaults(key.get_ref(), item.get_ref()));
                    self.named_sections(kind, named, &mut sections);
                    sections.push(self.section(kind, anonymous, own));
                }
                (SectionKind::CrtStore, DeValue::Table(table)) => {
                    let (named, own): (_, DeTable) =
                        table.into_iter().partition(|(_, item)| item.get_ref().is_table());
                    self.named_sections(kind, named, &mut sections);
                    sections.extend((!own.is_empty()).then(|| self.section(kind, anonymous, own)));
                }
                (_, DeValue::Table(named)) => self.named_sections(kind, named, &mut sections),
                _ => self.error(key.span, || not_a_section(kind, &key.text)),
            }
        }
        Lowered { sections, includes }
    }

    fn named_sections(
        &mut self,
        kind: SectionKind,
        named: DeTable<'_>,
        sections: &mut Vec<Section>,
    ) {
        for (name, item) in named {
            let name = Word::new(name.get_ref().as_ref(), self.span(name.span()));
            match item.into_inner() {
                DeValue::Table(table) => sections.push(self.section(kind, name, table)),
                _ => self.error(name.span, || not_a_section(kind, &name.text)),
            }
        }
    }

    /// What governs other keys of the section comes first, wherever it stands, and `lines` last.
    fn section(&mut self, kind: SectionKind, name: Word, mut table: DeTable<'_>) -> Section {
        let from = kind.inherits().then(|| table.remove("from")).flatten();
        let from = from.and_then(|item| self.text("from", &item));
        let lines = table.remove("lines");
        let mut directives = Vec::new();
        self.table(kind.place(), "", table, &mut directives);
        directives.sort_by_key(|Directive { keyword, span, .. }| {
            let is_default = matches!(keyword.value, Value::ServerOptions | Value::BindOptions);
            let is_base = matches!(keyword.name, "default-path" | "crt-base" | "key-base");
            (!is_default && !is_base, *span)
        });
        for line in lines.iter().flat_map(items) {
            let words = self.text("lines", line).and_then(|line| self.split(&line.text, line.span));
            if let Some(words) = words.filter(|words| !words.is_empty()) {
                directives.extend(lower_statement(
                    kind.place(),
                    words,
                    self.document,
                    self.problems,
                ));
            }
        }
        Section { kind, name, from, directives }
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
            // `redispatch` is more likely a slip for `option.redispatch` than a relic.
            let is_slip = keyword::find(place, &format!("option.{path}")).is_some();
            match (item.into_inner(), absent::find(place, &path).filter(|_| !is_slip)) {
                (_, Some(idle)) if idle.class == Class::Idle => self.document.note_idle(idle.name),
                (_, Some(absent)) => self.error(span, || absent.refusal()),
                (DeValue::Table(inner), _)
                    if keyword::is_prefix(&path) || absent::is_prefix(place, &path) =>
                {
                    self.table(place, &path, inner, out);
                }
                _ if path == "include" => self.error(span, || {
                    Invalid::new("`include` stands inside a section")
                        .help("put it before the first heading")
                }),
                _ => self.error(span, || keyword::unknown(place, &path, Syntax::Toml)),
            }
        }
    }

    /// The value of a key that takes a string.
    fn text(&mut self, key: &str, item: &Item<'_>) -> Option<Word> {
        let span = self.span(item.span());
        match item.get_ref() {
            DeValue::String(text) => self.word(text.to_string(), span),
            _ => {
                self.error(span, || Invalid::new(format!("`{key}` takes a string")));
                None
            }
        }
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

/// The items of a list, or a lone value.
fn items<'a, 'i>(item: &'a Item<'i>) -> &'a [Item<'i>] {
    match item.get_ref() {
        DeValue::Array(items) => items,
        _ => std::slice::from_ref(item),
    }
}

/// Whether an entry of `[defaults]` is a section of its own, and not a keyword, even misspelled.
fn is_named_defaults(key: &str, value: &DeValue<'_>) -> bool {
    let DeValue::Table(table) = value else { return false };
    let is_misspelled = || {
        closest(key, ["timeout", "option", "default-server"]).is_some()
            && table.keys().any(|inner| !is_reserved(inner.get_ref()))
    };
    !key.is_empty() && !is_reserved(key) && !is_misspelled()
}

fn unknown_section(name: &str) -> Invalid {
    let names = SectionKind::ALL.map(SectionKind::name);
    if let Some(refusal) = absent::section(name) {
        return refusal;
    }
    if keyword::is_prefix(name) || keyword::all().any(|keyword| keyword.key() == name) {
        return Invalid::new(format!("`{name}` stands outside any section"))
            .help("put it under a heading such as `[global]` or `[frontend.NAME]`");
    }
    Invalid::new(format!("unknown section `{name}`"))
        .help(format!("a section is {}", alternatives(names)))
        .suggest(name, names.into_iter().chain(["include"]))
}

fn not_a_section(kind: SectionKind, key: &str) -> Invalid {
    let heading = match kind {
        SectionKind::Global | SectionKind::Traces | SectionKind::Defaults => kind.name().to_owned(),
        _ => format!("{}.NAME", kind.name()),
    };
    Invalid::new(format!("expected a section, but `{key}` is not a table"))
        .help(format!("start the section with `[{heading}]`"))
}
