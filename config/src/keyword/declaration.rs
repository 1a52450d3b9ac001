//! What a keyword's declaration consists of.

use super::{Args, CheckDraft, UserlistDraft};
use crate::assemble::Proxy;
use crate::problem::{Problem, alternatives};
use crate::{Bind, Global, HttpErrors, Resolvers, Server, Syntax};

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
    /// The TOML key, where it does not follow from the name.
    key: Option<&'static str>,
    pub(crate) apply: Apply,
}

type Effect<T> = fn(&mut T, &mut Args<'_, '_>) -> Result<(), Problem>;

/// Reads a keyword's words into the part of the model that it belongs to.
#[derive(Clone, Copy)]
pub(crate) enum Apply {
    Global(Effect<Global>),
    Acme(Effect<crate::Acme>),
    Cache(Effect<crate::Cache>),
    Peers(Effect<super::PeersDraft>),
    LogProfile(Effect<crate::LogProfile>),
    Proxy(Effect<Proxy>),
    Fcgi(Effect<crate::FcgiApp>),
    Bind(Effect<Bind>),
    Server(Effect<Server>),
    HttpErrors(Effect<HttpErrors>),
    Userlist(Effect<UserlistDraft>),
    Resolvers(Effect<Resolvers>),
    Healthcheck(Effect<CheckDraft>),
    Jwks(Effect<crate::Jwks>),
    Mailers(Effect<crate::Mailers>),
    Store(Effect<super::StoreDraft>),
}

type Text = &'static str;

impl Keyword {
    pub(super) const fn global(name: Text, value: Value, help: Text, f: Effect<Global>) -> Self {
        Self::new(name, &[Place::Global], value, help, Apply::Global(f))
    }

    pub(super) const fn acme(name: Text, value: Value, help: Text, f: Effect<crate::Acme>) -> Self {
        Self::new(name, &[Place::Acme], value, help, Apply::Acme(f))
    }

    pub(super) const fn cache(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<crate::Cache>,
    ) -> Self {
        Self::new(name, &[Place::Cache], value, help, Apply::Cache(f))
    }

    pub(super) const fn store(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<super::StoreDraft>,
    ) -> Self {
        Self::new(name, &[Place::CrtStore], value, help, Apply::Store(f))
    }

    pub(super) const fn peers(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<super::PeersDraft>,
    ) -> Self {
        Self::new(name, &[Place::Peers], value, help, Apply::Peers(f))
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

    pub(super) const fn log_profile(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<crate::LogProfile>,
    ) -> Self {
        Self::new(name, &[Place::LogProfile], value, help, Apply::LogProfile(f))
    }

    pub(super) const fn fcgi(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<crate::FcgiApp>,
    ) -> Self {
        Self::new(name, &[Place::FcgiApp], value, help, Apply::Fcgi(f))
    }

    pub(super) const fn bind(name: Text, value: Value, help: Text, f: Effect<Bind>) -> Self {
        Self::new(name, &[Place::Bind], value, help, Apply::Bind(f))
    }

    pub(super) const fn server(name: Text, value: Value, help: Text, f: Effect<Server>) -> Self {
        Self::new(name, &[Place::Server], value, help, Apply::Server(f))
    }

    pub(super) const fn resolvers(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<Resolvers>,
    ) -> Self {
        Self::new(name, &[Place::Resolvers], value, help, Apply::Resolvers(f))
    }

    pub(super) const fn mailers(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<crate::Mailers>,
    ) -> Self {
        Self::new(name, &[Place::Mailers], value, help, Apply::Mailers(f))
    }

    pub(super) const fn jwks(name: Text, value: Value, help: Text, f: Effect<crate::Jwks>) -> Self {
        Self::new(name, &[Place::Jwks], value, help, Apply::Jwks(f))
    }

    pub(super) const fn http_errors(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<HttpErrors>,
    ) -> Self {
        Self::new(name, &[Place::HttpErrors], value, help, Apply::HttpErrors(f))
    }

    pub(super) const fn userlist(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<UserlistDraft>,
    ) -> Self {
        Self::new(name, &[Place::Userlist], value, help, Apply::Userlist(f))
    }

    pub(super) const fn healthcheck(
        name: Text,
        value: Value,
        help: Text,
        f: Effect<CheckDraft>,
    ) -> Self {
        Self::new(name, &[Place::Healthcheck], value, help, Apply::Healthcheck(f))
    }

    const fn new(
        name: Text,
        places: &'static [Place],
        value: Value,
        help: Text,
        apply: Apply,
    ) -> Self {
        Self { name, value, default: None, places, repeats: false, help, key: None, apply }
    }

    pub(super) const fn default(self, value: Text) -> Self {
        Self { default: Some(value), ..self }
    }

    pub(super) const fn repeating(self) -> Self {
        Self { repeats: true, ..self }
    }

    pub(super) const fn placed(self, places: &'static [Place]) -> Self {
        Self { places, ..self }
    }

    pub(super) const fn keyed(self, key: Text) -> Self {
        Self { key: Some(key), ..self }
    }

    /// Its name or its key.
    pub fn spelling(&self, syntax: Syntax) -> String {
        if syntax == Syntax::Toml { self.key() } else { self.name.into() }
    }

    /// The dotted TOML key: `timeout.connect`, `default-backend`.
    pub fn key(&self) -> String {
        self.key.map_or_else(|| self.name.replace(' ', ".").replace('_', "-"), str::to_owned)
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
    Cache,
    CrtStore,
    Peers,
    Ring,
    LogForward,
    LogProfile,
    Traces,
    FcgiApp,
    HttpErrors,
    Userlist,
    Resolvers,
    Healthcheck,
    Jwks,
    Mailers,
    Acme,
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
            Self::Cache => "cache",
            Self::CrtStore => "crt-store",
            Self::Peers => "peers",
            Self::Ring => "ring",
            Self::LogForward => "log-forward",
            Self::LogProfile => "log-profile",
            Self::Traces => "traces",
            Self::FcgiApp => "fcgi-app",
            Self::HttpErrors => "http-errors",
            Self::Userlist => "userlist",
            Self::Resolvers => "resolvers",
            Self::Healthcheck => "healthcheck",
            Self::Jwks => "jwks",
            Self::Mailers => "mailers",
            Self::Acme => "acme",
            Self::Bind => "bind",
            Self::Server => "server",
        }
    }

