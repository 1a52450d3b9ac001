//! Every keyword, declared once: its name, value, default, places, help and effect.
//!
//! To add one, add an entry to the table in the file for its subject, and take it out of the lists
//! in `absent`. The readers, their suggestions, the reference and the schema work from these tables.

pub(crate) mod absent;
mod acme;
mod args;
mod balancing;
mod bind;
mod cache;
mod checks;
mod compression;
mod continuity;
mod cpu;
mod declaration;
mod discovery;
mod error_pages;
mod fcgi;
mod h2;
mod http;
mod http_client;
mod log_routing;
mod logging;
mod lua;
mod mail;
mod messages;
mod otel;
mod outgoing;
mod peers;
mod persistence;
mod preamble;
mod process;
mod proxy;
mod quic;
mod resolvers;
mod rules;
mod server;
mod stats;
mod surroundings;
mod tables;
mod tcp;
mod timeouts;
mod tls;
mod tokens;
mod traffic;
mod tune;
mod udp;
mod userlist;

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

pub(crate) use args::{Args, Context};
pub(crate) use checks::{CheckDraft, admit, link as link_checks};
pub use continuity::parse_guid;
pub(crate) use declaration::Apply;
pub use declaration::{Keyword, Place, Value};
pub(crate) use peers::PeersDraft;
pub(crate) use resolvers::add_system as add_system_nameservers;
pub(crate) use server::validate as validate_server;
pub use tls::TlsDefaults;
pub(crate) use tls::store::StoreDraft;
pub(crate) use userlist::UserlistDraft;

use crate::document::SectionKind;
use crate::problem::{Invalid, alternatives, closest};
use crate::value::token;
use crate::{Syntax, Word};

/// Keywords that are documented together.
pub struct Subject {
    pub title: &'static str,
    pub keywords: &'static [Keyword],
}

/// All keywords, in the order of the reference.
pub static SUBJECTS: &[Subject] = &[
    Subject { title: "Process", keywords: process::KEYWORDS },
    Subject { title: "Reloads and lasting state", keywords: continuity::KEYWORDS },
    Subject { title: "Paths and variables", keywords: surroundings::KEYWORDS },
    Subject { title: "CPU placement", keywords: cpu::KEYWORDS },
    Subject { title: "Tuning", keywords: tune::KEYWORDS },
    Subject { title: "Proxies", keywords: proxy::KEYWORDS },
    Subject { title: "Balancing and retries", keywords: balancing::KEYWORDS },
    Subject { title: "Persistence", keywords: persistence::KEYWORDS },
    Subject { title: "Sources and pools", keywords: outgoing::KEYWORDS },
    Subject { title: "Discovery", keywords: discovery::KEYWORDS },
    Subject { title: "Resolvers", keywords: resolvers::KEYWORDS },
    Subject { title: "The HTTP client", keywords: http_client::KEYWORDS },
    Subject { title: "Timeouts", keywords: timeouts::KEYWORDS },
    Subject { title: "Rules and captures", keywords: rules::KEYWORDS },
    Subject { title: "Stick tables", keywords: tables::KEYWORDS },
    Subject { title: "Peers", keywords: peers::KEYWORDS },
    Subject { title: "HTTP messages", keywords: messages::KEYWORDS },
    Subject { title: "Caches", keywords: cache::KEYWORDS },
    Subject { title: "Compression and filters", keywords: compression::KEYWORDS },
    Subject { title: "Error pages", keywords: error_pages::KEYWORDS },
    Subject { title: "User lists", keywords: userlist::KEYWORDS },
    Subject { title: "Tokens", keywords: tokens::KEYWORDS },
    Subject { title: "Logs", keywords: logging::KEYWORDS },
    Subject { title: "Log steps and profiles", keywords: log_routing::PROFILES },
    Subject { title: "Rings and log servers", keywords: log_routing::RINGS },
    Subject { title: "Log forwarding", keywords: log_routing::FORWARDERS },
    Subject { title: "Traces", keywords: log_routing::TRACES },
    Subject { title: "OpenTelemetry", keywords: otel::KEYWORDS },
    Subject { title: "Mail alerts", keywords: mail::KEYWORDS },
    Subject { title: "Lua", keywords: lua::KEYWORDS },
    Subject { title: "Statistics", keywords: stats::KEYWORDS },
    Subject { title: "HTTP connections", keywords: http::KEYWORDS },
    Subject { title: "HTTP/2", keywords: h2::KEYWORDS },
    Subject { title: "QUIC and HTTP/3", keywords: quic::KEYWORDS },
    Subject { title: "QUIC from clients", keywords: quic::CLIENTS },
    Subject { title: "QUIC to servers", keywords: quic::SERVERS },
    Subject { title: "Older names for QUIC's tuning", keywords: quic::OLD_NAMES },
    Subject { title: "UDP", keywords: udp::KEYWORDS },
    Subject { title: "FastCGI", keywords: fcgi::KEYWORDS },
    Subject { title: "TCP connections", keywords: tcp::KEYWORDS },
    Subject { title: "Splicing", keywords: traffic::SPLICING },
    Subject { title: "Rates", keywords: traffic::RATES },
    Subject { title: "Self-observation", keywords: traffic::OBSERVATION },
    Subject { title: "Checks", keywords: checks::KEYWORDS },
    Subject { title: "Bind options", keywords: bind::KEYWORDS },
    Subject { title: "Server options", keywords: server::KEYWORDS },
    Subject { title: "Health of servers", keywords: checks::server::KEYWORDS },
    Subject { title: "PROXY protocol and SOCKS4", keywords: preamble::KEYWORDS },
    Subject { title: "TLS defaults and tuning", keywords: tls::global::KEYWORDS },
    Subject { title: "Certificate stores and OCSP", keywords: tls::store::KEYWORDS },
    Subject { title: "TLS on binds", keywords: tls::bind::KEYWORDS },
    Subject { title: "ACME", keywords: acme::KEYWORDS },
    Subject { title: "TLS to servers", keywords: tls::server::KEYWORDS },
];

