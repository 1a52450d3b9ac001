//! Commands that change servers.

use std::rc::Rc;

use ringway_config::AccessLevel::{Admin, User};
use ringway_config::{Address, Server};
use ringway_proxy::Health;

use super::commands::{Answer, Call, Command, Run, find_backend, find_server};
use crate::edits::Editor;
use crate::running::Running;

const SETTINGS: &str = "'set server <srv>' only supports 'addr', 'agent', 'agent-addr', \
                        'agent-port', 'agent-send', 'check-addr', 'check-port', \
                        'fqdn', 'health', 'ssl', 'state' and 'weight'.";

pub const COMMANDS: &[Command] = &[
    Command {
        name: "add server",
        arguments: "<backend>/<server> <address> [<option>...]",
        level: Admin,
        help: "create a server, in maintenance; it takes all that a `server` line does",
        run: Run::Later(|call| Box::pin(add(call))),
    },
    Command {
        name: "del server",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "delete a server that is in maintenance and unused",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([name], editor) = (call.exactly()?, Editor::new(&call.session.running).await);
                let place = find_server(editor.config(), name)?;
                editor.delete_server(place)?;
                call.session.done("Server deleted.")
            })
        }),
    },
    Command {
        name: "disable server",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "put a server in maintenance",
        run: Run::Later(|call| Box::pin(set_to(call, "state", "maint"))),
    },
    Command {
        name: "enable server",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "take a server out of maintenance",
        run: Run::Later(|call| Box::pin(set_to(call, "state", "ready"))),
    },
    Command {
        name: "disable health",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "pause a server's health checks",
        run: Run::Later(|call| Box::pin(set_to(call, "health", "off"))),
    },
    Command {
        name: "enable health",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "start a server's health checks",
        run: Run::Later(|call| Box::pin(set_to(call, "health", "on"))),
    },
    Command {
        name: "disable agent",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "stop asking a server's agent",
        run: Run::Later(|call| Box::pin(set_to(call, "agent", "off"))),
    },
    Command {
        name: "enable agent",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "start asking a server's agent",
        run: Run::Later(|call| Box::pin(set_to(call, "agent", "on"))),
    },
    Command {
        name: "get weight",
        arguments: "<backend>/<server>",
        level: User,
        help: "print a server's weight, and the one in the files",
        run: Run::Now(|call| {
            let ([name], running) = (call.exactly()?, &call.session.running);
            let config = running.config();
            let (backend, server) = find_server(&config, name)?;
            let (backend, server) =
                (&config.backends[backend], &config.backends[backend].servers[server]);
            let initial = running.edits.borrow().initial_weight(&backend.name, server);
            Ok(format!("{} (initial {initial})\n", server.weight))
        }),
    },
    Command {
        name: "set weight",
        arguments: "<backend>/<server> <weight>[%]",
        level: Admin,
        help: "change a server's weight",
        run: Run::Later(|call| {
            Box::pin(async move {
                let [name, weight] = call.exactly()?;
                set(&call, name, &["weight", weight]).await
            })
        }),
    },
    Command {
        name: "set maxconn server",
        arguments: "<backend>/<server> <count>",
        level: Admin,
        help: "change a server's limit on streams; 0 is none",
        run: Run::Later(|call| {
            Box::pin(async move {
                let [name, count] = call.exactly()?;
                change(&call.session.running, name, &[("maxconn", count)])
                    .await
                    .map(|_| String::new())
            })
        }),
    },
    Command {
        name: "set server",
        arguments: "<backend>/<server> <setting> <value>...",
        level: Admin,
        help: "change a server's state, health, weight, addr, fqdn, ssl, check or agent",
        run: Run::Later(|call| {
            Box::pin(async move {
                let (name, words) = call.words.split_first().ok_or_else(|| call.usage())?;
                set(&call, name, words).await
            })
        }),
    },
];

async fn add(call: Call<'_>) -> Answer {
    let (name, words) = call.words.split_first().ok_or_else(|| call.usage())?;
    let (backend, name) = name.split_once('/').ok_or_else(|| call.usage())?;
    let editor = Editor::new(&call.session.running).await;
    let index = find_backend(editor.config(), backend)?;
    editor.add_server(index, name, words)?;
    call.session.done("New server registered.")
}

async fn set_to(call: Call<'_>, setting: &str, value: &str) -> Answer {
    let [name] = call.exactly()?;
    change(&call.session.running, name, &[(setting, value)]).await.map(|_| String::new())
}

