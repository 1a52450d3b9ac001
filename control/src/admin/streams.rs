//! Commands that list streams, and end them.

use std::time::Duration;

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_proxy::{Ending, StreamSummary};
use ringway_runtime::Instant;

use super::commands::{Answer, Call, Command, Run, find_backend, find_frontend, find_server};
use super::text::blocking;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show sess",
        arguments: "[<id>|all] [older <age>] [frontend <f>] [backend <b>] [server <b/s>]",
        level: Operator,
        help: "list the streams",
        run: Run::Later(|call| Box::pin(show(call))),
    },
    Command {
        name: "shutdown session",
        arguments: "<id>",
        level: Admin,
        help: "end one stream",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([id], inspector) = (call.exactly()?, call.session.running.engine.inspector());
                let id = parse_id(id).ok_or_else(|| call.usage())?;
                match blocking(move || inspector.shut_down_stream(id)).await? {
                    true => Ok(String::new()),
                    false => Err("No such session (use 'show sess').".into()),
                }
            })
        }),
    },
    Command {
        name: "shutdown sessions server",
        arguments: "<backend>/<server>",
        level: Admin,
        help: "end all streams on a server",
        run: Run::Now(|call| {
            let ([name], engine) = (call.exactly()?, &call.session.running.engine);
            let generation = engine.generation();
            let (backend, server) = find_server(&generation.config, name)?;
            let state = &generation.backends[backend].servers[server].state;
            engine.shut_down_streams(state, Ending::Killed);
            Ok(String::new())
        }),
    },
];

#[derive(Default)]
struct Filter {
    id: Option<u32>,
    is_long: bool,
    age: Duration,
    frontend: Option<String>,
    backend: Option<String>,
    server: Option<String>,
}

fn parse_id(word: &str) -> Option<u32> {
    u32::from_str_radix(word.strip_prefix("0x")?, 16).ok()
}

impl Filter {
    fn parse(call: &Call) -> Result<Self, String> {
        let (config, mut filter) = (call.session.running.config(), Self::default());
        let mut words = call.words.iter().copied();
        while let Some(word) = words.next() {
            let mut value = || words.next().ok_or_else(|| call.usage());
            match word {
                "all" => filter.is_long = true,
                "older" => {
                    filter.age =
                        ringway_config::parse_time(value()?, "s").map_err(|e| e.message)?;
                }
                "frontend" => {
                    filter.frontend =
                        Some(config.frontends[find_frontend(&config, value()?)?].name.clone());
                }
                "backend" => {
                    filter.backend =
                        Some(config.backends[find_backend(&config, value()?)?].name.clone());
                }
                "server" => {
                    let (backend, server) = find_server(&config, value()?)?;
                    filter.backend = Some(config.backends[backend].name.clone());
                    filter.server = Some(config.backends[backend].servers[server].name.clone());
                }
                _ => {
                    (filter.id, filter.is_long) =
                        (Some(parse_id(word).ok_or_else(|| call.usage())?), true)
                }
            }
        }
        Ok(filter)
    }

    fn takes(&self, stream: &StreamSummary) -> bool {
        self.id.is_none_or(|id| id == stream.id)
            && stream.age >= self.age
            && self.frontend.as_ref().is_none_or(|name| *name == stream.frontend)
            && (self.backend.is_none() || self.backend == stream.backend)
            && (self.server.is_none() || self.server == stream.server)
    }
}

async fn show(call: Call<'_>) -> Answer {
    let (filter, inspector) = (Filter::parse(&call)?, call.session.running.engine.inspector());
    let (asked_at, mut is_found) = (Instant::read(), false);
    for core in 0..inspector.cores() {
        let mut next = Some(0);
        while let Some(start) = next {
            let (inspector, page) = (inspector.clone(), (core, start));
            let (streams, rest) = blocking(move || inspector.streams(page, asked_at)).await?;
            let wanted = streams.iter().filter(|stream| filter.takes(stream));
            let text: String = wanted.map(|stream| describe(stream, filter.is_long)).collect();
            (next, is_found) = (rest, is_found || !text.is_empty());
            call.session.send(&text).await?;
        }
    }
    if filter.id.is_some() && !is_found {
        Err("Session not found.".into())
    } else {
        Ok(String::new())
    }
}

fn describe(stream: &StreamSummary, is_long: bool) -> String {
    let StreamSummary { id, frontend, .. } = stream;
    let (protocol, source) = match stream.peer {
        Some(peer) => (stream.carriage.protocol(peer.is_ipv4()), peer.to_string()),
        None => ("unix_stream", "unix".into()),
    };
    let (backend, server) = (
        stream.backend.as_deref().unwrap_or("<NONE>"),
        stream.server.as_deref().unwrap_or("<none>"),
    );
    let age = match stream.age.as_secs() {
        age @ ..60 => format!("{age}s"),
        age @ ..3600 => format!("{}m{}s", age / 60, age % 60),
        age @ ..86400 => format!("{}h{}m", age / 3600, age / 60 % 60),
        age => format!("{}d{}h", age / 86400, age / 3600 % 24),
    };
    let state = match stream.state {
        'R' => "request",
        'Q' => "queue",
        'C' => "connect",
        'H' => "headers",
        _ => "data",
    };
    let thread = stream.core + 1;
    match is_long {
        false => format!(
            "{id:#x}: proto={protocol} src={source} fe={frontend} be={backend} srv={server} age={age} state={state} thread={thread}\n"
        ),
        true => format!(
            "{id:#x}: id={id} proto={protocol} source={source}\n  frontend={frontend}\n  backend={backend}\n  server={server}\n  state={state} thread={thread} age={:.3?}\n",
            stream.age
        ),
    }
}
