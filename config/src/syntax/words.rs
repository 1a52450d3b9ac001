//! Splits a line into words by HAProxy's rules for quotes, backslashes and variables.

use std::fmt::Write;
use std::ops::Range;

use crate::problem::Invalid;

/// The most words that one line may have.
const MAX_WORDS: usize = 1024;
/// The most bytes that variables may add to one line.
const MAX_EXPANDED_BYTES: usize = 1 << 20;

/// Words, each with the bytes of the line that it came from.
pub(crate) type Words = Vec<(Vec<u8>, Range<usize>)>;

/// Gives a variable's value, if it is set.
pub(crate) type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The words of `line`, in which `#` and `$` mean nothing special.
///
/// Blanks separate words. Single quotes keep everything; double quotes keep blanks but allow
/// escapes. A backslash that starts no known escape stays, so that `\d` reaches a regex.
pub(crate) fn split(line: &str) -> Result<Words, Invalid> {
    Splitter::new(line, None).run().map_err(|(invalid, _)| invalid)
}

/// Like [`split`] for a line of `haproxy.cfg`: `#` starts a comment, and `$` inside double quotes
/// a variable. An error comes with the bytes at fault.
pub(crate) fn split_statement(
    line: &str,
    lookup: Lookup<'_>,
) -> Result<Words, (Invalid, Range<usize>)> {
    Splitter::new(line, Some(lookup)).run()
}

/// Writes a word so that either way of splitting gives it back.
pub(crate) fn quote(word: &[u8]) -> String {
    let is_plain = |c: char| !c.is_control() && !c.is_whitespace() && !is_fragile(c);
    match str::from_utf8(word) {
        Ok(text)
            if !text.is_empty() && text.chars().all(|c| is_plain(c) && !r#"'"\#"#.contains(c)) =>
        {
            return text.into();
        }
        Ok(text) if text.chars().all(|c| c == ' ' || is_plain(c) && c != '\'') => {
            return format!("'{text}'");
        }
        _ => {}
    }
    let mut quoted = String::from('"');
    let hex = |quoted: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|byte| _ = write!(quoted, "\\x{byte:02x}"));
    };
    for chunk in word.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '"' | '\\' | '$' => quoted.extend(['\\', c]),
                '\n' => quoted += "\\n",
                '\r' => quoted += "\\r",
                '\t' => quoted += "\\t",
                _ if c == ' ' || is_plain(c) => quoted.push(c),
                _ => hex(&mut quoted, c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        hex(&mut quoted, chunk.invalid());
    }
    quoted + "\""
}

/// Characters that decoding a file would drop or refuse.
fn is_fragile(c: char) -> bool {
    matches!(c, '\u{feff}' | '\u{200b}' | crate::UNDECODABLE)
}

type Fault = (Invalid, Range<usize>);

struct Splitter<'a> {
    line: &'a str,
    at: usize,
    lookup: Option<Lookup<'a>>,
    expanded_bytes: usize,
    words: Words,
}

impl<'a> Splitter<'a> {
    fn new(line: &'a str, lookup: Option<Lookup<'a>>) -> Self {
        Self { line, at: 0, lookup, expanded_bytes: 0, words: Vec::new() }
    }

