//! The checks that need more than one section.

pub(crate) mod carriage;
mod reverse;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::assemble::Origins;
use crate::document::SectionKind;
use crate::keyword::Context;
use crate::problem::{Invalid, Problems};
use crate::source::Span;
use crate::{Address, Carriage, Config, ErrorPage, Frontend, Mode, Protocol, Syntax, Word};

/// Resolves each `default-backend`, and checks that the two modes go together.
pub(crate) fn link_backends(config: &mut Config, origins: &Origins, context: &mut Context<'_>) {
    let Context { sources, problems, .. } = context;
    for (frontend, origin) in config.frontends.iter_mut().zip(&origins.frontends) {
        let Some(word) = &origin.default_backend else { continue };
        let name = &word.text;
        let Some(&index) = config.backend_names.get(name) else {
            problems.error_with(|| {
                let heading = match sources.syntax(word.span) {
                    Syntax::Toml => format!("[backend.{name}]"),
                    Syntax::Cfg => format!("backend {name}"),
                };
                Invalid::new(format!("there is no backend named `{name}`"))
                    .help(format!("add a `{heading}` section"))
                    .suggest(name, config.backends.iter().map(|backend| backend.name.as_str()))
                    .at(word.span)
            });
            continue;
        };
        let frontend = Arc::make_mut(frontend);
        (frontend.default_backend, frontend.default_backend_name) =
            (Some(index), Some(name.clone()));
        let backend = &config.backends[index];
        if backend.is_spop && !frontend.is_spop {
            problems.error(
                Invalid::new(format!("`{name}` has `mode spop`, so only `filter spoe` can use it"))
                    .at(word.span),
            );
        } else if !frontend.mode.feeds(backend.mode) {
            let (own, other) = (frontend.mode.name(), backend.mode.name());
            let message = format!(
                "frontend `{}` is in {own} mode, but backend `{name}` is in {other} mode",
                frontend.name
            );
            let help = format!("set `mode` to `{own}` in the backend, at {}", backend.location);
            problems.error(Invalid::new(message).help(help).at(word.span));
        }
    }
}

/// Checks a linked configuration as a whole.
pub(crate) fn check(config: &Config, origins: &Origins, context: &mut Context<'_>) {
    frontends_have_binds(config, origins, context);
    addresses_are_bound_once(config, origins, context.problems);
    imported_pages_exist(config, context.problems);
    carriage::check(config, origins, context.problems);
    reverse::check(config, origins, context.problems);
    protocols_suit_modes(config, origins, context.problems);
    guids_are_unique(config, context.problems);
    // What is missing may only have been misspelled, and that has its own error.
    if context.problems.errors.is_empty() {
        frontends_have_backends(config, origins, context);
        timeouts_are_set(config, origins, context);
    }
}

/// HAProxy only warns of this, so its files load. A `listen` section may serve as a backend.
fn frontends_have_binds(config: &Config, origins: &Origins, context: &mut Context<'_>) {
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        if frontend.binds.is_empty() && !frontend.disabled && frontend.forwarding.is_none() {
            let invalid = Invalid::new(format!("frontend `{}` has no `bind`", frontend.name));
            let syntax = context.sources.syntax(origin.name);
            let example = if syntax == Syntax::Toml { "bind = \":8080\"" } else { "bind :8080" };
            let problem =
                invalid.help(format!("say where it listens: `{example}`")).at(origin.name);
            match (syntax, origin.kind) {
                (Syntax::Toml, SectionKind::Frontend) => context.problems.error(problem),
                _ => context.problems.warn(problem),
            }
        }
    }
}

