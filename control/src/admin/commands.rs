//! The table of commands, and those that concern the session itself.

use ringway_config::{AccessLevel, closest};

use super::info;
use super::session::Session;

/// One command. To add one, add an entry to the table in the file for its subject.
pub struct Command {
    /// Its leading words.
    pub name: &'static str,
    /// The form of what may follow; empty if nothing may.
    pub arguments: &'static str,
    /// The least level that may run it.
    pub level: AccessLevel,
    pub help: &'static str,
    /// Takes the words after the name. Returns whole lines.
    pub run: fn(&mut Session, &[String]) -> String,
}

const SUBJECTS: [&[Command]; 2] = [info::COMMANDS, COMMANDS];

const COMMANDS: &[Command] = &[
    Command {
        name: "echo",
        arguments: "<text>",
        level: AccessLevel::User,
        help: "print the text",
        run: |_, words| words.join(" ") + "\n",
    },
    Command {
        name: "help",
        arguments: "[<command>]",
        level: AccessLevel::User,
        help: "list the commands, or those that start like this",
        run: |session, words| {
            let listing = list(session, |command| command.name.starts_with(&words.join(" ")));
            format!("The following commands are valid at this level:\n{listing}")
        },
    },
    Command {
        name: "operator",
        arguments: "",
        level: AccessLevel::Operator,
        help: "lower this session's level to operator",
        run: |session, _| lower(session, AccessLevel::Operator),
    },
    Command {
        name: "prompt",
        arguments: "",
        level: AccessLevel::User,
        help: "switch between one line per connection and a prompt",
        run: |session, _| {
            session.is_interactive ^= true;
            String::new()
        },
    },
    Command {
        name: "quit",
        arguments: "",
        level: AccessLevel::User,
        help: "close the connection",
        run: |session, _| {
            session.has_quit = true;
            String::new()
        },
    },
    Command {
        name: "show cli level",
        arguments: "",
        level: AccessLevel::User,
        help: "print this session's level",
        run: |session, _| ["user\n", "operator\n", "admin\n"][session.level as usize].into(),
    },
    Command {
        name: "user",
        arguments: "",
        level: AccessLevel::User,
        help: "lower this session's level to user",
        run: |session, _| lower(session, AccessLevel::User),
    },
];

fn all() -> impl Iterator<Item = &'static Command> {
    SUBJECTS.into_iter().flatten()
}

/// The answer to one command.
pub fn run(session: &mut Session, words: &[String]) -> String {
    if words.is_empty() {
        return String::new();
    }
    let len = |command: &Command| command.name.split(' ').count();
    let is_spelled =
        |command: &&Command| command.name.split(' ').eq(words.iter().take(len(command)));
    let Some(command) = all().filter(is_spelled).max_by_key(|command| len(command)) else {
        return unknown(session, words);
    };
    match words.get(len(command)) {
        _ if command.level > session.level => "Permission denied\n".into(),
        Some(extra) if command.arguments.is_empty() => {
            format!(
                "Unexpected '{}': '{}' takes no argument.\n",
                extra.escape_debug(),
                command.name
            )
        }
        _ => (command.run)(session, &words[len(command)..]),
    }
}

fn unknown(session: &Session, words: &[String]) -> String {
    let likely = closest(&words.join(" "), all().map(|command| command.name));
    format!(
        "Unknown command: '{}', but maybe one of the following ones is a better match:\n{}",
        words[0].escape_debug(),
        list(session, |command| likely.is_none_or(|name| [name, "help"].contains(&command.name)))
    )
}

/// A line for each `wanted` command that the session may run, in the order of their names.
fn list(session: &Session, wanted: impl Fn(&Command) -> bool) -> String {
    let allowed = all().filter(|command| command.level <= session.level && wanted(command));
    let line =
        |c: &Command| format!("  {:39} : {}\n", format!("{} {}", c.name, c.arguments), c.help);
    let mut lines: Vec<_> = allowed.map(line).collect();
    lines.sort();
    lines.concat()
}

fn lower(session: &mut Session, level: AccessLevel) -> String {
    session.level = session.level.min(level);
    String::new()
}
