//! What a keyword's effect reads its words with.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::surroundings::DefaultPath;
use super::tls::TlsDefaults;
use super::{Apply, Value};
use crate::document::{Directive, Switch, Word};
use crate::problem::{Invalid, Problem, Problems};
use crate::source::{Sources, Span};
use crate::value::address::AddressReader;
use crate::value::{self, number};
use crate::{Environment, Line, Location, Syntax};

const MAX_DESCRIPTION_BYTES: usize = 4096;

/// What all keywords of one load share.
pub(crate) struct Context<'a> {
    pub sources: &'a Sources,
    pub environment: &'a dyn Environment,
    pub addresses: AddressReader<'a>,
    pub default_path: DefaultPath,
    pub tls: TlsDefaults,
    /// How many servers templates have made.
    pub template_servers: usize,
    pub problems: &'a mut Problems,
}

impl<'a> Context<'a> {
    pub fn new(
        sources: &'a Sources,
        environment: &'a dyn Environment,
        problems: &'a mut Problems,
    ) -> Self {
        let (addresses, default_path) = (AddressReader::new(environment), DefaultPath::default());
        Self {
            sources,
            environment,
            addresses,
            default_path,
            tls: TlsDefaults::default(),
            template_servers: 0,
            problems,
        }
    }

    /// Runs each directive through `effect`, which is `None` for a keyword of another place.
    ///
    /// Errors are recorded, words that an effect leaves unread among them, and the rest still run.
    pub fn apply(
        &mut self,
        directives: &[Directive],
        mut effect: impl FnMut(Apply, &mut Args<'_, 'a>) -> Option<Result<(), Problem>>,
    ) {
        for directive in directives {
            let mut args = Args { directive, words: directive.words.iter(), context: self };
            let result = effect(directive.keyword.apply, &mut args)
                .unwrap_or_else(|| Err(args.invalid("is not allowed here")))
                .and_then(|()| args.finish());
            self.problems.check(result);
        }
    }
}

/// The unread words of one directive. Numbers are checked against the declared [`Value`].
pub(crate) struct Args<'d, 'a> {
    directive: &'d Directive,
    words: std::slice::Iter<'d, Word>,
    pub context: &'d mut Context<'a>,
}

/// Stores a value if it was read well: the whole of most effects.
pub(super) fn set<T>(slot: &mut T, value: Result<impl Into<T>, Problem>) -> Result<(), Problem> {
    *slot = value?.into();
    Ok(())
}

