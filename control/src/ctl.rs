//! `ringway ctl`: one command to a running Ringway, and its completion in shells.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::process::ExitCode;

use crate::admin;
use crate::cli::Options;
use crate::client::{Client, Table, Target};
use crate::start::{Failure, print};

/// The process has a limit of its own, which is lower unless it has been raised.
const MAX_PAYLOAD_BYTES: u64 = 256 << 20;
/// The status when there is no answer. A command that fails gives 1, and bad usage 2.
const UNREACHABLE: u8 = 3;

#[derive(Debug, PartialEq, Eq, clap::Args)]
pub struct Request {
    #[command(flatten)]
    target: Target,
    /// Print the answer and its status as one JSON object
    #[arg(long)]
    json: bool,
    /// Print the script that completes commands and live names in this shell
    #[arg(long, value_name = "SHELL", conflicts_with = "words")]
    completion: Option<Shell>,
    /// Print what may follow the words
    #[arg(long, hide = true)]
    complete: bool,
    /// Such as `show stat`; `help` lists them. A last word `-` sends standard input as the payload
    #[arg(value_name = "COMMAND", trailing_var_arg = true, allow_negative_numbers = true)]
    #[arg(required_unless_present_any = ["completion", "complete"])]
    words: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Shell {
    Bash,
    Zsh,
    Fish,
}

pub fn run(request: &Request, options: &Options) -> Result<ExitCode, Failure> {
    if let Some(shell) = request.completion {
        let script = match shell {
            Shell::Bash => include_str!("completion/ringway.bash"),
            Shell::Zsh => include_str!("completion/ringway.zsh"),
            Shell::Fish => include_str!("completion/ringway.fish"),
        };
        return print(script).map(|()| ExitCode::SUCCESS);
    }
    let client = Client::find(&request.target, options);
    if request.complete {
        let words = next_words(&request.words, client.ok()).into_iter();
        return print(&words.map(|word| word + "\n").collect::<String>())
            .map(|()| ExitCode::SUCCESS);
    }
    let line = line(&request.words)?;
    if waits_for_events(&line) && !request.json {
        return crate::tail::follow(&client?, &line).map(|()| ExitCode::SUCCESS);
    }
    let reply = match client.and_then(|client| client.ask(&line)) {
        Ok(reply) => reply,
        Err(failure) => {
            failure.print(crate::console::Console::new(options.quiet));
            return Ok(UNREACHABLE.into());
        }
    };
    match (request.json, reply.is_ok()) {
        (true, _) => print(&(serde_json::to_string(&reply).map_err(Failure::of)? + "\n"))?,
        (false, true) => print(&reply.output)?,
        (false, false) => return Err(Failure::Reported(reply.output)),
    }
    Ok(u8::from(!reply.is_ok()).into())
}

/// The command as the socket takes it. Each argument is one word, but a lone one is split at blanks.
fn line(words: &[String]) -> Result<String, Failure> {
    let mut words: Vec<&str> = match words {
        [whole] => whole.split_ascii_whitespace().collect(),
        _ => words.iter().map(String::as_str).collect(),
    };
    let has_payload = words.pop_if(|last| matches!(*last, "-" | "<<")).is_some();
    let command = escaped(&words)?;
    if !has_payload {
        return Ok(command);
    }
    let mut payload = String::new();
    io::stdin()
        .take(MAX_PAYLOAD_BYTES + 1)
        .read_to_string(&mut payload)
        .map_err(Failure::to("read the payload"))?;
    if payload.len() as u64 > MAX_PAYLOAD_BYTES {
        return Err(Failure::of(format!("a payload may have at most {MAX_PAYLOAD_BYTES} bytes")));
    }
    let mut mark = "END".to_owned();
    while payload.lines().any(|line| line.trim_end() == mark) {
        mark.push('_');
    }
    let ending = if payload.is_empty() || payload.ends_with('\n') { "" } else { "\n" };
    Ok(format!("{command} <<{mark}\n{payload}{ending}{mark}"))
}

fn waits_for_events(line: &str) -> bool {
    let words: Vec<_> = line.split(' ').collect();
    let waits = |word: &&str| word.starts_with('-') && word.contains('w');
    words.starts_with(&["show", "events"]) && words.iter().skip(3).any(waits)
}

/// The line that the command socket splits into just these words.
pub fn escaped(words: &[impl AsRef<str>]) -> Result<String, Failure> {
    if words.iter().any(|word| word.as_ref().contains(['\n', '\r'])) {
        return Err(Failure::of("a command cannot hold a line break; send a payload with `-`"));
    }
    let escape = |c: char| "\\; \t<".contains(c).then_some('\\').into_iter().chain([c]);
    let words: Vec<String> =
        words.iter().map(|word| word.as_ref().chars().flat_map(escape).collect()).collect();
    Ok(words.join(" "))
}

/// The words of commands come from this binary's tables, and the names of objects from the process.
fn next_words(given: &[String], client: Option<Client>) -> BTreeSet<String> {
    let mut words = BTreeSet::new();
    for (name, arguments) in admin::forms() {
        let spelled: Vec<_> = name.split(' ').collect();
        if !spelled.iter().zip(given).all(|(one, other)| one == other) {
            continue;
        }
        if let Some(&next) = spelled.get(given.len()) {
            words.insert(next.into());
            continue;
        }
        let form = arguments.split(' ').nth(given.len() - spelled.len()).unwrap_or_default();
        for choice in form.trim_matches(['[', ']']).split('|') {
            match choice {
                "<frontend>" | "<backend>" | "<backend>/<server>" => {
                    words.extend(
                        client
                            .iter()
                            .flat_map(|client| live_names(client, choice).unwrap_or_default()),
                    );
                }
                _ if choice.starts_with(|c: char| c.is_ascii_lowercase()) => {
                    _ = words.insert(choice.into())
                }
                _ => {}
            }
        }
    }
    words
}

fn live_names(client: &Client, form: &str) -> Result<Vec<String>, Failure> {
    let kind = match form {
        "<frontend>" => 1,
        "<backend>" => 2,
        _ => 4,
    };
    let table: Table = client.table(&format!("show stat -1 {kind} -1"))?;
    let name = |row: &Vec<String>| match (table.cell(row, "pxname"), kind) {
        (backend, 4) => format!("{backend}/{}", table.cell(row, "svname")),
        (proxy, _) => proxy.into(),
    };
    Ok(table.rows.iter().map(name).collect())
}
