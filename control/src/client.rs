//! Talking to a running Ringway over its command socket.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::path::Path;

use ringway_config::{AccessLevel, Address};
use ringway_proxy::socket_address;
use serde::Deserialize;
use socket2::{Socket, Type};

use crate::cli::Options;
use crate::host::Host;
use crate::start::Failure;

/// Where to look if nothing says where the socket is.
const USUAL_SOCKETS: [&str; 2] = ["/run/ringway/admin.sock", "/run/haproxy/admin.sock"];

/// How to find the process.
#[derive(Clone, Debug, PartialEq, Eq, clap::Args)]
pub struct Target {
    /// Its command socket or its master's: a path, or HOST:PORT [default: $RINGWAY_SOCKET, the
    /// `stats socket` in the files of -f, /run/ringway/admin.sock or /run/haproxy/admin.sock]
    #[arg(short, long, value_name = "ADDRESS")]
    socket: Option<String>,
}

pub struct Client(Address);

/// The answer to `json COMMAND`.
#[derive(Deserialize, serde::Serialize)]
pub struct Reply {
    pub output: String,
    status: String,
}

/// An answer in CSV, whose first line names the columns.
pub struct Table {
    names: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Client {
    pub fn find(target: &Target, options: &Options) -> Result<Self, Failure> {
        let given = target.socket.clone().or_else(|| std::env::var("RINGWAY_SOCKET").ok());
        let usual = || USUAL_SOCKETS.into_iter().find(|path| Path::new(path).exists());
        let host = Host::new(options);
        let loaded = match given.as_deref() {
            Some(path) if Path::new(path).exists() => return Ok(Self(Address::Unix(path.into()))),
            Some(address) => {
                let text = format!("global\n stats socket '{}'\n", address.replace('\'', "'\\''"));
                ringway_config::load_bytes("--socket", text.as_bytes(), &host)
            }
            None if options.files().is_empty() => {
                let path = usual().ok_or_else(|| Failure::of("name the command socket with -s"))?;
                return Ok(Self(Address::Unix(path.into())));
            }
            None => ringway_config::load_all(options.files(), &host),
        };
        let sockets = loaded.map_err(Failure::Config)?.config.global.cli.sockets;
        let best = sockets
            .into_iter()
            .rev()
            .max_by_key(|bind| bind.level.unwrap_or(AccessLevel::Operator));
        let address = best.and_then(|bind| bind.addresses.into_iter().next());
        address.map(Self).ok_or_else(|| Failure::of("the configuration has no `stats socket`"))
    }

    /// The answer to a command that prints CSV.
    pub fn table(&self, command: &str) -> Result<Table, Failure> {
        let reply = self.ask(command)?;
        let text = reply.output.strip_prefix("# ").filter(|_| reply.is_ok());
        let text = text.ok_or_else(|| {
            Failure::of(format!("`{command}` failed: {}", reply.output.trim_end()))
        })?;
        let mut lines = text.lines().map(cells);
        Ok(Table { names: lines.next().unwrap_or_default(), rows: lines.collect() })
    }

    /// Sends a command whose answer goes on for as long as the connection is open.
    pub fn start(&self, command: &str) -> Result<Socket, Failure> {
        let send = || self.connect().and_then(|mut it| writeln!(it, "{command}").map(|()| it));
        send().map_err(Failure::to(&format!("reach {}", self.0)))
    }

    fn connect(&self) -> io::Result<Socket> {
        let address = socket_address(&self.0)?;
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        socket.connect(&address).map(|()| socket)
    }

    /// Runs one command, which may have a payload behind it.
    pub fn ask(&self, command: &str) -> Result<Reply, Failure> {
        let exchange = || {
            let mut socket = self.connect()?;
            // If it stops reading, its answer says why.
            let _ = socket.write_all(format!("json {command}\n").as_bytes());
            let _ = socket.shutdown(Shutdown::Write);
            let mut answer = Vec::new();
            socket.read_to_end(&mut answer).map(|_| answer)
        };
        let action = format!("reach {}", self.0);
        let answer: io::Result<_> = exchange();
        let answer = answer.map_err(Failure::to(&action))?;
        serde_json::from_slice(&answer).map_err(|_| {
            match String::from_utf8_lossy(&answer).lines().next() {
                Some(first) => Failure::of(format!("{} answers: {}", self.0, first.escape_debug())),
                None => Failure::of(format!("{} closed without an answer", self.0)),
            }
        })
    }
}

impl Table {
    /// Empty if there is no such column.
    pub fn cell<'a>(&self, row: &'a [String], name: &str) -> &'a str {
        let position = self.names.iter().position(|each| each == name);
        position.and_then(|position| row.get(position)).map_or("", String::as_str)
    }
}

fn cells(line: &str) -> Vec<String> {
    let mut is_quoted = false;
    let ends_cell = |c| {
        is_quoted ^= c == '"';
        c == ',' && !is_quoted
    };
    let unquote = |cell: &str| match cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))
    {
        Some(text) => text.replace("\"\"", "\""),
        None => cell.into(),
    };
    line.split(ends_cell).map(unquote).collect()
}

impl Reply {
    pub fn is_ok(&self) -> bool {
        self.status == "ok"
    }
}

/// `ringway reload`: what there is to print.
pub fn reload(client: &Client, mode: &str) -> Result<String, Failure> {
    let reply = client.ask(&format!("reload {mode}"))?;
    let text =
        reply.output.split_once("\n--\n").map_or(&*reply.output, |(_, text)| text).to_owned();
    if reply.is_ok() { Ok(text) } else { Err(Failure::Reported(text)) }
}