impl<'d> Args<'d, '_> {
    /// Whether a flag is switched on.
    pub fn is_on(&self) -> bool {
        self.directive.switch == Switch::On
    }

    /// A flag whose default depends on other settings: `None` goes back to that.
    pub fn explicit_flag(&self) -> Option<bool> {
        (self.directive.switch != Switch::Default).then(|| self.is_on())
    }

    /// [`Args::is_on`], in the form that [`set`] takes.
    pub fn flag(&self) -> Result<bool, Problem> {
        Ok(self.is_on())
    }

    pub fn optional(&mut self) -> Option<&'d Word> {
        self.words.next()
    }

    /// The next word, which stays unread.
    pub fn peek(&self) -> Option<&'d str> {
        self.words.as_slice().first().map(|word| word.text.as_str())
    }

    pub fn has_more(&self) -> bool {
        self.peek().is_some()
    }

    pub fn word(&mut self) -> Result<&'d Word, Problem> {
        self.words.next().ok_or_else(|| self.missing())
    }

    /// The error for a line that ends too soon.
    pub fn missing(&self) -> Problem {
        let (span, message) = match self.directive.words.last() {
            Some(last) => (last.span, format!("a value must follow `{}`", last.text)),
            None => (self.span(), format!("`{}` needs a value", self.key())),
        };
        Invalid::new(message).help(self.usage()).at(span)
    }

    /// Reads the next word if it is `text`.
    pub fn take(&mut self, text: &str) -> bool {
        let is_next = self.words.as_slice().first().is_some_and(|word| word.text == text);
        is_next && self.words.next().is_some()
    }

    /// All the remaining words, of which there must be one.
    pub fn line(&mut self) -> Result<Line, Problem> {
        let mut line = self.single()?;
        line.words.extend(self.words.by_ref().cloned());
        Ok(line)
    }

    /// The next word, as a line of its own.
    pub fn single(&mut self) -> Result<Line, Problem> {
        Ok(Line { words: vec![self.word()?.clone()], location: self.location(), base: self.base() })
    }

    /// The remaining words, with a space between each two.
    pub fn description(&mut self) -> Result<String, Problem> {
        let line = self.line()?;
        let texts: Vec<_> = line.words.iter().map(|word| word.text.as_str()).collect();
        let text = texts.join(" ").replace(char::is_control, " ");
        value::bounded(&text, "a description", MAX_DESCRIPTION_BYTES).map_err(|e| e.at(line.span()))
    }

    /// Where this line's relative paths start.
    pub fn base(&self) -> Arc<Path> {
        self.context.default_path.base(self.context.sources, self.span())
    }

    pub fn parse<T>(
        &mut self,
        parser: impl FnOnce(&'d str) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        self.word()?.parse(parser)
    }

    /// An integer or a size, as declared.
    pub fn number<T: TryFrom<i64>>(&mut self) -> Result<T, Problem> {
        match self.directive.keyword.value {
            Value::Size(min, max) => self.parse(|text| number::size(text, min..=max)),
            Value::Integer(min, max) => self.number_in(min..=max),
            _ => self.number_in(i64::MIN..=i64::MAX),
        }
    }

    /// An integer among other words.
    pub fn number_in<T: TryFrom<i64>>(&mut self, range: RangeInclusive<i64>) -> Result<T, Problem> {
        self.parse(|text| number::integer(text, range))
    }

    /// A number, or `None` for the one that means "no limit".
    pub fn limit(&mut self, unlimited: i64) -> Result<Option<u32>, Problem> {
        let number: i64 = self.number()?;
        Ok(u32::try_from(number).ok().filter(|_| number != unlimited))
    }

    pub fn time(&mut self) -> Result<Duration, Problem> {
        let unit = if self.directive.keyword.value == Value::Seconds { "s" } else { "ms" };
        self.parse(|text| number::time(text, unit))
    }

    /// A time, or `None` for 0, which means "never".
    pub fn timeout(&mut self) -> Result<Option<Duration>, Problem> {
        Ok(Some(self.time()?).filter(|time| !time.is_zero()))
    }

    /// A time that is not 0.
    pub fn period(&mut self) -> Result<Duration, Problem> {
        self.timeout()?.ok_or_else(|| self.invalid("cannot be 0"))
    }

    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T, Problem> {
        self.parse(|text| value::choice(text, choices))
    }

    /// Text of 1 to `max_bytes` bytes.
    pub fn text(&mut self, what: &str, max_bytes: usize) -> Result<String, Problem> {
        self.parse(|text| value::bounded(text, what, max_bytes))
    }

    /// The options of a bind or a server.
    pub fn options(&self) -> &'d [Directive] {
        &self.directive.options
    }

    pub fn keyword(&self) -> &'static str {
        self.directive.keyword.name
    }

    pub fn span(&self) -> Span {
        self.directive.span
    }

    pub fn location(&self) -> Location {
        self.context.sources.locate(self.span())
    }

    /// An error about the directive as a whole; `predicate` follows the keyword's name.
    pub fn invalid(&self, predicate: &str) -> Problem {
        Invalid::new(format!("`{}` {predicate}", self.key())).at(self.span())
    }

    fn finish(&mut self) -> Result<(), Problem> {
        let Some(extra) = self.words.next() else { return Ok(()) };
        let message = format!("unexpected `{}` in `{}`", extra.text, self.key());
        Err(Invalid::new(message).help(self.usage()).at(extra.span))
    }

    fn key(&self) -> String {
        self.directive.keyword.spelling(self.syntax())
    }

    fn syntax(&self) -> Syntax {
        self.context.sources.syntax(self.span())
    }

    fn usage(&self) -> String {
        format!("`{}` takes {}", self.key(), self.directive.keyword.value.describe(self.syntax()))
    }
}