/// One key, or one name, can mean different things in different places.
#[derive(Default)]
struct Index {
    by_key: HashMap<String, Vec<&'static Keyword>>,
    by_first_word: HashMap<&'static str, Vec<&'static Keyword>>,
    /// What comes before a dot in any key: `tune` and `tune.http`.
    prefixes: HashSet<String>,
}

static INDEX: LazyLock<Index> = LazyLock::new(|| {
    let mut index = Index::default();
    for keyword in all() {
        let key = keyword.key();
        index.prefixes.extend(key.match_indices('.').map(|(dot, _)| key[..dot].to_owned()));
        index.by_key.entry(key).or_default().push(keyword);
        index.by_first_word.entry(first_word(keyword.name)).or_default().push(keyword);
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

/// The keywords of any place whose names `words` start with, each with its name's length.
pub(crate) fn starting(words: &[Word]) -> impl Iterator<Item = (&'static Keyword, usize)> {
    let family = words.first().and_then(|first| INDEX.by_first_word.get(first.text.as_str()));
    family
        .into_iter()
        .flatten()
        .filter_map(|&keyword| Some((keyword, spelled(keyword.name, words)?)))
}

/// How many of `words` were likely meant as a keyword's name.
pub(crate) fn name_len(words: &[Word]) -> usize {
    let family = words.first().and_then(|first| INDEX.by_first_word.get(first.text.as_str()));
    let lens = family.into_iter().flatten().map(|keyword| {
        let parts = keyword.name.split(' ');
        let same = parts.clone().zip(words).take_while(|(part, word)| *part == word.text).count();
        parts.count().min(same + 1)
    });
    lens.max().unwrap_or(1).min(words.len())
}

fn first_word(name: &str) -> &str {
    name.split(' ').next().unwrap_or(name)
}

/// The number of words in `name`, if `words` start with them.
fn spelled(name: &str, words: &[Word]) -> Option<usize> {
    name.split(' ').try_fold(0, |len, part| (words.get(len)?.text == part).then_some(len + 1))
}

/// Says why `name` is no keyword of `place`, and what was likely meant.
pub(crate) fn unknown(place: Place, name: &str, syntax: Syntax) -> Invalid {
    let joint = if syntax == Syntax::Toml { '.' } else { ' ' };
    let here = all().filter(|keyword| keyword.places.contains(&place));
    let here: Vec<_> = here.map(|keyword| keyword.spelling(syntax)).collect();
    let here = || here.iter().map(String::as_str);
    let invalid = Invalid::new(format!("unknown keyword `{name}` in {}", place.describe()));
    if let Some(whole) = here().find(|other| other.rsplit(joint).next() == Some(name)) {
        return invalid.help(format!("did you mean `{whole}`?"));
    }
    let elsewhere = all().filter(|keyword| keyword.spelling(syntax) == name);
    let places: Vec<_> = elsewhere.flat_map(|k| k.places).map(|place| place.name()).collect();
    if !places.is_empty() {
        return Invalid::new(format!("`{name}` is not allowed in {}", place.describe()))
            .help(format!("it belongs in {}", alternatives(places)));
    }
    if let Some(example) = here().find(|other| other.starts_with(&format!("{name}{joint}"))) {
        let how = if syntax == Syntax::Toml { " after a dot" } else { "" };
        return Invalid::new(format!("`{name}` is only the start of a keyword"))
            .help(format!("continue it{how}, as in `{example}`"));
    }
    let prefixes = here().flat_map(|key| key.match_indices(joint).map(|(end, _)| &key[..end]));
    let others = match (syntax, place) {
        (Syntax::Toml, Place::Bind | Place::Server) => vec!["address"],
        (Syntax::Toml, _) | (_, Place::Bind | Place::Server) => Vec::new(),
        (Syntax::Cfg, _) => SectionKind::ALL.map(SectionKind::name).into(),
    };
    match closest(name, here().chain(prefixes).chain(others).filter(|&other| other != name)) {
        Some(likely) => invalid.help(format!("did you mean `{likely}`?")),
        None => invalid.help("docs/configuration.md lists the keywords"),
    }
}

#[cfg(test)]
mod tests;
