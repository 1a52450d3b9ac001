//! The table of commands, and what they have in common.

use ringway_config::{AccessLevel, Config, closest};

use super::session::Session;
use super::{info, lifecycle, modes, proxies, servers};

/// One command. To add one, add an entry to the table in the file for its subject.
pub struct Command {
    /// Its leading words. One that starts with `_` is not for people, and is not listed.
    pub name: &'static str,
    /// The form of what may follow; empty if nothing may.
    pub arguments: &'static str,
    /// The least level that may run it.
    pub level: AccessLevel,
    pub help: &'static str,
    pub run: Run,
}

/// What takes more than a few milliseconds must go to [`offload`](crate::executor::offload).
pub enum Run {
    Now(fn(Call) -> Answer),
    Later(for<'a> fn(Call<'a>) -> std::pin::Pin<Box<dyn Future<Output = Answer> + 'a>>),
}

pub struct Call<'a> {
    pub session: &'a mut Session,
    /// Those after the name.
    pub words: Vec<&'a str>,
    /// Whole lines.
    pub payload: Option<&'a str>,
    command: &'static Command,
}

/// Whole lines, none of them empty; or why the command failed.
pub type Answer = Result<String, String>;

const SUBJECTS: &[&[Command]] = &[
    super::acme::COMMANDS,
    super::caches::COMMANDS,
    super::configuration::COMMANDS,
    super::descriptors::COMMANDS,
    super::errors::COMMANDS,
    super::key_sets::COMMANDS,
    super::events::COMMANDS,
    super::peers::COMMANDS,
    super::rates::COMMANDS,
    super::resolvers::COMMANDS,
    super::ssl::files::COMMANDS,
    super::ssl::keys::COMMANDS,
    super::ssl::lists::COMMANDS,
    super::ssl::ocsp::COMMANDS,
    super::ssl::show::COMMANDS,
    super::stick_tables::COMMANDS,
    super::streams::COMMANDS,
    super::quic::COMMANDS,
    super::tail::COMMANDS,
    super::threads::COMMANDS,
    super::traces::COMMANDS,
    super::tables::COMMANDS,
    info::COMMANDS,
    lifecycle::COMMANDS,
    modes::COMMANDS,
    proxies::COMMANDS,
    servers::COMMANDS,
    super::stats::COMMANDS,
];

fn all() -> impl Iterator<Item = &'static Command> {
    SUBJECTS.iter().copied().flatten()
}

/// The name of each command for people, and the form of its arguments.
pub fn forms() -> impl Iterator<Item = (&'static str, &'static str)> {
    all().filter(|each| !each.name.starts_with('_')).map(|each| (each.name, each.arguments))
}

/// The answer to one command.
pub async fn run(session: &mut Session, words: &[String], payload: Option<&str>) -> Answer {
    if words.is_empty() {
        return Ok(String::new());
    }
    let len = |command: &Command| command.name.split(' ').count();
    let is_spelled =
        |command: &&Command| command.name.split(' ').eq(words.iter().take(len(command)));
    let own = all().filter(is_spelled).max_by_key(|command| len(command));
    let is_longer = |name: &String| name.split(' ').count() > own.map_or(0, len);
    if let Some(name) = super::scripts::find(session, words).filter(is_longer) {
        return super::scripts::run(session, name, words).await;
    }
    let command = own.ok_or_else(|| unknown(session, words))?;
    let words: Vec<_> = words[len(command)..].iter().map(String::as_str).collect();
    match (words.first(), &command.run) {
        _ if command.level > session.level => Err("Permission denied".into()),
        (Some(extra), _) if command.arguments.is_empty() => Err(format!(
            "Unexpected '{}': '{}' takes no argument.",
            extra.escape_debug(),
            command.name
        )),
        _ if payload.is_some() && !command.arguments.contains("<payload>") => {
            Err(format!("'{}' takes no payload.", command.name))
        }
        (_, Run::Now(run)) => run(Call { session, words, payload, command }),
        (_, Run::Later(run)) => run(Call { session, words, payload, command }).await,
    }
}

impl<'a> Call<'a> {
    /// The error for arguments of the wrong form.
    pub fn usage(&self) -> String {
        format!("Usage: {} {}", self.command.name, self.command.arguments)
    }

    /// The arguments, if there are just so many.
    pub fn exactly<const N: usize>(&self) -> Result<[&'a str; N], String> {
        self.words[..].try_into().map_err(|_| self.usage())
    }
}

/// Whether `word` is that name, or `#` and that ID.
fn means(word: &str, name: &str, id: u32) -> bool {
    word.strip_prefix('#').map_or(word == name, |number| number.parse() == Ok(id))
}

pub fn find_frontend(config: &Config, word: &str) -> Result<usize, String> {
    let index = config.frontends.iter().position(|each| means(word, &each.name, each.id));
    index.ok_or_else(|| "No such frontend.".into())
}

pub fn find_backend(config: &Config, word: &str) -> Result<usize, String> {
    let by_id =
        || config.backends.iter().position(|each| !each.is_deleted && means(word, "", each.id));
    let index = if word.starts_with('#') { by_id() } else { config.find_backend(word) };
    index.ok_or_else(|| "No such backend.".into())
}

/// The indices of `BACKEND/SERVER`.
pub fn find_server(config: &Config, word: &str) -> Result<(usize, usize), String> {
    let (backend, server) = word.split_once('/').ok_or("Require 'backend/server'.")?;
    let backend = find_backend(config, backend)?;
    let mut servers = config.backends[backend].servers.iter();
    let index = servers.position(|each| !each.is_deleted && means(server, &each.name, each.id));
    Ok((backend, index.ok_or("No such server.")?))
}

fn unknown(session: &Session, words: &[String]) -> String {
    let likely = closest(&words.join(" "), all().map(|command| command.name));
    let is_akin = |command: &Command| match likely {
        Some(name) => command.name == name,
        None => command.name.split(' ').next() == Some(&words[0]),
    };
    format!(
        "Unknown command: '{}', but maybe one of the following ones is a better match:\n{}",
        words[0].escape_debug(),
        list(session, |command| command.name == "help" || is_akin(command))
    )
}

/// A line for each `wanted` command that the session may run, in the order of their names.
pub fn list(session: &Session, wanted: impl Fn(&Command) -> bool) -> String {
    let allowed = all().filter(|each| each.level <= session.level && !each.name.starts_with('_'));
    let line =
        |c: &Command| format!("  {:39} : {}\n", format!("{} {}", c.name, c.arguments), c.help);
    let mut lines: Vec<_> = allowed.filter(|command| wanted(command)).map(line).collect();
    lines.sort();
    lines.concat()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_list_is_current() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/runtime-cli.md");
        let found = std::fs::read_to_string(path).unwrap();
        let row = |command: &super::Command| {
            let form = format!("{} {}", command.name, command.arguments).replace('|', "\\|");
            let level = format!("{:?}", command.level).to_lowercase();
            format!("| `{}` | {level} | {} |\n", form.trim_end(), command.help.replace('|', "\\|"))
        };
        let mut rows: Vec<_> =
            super::all().filter(|each| !each.name.starts_with('_')).map(row).collect();
        rows.sort();
        const RULE: &str = "|---|---|---|\n";
        let wanted = [found.rsplit_once(RULE).unwrap().0, RULE, &rows.concat()].concat();
        match std::env::var_os("UPDATE_DOCS") {
            Some(_) => std::fs::write(path, wanted).unwrap(),
            None => assert!(found == wanted, "run the tests with UPDATE_DOCS=1"),
        }
    }
}
