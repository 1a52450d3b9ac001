//! Words and lines that a later stage compiles.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Location;
use crate::problem::{Invalid, Problem};
use crate::source::Span;
use crate::syntax::words;

/// An argument, with its quotes and escapes resolved. Words with the same bytes are equal.
#[derive(Clone, Debug, Default)]
pub struct Word {
    /// The word as text. Bytes that are not UTF-8 show as U+FFFD here; see [`Word::bytes`].
    pub text: String,
    pub span: Span,
    /// Set only if the bytes are not UTF-8.
    binary: Option<Box<[u8]>>,
}

impl Word {
    pub fn new(text: impl Into<String>, span: Span) -> Self {
        Self { text: text.into(), span, binary: None }
    }

    pub fn from_bytes(bytes: Vec<u8>, span: Span) -> Self {
        match String::from_utf8(bytes) {
            Ok(text) => Self::new(text, span),
            Err(error) => Self {
                text: String::from_utf8_lossy(error.as_bytes()).into_owned(),
                span,
                binary: Some(error.into_bytes().into()),
            },
        }
    }

    /// The exact bytes, which `\xNN` escapes can make anything.
    pub fn bytes(&self) -> &[u8] {
        self.binary.as_deref().unwrap_or(self.text.as_bytes())
    }

    /// Whether [`Word::text`] is exact.
    pub fn is_utf8(&self) -> bool {
        self.binary.is_none()
    }

    /// Runs a value parser, and points its complaint at this word. The word must be UTF-8.
    pub fn parse<'a, T>(
        &'a self,
        parser: impl FnOnce(&'a str) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        if !self.is_utf8() {
            return Err(Invalid::new("this value must be UTF-8 text").at(self.span));
        }
        parser(&self.text).map_err(|invalid| invalid.at(self.span))
    }
}

impl PartialEq for Word {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Word {}

/// The words that follow a keyword, not yet interpreted. Lines with the same words are equal.
#[derive(Clone, Debug)]
pub struct Line {
    /// Never empty in a loaded configuration.
    pub words: Vec<Word>,
    pub location: Location,
    /// Where relative paths start, by `default-path`. Empty for the working directory.
    pub base: Arc<Path>,
}

impl Line {
    /// Splits `text` as a configuration would. Spans are offsets into `text`.
    ///
    /// ```
    /// let line = ringway_config::Line::parse(r#"set-header x "a b""#).unwrap();
    /// assert_eq!(line.words[2].text, "a b");
    /// ```
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let word = |(bytes, range)| Word::from_bytes(bytes, Span::new(0, range));
        let words = words::split(text)?.into_iter().map(word).collect();
        Ok(Self { words, location: Location::default(), base: Path::new("").into() })
    }

    /// From the first word to the last.
    pub fn span(&self) -> Span {
        match (self.words.first(), self.words.last()) {
            (Some(first), Some(last)) => Span { end: last.span.end, ..first.span },
            _ => Span::default(),
        }
    }

    /// The file that `path` names when it stands in this line.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.base.join(path)
    }
}

impl PartialEq for Line {
    fn eq(&self, other: &Self) -> bool {
        self.words == other.words
    }
}

impl Eq for Line {}
