//! What a keyword's declaration consists of.

use super::Args;
use crate::assemble::Proxy;
use crate::problem::{Problem, alternatives};
use crate::{Bind, Global, Server};

/// One keyword.
pub struct Keyword {
    /// As HAProxy spells it: `timeout connect`. See [`Keyword::key`] for TOML.
    pub name: &'static str,
    pub value: Value,
    /// The value that leaving the keyword out amounts to, if there is one.
    pub default: Option<&'static str>,
    pub places: &'static [Place],
    /// Whether each use adds to the earlier ones. TOML then takes a list.
    pub repeats: bool,
    /// One line, in Markdown.
    pub help: &'static str,
    pub(crate) apply: Apply,
}

type Effect<T> = fn(&mut T, &mut Args<'_, '_>) -> Result<(), Problem>;

/// Reads a keyword's words into the part of the model that it belongs to.
#[derive(Clone, Copy)]
pub(crate) enum Apply {
    Global(Effect<Global>),
    Proxy(Effect<Proxy>),
    Bind(Effect<Bind>),
    Server(Effect<Server>),
}

type Text = &'static str;

impl Keyword {
    pub(super) const fn global(name: Text, value: Value, help: Text, f: Effect<Global>) -> Self {
        Self::new(name, &[Place::Global], value, help, Apply::Global(f))
    }

    pub(super) const fn proxy(
        name: Text,
        places: &'static [Place],
        value: Value,
        help: Text,
        f: Effect<Proxy>,
    ) -> Self {
        Self::new(name, places, value, help, Apply::Proxy(f))
    }

    pub(super) const fn bind(name: Text, value: Value, help: Text, f: Effect<Bind>) -> Self {
        Self::new(name, &[Place::Bind], value, help, Apply::Bind(f))
    }

    pub(super) const fn server(name: Text, value: Value, help: Text, f: Effect<Server>) -> Self {
        Self::new(name, &[Place::Server], value, help, Apply::Server(f))
    }

    const fn new(
        name: Text,
        places: &'static [Place],
        value: Value,
        help: Text,
        apply: Apply,
    ) -> Self {
        Self { name, value, default: None, places, repeats: false, help, apply }
    }

    pub(super) const fn default(self, value: Text) -> Self {
        Self { default: Some(value), ..self }
    }

    pub(super) const fn repeating(self) -> Self {
        Self { repeats: true, ..self }
    }

    /// The dotted TOML key: `timeout.connect`, `default-backend`.
    pub fn key(&self) -> String {
        self.name.replace(' ', ".").replace('_', "-")
    }
}

/// Where a keyword may stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Global,
    Defaults,
    Frontend,
    Backend,
    Listen,
    /// Among the options of a `bind`.
    Bind,
    /// Among the options of a `server` or a `default-server`.
    Server,
}

pub(super) const ANY_PROXY: &[Place] =
    &[Place::Defaults, Place::Frontend, Place::Backend, Place::Listen];
pub(super) const CLIENT_SIDE: &[Place] = &[Place::Defaults, Place::Frontend, Place::Listen];
pub(super) const SERVER_SIDE: &[Place] = &[Place::Defaults, Place::Backend, Place::Listen];

impl Place {
    /// The word that opens it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Global => "global",
            Self::Defaults => "defaults",
            Self::Frontend => "frontend",
            Self::Backend => "backend",
            Self::Listen => "listen",
            Self::Bind => "bind",
            Self::Server => "server",
        }
    }

    pub(super) fn describe(self) -> String {
        match self {
            Self::Global | Self::Defaults => format!("the {} section", self.name()),
            Self::Frontend | Self::Backend | Self::Listen => format!("a {} section", self.name()),
            Self::Bind | Self::Server => format!("a {}", self.name()),
        }
    }
}

/// The kind of value that a keyword takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// On or off, with no words.
    Flag,
    /// A whole number; both bounds are included.
    Integer(i64, i64),
    /// Bytes, with an optional unit; both bounds are included.
    Size(i64, i64),
    /// A time; a bare number is milliseconds.
    Time,
    /// A time; a bare number is seconds.
    Seconds,
    /// Permission bits in octal.
    FileMode,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// One word, taken as it stands, of this form.
    Text(&'static str),
    /// A line of words of this form.
    Words(&'static str),
    /// On, off, or on with a line of words of this form.
    FlagOrWords(&'static str),
    /// An address and bind options.
    Bind,
    /// A name, an address and server options.
    Server,
    /// Server options alone.
    ServerOptions,
}

/// A count, where 0 often stands for no limit.
pub(super) const COUNT: Value = Value::Integer(0, i32::MAX as i64);

impl Value {
    /// A phrase in Markdown that completes "it takes ...".
    pub fn describe(self) -> String {
        match self {
            Self::Flag => "`true` or `false`".into(),
            Self::Integer(min, max) => format!("a number from {min} to {max}"),
            Self::Size(min, max) => format!("a size from {min} to {max}"),
            Self::Time => "a time".into(),
            Self::Seconds => "a time (seconds if bare)".into(),
            Self::FileMode => "an octal mode".into(),
            Self::Choice(names) => alternatives(names.iter().copied()),
            Self::Text(form) | Self::Words(form) => format!("`{form}`"),
            Self::FlagOrWords(form) => format!("`true`, `false` or `{form}`"),
            Self::Bind => "`ADDRESS`, or a table of `address` and bind options".into(),
            Self::Server => {
                "`server.NAME = ADDRESS`, or a table of `address` and server options".into()
            }
            Self::ServerOptions => "a table of server options".into(),
        }
    }
}

/// The names in a table of choices, for [`Value::Choice`].
pub(super) const fn names<T, const N: usize>(choices: &[(Text, T); N]) -> [Text; N] {
    let mut names = [""; N];
    let mut index = 0;
    while index < N {
        names[index] = choices[index].0;
        index += 1;
    }
    names
}