async fn set(call: &Call<'_>, name: &str, words: &[&str]) -> Answer {
    let (running, config) = (&call.session.running, call.session.running.config());
    let (backend, index) = find_server(&config, name)?;
    let server = &config.backends[backend].servers[index];
    let message = match *words {
        ["state", state] => {
            return change(running, name, &[("state", state)]).await.map(|_| String::new());
        }
        ["weight", weight] => {
            let initial =
                running.edits.borrow().initial_weight(&config.backends[backend].name, server);
            let weight = absolute(weight, initial)?;
            return change(running, name, &[("weight", &weight)]).await.map(|_| String::new());
        }
        [setting @ ("health" | "agent"), state] => {
            return force(running, (backend, index), setting, state).map(|()| String::new());
        }
        ["agent-addr", ip] => return quietly(change(running, name, &[("agent-addr", ip)]).await),
        ["agent-addr", ip, "port", port] => {
            return quietly(
                change(running, name, &[("agent-addr", ip), ("agent-port", port)]).await,
            );
        }
        [setting @ ("agent-port" | "agent-send"), value] => {
            return quietly(change(running, name, &[(setting, value)]).await);
        }
        ["addr", ip] => moved(server, &change(running, name, &[("addr", ip)]).await?, false),
        ["addr", ip, "port", port] => {
            moved(server, &change(running, name, &[("addr", ip), ("port", port)]).await?, true)
        }
        ["check-addr", ip] => checked_at(&change(running, name, &[("check-addr", ip)]).await?),
        ["check-addr", ip, "port", port] => {
            checked_at(&change(running, name, &[("check-port", port), ("check-addr", ip)]).await?)
        }
        ["check-port", port] => {
            change(running, name, &[("check-port", port)]).await?;
            "health check port updated.".into()
        }
        ["fqdn", host] => match change(running, name, &[("fqdn", host)]).await? {
            new if new.hostname == server.hostname => "no need to change the FQDN".into(),
            _ => format!(
                "{}/{} changed its FQDN from {} to {host} by 'stats socket command'",
                config.backends[backend].name,
                server.name,
                server.hostname.as_deref().unwrap_or("(null)"),
            ),
        },
        ["ssl", value] => {
            change(running, name, &[("ssl", value)]).await?;
            "server ssl setting updated.".into()
        }
        _ => return Err(SETTINGS.into()),
    };
    call.session.done(&message)
}

fn quietly(outcome: Result<Server, String>) -> Answer {
    outcome.map(|_| String::new())
}

/// Puts a verdict in the place of that of a server's checks (`health`), or of its `agent`.
pub fn force(
    running: &Rc<Running>,
    place: (usize, usize),
    whose: &str,
    verdict: &str,
) -> Result<(), String> {
    match (whose, verdict) {
        ("agent", "up" | "down") => running.checks.force_agent(running, place, verdict == "up"),
        ("agent", _) => Err("'set server <srv> agent' expects 'up' or 'down'.".into()),
        (_, "up") => running.checks.force(running, place, Health::Up),
        (_, "stopping") => running.checks.force(running, place, Health::Stopping),
        (_, "down") => running.checks.force(running, place, Health::Down),
        _ => Err("'set server <srv> health' expects 'up', 'stopping', or 'down'.".into()),
    }
}

/// Gives the server the `values`, logs a change of its state, and returns what it has become.
pub async fn change(
    running: &Rc<Running>,
    name: &str,
    values: &[(&str, &str)],
) -> Result<Server, String> {
    let editor = Editor::new(running).await;
    let (old, (index, server)) = (editor.config().clone(), find_server(editor.config(), name)?);
    let was_up = running.engine.generation().backends[index].servers[server].state.is_up();
    editor.set_server((index, server), values)?;
    let (old, generation) = (&old.backends[index].servers[server], running.engine.generation());
    let backend = &generation.backends[index];
    crate::checks::announce_order(running, (backend, server), old, was_up);
    Ok(backend.config.servers[server].clone())
}

fn absolute(weight: &str, initial: u32) -> Result<String, String> {
    let Some(percent) = weight.strip_suffix('%') else { return Ok(weight.into()) };
    let percent: u32 = percent.parse().map_err(|_| "Relative weight must be positive.")?;
    Ok((u64::from(initial) * u64::from(percent) / 100).min(256).to_string())
}

fn moved(old: &Server, new: &Server, has_port: bool) -> String {
    let (Address::Inet(old), Address::Inet(new)) = (&old.address, &new.address) else {
        return String::new();
    };
    let ip = match old.ip() == new.ip() {
        true => "no need to change the addr".into(),
        false => format!("IP changed from '{}' to '{}'", old.ip(), new.ip()),
    };
    let port = match old.port() == new.port() {
        _ if !has_port => String::new(),
        true => ", no need to change the port".into(),
        false => format!(", port changed from '{}' to '{}'", old.port(), new.port()),
    };
    format!("{ip}{port} by 'stats socket command'")
}

fn checked_at(server: &Server) -> String {
    format!("health check address updated to {}.", server.check_address())
}