fn frontends_have_backends(config: &Config, origins: &Origins, context: &mut Context<'_>) {
    let can_answer = |frontend: &Frontend| {
        frontend.default_backend.is_some()
            || frontend.forwarding.is_some()
            || frontend.monitor_uri.is_some()
            || frontend.http.stats.is_some()
            || frontend.default_rules.is_some()
            || !frontend.rules.is_empty()
    };
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        if !can_answer(frontend) && !frontend.disabled {
            let is_toml = context.sources.syntax(origin.name) == Syntax::Toml;
            let keyword = if is_toml { "default-backend" } else { "default_backend" };
            let invalid = Invalid::new(format!("frontend `{}` has no `{keyword}`", frontend.name));
            context.problems.warn(invalid.help("no client will be served").at(origin.name));
        }
    }
}

fn protocols_suit_modes(config: &Config, origins: &Origins, problems: &mut Problems) {
    let mut check = |protocol, mode, what: &str, span| {
        let (name, needed) = match (protocol, mode) {
            (Some(Protocol::Http1), Mode::Tcp | Mode::Log) => ("h1", "http"),
            (Some(Protocol::Http2), Mode::Tcp | Mode::Log) => ("h2", "http"),
            (Some(Protocol::Fcgi), Mode::Tcp | Mode::Log) => ("fcgi", "http"),
            (Some(Protocol::Bytes), Mode::Http) => ("none", "tcp"),
            _ => return,
        };
        let invalid = Invalid::new(format!("the protocol `{name}` of {what} needs {needed} mode"));
        problems
            .error(invalid.help(format!("set `mode` to `{needed}`, or remove `proto`")).at(span));
    };
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        for (bind, &span) in frontend.binds.iter().zip(&origin.binds) {
            check(bind.mux.protocol, frontend.mode, "this bind", span);
        }
    }
    for (backend, &span) in config.backends.iter().zip(&origins.backends) {
        if let Some(server) =
            backend.servers.iter().filter(|server| !server.address.is_reverse()).find(|server| {
                server
                    .mux
                    .protocol
                    .is_some_and(|own| (own == Protocol::Bytes) == (backend.mode == Mode::Http))
            })
        {
            check(server.mux.protocol, backend.mode, &format!("server `{}`", server.name), span);
        }
    }
}

fn imported_pages_exist(config: &Config, problems: &mut Problems) {
    let names: HashSet<_> = config.http_errors.iter().map(|pages| pages.name.as_str()).collect();
    let frontends = config.frontends.iter().map(|frontend| &frontend.http);
    let options = frontends.chain(config.backends.iter().map(|backend| &backend.http));
    // A line of a `defaults` section comes up once for each of its proxies.
    let mut reported = HashSet::new();
    for page in options.flat_map(|options| options.error_pages.iter()) {
        if let ErrorPage::Import { section, .. } = page
            && !names.contains(section.text.as_str())
            && reported.insert(section.span)
        {
            problems.error_with(|| {
                Invalid::new(format!("there is no `http-errors` section named `{}`", section.text))
                    .suggest(&section.text, config.http_errors.iter().map(|e| e.name.as_str()))
                    .at(section.span)
            });
        }
    }
}

fn guids_are_unique(config: &Config, problems: &mut Problems) {
    let own = |guid: &Option<Box<Word>>| guid.as_ref().map(|word| (word.text.clone(), word.span));
    let frontends = config.frontends.iter().flat_map(|frontend| {
        let binds =
            frontend.binds.iter().filter_map(|bind| Some((bind, bind.guid_prefix.as_ref()?)));
        let listeners = binds.flat_map(|(bind, prefix)| {
            (0..bind.addresses.len()).filter_map(|index| Some((bind.guid(index)?, prefix.span)))
        });
        own(&frontend.guid).into_iter().chain(listeners)
    });
    let backends = config.backends.iter().flat_map(|backend| {
        let servers = backend.servers.iter().filter_map(|server| own(&server.guid));
        own(&backend.guid).into_iter().chain(servers)
    });
    let mut seen = HashMap::new();
    // The halves of a `listen` section share theirs.
    for (guid, span) in frontends.chain(backends) {
        if seen.insert(guid.clone(), span).is_some_and(|earlier| earlier != span) {
            problems.error(Invalid::new(format!("the guid `{guid}` is already in use")).at(span));
        }
    }
}