    pub(super) fn describe(self) -> String {
        match self {
            Self::Cache => "a cache section".into(),
            Self::Peers => "a peers section".into(),
            Self::Ring | Self::LogForward | Self::LogProfile | Self::Traces => {
                format!("a {} section", self.name())
            }
            Self::Global | Self::Defaults => format!("the {} section", self.name()),
            Self::Frontend
            | Self::Backend
            | Self::Listen
            | Self::CrtStore
            | Self::Userlist
            | Self::Resolvers
            | Self::Jwks
            | Self::Mailers
            | Self::Healthcheck => {
                format!("a {} section", self.name())
            }
            Self::HttpErrors | Self::FcgiApp | Self::Acme => format!("an {} section", self.name()),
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
    /// From 0 to 1, or a percentage.
    Share,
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
    /// A name of the first form, and a line of words of the second. TOML makes the name a key.
    NamedWords(&'static str, &'static str),
    /// A name of the first form, and one word of the second. TOML makes the name a key.
    NamedText(&'static str, &'static str),
    /// An address and bind options.
    Bind,
    /// A name, an address and server options.
    Server,
    /// A prefix, a range of numbers, an address and server options.
    ServerTemplate,
    /// Server options alone.
    ServerOptions,
    /// Bind options alone.
    BindOptions,
}

/// A count, where 0 often stands for no limit.
pub(super) const COUNT: Value = Value::Integer(0, i32::MAX as i64);

/// The value of an `id`.
pub(super) const NUMBER: Value = Value::Integer(1, i32::MAX as i64);

impl Value {
    /// Whether it is a line of words that each count, even if empty.
    pub(crate) fn is_line(self) -> bool {
        matches!(self, Self::Words(_) | Self::NamedWords(..) | Self::NamedText(..))
    }

    /// Whether it makes servers, whose names TOML writes as keys.
    pub(crate) fn declares_servers(self) -> bool {
        matches!(self, Self::Server | Self::ServerTemplate)
    }

    /// A phrase in Markdown that completes "it takes ...".
    pub fn describe(self, syntax: Syntax) -> String {
        let is_cfg = syntax == Syntax::Cfg;
        match self {
            Self::Flag if is_cfg => "no value".into(),
            Self::FlagOrWords(form) if is_cfg => format!("`{form}`"),
            Self::NamedWords(name, form) | Self::NamedText(name, form) if is_cfg => {
                format!("`{name} {form}`")
            }
            Self::Bind if is_cfg => "`ADDRESS [OPTION...]`".into(),
            Self::Server if is_cfg => "`NAME ADDRESS [OPTION...]`".into(),
            Self::ServerTemplate if is_cfg => "`PREFIX RANGE ADDRESS [OPTION...]`".into(),
            Self::BindOptions if is_cfg => "bind options".into(),
            Self::BindOptions => "a table of bind options".into(),
            Self::ServerOptions if is_cfg => "server options".into(),
            Self::NamedWords(name, form) | Self::NamedText(name, form) => {
                format!("a table of `{name} = \"{form}\"`")
            }
            Self::Flag => "`true` or `false`".into(),
            Self::Integer(min, max) => format!("a number from {min} to {max}"),
            Self::Size(min, max) => format!("a size from {min} to {max}"),
            Self::Time => "a time".into(),
            Self::Seconds => "a time (seconds if bare)".into(),
            Self::Share => "a share, such as `0.01` or `1%`".into(),
            Self::FileMode => "an octal mode".into(),
            Self::Choice(names) => alternatives(names.iter().copied()),
            Self::Text(form) | Self::Words(form) => format!("`{form}`"),
            Self::FlagOrWords(form) => format!("`true`, `false` or `{form}`"),
            Self::Bind => "`ADDRESS`, or a table of `address` and bind options".into(),
            Self::Server => {
                "`server.NAME = ADDRESS`, or a table of `address` and server options".into()
            }
            Self::ServerTemplate => {
                "`server-template.PREFIX`, a table of `range`, `address` and server options".into()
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
