//! Reading the words of one rule.

use std::time::Duration;

use ringway_config::{Config, Invalid, Line, Problem, Span, Word, alternatives, parse_time};
use ringway_protocols::message::Head;

use crate::expression::Expression;
use crate::format::{Format, Use};
use crate::program::Context;
use crate::program::pages::Library;
use crate::regex::{Regex, substitute};
use crate::{Compiler, Phase, Scope, Transaction};

pub(crate) type Rehearsal = Box<dyn Fn(&Scope) + Send + Sync>;

pub(crate) struct Parser<'p, 'c> {
    pub compiler: &'p mut Compiler<'c>,
    pub library: &'p mut Library,
    /// The lengths of the section's capture slots so far, by side.
    pub slots: &'p mut [Vec<(Span, usize)>; 2],
    pub phase: Phase,
    /// The words that have not been read.
    pub rest: &'p [Word],
    /// The action's own word.
    pub first: &'p Word,
    last: Span,
    /// Whether the rule may run before the answers to earlier ones have come.
    pub overlaps: bool,
    /// Twins of the action's values that change a stick table.
    pub rehearsals: Vec<Rehearsal>,
}

impl<'p, 'c> Parser<'p, 'c> {
    pub fn new(
        compiler: &'p mut Compiler<'c>,
        library: &'p mut Library,
        slots: &'p mut [Vec<(Span, usize)>; 2],
        line: &'p Line,
        phase: Phase,
    ) -> Option<Self> {
        compiler.enter(line, phase);
        let first = line.words.first()?;
        let (rest, last, rehearsals) = (&line.words[..], first.span, Vec::new());
        Some(Self {
            compiler,
            library,
            slots,
            phase,
            rest,
            first,
            last,
            overlaps: false,
            rehearsals,
        })
    }

    pub fn config(&self) -> &'c Config {
        self.compiler.config
    }

    pub fn start(&mut self) -> Result<&'p Word, Problem> {
        self.word("an action")
    }

    pub fn last_span(&self) -> Span {
        self.last
    }

    pub fn at_condition(&self) -> bool {
        self.rest.first().is_none_or(|word| word.text == "if" || word.text == "unless")
    }

    pub fn missing(&self, what: &str) -> Problem {
        Invalid::new(format!("{what} is missing after this")).at(self.last)
    }

    /// The next word, which the condition does not count as.
    pub fn word(&mut self, what: &str) -> Result<&'p Word, Problem> {
        if self.at_condition() && self.rest.len() != 1 {
            return Err(self.missing(what));
        }
        let word = self.rest.split_off_first().ok_or_else(|| self.missing(what))?;
        self.last = word.span;
        Ok(word)
    }

    pub fn value<T>(
        &mut self,
        what: &str,
        parse: impl FnOnce(&'p str) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        self.word(what)?.parse(parse)
    }

    /// Takes these words if they come next.
    pub fn flags(&mut self, names: &[&str]) -> bool {
        let found = self
            .rest
            .get(..names.len())
            .filter(|words| words.iter().map(|word| &word.text).eq(names));
        if let Some([.., last]) = found {
            (self.rest, self.last) = (&self.rest[names.len()..], last.span);
        }
        found.is_some()
    }

    pub fn flag(&mut self, name: &str) -> bool {
        self.flags(&[name])
    }

    /// The value behind `name`, if that comes next.
    pub fn option<T>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&'p str) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Problem> {
        self.flag(name).then(|| self.value("a value", parse)).transpose()
    }

    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T, Problem> {
        let names = alternatives(choices.iter().map(|(name, _)| *name));
        self.value(&names, |text| {
            let found = choices.iter().find(|(name, _)| *name == text).map(|(_, value)| *value);
            found.ok_or_else(|| Invalid::new(format!("expected {names}, and found `{text}`")))
        })
    }

    /// What stands in parentheses behind the action's name.
    pub fn parenthesised<T>(
        &mut self,
        parse: impl FnOnce(&mut Compiler, &str) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        self.first.parse(|text| {
            let inner = text
                .split_once('(')
                .and_then(|(_, rest)| rest.strip_suffix(')'))
                .filter(|inner| !inner.is_empty());
            parse(
                self.compiler,
                inner.ok_or_else(|| Invalid::new("a name in parentheses is missing"))?,
            )
        })
    }

    /// A field's name, in lower case.
    pub fn field_name(&mut self) -> Result<String, Problem> {
        self.value("a field name", |text| {
            Head::new().append(text, "").map_err(|error| Invalid::new(error.to_string()))?;
            Ok(text.to_ascii_lowercase())
        })
    }

    pub fn expression(&mut self) -> Result<Expression, Problem> {
        let word = self.word("an expression")?;
        self.rehearsed(word, Expression::parse, |twin, scope| _ = twin.get(scope))
    }

    pub fn format(&mut self) -> Result<Format, Problem> {
        self.format_for(Use::Http)
    }

    pub fn format_for(&mut self, purpose: Use) -> Result<Format, Problem> {
        let word = self.word("a value")?;
        self.format_of(word, purpose)
    }

    pub fn format_of(&mut self, word: &Word, purpose: Use) -> Result<Format, Problem> {
        let parse = |compiler: &mut Compiler, text: &[u8]| Format::parse(compiler, text, purpose);
        self.rehearsed(word, parse, |twin, scope| _ = twin.write(scope, &mut Vec::new()))
    }

    /// Compiles a value. An action cannot wait halfway, so if the value changes a stick table, a twin
    /// of it runs first, and the action finds the answers at hand.
    fn rehearsed<T: Send + Sync + 'static>(
        &mut self,
        word: &Word,
        parse: impl Fn(&mut Compiler, &[u8]) -> Result<T, Invalid>,
        run: fn(&T, &Scope),
    ) -> Result<T, Problem> {
        let before = self.compiler.uses.changes;
        let value = self.compiler.word(word, &parse)?;
        if self.compiler.uses.changes != before {
            // Its fetches get the same numbers.
            self.compiler.uses.changes = before;
            let twin = self.compiler.word(word, &parse)?;
            self.rehearsals.push(Box::new(move |scope| run(&twin, scope)));
        }
        Ok(value)
    }

    /// A format, or unless `is_format` a word that stands for itself.
    pub fn text(&mut self, is_format: bool) -> Result<Text, Problem> {
        if is_format {
            self.format().map(Text::Format)
        } else {
            Ok(Text::Fixed(self.word("a value")?.bytes().into()))
        }
    }

    pub fn regex(&mut self, word: &Word, ignores_case: bool) -> Result<Regex, Problem> {
        Regex::new(word.bytes(), ignores_case).map_err(|invalid| invalid.at(word.span))
    }

    pub fn replacement(&mut self) -> Result<Replacement, Problem> {
        let word = self.word("a regular expression")?;
        Ok(Replacement { regex: self.regex(word, false)?, template: self.format()? })
    }

    /// A constant, if the word starts with a digit, and else an expression.
    pub fn number(
        &mut self,
        constant: impl FnOnce(&str) -> Result<i64, Invalid>,
    ) -> Result<Number, Problem> {
        match self
            .rest
            .first()
            .is_some_and(|word| word.text.starts_with(|first: char| first.is_ascii_digit()))
        {
            true => self.value("a number", constant).map(Number::Fixed),
            false => self.expression().map(Number::Computed),
        }
    }

    pub fn duration(&mut self) -> Result<Delay, Problem> {
        self.number(|text| parse_time(text, "ms").map(|time| time.as_millis() as i64)).map(Delay)
    }

    pub fn require_frontend(&self) -> Result<(), Problem> {
        self.require(self.compiler.section.frontend, "a frontend or listen section")
    }

    pub fn require_backend(&self) -> Result<(), Problem> {
        self.require(self.compiler.section.backend, "a backend or listen section")
    }

    fn require(&self, half: Option<usize>, place: &str) -> Result<(), Problem> {
        half.map(drop)
            .ok_or_else(|| Invalid::new(format!("this works only in {place}")).at(self.last))
    }
}

