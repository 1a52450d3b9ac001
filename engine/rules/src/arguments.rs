//! The arguments in a fetch's or a converter's parentheses.

use std::ops::RangeInclusive;

use ringway_config::{Invalid, alternatives, parse_integer};

use crate::variables::Variable;
use crate::{Compiler, Scope};

/// One `name(a,b)` of an expression.
pub struct Call {
    pub name: String,
    pub values: Vec<Vec<u8>>,
}

impl Call {
    /// Reads a call from the front of `text`, and leaves what follows its closing parenthesis.
    ///
    /// Within the parentheses, quotes and backslashes protect a comma or a `)`.
    pub fn parse(text: &mut &[u8]) -> Result<Self, Invalid> {
        let end = text.iter().position(|byte| b"(,]".contains(byte)).unwrap_or(text.len());
        let name = String::from_utf8_lossy(&text[..end]).into_owned();
        let mut call = Self { name, values: Vec::new() };
        // `sc1_conn_cur` is `sc_conn_cur(1)`.
        if let [b's', b'c', tracker @ b'0'..=b'2', b'_', ..] = *call.name.as_bytes() {
            call.name.remove(2);
            call.values.push(vec![tracker]);
        }
        *text = &text[end..];
        let Some(mut rest) = text.strip_prefix(b"(") else { return Ok(call) };
        let (mut value, mut quote) = (Vec::new(), None);
        let is_empty = rest.starts_with(b")");
        loop {
            let unclosed =
                || Invalid::new(format!("the arguments of `{}` have no closing `)`", call.name));
            match (*rest.split_off_first().ok_or_else(unclosed)?, quote) {
                (byte @ (b'"' | b'\''), None) => quote = Some(byte),
                (byte, Some(open)) if byte == open => quote = None,
                (b'\\', None | Some(b'"')) => match rest.first() {
                    Some(&next @ (b'\\' | b' ' | b'\'' | b'"' | b'r' | b'n' | b't')) => {
                        let control = [(b'r', b'\r'), (b'n', b'\n'), (b't', b'\t')]
                            .into_iter()
                            .find(|pair| pair.0 == next);
                        value.push(control.map_or(next, |pair| pair.1));
                        rest = &rest[1..];
                    }
                    _ => value.push(b'\\'),
                },
                (b',', None) => call.values.push(std::mem::take(&mut value)),
                (b')', None) => break,
                (byte, _) => value.push(byte),
            }
        }
        if !is_empty {
            call.values.push(value);
        }
        *text = rest;
        Ok(call)
    }
}

/// The arguments of one call. Their number has been checked against the keyword's usage.
pub struct Arguments<'a, 'c> {
    pub compiler: &'a mut Compiler<'c>,
    /// The keyword as it was written.
    pub name: &'a str,
    values: &'a [Vec<u8>],
}

impl<'a, 'c> Arguments<'a, 'c> {
    /// `usage` is like `(A,B[,C])`: what precedes the first `[` is required, and `...` is any number.
    pub fn new(
        compiler: &'a mut Compiler<'c>,
        call: &'a Call,
        usage: &str,
    ) -> Result<Self, Invalid> {
        let count = |text: &str| {
            text.split(['(', ')', ',', '[', ']']).filter(|name| !name.is_empty()).count()
        };
        let least = count(usage.split('[').next().unwrap_or_default());
        let most = if usage.contains("...") { usize::MAX } else { count(usage) };
        if !(least..=most).contains(&call.values.len()) {
            let problem = if call.values.len() < least { "too few" } else { "too many" };
            let name = &call.name;
            return Err(Invalid::new(format!("`{name}` has {problem} arguments"))
                .help(format!("the form is `{name}{usage}`")));
        }
        Ok(Self { compiler, name: &call.name, values: &call.values })
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// An argument's bytes; empty if it is left out.
    pub fn bytes(&self, index: usize) -> Vec<u8> {
        self.values.get(index).cloned().unwrap_or_default()
    }

    /// An argument as text; empty if it is left out.
    pub fn text(&self, index: usize) -> Result<&'a str, Invalid> {
        let bytes = self.values.get(index).map_or(&[][..], Vec::as_slice);
        str::from_utf8(bytes).map_err(|_| self.invalid(index, "must be UTF-8 text"))
    }

    /// `None` if the argument is left out or empty.
    pub fn optional_integer(
        &self,
        index: usize,
        range: RangeInclusive<i64>,
    ) -> Result<Option<i64>, Invalid> {
        let text = Some(self.text(index)?).filter(|text| !text.is_empty());
        text.map(|text| parse_integer(text, range).map_err(|invalid| self.within(invalid)))
            .transpose()
    }

    pub fn integer(&self, index: usize, range: RangeInclusive<i64>) -> Result<i64, Invalid> {
        self.optional_integer(index, range)?.ok_or_else(|| self.invalid(index, "must be a number"))
    }

    /// One of some words. A choice named `""` is the default.
    pub fn choice<T: Copy>(&self, index: usize, choices: &[(&str, T)]) -> Result<T, Invalid> {
        let text = self.text(index)?;
        choices.iter().find(|(name, _)| *name == text).map(|(_, value)| *value).ok_or_else(|| {
            let names = choices.iter().map(|(name, _)| *name).filter(|name| !name.is_empty());
            self.invalid(index, &format!("must be {}", alternatives(names)))
        })
    }

    pub fn variable(&mut self, index: usize) -> Result<Variable, Invalid> {
        let name = self.text(index)?;
        self.compiler.variables.get(name)
    }

    /// A number, or the name of a variable that holds one.
    pub fn operand(&mut self, index: usize) -> Result<Operand, Invalid> {
        match self.text(index)?.starts_with(|first: char| first.is_ascii_alphabetic()) {
            true => self.variable(index).map(Operand::Variable),
            false => self.integer(index, i64::MIN..=i64::MAX).map(Operand::Number),
        }
    }

    pub fn invalid(&self, index: usize, complaint: &str) -> Invalid {
        Invalid::new(format!("argument {} of `{}` {complaint}", index + 1, self.name))
    }

    fn within(&self, invalid: Invalid) -> Invalid {
        Invalid { message: format!("in `{}`: {}", self.name, invalid.message), ..invalid }
    }
}

/// A number that is fixed, or read from a variable.
pub enum Operand {
    Number(i64),
    Variable(Variable),
}

impl Operand {
    #[inline]
    pub fn get(&self, scope: &Scope) -> Option<i64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Variable(variable) => variable.get(scope)?.to_int(),
        }
    }
}
