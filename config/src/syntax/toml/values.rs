//! How TOML values become words. A keyword's declared [`Value`] decides which it takes.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeInteger, DeTable, DeValue};

use super::{Item, Lowering};
use crate::Syntax;
use crate::decode::UNDECODABLE;
use crate::document::{Directive, Switch, Word};
use crate::keyword::{Keyword, Place, Value};
use crate::problem::Invalid;
use crate::source::Span;
use crate::syntax::words;

impl Lowering<'_> {
    /// Lowers each use that `item` makes of `keyword`.
    pub(super) fn keyword(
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
            DeValue::Table(templates) if keyword.value == Value::ServerTemplate => {
                for (prefix, item) in templates {
                    let prefix = Word::new(prefix.get_ref().as_ref(), self.span(prefix.span()));
                    out.extend(self.template(keyword, prefix, item));
                }
            }
            DeValue::Table(table)
                if matches!(keyword.value, Value::NamedWords(..) | Value::NamedText(..)) =>
            {
                self.named(keyword, "", table, out);
            }
            DeValue::Array(items) if keyword.repeats && !keyword.value.declares_servers() => {
                for item in items {
                    out.extend(self.directive(keyword, self.span(item.span()), item));
                }
            }
            value => out.extend(self.directive(keyword, span, Spanned::new(range, value))),
        }
    }

    /// Lowers `NAME = VALUE` and `NAME = [VALUE, ...]`. A dotted key is a name with dots.
    fn named(
        &mut self,
        keyword: &'static Keyword,
        prefix: &str,
        table: DeTable<'_>,
        out: &mut Vec<Directive>,
    ) {
        for (key, item) in table {
            let name = Word::new(format!("{prefix}{}", key.get_ref()), self.span(key.span()));
            let range = item.span();
            let items = match item.into_inner() {
                DeValue::Table(inner) => {
                    self.named(keyword, &format!("{}.", name.text), inner, out);
                    continue;
                }
                DeValue::Array(items) => items.into_iter().collect(),
                value => vec![Spanned::new(range, value)],
            };
            for item in items {
                let span = self.span(item.span());
                let rest = match (keyword.value, item.get_ref()) {
                    (Value::NamedWords(..), DeValue::String(line)) => self.split(line, span),
                    (_, DeValue::String(text)) => {
                        self.word(text.to_string(), span).map(|w| vec![w])
                    }
                    (_, other) => self.wrong_type(keyword, other, item.span()),
                };
                let Some(mut words) = rest else { continue };
                words.insert(0, name.clone());
                out.push(Directive::new(keyword, span, words));
            }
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
            (Value::Flag | Value::FlagOrWords(_), DeValue::Boolean(on)) => {
                directive.switch = if on { Switch::On } else { Switch::Off };
            }
            (Value::Flag, DeValue::String(text))
                if text == "default" && keyword.name.starts_with("option ") =>
            {
                directive.switch = Switch::Default;
            }
            (kind @ (Value::ServerOptions | Value::BindOptions), DeValue::Table(table)) => {
                let place = if kind == Value::BindOptions { Place::Bind } else { Place::Server };
                self.table(place, "", table, &mut directive.options);
                directive.options.sort_by_key(|option| option.span);
            }
            (_, value) => directive.words = self.words(keyword, &value, range)?,
        }
        Some(directive)
    }

    /// A server's table, with a `range` in it.
    fn template(
        &mut self,
        keyword: &'static Keyword,
        prefix: Word,
        mut item: Item<'_>,
    ) -> Option<Directive> {
        let range = match item.get_mut() {
            DeValue::Table(table) => table.remove("range"),
            _ => None,
        };
        let Some(range) = range else {
            self.error(prefix.span, || Invalid::new("this server-template has no `range`"));
            return None;
        };
        let range = match range.get_ref() {
            DeValue::Integer(count) => {
                Word::new(digits(keyword.value, count), self.span(range.span()))
            }
            _ => self.text("range", &range)?,
        };
        self.endpoint(keyword, prefix.span, vec![prefix, range], item)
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
            (
                Value::Flag
                | Value::Server
                | Value::ServerTemplate
                | Value::ServerOptions
                | Value::BindOptions,
                _,
            ) => None,
            (
                Value::Words(_)
                | Value::FlagOrWords(_)
                | Value::NamedWords(..)
                | Value::NamedText(..),
                DeValue::String(line),
            ) => {
                return self.split(line, span);
            }
            (_, DeValue::String(text)) => Some(text.to_string()),
            (_, DeValue::Integer(integer)) => Some(digits(keyword.value, integer)),
            (Value::Share, DeValue::Float(number)) => Some(number.as_str().into()),
            _ => None,
        };
        match text {
            Some(text) => Some(vec![self.word(text, span)?]),
            None => self.wrong_type(keyword, value, range),
        }
    }

    /// Splits a string. Each word gets a span of its own, unless TOML escapes hide the offsets.
    pub(super) fn split(&mut self, line: &str, span: Span) -> Option<Vec<Word>> {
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

    pub(super) fn word(&mut self, text: String, span: Span) -> Option<Word> {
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
                .help(format!("it takes {}", keyword.value.describe(Syntax::Toml)))
        });
        None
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