pub(crate) enum Text {
    Fixed(Box<[u8]>),
    Format(Format),
}

impl Text {
    /// Puts it in the workbench's text.
    pub fn render(&self, context: &mut Context) {
        match self {
            Self::Fixed(text) => context.set_text(text),
            Self::Format(format) => context.render(format),
        }
    }
}

pub(crate) enum Number {
    Fixed(i64),
    Computed(Expression),
}

impl Number {
    pub fn get(&self, context: &Context) -> Option<i64> {
        match self {
            Self::Fixed(number) => Some(*number),
            Self::Computed(expression) => expression.get(&context.scope())?.to_int(),
        }
    }
}

pub(crate) struct Delay(Number);

impl Delay {
    /// `None` unless it is from 1 ms to some 24 days.
    pub fn get(&self, context: &Context) -> Option<Duration> {
        let millis = self.0.get(context).filter(|millis| (1..=i32::MAX.into()).contains(millis))?;
        Some(Duration::from_millis(millis as u64))
    }
}

pub(crate) struct Replacement {
    regex: Regex,
    template: Format,
}

impl Replacement {
    /// If the text that `select` picks matches, puts its replacement in the workbench's text.
    pub fn apply(&self, context: &mut Context, select: impl Fn(&Transaction) -> &[u8]) -> bool {
        let Some(groups) = self.regex.find(select(context.txn), 0) else { return false };
        context.render(&self.template);
        let (limit, bench) = (context.limit(), &mut *context.bench);
        std::mem::swap(&mut bench.text, &mut bench.spare);
        bench.text.clear();
        substitute(&bench.spare, select(context.txn), &groups, |piece| {
            bench.overflowed |= bench.text.len() + piece.len() > limit;
            bench.text.extend_from_slice(if bench.overflowed { b"" } else { piece });
        });
        true
    }
}
