//! Every keyword, declared once: its name, value, default, places, help and effect.
//!
//! To add one, add an entry to the table in the file for its subject. The readers, their
//! suggestions and the reference all work from these tables.

mod args;
mod balancing;
mod bind;
mod cpu;
mod declaration;
mod http;
mod http_check;
mod process;
mod proxy;
mod server;
mod tcp;
mod timeouts;
mod tune;

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

pub(crate) use args::{Args, Context};
pub(crate) use declaration::Apply;
pub use declaration::{Keyword, Place, Value};
pub(crate) use http_check::HttpCheckDraft;

use crate::problem::{Invalid, alternatives, closest};

/// Keywords that are documented together.
pub struct Subject {
    pub title: &'static str,
    pub keywords: &'static [Keyword],
}

/// All keywords, in the order of the reference.
pub static SUBJECTS: [Subject; 11] = [
    Subject { title: "Process", keywords: process::KEYWORDS },
    Subject { title: "CPU placement", keywords: cpu::KEYWORDS },
    Subject { title: "Tuning", keywords: tune::KEYWORDS },
    Subject { title: "Proxies", keywords: proxy::KEYWORDS },
    Subject { title: "Balancing and retries", keywords: balancing::KEYWORDS },
    Subject { title: "Timeouts", keywords: timeouts::KEYWORDS },
    Subject { title: "HTTP connections", keywords: http::KEYWORDS },
    Subject { title: "TCP connections", keywords: tcp::KEYWORDS },
    Subject { title: "HTTP checks", keywords: http_check::KEYWORDS },
    Subject { title: "Bind options", keywords: bind::KEYWORDS },
    Subject { title: "Server options", keywords: server::KEYWORDS },
];

/// The keywords by TOML key. One key can mean different things in different places.
struct Index {
    by_key: HashMap<String, Vec<&'static Keyword>>,
    /// What comes before a dot in any key: `tune` and `tune.http`.
    prefixes: HashSet<String>,
}

static INDEX: LazyLock<Index> = LazyLock::new(|| {
    let mut index = Index { by_key: HashMap::new(), prefixes: HashSet::new() };
    for keyword in all() {
        let key = keyword.key();
        index.prefixes.extend(key.match_indices('.').map(|(dot, _)| key[..dot].to_owned()));
        index.by_key.entry(key).or_default().push(keyword);
    }
    index
});

/// Every keyword.
pub fn all() -> impl Iterator<Item = &'static Keyword> {
    SUBJECTS.iter().flat_map(|subject| subject.keywords)
}

/// The keyword that the TOML key `key` means in `place`.
pub fn find(place: Place, key: &str) -> Option<&'static Keyword> {
    INDEX.by_key.get(key)?.iter().copied().find(|keyword| keyword.places.contains(&place))
}

/// Whether some keyword's key is `key`, a dot and more.
pub(crate) fn is_prefix(key: &str) -> bool {
    INDEX.prefixes.contains(key)
}

/// Says why `key` is no keyword of `place`, and what was likely meant.
pub(crate) fn unknown(place: Place, key: &str) -> Invalid {
    let here: Vec<_> = all().filter(|k| k.places.contains(&place)).map(Keyword::key).collect();
    let here = || here.iter().map(String::as_str);
    let invalid = Invalid::new(format!("unknown keyword `{key}` in {}", place.describe()));
    if let Some(whole) = here().find(|other| other.rsplit('.').next() == Some(key)) {
        return invalid.help(format!("did you mean `{whole}`?"));
    }
    if let Some(keywords) = INDEX.by_key.get(key) {
        let places = keywords.iter().flat_map(|keyword| keyword.places).map(|place| place.name());
        return Invalid::new(format!("`{key}` is not allowed in {}", place.describe()))
            .help(format!("it belongs in {}", alternatives(places)));
    }
    if let Some(example) = here().find(|other| other.starts_with(&format!("{key}."))) {
        return Invalid::new(format!("`{key}` is only the start of a keyword"))
            .help(format!("continue it after a dot, as in `{example}`"));
    }
    let prefixes = here().flat_map(|key| key.match_indices('.').map(|(dot, _)| &key[..dot]));
    let address = matches!(place, Place::Bind | Place::Server).then_some("address");
    match closest(key, here().chain(prefixes).chain(address).filter(|&other| other != key)) {
        Some(likely) => invalid.help(format!("did you mean `{likely}`?")),
        None => invalid.help("docs/configuration.md lists the keywords"),
    }
}

#[cfg(test)]
mod tests;
