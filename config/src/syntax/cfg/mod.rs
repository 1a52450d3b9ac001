//! The `haproxy.cfg` syntax: lines of words, under headings, with conditional blocks.

mod blocks;
pub(crate) mod condition;
mod statement;
pub(crate) mod variables;

use std::cell::Cell;

use super::words;
use crate::decode::UNDECODABLE;
use crate::document::{Document, Section, SectionKind, Word};
use crate::keyword::{Place, absent};
use crate::problem::{Invalid, Problem, Problems, alternatives};
use crate::source::{MAX_FILE_BYTES, Sources, Span};
use blocks::Blocks;
pub(crate) use statement::{ALIASES, lower as lower_statement};
use variables::Variables;

/// Adds one file's sections to `document`. Returns false if the file is in the other syntax.
pub(crate) fn lower(
    sources: &Sources,
    file: u32,
    variables: &mut Variables,
    document: &mut Document,
    problems: &mut Problems,
) -> bool {
    let (blocks, state) = (Blocks::default(), State::Outside);
    let mut reader = Reader { sources, variables, document, problems, blocks, state };
    let mut start = 0;
    for line in sources.text(file).split_terminator('\n') {
        let span = Span::new(file, start..start + line.len());
        start += line.len() + 1;
        if reader.state == State::Outside && line.trim_start().starts_with('[') {
            let invalid =
                Invalid::new("this file is in TOML, but its name does not end in `.toml`");
            reader.problems.error(invalid.help("the ending chooses the syntax").at(span));
            return false;
        }
        let result = reader.line(line, span);
        reader.problems.check(result);
    }
    reader.problems.check(reader.blocks.finish());
    true
}

/// The words of each line that counts, for a file whose sections are not the configuration's.
pub(crate) fn statements(
    sources: &Sources,
    file: u32,
    variables: &mut Variables,
    document: &mut Document,
    problems: &mut Problems,
) -> Vec<Vec<Word>> {
    let (blocks, state) = (Blocks::default(), State::Outside);
    let mut reader = Reader { sources, variables, document, problems, blocks, state };
    let (mut start, mut statements) = (0, Vec::new());
    for line in sources.text(file).split_terminator('\n') {
        let span = Span::new(file, start..start + line.len());
        start += line.len() + 1;
        let result = match line.trim_start().starts_with('.') || !reader.blocks.is_active() {
            true => reader.line(line, span),
            false => reader.words(line, span).map(|words| statements.push(words)),
        };
        reader.problems.check(result);
    }
    reader.problems.check(reader.blocks.finish());
    statements.retain(|words| !words.is_empty());
    statements
}

struct Reader<'a> {
    sources: &'a Sources,
    variables: &'a mut Variables,
    document: &'a mut Document,
    problems: &'a mut Problems,
    blocks: Blocks,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Before the file's first heading.
    Outside,
    /// In the document's last section.
    Inside(SectionKind),
    /// Under a heading that was refused, whose lines are not worth an error each.
    Refused,
}

