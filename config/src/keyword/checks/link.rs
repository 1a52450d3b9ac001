//! What of a server's checks depends on other sections: its script, and the server that it tracks.

use std::collections::HashMap;
use std::sync::Arc;

use crate::keyword::{TlsDefaults, validate_server};
use crate::problem::{Invalid, Problem, Problems};
use crate::script::{Action, Kind, Script};
use crate::{Address, Backend, Carriage, Config, Layer, Mode, Protocol, Server};

/// The most servers that can stand between one and the server whose checks it follows.
const MAX_CHAIN: usize = 64;

/// Completes and checks every server of a configuration.
pub(crate) fn link(config: &mut Config, tls: &TlsDefaults, problems: &mut Problems) {
    let rest = config.clone();
    let everyone = std::cell::LazyCell::new(|| {
        let backends = rest.backends.iter();
        let servers = backends.flat_map(|all| all.servers.iter().map(|own| (&*all.name, own)));
        servers.map(|(backend, own)| ((backend, &*own.name), own)).collect::<HashMap<_, _>>()
    });
    let find = |backend: &str, server: &str| everyone.get(&(backend, server)).copied().cloned();
    for (backend, old) in config.backends.iter_mut().zip(&rest.backends) {
        for server in &mut Arc::make_mut(backend).servers {
            problems.check(complete(&rest, old, server, tls));
            match validate_server(server).map_err(|invalid| invalid.at(server.span.0)) {
                // That is what unset variables leave. HAProxy loads it, and its checks fail.
                Err(problem) if server.check.enabled && is_blank(server) => problems.warn(problem),
                outcome => _ = problems.check(outcome),
            }
            if server.check.observe.is_some() && !server.check.enabled {
                let invalid =
                    Invalid::new("`observe` needs `check`, so this server is not observed");
                problems
                    .warn(invalid.help("only a check could bring it up again").at(server.span.0));
            }
            problems.check(follow_chain(&old.name, server, &find));
        }
    }
}

/// The same for a server that is about to be added to `backend`.
pub(crate) fn admit(
    config: &Config,
    backend: &Backend,
    server: &mut Server,
) -> Result<(), Problem> {
    complete(config, backend, server, &config.tls_defaults)?;
    validate_server(server).map_err(|invalid| invalid.at(server.span.0))?;
    if server.check.observe.is_some() && !server.check.enabled {
        return Err(Invalid::new("`observe` needs `check`").at(server.span.0));
    }
    let find = |backend: &str, server: &str| {
        let (backend, server) = config.find_server(backend, server)?;
        Some(config.backends[backend].servers[server].clone())
    };
    follow_chain(&backend.name, server, &find)
}

fn complete(
    config: &Config,
    backend: &Backend,
    server: &mut Server,
    tls: &TlsDefaults,
) -> Result<(), Problem> {
    let (span, unused_tls) = (server.span.0, server.unused_tls.take());
    if backend.mode == Mode::Udp && server.carriage == Carriage::Stream {
        server.carriage = Carriage::Datagrams;
    }
    crate::validate::carriage::check_server(backend.mode, server).map_err(|why| why.at(span))?;
    if let Some(name) =
        server.healthcheck.as_ref().filter(|own| !config.healthchecks.contains_key(&own.text))
    {
        return Err(Invalid::new(format!(
            "there is no `healthcheck` section named `{}`",
            name.text
        ))
        .suggest(&name.text, config.healthchecks.keys().map(String::as_str))
        .at(name.span));
    }
    if server.check.observe == Some(Layer::Responses) && backend.mode != Mode::Http {
        return Err(Invalid::new("`observe layer7` needs http mode")
            .help("write `observe layer4`")
            .at(span));
    }
    let script = config.script_of(backend, server).filter(|_| server.check.enabled);
    let is_one_request = |own: &Arc<Script>| {
        own.kind == Kind::Http
            && own.steps[0].number == 0
            && matches!(own.steps[0].action, Action::Connect(_))
            && own.connects().count() == 1
    };
    if server.check.enabled
        && server.check_address().is_reverse()
        && !script.is_some_and(is_one_request)
    {
        return Err(Invalid::new("a server at `rhttp@` cannot be checked by opening a connection")
            .help("use `option httpchk` with no `connect` rule, which asks on an attached one")
            .at(span));
    }
    let has = |own: &Script, test: fn(&Action) -> bool| own.steps.iter().any(|it| test(&it.action));
    let is_dialogue = |own: &Arc<Script>| {
        own.kind == Kind::Tcp
            && has(own, |action| matches!(action, Action::Send(_)))
            && has(own, |action| matches!(action, Action::Expect(_)))
            && own.connects().all(|connect| !connect.tls)
    };
    if server.check.enabled
        && server.check.uses_udp
        && (!script.is_some_and(is_dialogue) || server.check_tls().is_some())
    {
        return Err(Invalid::new("`check-udp` needs a question and an answer, without TLS")
            .help("use `option tcp-check`, with a `send` and an `expect`")
            .at(span));
    }
    if let Some(script) = script {
        let mut protocols =
            script.connects().map(|own| own.protocol).chain([server.check.protocol]);
        if backend.fcgi_app_name.is_none() && protocols.any(|own| own == Some(Protocol::Fcgi)) {
            return Err(
                Invalid::new("a check in FastCGI needs `use-fcgi-app` in its backend").at(span)
            );
        }
        suit_script(config, server, script).map_err(|invalid| invalid.at(span))?;
        if script.connects().any(|connect| connect.tls) {
            let own = server.tls.take().or(unused_tls).unwrap_or_else(|| tls.server.clone());
            let own = Arc::make_mut(server.tls.insert(own));
            (own.is_scripted, own.span.0) = (true, span);
        }
    }
    Ok(())
}

