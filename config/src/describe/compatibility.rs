//! The class of each of HAProxy's keywords.

use crate::document::SectionKind;
use crate::keyword::absent::{CLASSES, Class, Scope};
use crate::keyword::{self, Place};
use crate::syntax::cfg::ALIASES;

const SCOPES: [Scope; 6] =
    [Scope::Global, Scope::Proxy, Scope::Peers, Scope::FcgiApp, Scope::Bind, Scope::Server];

/// Every keyword in Markdown: a second-level heading and a table for each class.
pub fn compatibility() -> String {
    let mut text = String::from("\n## Works\n\n| In | Keywords |\n|---|---|\n");
    text += &format!("| section | {} |\n", listing(SectionKind::ALL.map(SectionKind::name)));
    for scope in SCOPES {
        text += &works(scope.name(), |place| Scope::of(place) == Some(scope));
    }
    for other in [
        Place::Acme,
        Place::Cache,
        Place::CrtStore,
        Place::Ring,
        Place::LogForward,
        Place::LogProfile,
        Place::Traces,
        Place::HttpErrors,
        Place::Userlist,
        Place::Resolvers,
        Place::Healthcheck,
        Place::Jwks,
        Place::Mailers,
    ] {
        text += &works(other.name(), |place| place == other);
    }
    for (class, groups) in CLASSES {
        let (title, column) = match class {
            Class::Idle => ("No effect here", "Why"),
            Class::Unsupported => ("Not supported", "The nearest alternative"),
            Class::Removed => ("Removed from HAProxy", "Today's form"),
        };
        text += &format!("\n## {title}\n\n| Keywords | {column} |\n|---|---|\n");
        for group in groups {
            let lists = group.lists.iter().map(|&(scope, _)| {
                let members = group.keywords(class).filter(|absent| absent.scope == scope);
                format!("*{}*: {}", scope.name(), listing(members.map(|absent| absent.name)))
            });
            text += &format!("| {} | {} |\n", lists.collect::<Vec<_>>().join("<br>"), group.advice);
        }
    }
    text
}

fn works(title: &str, is_here: impl Fn(Place) -> bool) -> String {
    let here = keyword::all().filter(|keyword| keyword.places.iter().any(|&place| is_here(place)));
    let mut names: Vec<_> = here.map(|keyword| keyword.name).collect();
    let aliases = ALIASES.iter().filter(|(_, flag)| names.contains(flag)).map(|&(alias, _)| alias);
    names.extend(aliases.collect::<Vec<_>>());
    format!("| {title} | {} |\n", listing(names))
}

fn listing<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names: Vec<_> = names.into_iter().map(|name| format!("`{name}`")).collect();
    names.sort();
    names.join(", ")
}
