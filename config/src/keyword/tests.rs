//! Holds the declarations to what they say.

use super::*;
use crate::{Config, System, load_bytes};

/// Loads a small configuration, with `line` added at `place`.
fn load_with(place: Place, line: &str) -> Config {
    let at = |here| if here == place { line } else { "" };
    let (global, defaults) = (at(Place::Global), at(Place::Defaults));
    let proxy = at(Place::Frontend);
    let (bind, server) = (at(Place::Bind), at(Place::Server));
    let (ring, forwarder) = (at(Place::Ring), at(Place::LogForward));
    let (server, logging) = if server.starts_with("log-") { ("", server) } else { (server, "") };
    let resolvers = at(Place::Resolvers);
    let (jwks, mailers) = (at(Place::Jwks), at(Place::Mailers));
    let (cache, acme) = (at(Place::Cache), at(Place::Acme));
    let size = if cache.starts_with("total-max-size") { "" } else { "total-max-size = 4096" };
    let text = format!(
        "[global]\n{global}\n[defaults]\n{defaults}\n[listen.a]\n{proxy}\n\
         [ring.r]\n{ring}\n[ring.r.server.s]\naddress = '127.0.0.1:514'\n{logging}\n\
         [log-forward.f]\n{forwarder}\n\
         [resolvers.r]\n{resolvers}\n\
         [jwks.j]\nurl = 'https://a.test'\n{jwks}\n\
         [mailers.m]\nmailer.a = '127.0.0.1:25'\n{mailers}\n\
         [acme.a]\ndirectory = 'https://localhost/'\n{acme}\n\
         [cache.c]\n{size}\n{cache}\n\
         [listen.a.bind]\naddress = ':80'\n{bind}\n\
         [listen.a.server.s]\naddress = '127.0.0.1:80'\n{server}\n"
    );
    let loaded = load_bytes("test.toml", text.as_bytes(), &System);
    loaded.unwrap_or_else(|report| panic!("{report}")).config
}

#[test]
fn declared_defaults_are_the_model_s_defaults() {
    let plain = load_with(Place::Global, "");
    for keyword in all() {
        let value = match (keyword.value, keyword.default) {
            (Value::Flag, Some(default)) => default.to_owned(),
            (_, Some(default)) => format!("'{default}'"),
            (_, None) => continue,
        };
        let line = format!("{} = {value}", keyword.key());
        assert_eq!(load_with(keyword.places[0], &line), plain, "{line}");
    }
}

#[test]
fn both_ends_of_every_declared_range_load_and_differ() {
    for keyword in all() {
        if let Value::Integer(min, max) | Value::Size(min, max) = keyword.value {
            let load = |n| load_with(keyword.places[0], &format!("{} = {n}", keyword.key()));
            assert_ne!(load(min), load(max), "{}", keyword.name);
        }
    }
}

#[test]
fn no_two_keywords_share_a_key_and_a_place() {
    for keyword in all() {
        for &place in keyword.places {
            let found = find(place, &keyword.key()).unwrap();
            assert!(std::ptr::eq(found, keyword), "{}", keyword.name);
        }
    }
}

#[test]
fn every_keyword_is_in_one_class() {
    let declared = all().flat_map(|keyword| {
        let scopes = keyword.places.iter().filter_map(|&place| absent::Scope::of(place));
        scopes.map(|scope| (scope, keyword.name))
    });
    let mut seen: HashSet<_> = declared.collect();
    for absent in absent::all() {
        assert!(seen.insert((absent.scope, absent.name)), "{}", absent.name);
    }
}

#[test]
fn no_key_is_also_the_start_of_another() {
    for keyword in all() {
        assert!(!is_prefix(&keyword.key()), "{}", keyword.name);
    }
}
