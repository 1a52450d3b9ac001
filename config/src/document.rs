//! A configuration as written, but free of any syntax: sections of keywords and their words.
//!
//! A syntax finds the keywords and splits the words. What they mean is decided once, from here on.

pub(crate) use crate::Word;
use crate::keyword::{Keyword, Place};
use crate::source::Span;

/// All that the files of one load say.
#[derive(Default)]
pub(crate) struct Document {
    /// A `defaults` section governs the proxies that follow it, up to the next one.
    pub sections: Vec<Section>,
    /// The keywords that were left out because they have no effect here, each once.
    pub idle: Vec<&'static str>,
    /// What the files asked to have printed.
    pub notices: Vec<String>,
    /// Whether a variable or a condition had a say in it.
    pub is_computed: bool,
    /// How many bytes variables have added to its lines.
    pub expanded_bytes: usize,
}

impl Document {
    pub fn note_idle(&mut self, name: &'static str) {
        if !self.idle.contains(&name) {
            self.idle.push(name);
        }
    }
}

pub(crate) struct Section {
    pub kind: SectionKind,
    /// Empty for `global` and an anonymous `defaults`; its span is then that of the heading.
    pub name: Word,
    /// The `defaults` section to start from, in place of the latest.
    pub from: Option<Word>,
    /// In the order in which they take effect.
    pub directives: Vec<Directive>,
}

impl Section {
    pub fn new(kind: SectionKind, name: Word) -> Self {
        Self { kind, name, from: None, directives: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SectionKind {
    Global,
    Defaults,
    Frontend,
    Backend,
    Listen,
    Peers,
    Ring,
    LogForward,
    LogProfile,
    Traces,
    FcgiApp,
    HttpErrors,
    Cache,
    CrtStore,
    Userlist,
    Resolvers,
    Healthcheck,
    Jwks,
    Mailers,
    Acme,
}

impl SectionKind {
    pub const ALL: [Self; 20] = [
        Self::Global,
        Self::Defaults,
        Self::Frontend,
        Self::Backend,
        Self::Listen,
        Self::Peers,
        Self::Ring,
        Self::LogForward,
        Self::LogProfile,
        Self::Traces,
        Self::FcgiApp,
        Self::HttpErrors,
        Self::Cache,
        Self::CrtStore,
        Self::Userlist,
        Self::Resolvers,
        Self::Healthcheck,
        Self::Jwks,
        Self::Mailers,
        Self::Acme,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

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
            Self::Peers => Place::Peers,
            Self::Ring => Place::Ring,
            Self::LogForward => Place::LogForward,
            Self::LogProfile => Place::LogProfile,
            Self::Traces => Place::Traces,
            Self::FcgiApp => Place::FcgiApp,
            Self::HttpErrors => Place::HttpErrors,
            Self::Acme => Place::Acme,
            Self::Cache => Place::Cache,
            Self::CrtStore => Place::CrtStore,
            Self::Userlist => Place::Userlist,
            Self::Resolvers => Place::Resolvers,
            Self::Healthcheck => Place::Healthcheck,
            Self::Jwks => Place::Jwks,
            Self::Mailers => Place::Mailers,
        }
    }

    pub fn is_proxy(self) -> bool {
        matches!(self, Self::Frontend | Self::Backend | Self::Listen)
    }

    /// Whether it never has a name, so that several of its kind add up to one.
    pub fn is_nameless(self) -> bool {
        matches!(self, Self::Global | Self::Traces)
    }

    /// Whether it may have a name or none.
    pub fn may_be_anonymous(self) -> bool {
        matches!(self, Self::Defaults | Self::CrtStore)
    }

    /// Whether it may name the `defaults` section that it starts from.
    pub fn inherits(self) -> bool {
        self.is_proxy() || self == Self::Defaults
    }
}

/// One use of a keyword.
#[derive(Clone)]
pub(crate) struct Directive {
    pub keyword: &'static Keyword,
    /// Where the keyword stands.
    pub span: Span,
    pub switch: Switch,
    pub words: Vec<Word>,
    /// The options of a `bind`, `server` or `default-server`.
    pub options: Vec<Directive>,
}

/// What a flag is set to. Other keywords are always on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Switch {
    On,
    Off,
    /// As if no `defaults` section had set it.
    Default,
}

impl Directive {
    pub fn new(keyword: &'static Keyword, span: Span, words: Vec<Word>) -> Self {
        Self { keyword, span, switch: Switch::On, words, options: Vec::new() }
    }
}