/// One frontend may repeat a TCP address, to give each socket its own threads. Between frontends
/// the kernel would share the connections out at random, which is legal but rarely meant.
fn addresses_are_bound_once(config: &Config, origins: &Origins, problems: &mut Problems) {
    let mut bound = HashMap::new();
    let frontends = config.frontends.iter().zip(&origins.frontends);
    for (frontend, origin) in frontends.filter(|(frontend, _)| !frontend.disabled) {
        for (bind, &span) in frontend.binds.iter().zip(&origin.binds) {
            let clash = bind.addresses.iter().find_map(|address| {
                let is_stream = bind.carriage == Carriage::Stream;
                let is_tcp = is_stream && matches!(address, Address::Inet(_));
                let is_any_port = matches!(address, Address::Inet(inet) if inet.port() == 0);
                let key = (is_stream, address, &bind.socket.namespace, &bind.interface);
                let (owner, location) = bound.insert(key, (&frontend.name, &bind.location))?;
                // Each `bind` of an inherited socket accepts from a copy of its own.
                let is_inherited = is_stream && matches!(address, Address::Fd(_));
                let can_share = is_inherited || (is_tcp && !config.global.noreuseport);
                let is_meant =
                    is_any_port || address.is_reverse() || (can_share && *owner == frontend.name);
                let message = format!("frontend `{owner}` already binds {address}, at {location}");
                (!is_meant).then(|| (can_share, Invalid::new(message)))
            });
            match clash {
                Some((true, invalid)) => {
                    problems.warn(invalid.help("each will get some of the connections").at(span));
                }
                Some((false, invalid)) => problems.error(invalid.at(span)),
                None => {}
            }
        }
    }
}

/// One warning for each missing timeout, however many proxies lack it.
fn timeouts_are_set(config: &Config, origins: &Origins, context: &mut Context<'_>) {
    let frontends = config.frontends.iter().zip(&origins.frontends);
    let frontends = frontends.filter(|(f, _)| matches!(f.mode, Mode::Tcp | Mode::Http));
    let lacking = frontends.filter(|(f, _)| !f.disabled && f.timeouts.client.is_none());
    warn_of_timeout("client", "30s", lacking.map(|(f, origin)| (&f.name, origin.name)), context);

    let backends = || {
        let all = config.backends.iter().zip(origins.backends.iter().copied());
        let all = all.filter(|(backend, _)| matches!(backend.mode, Mode::Tcp | Mode::Http));
        all.filter(|(backend, _)| !backend.disabled && !backend.servers.is_empty())
    };
    let lacking = backends().filter(|(backend, _)| backend.timeouts.connect.is_none());
    warn_of_timeout("connect", "5s", lacking.map(|(b, span)| (&b.name, span)), context);
    let lacking = backends().filter(|(backend, _)| backend.timeouts.server.is_none());
    warn_of_timeout("server", "30s", lacking.map(|(b, span)| (&b.name, span)), context);
}

fn warn_of_timeout<'a>(
    timeout: &str,
    example: &str,
    mut lacking: impl Iterator<Item = (&'a String, Span)>,
    context: &mut Context<'_>,
) {
    let Some((name, span)) = lacking.next() else { return };
    let subject = match lacking.count() {
        0 => format!("`{name}` has"),
        others => format!("`{name}` and {others} more have"),
    };
    let (keyword, line, defaults) = match context.sources.syntax(span) {
        Syntax::Toml => ("timeout.", format!("{timeout} = \"{example}\""), "[defaults]"),
        Syntax::Cfg => ("timeout ", format!("{timeout} {example}"), "defaults"),
    };
    let message = format!("{subject} no `{keyword}{timeout}`, so a silent peer is kept for ever");
    let help = format!("set `{keyword}{line}`, here or in `{defaults}`");
    context.problems.warn(Invalid::new(message).help(help).at(span));
}