    fn run(mut self) -> Result<Words, Fault> {
        loop {
            while let blank @ 1.. = self.blank_len() {
                self.at += blank;
            }
            if self.is_at_end() {
                return Ok(self.words);
            }
            let start = self.at;
            self.word()?;
            if self.words.len() > MAX_WORDS {
                let message = format!("a line may have at most {MAX_WORDS} words");
                return Err((Invalid::new(message), start..self.at));
            }
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.line.as_bytes()[self.at..]
    }

    /// The length of the blank that stands here, or 0. A no-break space is one.
    fn blank_len(&self) -> usize {
        match self.rest() {
            [0xc2, 0xa0, ..] => 2,
            [byte, ..] => usize::from(byte.is_ascii_whitespace()),
            [] => 0,
        }
    }

    fn is_at_end(&self) -> bool {
        self.rest().first().is_none_or(|&byte| byte == b'#' && self.lookup.is_some())
    }

    /// Reads up to the next bare blank: one word, or several with `${NAME[*]}`.
    fn word(&mut self) -> Result<(), Fault> {
        let (start, first) = (self.at, self.words.len());
        let mut word = Vec::new();
        let mut quote = None;
        while quote.is_some() || (self.blank_len() == 0 && !self.is_at_end()) {
            let Some(&byte) = self.rest().first() else {
                let quote = quote.map_or('"', char::from);
                let message = format!("the quote {quote} is never closed");
                return Err((Invalid::new(message), start..self.at));
            };
            self.at += 1;
            match (byte, quote, self.lookup) {
                (b'\'' | b'"', None, _) => quote = Some(byte),
                _ if quote == Some(byte) => quote = None,
                (b'\\', None | Some(b'"'), _) => word.push(self.escape(quote.is_some())?),
                (b'$', Some(b'"'), Some(lookup)) => self.variable(lookup, &mut word)?,
                _ => word.push(byte),
            }
        }
        self.words.push((word, 0..0));
        self.words[first..].iter_mut().for_each(|(_, range)| *range = start..self.at);
        Ok(())
    }

    /// The byte that a backslash, already taken, stands for.
    fn escape(&mut self, is_quoted: bool) -> Result<u8, Fault> {
        let digit = |byte: &u8| char::from(*byte).to_digit(16);
        let (byte, len) = match self.rest() {
            [byte @ (b' ' | b'\t' | b'#' | b'\\' | b'\'' | b'"'), ..] => (*byte, 1),
            [b'$', ..] if is_quoted => (b'$', 1),
            [b'n', ..] => (b'\n', 1),
            [b'r', ..] => (b'\r', 1),
            [b't', ..] => (b'\t', 1),
            [b'x', digits @ ..] => {
                let digits = digits.first().and_then(digit).zip(digits.get(1).and_then(digit));
                let fault =
                    || (Invalid::new(r"`\x` needs two hex digits"), self.at - 1..self.at + 1);
                digits.map(|(high, low)| ((high * 16 + low) as u8, 3)).ok_or_else(fault)?
            }
            _ => (b'\\', 0),
        };
        self.at += len;
        Ok(byte)
    }

    /// Expands what follows a `$`: `NAME`, `{NAME}`, `{NAME-DEFAULT}` or `{NAME[*]}`.
    fn variable(&mut self, lookup: Lookup<'_>, word: &mut Vec<u8>) -> Result<(), Fault> {
        let (start, rest) = (self.at - 1, &self.line[self.at..]);
        let inside = rest.strip_prefix('{');
        let text = inside.unwrap_or(rest);
        let dot = usize::from(text.starts_with('.'));
        let is_legal = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let (name, after) =
            text.split_at(dot + text.bytes().skip(dot).take_while(is_legal).count());
        let fault = |message: String, help: &str| {
            (Invalid::new(message).help(help), start..self.line.len() - after.len())
        };
        if name.is_empty() || name.starts_with(|c: char| c.is_ascii_digit()) {
            let help = r"write `\$` for a dollar sign, or use single quotes";
            return Err(fault("a variable's name must follow `$`".into(), help));
        }
        let (suffix, after) = match inside.map(|_| after.split_once('}')) {
            None => ("", after),
            Some(Some(parts @ ("" | "[*]", _))) => parts,
            Some(Some(parts)) if after.starts_with('-') => parts,
            Some(_) => {
                let help = "write `${NAME}`, `${NAME-DEFAULT}` or `${NAME[*]}`";
                return Err(fault(format!("`${{{name}` is not closed properly"), help));
            }
        };
        let value = match lookup(name) {
            Some(value) => value,
            None if dot == 1 => {
                let help = "these are `.FILE`, `.LINE` and `.SECTION`";
                return Err(fault(format!("there is no built-in variable `{name}`"), help));
            }
            None => suffix.strip_prefix('-').unwrap_or_default().to_owned(),
        };
        self.expanded_bytes += value.len();
        if self.expanded_bytes > MAX_EXPANDED_BYTES {
            let message = format!("variables may add at most {MAX_EXPANDED_BYTES} bytes to a line");
            return Err(fault(message, "shorten their values"));
        }
        self.at = self.line.len() - after.len();
        if suffix != "[*]" {
            word.extend(value.bytes());
            return Ok(());
        }
        for (index, part) in value.split_ascii_whitespace().enumerate() {
            if index > 0 {
                self.words.push((std::mem::take(word), 0..0));
            }
            word.extend(part.bytes());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::{quote, split};

    fn texts(line: &str) -> Vec<String> {
        split(line).unwrap().into_iter().map(|(text, _)| String::from_utf8(text).unwrap()).collect()
    }

    #[test]
    fn quotes_and_escapes_join_words() {
        assert_eq!(
            texts(r#" a\ b  "c \"d\x21" 'e\n'f '' \d+"#),
            ["a b", "c \"d!", r"e\nf", "", r"\d+"]
        );
    }

    #[test]
    fn unfinished_quotes_and_escapes_are_refused() {
        for line in ["a 'b", "\"", r"\x4", r"\xzz"] {
            assert!(split(line).is_err(), "{line}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn quoted_bytes_come_back(word in prop::collection::vec(any::<u8>(), 0..8), text in "\\PC{0,6}") {
            for word in [word, text.into_bytes()] {
                let words = split(&quote(&word)).unwrap();
                prop_assert_eq!(words.into_iter().map(|(bytes, _)| bytes).collect::<Vec<_>>(), [word]);
            }
        }

        #[test]
        fn escaped_words_come_back(words in prop::collection::vec("[a-c '\"\\\\é#]{1,6}", 0..5)) {
            let escape = |c: char| if " '\"\\".contains(c) { format!("\\{c}") } else { c.into() };
            let line: Vec<String> = words.iter().map(|w| w.chars().map(escape).collect()).collect();
            prop_assert_eq!(texts(&line.join(" ")), words);
        }
    }
}
