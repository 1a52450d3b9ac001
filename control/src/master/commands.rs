//! The commands of the master, and the prefixes that send a command to a worker.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use ringway_config::AccessLevel::{self, Operator, User};

use super::session::Session;
use super::worker::Worker;
use crate::VERSION;
use crate::handoff::Order;

/// A name, the form of its arguments, the least level, a line of help, and the answer.
type Command = (&'static str, &'static str, AccessLevel, &'static str, Run);
type Run = fn(&mut Session, &[&str]) -> Answer;
/// Whole lines either way.
type Answer = Result<String, String>;

const COMMANDS: &[Command] = &[
    ("echo", "<text>", User, "print the text", |_, words| Ok(words.join(" ") + "\n")),
    (
        "experimental-mode",
        "on|off",
        Operator,
        "for HAProxy's scripts; no command needs it",
        |_, _| Ok(String::new()),
    ),
    ("expert-mode", "on|off", Operator, "for HAProxy's scripts; no command needs it", |_, _| {
        Ok(String::new())
    }),
    (
        "hard-reload",
        "",
        Operator,
        "start a new worker, and stop the old one at once",
        |session, _| session.master.carry_out(Order::Replace).answer(),
    ),
    ("help", "", User, "list the commands", |session, _| Ok(help(session))),
    ("operator", "", Operator, "lower this session's level to operator", |session, _| {
        lower(session, Operator)
    }),
    ("prompt", "", User, "switch between one line per connection and a prompt", |session, _| {
        session.is_interactive ^= true;
        Ok(String::new())
    }),
    ("quit", "", User, "close the connection", |session, _| {
        session.has_quit = true;
        Ok(String::new())
    }),
    ("reload", "[dry-run|upgrade]", Operator, "load the configuration again", |session, words| {
        session.master.carry_out(Order::parse(words).map_err(|usage| usage + "\n")?).answer()
    }),
    ("show cli level", "", User, "print this session's level", |session, _| {
        Ok(["user\n", "operator\n", "admin\n"][session.level as usize].into())
    }),
    ("show proc", "[debug]", User, "list the processes", |session, _| Ok(processes(session))),
    (
        "show startup-logs",
        "",
        Operator,
        "print what the last start or reload had to say",
        |session, _| Ok(session.master.state().output.clone()),
    ),
    ("show version", "", User, "print the master's version", |_, _| Ok(format!("{VERSION}\n"))),
    ("user", "", User, "lower this session's level to user", |session, _| lower(session, User)),
];

const PREFIXES: &str = "  \
@1 [<command>]                          : send this command, or all that follow, to the worker
  @!<pid> [<command>]                     : the same for any worker, an old one too
  @@1 [<commands>], @@!<pid> [<commands>] : send the rest of the line, or of the connection
  @, @master                              : go back to the master
";

/// Answers each command of a line. The payload belongs to the last.
pub fn run_line(session: &mut Session, mut line: &str, payload: &[u8]) -> io::Result<()> {
    loop {
        line = line.trim_start();
        let (command, rest) = if line.starts_with("@@") { (line, "") } else { first_command(line) };
        let is_last = rest.trim().is_empty();
        run(session, command, if is_last { payload } else { &[] })?;
        if is_last || session.has_quit {
            return Ok(());
        }
        line = rest;
    }
}

/// The text up to the first `;` that has no backslash, and the text behind it.
fn first_command(line: &str) -> (&str, &str) {
    let mut is_escaped = false;
    let is_end = |letter| {
        let was_escaped = is_escaped;
        is_escaped = letter == '\\' && !was_escaped;
        letter == ';' && !was_escaped
    };
    line.split_once(is_end).unwrap_or((line, ""))
}

fn run(session: &mut Session, text: &str, payload: &[u8]) -> io::Result<()> {
    let (wrapper, text) =
        text.strip_prefix("json ").map_or(("", text), |rest| ("json ", rest.trim_start()));
    let (target, command) = match text.strip_prefix('@') {
        None if ["prompt", "quit"].contains(&text.trim_end()) => (None, text),
        None => (session.target.clone(), text),
        Some(text) => {
            let (name, command) = text.split_once(' ').unwrap_or((text, ""));
            match find(session, name.trim_start_matches('@')) {
                Ok(target) => (target, command.trim_start()),
                Err(refusal) => return reply(session, wrapper, Err(refusal.into())),
            }
        }
    };
    match target {
        Some(worker) if command.is_empty() && text.starts_with("@@") => {
            session.has_quit = true;
            let mode: &[u8] = if session.is_interactive { b"prompt p\n" } else { b"prompt i\n" };
            session.forward(&worker, mode, true)
        }
        target if command.is_empty() && text.starts_with('@') => {
            session.target = target;
            Ok(())
        }
        Some(worker) => session.forward(
            &worker,
            &[wrapper.as_bytes(), command.as_bytes(), b"\n", payload].concat(),
            false,
        ),
        None => {
            let answer = answer(session, command);
            if session.has_quit { Ok(()) } else { reply(session, wrapper, answer) }
        }
    }
}

fn reply(session: &Session, wrapper: &str, answer: Answer) -> io::Result<()> {
    let status = if answer.is_ok() { "ok" } else { "error" };
    let output = answer.unwrap_or_else(|output| output);
    session.write(&match wrapper {
        "" => output + "\n",
        _ => format!("{}\n\n", serde_json::json!({ "output": output, "status": status })),
    })
}

/// `None` is the master.
fn find(session: &Session, name: &str) -> Result<Option<Arc<Worker>>, &'static str> {
    let found = match (name, name.strip_prefix('!').map(str::parse::<u32>)) {
        ("" | "0" | "master", _) => return Ok(None),
        (_, Some(Ok(pid))) if pid == std::process::id() => return Ok(None),
        ("1", _) => session.master.current(),
        (_, Some(Ok(pid))) => {
            session.master.state().workers.iter().find(|each| each.pid == pid).cloned()
        }
        _ => None,
    };
    found.map(Some).ok_or("Can't find the target PID matching the prefix.\n")
}