impl Reader<'_> {
    fn line(&mut self, line: &str, span: Span) -> Result<(), Problem> {
        let is_dotted = line.trim_start().starts_with('.');
        if !is_dotted && !self.blocks.is_active() {
            return Ok(());
        }
        let words = self.words(line, span)?;
        let Some(first) = words.first() else { return Ok(()) };
        if is_dotted {
            return self.dotted(&words);
        }
        if let Some(kind) = SectionKind::named(&first.text) {
            return self.heading(kind, words);
        }
        if let Some(invalid) = absent::section(&first.text) {
            self.state = State::Refused;
            return Err(invalid.at(first.span));
        }
        match self.state {
            State::Inside(kind) => {
                self.statement(kind.place(), words);
                Ok(())
            }
            State::Refused => Ok(()),
            State::Outside => {
                self.state = State::Refused;
                let names = SectionKind::ALL.map(SectionKind::name);
                Err(Invalid::new(format!("`{}` stands outside any section", first.text))
                    .help(format!("every file starts with one: {}", alternatives(names)))
                    .suggest(&first.text, names)
                    .at(first.span))
            }
        }
    }

    fn words(&mut self, line: &str, span: Span) -> Result<Vec<Word>, Problem> {
        let offset = span.start as usize;
        let place = |range: std::ops::Range<usize>| {
            Span::new(span.file, offset + range.start..offset + range.end)
        };
        let expanded = Cell::new(None);
        let value = |name: &str| match name {
            ".FILE" => Some(self.sources.locate(span).file.to_string()),
            ".LINE" => Some(self.sources.locate(span).line.to_string()),
            ".SECTION" => Some(self.section_name().to_owned()),
            _ => self.variables.get(name).map(str::to_owned),
        };
        let lookup = |name: &str| {
            let value = value(name);
            expanded.set(Some(expanded.get().unwrap_or(0) + value.as_ref().map_or(0, String::len)));
            value
        };
        let mut words = words::split_statement(line, &lookup)
            .map_err(|(invalid, range)| invalid.at(place(range)))?;
        // An address takes variables even without quotes.
        let address = words.first().and_then(|(first, _)| match &first[..] {
            b"bind" | b"log" => Some(1),
            b"server" | b"nameserver" => Some(2),
            b"server-template" => Some(3),
            _ => None,
        });
        if let Some((bytes, range)) = address.and_then(|index| words.get_mut(index))
            && bytes.contains(&b'$')
            && line[range.clone()].as_bytes() == bytes
        {
            let quoted = words::split_statement(&format!("\"{}\"", &line[range.clone()]), &lookup)
                .map_err(|(invalid, _)| invalid.at(place(range.clone())))?;
            *bytes = quoted.into_iter().flat_map(|(bytes, _)| bytes).collect();
        }
        if let Some(bytes) = expanded.get() {
            self.document.is_computed = true;
            self.document.expanded_bytes += bytes;
            if self.document.expanded_bytes > MAX_FILE_BYTES {
                let message =
                    format!("variables may add at most {} MiB in all", MAX_FILE_BYTES >> 20);
                return Err(Invalid::new(message).at(span));
            }
        }
        if !line.is_ascii()
            && let Some((_, range)) =
                words.iter().find(|(_, range)| line[range.clone()].contains(UNDECODABLE))
        {
            return Err(Invalid::new("this word has bytes that are not UTF-8")
                .help(r"save the file as UTF-8, or write each such byte as `\xNN`")
                .at(place(range.clone())));
        }
        Ok(words.into_iter().map(|(bytes, range)| Word::from_bytes(bytes, place(range))).collect())
    }

    fn section_name(&self) -> &str {
        match (self.state, self.document.sections.last()) {
            (State::Inside(kind), Some(section)) if section.name.text.is_empty() => kind.name(),
            (State::Inside(_), Some(section)) => &section.name.text,
            _ => "",
        }
    }

    /// A conditional or a message.
    fn dotted(&mut self, words: &[Word]) -> Result<(), Problem> {
        const MESSAGES: [&str; 4] = [".diag", ".notice", ".warning", ".alert"];
        let (first, rest) = (&words[0], &words[1..]);
        if let Some(result) = self.blocks.obey(first, rest, self.variables) {
            self.document.is_computed = true;
            return result;
        }
        if !self.blocks.is_active() {
            return Ok(());
        }
        if !MESSAGES.contains(&first.text.as_str()) {
            let known = || blocks::DIRECTIVES.into_iter().chain(MESSAGES);
            return Err(Invalid::new(format!("unknown directive `{}`", first.text))
                .help(format!("a directive is {}", alternatives(known())))
                .suggest(&first.text, known())
                .at(first.span));
        }
        let [message] = rest else {
            let invalid = Invalid::new(format!("`{}` takes one message", first.text));
            return Err(invalid.help("put the message in quotes").at(first.span));
        };
        let problem = Invalid::new(&message.text).at(first.span);
        match first.text.as_str() {
            ".alert" => self.problems.error(problem),
            ".warning" => self.problems.warn(problem),
            ".notice" => {
                let location = self.sources.locate(first.span);
                self.document.notices.push(format!("{location}: {}", message.text));
            }
            _ => {}
        }
        Ok(())
    }

    /// Opens a section: `KIND [NAME] [from DEFAULTS]`.
    fn heading(&mut self, kind: SectionKind, words: Vec<Word>) -> Result<(), Problem> {
        let span = words[0].span;
        let is_anonymous_heir = words.len() == 3 && words[1].text == "from";
        let mut words = words.into_iter().skip(1).peekable();
        let name = match kind {
            _ if kind.is_nameless() => None,
            SectionKind::Defaults if is_anonymous_heir => None,
            _ => words.next(),
        };
        if name.is_none() && !kind.is_nameless() && !kind.may_be_anonymous() {
            self.state = State::Refused;
            return Err(Invalid::new(format!("`{}` needs a name", kind.name())).at(span));
        }
        let mut section = Section::new(kind, name.unwrap_or_else(|| Word::new("", span)));
        let from = words.next_if(|word| kind.inherits() && word.text == "from");
        section.from = from.as_ref().and_then(|_| words.next());
        let dangling = from.filter(|_| section.from.is_none());
        self.document.sections.push(section);
        self.state = State::Inside(kind);
        if let Some(from) = dangling {
            return Err(Invalid::new("the name of a defaults section must follow").at(from.span));
        }
        let Some(extra) = words.next() else { return Ok(()) };
        let mut invalid = Invalid::new(format!("unexpected `{}` in a heading", extra.text));
        if kind.is_proxy() && extra.text.contains(':') {
            invalid = invalid.help(format!("an address has its own line: `bind {}`", extra.text));
        }
        Err(invalid.at(extra.span))
    }

    fn statement(&mut self, place: Place, words: Vec<Word>) {
        let directive = statement::lower(place, words, self.document, self.problems);
        if let Some((directive, section)) = directive.zip(self.document.sections.last_mut()) {
            self.variables.obey(&directive);
            section.directives.push(directive);
        }
    }
}
