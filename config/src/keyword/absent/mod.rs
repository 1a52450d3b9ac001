//! HAProxy's keywords that do nothing here: those that load with a notice, and those refused.

mod idle;
mod removed;
mod unsupported;

use std::collections::HashMap;
use std::sync::LazyLock;

use super::{Place, first_word, spelled};
use crate::Word;
use crate::problem::Invalid;

/// What becomes of a keyword that has no declaration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// It tunes HAProxy's or OpenSSL's internals. It loads, and is named in one notice.
    Idle,
    /// It would change traffic or security, so it is an error.
    Unsupported,
    /// HAProxy 3.4 refuses it too.
    Removed,
}

/// Where in a file a keyword would stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    Section,
    Global,
    Proxy,
    Peers,
    FcgiApp,
    Bind,
    Server,
}

impl Scope {
    pub fn of(place: Place) -> Option<Self> {
        match place {
            Place::Global => Some(Self::Global),
            Place::Defaults | Place::Frontend | Place::Backend | Place::Listen => Some(Self::Proxy),
            Place::Bind => Some(Self::Bind),
            Place::Server => Some(Self::Server),
            Place::Jwks | Place::Mailers => None,
            Place::HttpErrors | Place::Userlist | Place::Resolvers | Place::Healthcheck => None,
            Place::Acme | Place::Cache | Place::CrtStore => None,
            Place::Ring | Place::LogForward | Place::LogProfile | Place::Traces => None,
            Place::Peers => Some(Self::Peers),
            Place::FcgiApp => Some(Self::FcgiApp),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Section => "section",
            Self::Global => "global",
            Self::Proxy => "proxy",
            Self::Peers => "peers",
            Self::FcgiApp => "fcgi-app",
            Self::Bind => "bind",
            Self::Server => "server",
        }
    }
}

/// Keywords that share one piece of advice.
pub(crate) struct Group {
    /// The nearest alternative, today's form, or why there is no effect. In Markdown.
    pub advice: &'static str,
    /// Names with commas between. An idle one ends in ` X` if it takes a value, or in ` ...` if
    /// it takes any number.
    pub lists: &'static [(Scope, &'static str)],
}

/// The groups of each class.
pub(crate) const CLASSES: [(Class, &[Group]); 3] = [
    (Class::Idle, idle::GROUPS),
    (Class::Unsupported, unsupported::GROUPS),
    (Class::Removed, removed::GROUPS),
];

/// One keyword.
pub(crate) struct Absent {
    pub name: &'static str,
    pub scope: Scope,
    pub class: Class,
    /// How many words follow an idle keyword, if that is fixed.
    pub words: Option<usize>,
    pub advice: &'static str,
}

impl Group {
    pub fn keywords(&'static self, class: Class) -> impl Iterator<Item = Absent> {
        self.lists.iter().flat_map(move |&(scope, names)| {
            names.split(',').map(str::trim).map(move |entry| {
                let (name, words) = match entry.rsplit_once(' ') {
                    Some((name, "X")) => (name, Some(1)),
                    Some((name, "...")) => (name, None),
                    _ => (entry, Some(0)),
                };
                Absent { name, scope, class, words, advice: self.advice }
            })
        })
    }
}

impl Absent {
    /// The error for using a keyword that is not idle.
    pub fn refusal(&self) -> Invalid {
        let what = match self.scope {
            Scope::Section => format!("the `{}` section", self.name),
            _ => format!("`{}`", self.name),
        };
        let message = match self.class {
            Class::Removed => format!("{what} was removed from HAProxy"),
            _ => format!("{what} is not supported"),
        };
        Invalid::new(message).help(self.advice)
    }

    /// As TOML would spell it.
    pub fn key(&self) -> String {
        self.name.replace(' ', ".").replace('_', "-")
    }
}

/// Every keyword of every class.
pub(crate) fn all() -> impl Iterator<Item = Absent> {
    CLASSES
        .into_iter()
        .flat_map(|(class, groups)| groups.iter().flat_map(move |g| g.keywords(class)))
}

static BY_FIRST_WORD: LazyLock<HashMap<&str, Vec<Absent>>> = LazyLock::new(|| {
    let mut index = HashMap::<_, Vec<_>>::new();
    all().for_each(|absent| index.entry(first_word(absent.name)).or_default().push(absent));
    index
});

static BY_KEY: LazyLock<HashMap<(Scope, String), Absent>> =
    LazyLock::new(|| all().map(|absent| ((absent.scope, absent.key()), absent)).collect());

/// The keyword with the longest name that `words` start with, and that length.
pub(crate) fn starting(place: Place, words: &[Word]) -> Option<(&'static Absent, usize)> {
    let (scope, first) = (Scope::of(place)?, words.first()?.text.as_str());
    // One server option has an argument in parentheses.
    let stem = first.split_once('(').map_or(first, |(stem, _)| stem);
    let family = BY_FIRST_WORD.get(stem)?.iter().filter(|absent| absent.scope == scope);
    let len = |name| if name == stem { Some(1) } else { spelled(name, words) };
    family.filter_map(|absent| Some((absent, len(absent.name)?))).max_by_key(|&(_, len)| len)
}

/// The keyword that the TOML key `key` would mean in `place`.
pub(crate) fn find(place: Place, key: &str) -> Option<&'static Absent> {
    BY_KEY.get(&(Scope::of(place)?, key.to_owned()))
}

/// Whether some keyword's key in `place` is `key`, a dot and more.
pub(crate) fn is_prefix(place: Place, key: &str) -> bool {
    let continues = |other: &str| other.strip_prefix(key).is_some_and(|rest| rest.starts_with('.'));
    BY_KEY.keys().any(|(scope, other)| Some(*scope) == Scope::of(place) && continues(other))
}

/// The error for a heading of this name, if HAProxy has or had such a section.
pub(crate) fn section(name: &str) -> Option<Invalid> {
    let found = BY_FIRST_WORD.get(name)?.iter().find(|absent| absent.scope == Scope::Section);
    found.map(Absent::refusal)
}
