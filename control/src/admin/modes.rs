//! Commands that concern the session itself.

use ringway_config::AccessLevel::{self, Admin, Operator, User};
use ringway_config::{SeverityOutput, parse_time};

use super::commands::{self, Answer, Call, Command, Run};
use super::session::Mode;

const LEVELS: [&str; 3] = ["user", "operator", "admin"];

pub const COMMANDS: &[Command] = &[
    Command {
        name: "echo",
        arguments: "<text> [<payload>]",
        level: User,
        help: "print the text",
        run: Run::Now(|call| Ok(call.words.join(" ") + "\n" + call.payload.unwrap_or_default())),
    },
    Command {
        name: "experimental-mode",
        arguments: "[on|off]",
        level: Admin,
        help: "for HAProxy's scripts; no command needs it",
        run: Run::Now(|call| switch(call, 0, "experimental-mode")),
    },
    Command {
        name: "expert-mode",
        arguments: "[on|off]",
        level: Admin,
        help: "for HAProxy's scripts; no command needs it",
        run: Run::Now(|call| switch(call, 1, "expert-mode")),
    },
    Command {
        name: "help",
        arguments: "[<command>]",
        level: User,
        help: "list the commands, or those that start like this",
        run: Run::Now(|call| {
            let start = call.words.join(" ");
            let listing = commands::list(call.session, |command| command.name.starts_with(&start))
                + &super::scripts::list(call.session, &start);
            Ok(format!("The following commands are valid at this level:\n{listing}"))
        }),
    },
    Command {
        name: "json",
        arguments: "<command>",
        level: User,
        help: "give the command's answer and its status as one JSON object",
        run: Run::Now(|call| Err(call.usage())),
    },
    Command {
        name: "operator",
        arguments: "",
        level: Operator,
        help: "lower this session's level to operator",
        run: Run::Now(|call| lower(call, Operator)),
    },
    Command {
        name: "prompt",
        arguments: "[n|i|p|timed]...",
        level: User,
        help: "after a line: close (n), wait for the next (i), or show a prompt (p)",
        run: Run::Now(prompt),
    },
    Command {
        name: "quit",
        arguments: "",
        level: User,
        help: "close the connection",
        run: Run::Now(|call| {
            call.session.has_quit = true;
            Ok(String::new())
        }),
    },
    Command {
        name: "set severity-output",
        arguments: "none|number|string",
        level: User,
        help: "put a severity before each message of this session",
        run: Run::Now(|call| {
            let [word] = call.exactly()?;
            let found = SeverityOutput::ALL.iter().find(|(name, _)| *name == word);
            call.session.severity = found.ok_or_else(|| call.usage())?.1;
            Ok(String::new())
        }),
    },
    Command {
        name: "set timeout cli",
        arguments: "<delay>",
        level: User,
        help: "change how long this session may be silent",
        run: Run::Now(|call| {
            let [word] = call.exactly()?;
            let time = parse_time(word, "s").ok().filter(|time| !time.is_zero());
            call.session.timeout = time.ok_or("Invalid timeout value.")?;
            Ok(String::new())
        }),
    },
    Command {
        name: "show cli level",
        arguments: "",
        level: User,
        help: "print this session's level",
        run: Run::Now(|call| Ok(format!("{}\n", LEVELS[call.session.level as usize]))),
    },
    Command {
        name: "show cli sockets",
        arguments: "",
        level: User,
        help: "list the command sockets",
        run: Run::Now(|call| {
            let sockets = call.session.running.commands.addresses().into_iter();
            let lines = sockets
                .map(|(address, level)| format!("{address} {} all\n", LEVELS[level as usize]));
            Ok(lines.fold("# socket lvl processes\n".into(), |text, line| text + &line))
        }),
    },
    Command {
        name: "user",
        arguments: "",
        level: User,
        help: "lower this session's level to user",
        run: Run::Now(|call| lower(call, User)),
    },
];

fn lower(call: Call, level: AccessLevel) -> Answer {
    (call.session.level, call.session.switches) = (call.session.level.min(level), [false; 2]);
    Ok(String::new())
}

fn switch(call: Call, index: usize, name: &str) -> Answer {
    match (&call.words[..], call.session.switches[index]) {
        ([], is_on) => return Ok(format!("{name} is {}\n", if is_on { "ON" } else { "OFF" })),
        ([word @ ("on" | "off")], _) => call.session.switches[index] = *word == "on",
        _ => return Err(call.usage()),
    }
    Ok(String::new())
}

fn prompt(call: Call) -> Answer {
    let (mut mode, mut shows_uptime) = (call.session.mode, call.session.shows_uptime);
    if call.words.is_empty() {
        mode = if mode == Mode::Prompt { Mode::Close } else { Mode::Prompt };
    }
    for &word in &call.words {
        (mode, shows_uptime) = match word {
            "n" => (Mode::Close, shows_uptime),
            "i" => (Mode::Wait, shows_uptime),
            "p" => (Mode::Prompt, shows_uptime),
            "timed" => (Mode::Prompt, !shows_uptime),
            _ => return Err(call.usage()),
        };
    }
    (call.session.mode, call.session.shows_uptime) = (mode, shows_uptime);
    Ok(String::new())
}
