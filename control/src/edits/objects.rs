//! Making the servers and the backends that commands add.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use ringway_config::{Backend, Config, Environment, Mode, Server, System};
use ringway_rules::Program;

/// The most servers that commands may bring a backend to, and the most backends.
const MAX_OBJECTS: usize = 100_000;

/// The files that this process can see. It looks up no name, for that would block the control core.
pub struct WithoutNames;

impl Environment for WithoutNames {
    fn host(&self, _: &str) -> io::Result<Vec<IpAddr>> {
        Err(io::Error::other("a server that is added at run time needs an IP address"))
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        System.user(name)
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        System.group(name)
    }
}

/// Puts `backend` at `index`. After an error, the program is unsound.
pub fn put_backend(program: &mut Program, index: usize, backend: Backend) -> Result<(), String> {
    match program.set_backend(index, backend, &WithoutNames).errors.into_iter().next() {
        Some(problem) => Err(problem.invalid.message),
        None => Ok(()),
    }
}

/// Adds a server in maintenance, with its checks and its agent paused. `words` are its address and its options.
pub fn add_server(
    config: &Config,
    backend: &mut Backend,
    name: &str,
    words: &[String],
) -> Result<usize, String> {
    let mut server = config.parse_server(backend, name, words, &WithoutNames)?;
    let others = || backend.servers.iter().filter(|other| !other.is_deleted);
    if others().any(|other| other.name == name) {
        return Err("Already exists a server with the same name in backend.".into());
    } else if others().any(|other| other.id == server.id) {
        return Err("Already exists a server with the same ID in backend.".into());
    } else if backend.servers.len() >= MAX_OBJECTS {
        return Err(format!("A backend may have at most {MAX_OBJECTS} servers."));
    } else if server.id == 0 {
        server.id = first_free(others().map(|other| other.id));
    }
    (server.disabled, server.check.is_paused) = (true, server.check.enabled);
    server.agent.iter_mut().map(Arc::make_mut).for_each(|agent| agent.is_paused = true);
    let index =
        backend.servers.iter().position(|other| other.is_deleted).unwrap_or(backend.servers.len());
    backend.servers.splice(index..backend.servers.len().min(index + 1), [server]);
    Ok(index)
}

/// Takes a server out. Those behind it keep their indices, which compiled rules hold.
pub fn delete_server(backend: &mut Backend, index: usize) {
    backend.servers[index] = Server { is_deleted: true, disabled: true, ..Server::default() };
    while backend.servers.pop_if(|last| last.is_deleted).is_some() {}
}

/// An unpublished backend, and its index. `words` are `from DEFAULTS [mode MODE] [guid GUID]`.
pub fn new_backend(
    program: &Program,
    name: &str,
    words: &[String],
) -> Result<(usize, Backend), String> {
    const USAGE: &str = "Usage: add backend <name> from <defproxy> [mode <mode>] [guid <guid>]";
    let config = program.config();
    let ([[from, defaults], options @ ..], []) = words.as_chunks::<2>() else {
        return Err(USAGE.into());
    };
    let template = config.templates.get(defaults).filter(|_| from == "from");
    let template = template
        .ok_or_else(|| format!("Cannot find default proxy '{}'.", defaults.escape_debug()))?;
    let (mut backend, mut has_mode) = (template.backend.clone(), template.has_mode);
    for [option, value] in options {
        match (option.as_str(), value.as_str()) {
            ("mode", "http") => (backend.mode, has_mode) = (Mode::Http, true),
            ("mode", "log") => (backend.mode, has_mode) = (Mode::Log, true),
            ("mode", "tcp") => (backend.mode, backend.is_spop, has_mode) = (Mode::Tcp, false, true),
            ("mode", "udp") => (backend.mode, has_mode) = (Mode::Udp, true),
            ("guid", _) => {
                backend.guid = Some(ringway_config::parse_guid(value).map_err(|e| e.message)?)
            }
            _ => return Err(USAGE.into()),
        }
    }
    backend.name = ringway_config::parse_name(name).map_err(|invalid| invalid.message)?;
    let (index, id) = program.vacancy();
    if !has_mode {
        return Err("Mode is required, since the default proxy does not define it.".into());
    } else if config.find_backend(name).is_some() {
        return Err("Already exists a backend with the same name.".into());
    } else if index >= MAX_OBJECTS {
        return Err(format!("There may be at most {MAX_OBJECTS} backends."));
    }
    Ok((index, Backend { id, unpublished: true, ..backend }))
}

fn first_free(taken: impl Iterator<Item = u32>) -> u32 {
    let taken: std::collections::HashSet<_> = taken.collect();
    (1..).find(|id| !taken.contains(id)).unwrap_or_default()
}