fn answer(session: &mut Session, text: &str) -> Answer {
    let words: Vec<_> = text.split_whitespace().collect();
    let len = |name: &str| name.split(' ').count();
    let is_spelled =
        |(name, ..): &&Command| name.split(' ').eq(words.iter().copied().take(len(name)));
    match (COMMANDS.iter().find(is_spelled), words.first()) {
        (_, None) => Ok(String::new()),
        (None, Some(first)) => {
            Err(format!("Unknown command: '{}'. {}", first.escape_debug(), help(session)))
        }
        (Some((_, _, level, ..)), _) if *level > session.level => Err("Permission denied\n".into()),
        (Some((name, "", ..)), _) if words.len() > len(name) => {
            Err(format!("'{name}' takes no argument.\n"))
        }
        (Some((name, .., run)), _) => run(session, &words[len(name)..]),
    }
}

fn help(session: &Session) -> String {
    let allowed = COMMANDS.iter().filter(|(_, _, level, ..)| *level <= session.level);
    let lines = allowed
        .map(|(name, form, _, help, _)| format!("  {:39} : {help}\n", format!("{name} {form}")));
    format!(
        "The following commands are valid at this level:\n{PREFIXES}{}",
        lines.collect::<String>()
    )
}

fn lower(session: &mut Session, level: AccessLevel) -> Answer {
    session.level = session.level.min(level);
    Ok(String::new())
}

fn processes(session: &Session) -> String {
    let row = |cells: [&str; 5]| cells.map(|cell| format!("{cell:15}")).join(" ") + "\n";
    let uptime = |since: Instant| {
        let up = since.elapsed().as_secs();
        format!("{}d{:02}h{:02}m{:02}s", up / 86400, up / 3600 % 24, up / 60 % 60, up % 60)
    };
    let (master, state) = (&session.master, session.master.state());
    let reloads = format!("{} [failed: {}]", state.reloads, state.failures);
    let mut text = row(["#<PID>", "<type>", "<reloads>", "<uptime>", "<version>"]);
    text += &row([
        &std::process::id().to_string(),
        "master",
        &reloads,
        &uptime(master.started),
        VERSION,
    ]);
    for (title, is_leaving) in [("# workers\n", false), ("# old workers\n", true)] {
        let mut workers =
            state.workers.iter().filter(|each| each.is_leaving() == is_leaving).peekable();
        if !is_leaving || workers.peek().is_some() {
            text += title;
        }
        for worker in workers {
            let reloads = state.reloads.saturating_sub(worker.reloads_before).to_string();
            let (pid, up) = (worker.pid.to_string(), uptime(worker.started));
            text += &row([&pid, "worker", &reloads, &up, &worker.version]);
        }
    }
    text
}
