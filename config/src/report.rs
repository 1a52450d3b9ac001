//! Errors and warnings as users see them.

use std::fmt;
use std::ops::Range;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents,
    SourceCode, SourceSpan, SpanContents, ThemeCharacters, ThemeStyles,
};

use crate::Location;
use crate::problem::{Problem, Problems};
use crate::source::Sources;

/// A message or an excerpt shows at most this many bytes; generated files have very long lines.
const MAX_SHOWN_BYTES: usize = 400;

/// What a load has to say, in file order. Displays without colour.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub diagnostics: Vec<Diagnostic>,
    /// How many more there were, beyond 500 errors and 500 warnings.
    pub omitted: usize,
}

/// One error or warning.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    /// How to mend it, or the likely intended word.
    pub help: Option<String>,
    pub location: Location,
    excerpt: Option<Excerpt>,
}

/// Whether a diagnostic stops the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// The line that a diagnostic points into.
#[derive(Clone, Debug)]
struct Excerpt {
    location: Location,
    text: String,
    marked: Range<usize>,
}

impl Report {
    pub(crate) fn new(problems: Problems, sources: &Sources) -> Self {
        let errors = problems.errors.into_iter().map(|problem| (Severity::Error, problem));
        let warnings = problems.warnings.into_iter().map(|problem| (Severity::Warning, problem));
        let mut all: Vec<_> = errors.chain(warnings).collect();
        all.sort_by_key(|(_, problem)| problem.span);
        let diagnostics =
            all.into_iter().map(|(severity, problem)| Diagnostic::new(severity, problem, sources));
        Self { diagnostics: diagnostics.collect(), omitted: problems.omitted }
    }

    /// An error about a file as a whole.
    pub(crate) fn about_file(file: &str, message: String) -> Self {
        let location = Location { file: file.into(), line: 0 };
        let severity = Severity::Error;
        let diagnostic = Diagnostic { severity, message, help: None, location, excerpt: None };
        Self { diagnostics: vec![diagnostic], omitted: 0 }
    }

    /// How many of the diagnostics have this severity.
    pub fn count(&self, severity: Severity) -> usize {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.severity == severity).count()
    }

    /// Each diagnostic with its file, line and caret; with ANSI colours if `colour` is set.
    pub fn render(&self, colour: bool) -> String {
        let characters = ThemeCharacters {
            error: "error:".into(),
            warning: "warning:".into(),
            ..ThemeCharacters::ascii()
        };
        let styles = if colour { ThemeStyles::ansi() } else { ThemeStyles::none() };
        let handler = GraphicalReportHandler::new_themed(GraphicalTheme { characters, styles })
            .with_wrap_lines(false)
            .with_context_lines(0);
        let mut text = String::new();
        for diagnostic in &self.diagnostics {
            if handler.render_report(&mut text, diagnostic).is_err() {
                text += &format!("{}: {diagnostic}\n", diagnostic.location);
            }
            text.push('\n');
        }
        if self.omitted > 0 {
            text += &format!("  ... and {} more\n", self.omitted);
        }
        text
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Report {}

impl Diagnostic {
    fn new(severity: Severity, problem: Problem, sources: &Sources) -> Self {
        if !sources.contains(problem.span) {
            let (message, help) = (problem.invalid.message, problem.invalid.help);
            return Self { severity, message, help, location: Location::default(), excerpt: None };
        }
        let location = sources.locate(problem.span);
        let (line, offset) = sources.line(problem.span);
        let span = problem.span.range();
        let start = boundary(line, span.start - offset);
        let from = boundary(line, start.saturating_sub(MAX_SHOWN_BYTES / 2));
        let to = boundary(line, from + MAX_SHOWN_BYTES);
        let end = boundary(line, span.end.saturating_sub(offset)).clamp(start, to);
        // The space gives a caret at the end of the line something to stand under.
        let text = printable(&line[from..to]) + if start == to { " " } else { "" };
        let marked = start - from..(end - from).max(start - from + usize::from(start == to));
        Self {
            severity,
            message: shorten(&problem.invalid.message),
            help: problem.invalid.help.as_deref().map(shorten),
            excerpt: Some(Excerpt { location: location.clone(), text, marked }),
            location,
        }
    }

    /// The text that the caret stands under.
    pub fn marked(&self) -> &str {
        self.excerpt.as_ref().map_or("", |excerpt| &excerpt.text[excerpt.marked.clone()])
    }
}

/// The last character boundary of `text` at or before `index`.
fn boundary(text: &str, index: usize) -> usize {
    (0..=index.min(text.len())).rev().find(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

/// Hides characters that would drive a terminal, and keeps every offset.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_control() && c != '\t' {
            true => shown.extend(std::iter::repeat_n('?', c.len_utf8())),
            false => shown.push(c),
        }
    }
    shown
}

/// Drops the middle of a message that quotes a huge value.
fn shorten(text: &str) -> String {
    if text.len() <= MAX_SHOWN_BYTES {
        return printable(text);
    }
    let head = &text[..boundary(text, MAX_SHOWN_BYTES / 2)];
    let tail = &text[boundary(text, text.len() - MAX_SHOWN_BYTES / 2)..];
    printable(&format!("{head}...{tail}"))
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Diagnostic {}

impl miette::Diagnostic for Diagnostic {
    fn severity(&self) -> Option<miette::Severity> {
        Some(match self.severity {
            Severity::Error => miette::Severity::Error,
            Severity::Warning => miette::Severity::Warning,
        })
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let marked = self.excerpt.as_ref()?.marked.clone();
        Some(Box::new([LabeledSpan::underline(marked)].into_iter()))
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        Ok(Box::new(MietteSpanContents::new_named(
            self.location.file.to_string(),
            self.text.as_bytes(),
            (0..self.text.len()).into(),
            self.location.line as usize - 1,
            self.text[..self.marked.start].chars().count(),
            1,
        )))
    }
}
