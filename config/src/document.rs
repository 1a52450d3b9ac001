//! A configuration as written, but free of any syntax: sections of keywords and their words.
//!
//! A syntax finds the keywords and splits the words. What they mean is decided once, from here on.

pub(crate) use crate::Word;
use crate::keyword::{Keyword, Place};
use crate::source::Span;

/// One section. In a list of them, `defaults` governs the proxies that follow it.
pub(crate) struct Section {
    pub kind: SectionKind,
    /// For `global` and `defaults`, that word itself.
    pub name: Word,
    /// In the order in which they take effect.
    pub directives: Vec<Directive>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SectionKind {
    Global,
    Defaults,
    Frontend,
    Backend,
    Listen,
}

impl SectionKind {
    pub const ALL: [Self; 5] =
        [Self::Global, Self::Defaults, Self::Frontend, Self::Backend, Self::Listen];

    pub fn name(self) -> &'static str {
        self.place().name()
    }

    pub fn place(self) -> Place {
        match self {
            Self::Global => Place::Global,
            Self::Defaults => Place::Defaults,
            Self::Frontend => Place::Frontend,
            Self::Backend => Place::Backend,
            Self::Listen => Place::Listen,
        }
    }
}

/// One use of a keyword.
pub(crate) struct Directive {
    pub keyword: &'static Keyword,
    /// Where the keyword stands.
    pub span: Span,
    /// A flag that is switched off.
    pub negated: bool,
    pub words: Vec<Word>,
    /// The options of a `bind`, `server` or `default-server`.
    pub options: Vec<Directive>,
}

impl Directive {
    pub fn new(keyword: &'static Keyword, span: Span, words: Vec<Word>) -> Self {
        Self { keyword, span, negated: false, words, options: Vec::new() }
    }
}