fn is_blank(server: &Server) -> bool {
    let is_plain = server.agent().is_none() && server.preamble.is_none();
    is_plain
        && matches!(server.check_address(), Address::Inet(own) if own.ip().is_unspecified() && own.port() == 0)
}

fn suit_script(config: &Config, server: &mut Server, script: &Script) -> Result<(), Invalid> {
    match &script.kind {
        Kind::External { .. } if !config.global.checks.allows_programs => {
            return Err(Invalid::new("this server's check would run a program")
                .help("allow that with `external-check` in the `global` section"));
        }
        Kind::External { command, .. } if command.is_empty() => {
            return Err(Invalid::new("this server's check has no `external-check command`"));
        }
        Kind::External { .. } => server.check.does_without = (true, true),
        Kind::Tcp | Kind::Http => {
            server.check.does_without = (
                script.connects().all(|connect| connect.addr.is_some()),
                script.connects().all(|connect| connect.port.is_some()),
            );
        }
        _ => {}
    }
    let has_socks4 = server.preamble.as_ref().is_some_and(|own| own.socks4.is_some());
    let is_inet = matches!(server.check_address(), Address::Inet(_));
    for connect in script.connects() {
        if connect.via_socks4 && !has_socks4 {
            return Err(Invalid::new(
                "this server's check has `via-socks4`, but it has no `socks4`",
            ));
        } else if !is_inet && connect.addr.is_some() && connect.port.is_none() {
            return Err(Invalid::new("this server's check has an `addr` with no `port`"));
        }
    }
    Ok(())
}

/// A chain of `track` must end at a server that has a check or an agent.
fn follow_chain(
    backend: &str,
    server: &Server,
    find: &dyn Fn(&str, &str) -> Option<Server>,
) -> Result<(), Problem> {
    let Some(word) = &server.track else { return Ok(()) };
    let refuse = |message: String| Err(Invalid::new(message).at(word.span));
    if server.check.enabled {
        let invalid = Invalid::new("a server cannot have both `track` and `check`");
        return Err(invalid
            .help("`no-check` undoes the `check` of `default-server`")
            .at(word.span));
    } else if server.check.init_state.is_some() {
        return refuse("a server cannot have both `track` and `init-state`".into());
    }
    let (mut backend, mut server) = (backend.to_owned(), server.clone());
    for _ in 0..MAX_CHAIN {
        let Some((home, name)) = server.tracked(&backend) else { return Ok(()) };
        let unusable = |why| refuse(format!("unable to use {home}/{name} for tracking as {why}."));
        let next = match find(home, name) {
            None => return unusable("there is no such server"),
            Some(next) if next.check.is_detached => return unusable("it is a dynamic server"),
            Some(next) if !next.has_health() => {
                return unusable("it does not have any check nor agent enabled");
            }
            Some(next) => next,
        };
        (backend, server) = (home.to_owned(), next);
    }
    refuse(format!("this chain of `track` is a loop, or has more than {MAX_CHAIN} servers"))
}
