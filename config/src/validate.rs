//! The checks that need more than one section.

use std::collections::HashMap;

use crate::assemble::Origins;
use crate::problem::{Invalid, Problems};
use crate::source::Span;
use crate::{Address, Config, Mode};

/// Resolves each `default-backend`, and checks that the two modes go together.
pub(crate) fn link_backends(
    config: &mut Config,
    origins: &Origins,
    names: &HashMap<String, usize>,
    problems: &mut Problems,
) {
    for (frontend, origin) in config.frontends.iter_mut().zip(&origins.frontends) {
        let Some(word) = &origin.default_backend else { continue };
        let name = &word.text;
        let Some(&index) = names.get(name) else {
            problems.error_with(|| {
                Invalid::new(format!("there is no backend named `{name}`"))
                    .help(format!("add a `[backend.{name}]` section"))
                    .suggest(name, config.backends.iter().map(|backend| backend.name.as_str()))
                    .at(word.span)
            });
            continue;
        };
        frontend.default_backend = Some(index);
        let backend = &config.backends[index];
        if frontend.mode == Mode::Http && backend.mode == Mode::Tcp {
            let message = format!(
                "frontend `{}` is in http mode, but backend `{name}` is in tcp mode",
                frontend.name
            );
            let help = format!("set `mode` to `http` in the backend, at {}", backend.location);
            problems.error(Invalid::new(message).help(help).at(word.span));
        }
    }
}

/// Checks a linked configuration as a whole.
pub(crate) fn check(config: &Config, origins: &Origins, problems: &mut Problems) {
    frontends_have_binds(config, origins, problems);
    addresses_are_bound_once(config, origins, problems);
    // What is missing may only have been misspelled, and that has its own error.
    if problems.errors.is_empty() {
        frontends_have_backends(config, origins, problems);
        timeouts_are_set(config, origins, problems);
    }
}

fn frontends_have_binds(config: &Config, origins: &Origins, problems: &mut Problems) {
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        if frontend.binds.is_empty() && !frontend.disabled {
            let invalid = Invalid::new(format!("frontend `{}` has no `bind`", frontend.name));
            problems
                .error(invalid.help("say where it listens: `bind = \":8080\"`").at(origin.name));
        }
    }
}

fn frontends_have_backends(config: &Config, origins: &Origins, problems: &mut Problems) {
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        if frontend.default_backend.is_none() && !frontend.disabled {
            let message = format!("frontend `{}` has no `default-backend`", frontend.name);
            problems.warn(Invalid::new(message).help("no client will be served").at(origin.name));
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
                let is_tcp = matches!(address, Address::Inet(_));
                let is_any_port = matches!(address, Address::Inet(inet) if inet.port() == 0);
                let key = (address, &bind.socket.namespace, &bind.interface);
                let (owner, location) = bound.insert(key, (&frontend.name, &bind.location))?;
                let can_share = is_tcp && !config.global.noreuseport;
                let is_meant = is_any_port || (can_share && *owner == frontend.name);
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
fn timeouts_are_set(config: &Config, origins: &Origins, problems: &mut Problems) {
    let frontends = config.frontends.iter().zip(&origins.frontends);
    let lacking = frontends.filter(|(f, _)| !f.disabled && f.timeouts.client.is_none());
    warn_of_timeout("client", "30s", lacking.map(|(f, origin)| (&f.name, origin.name)), problems);

    let backends = || {
        let all = config.backends.iter().zip(origins.backends.iter().copied());
        all.filter(|(backend, _)| !backend.disabled && !backend.servers.is_empty())
    };
    let lacking = backends().filter(|(backend, _)| backend.timeouts.connect.is_none());
    warn_of_timeout("connect", "5s", lacking.map(|(b, span)| (&b.name, span)), problems);
    let lacking = backends().filter(|(backend, _)| backend.timeouts.server.is_none());
    warn_of_timeout("server", "30s", lacking.map(|(b, span)| (&b.name, span)), problems);
}

fn warn_of_timeout<'a>(
    timeout: &str,
    example: &str,
    mut lacking: impl Iterator<Item = (&'a String, Span)>,
    problems: &mut Problems,
) {
    let Some((name, span)) = lacking.next() else { return };
    let subject = match lacking.count() {
        0 => format!("`{name}` has"),
        others => format!("`{name}` and {others} more have"),
    };
    let message = format!("{subject} no `timeout.{timeout}`, so a silent peer is kept for ever");
    let help = format!("set `timeout.{timeout} = \"{example}\"`, here or in `[defaults]`");
    problems.warn(Invalid::new(message).help(help).at(span));
}
