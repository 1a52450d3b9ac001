//! Commands that print what the process was loaded from. None of them reads a file.

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_config::Syntax;

use super::commands::{Answer, Call, Command, Run};
use super::text::{blocking, printable, without_empty_lines};
use crate::edits::{Changes, Edits, ObjectEdits};

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show config",
        arguments: "[cfg|toml]",
        level: Admin,
        help: "print the running configuration, and what commands have changed in it",
        run: Run::Later(|call| Box::pin(show_config(call))),
    },
    Command {
        name: "show env",
        arguments: "[<name>]",
        level: Operator,
        help: "print the environment variables, as the configuration has left them",
        run: Run::Now(show_env),
    },
    Command {
        name: "show startup-logs",
        arguments: "",
        level: Operator,
        help: "print what the last successful load has said",
        run: Run::Now(|call| Ok(without_empty_lines(&call.session.running.load_output.borrow()))),
    },
];

async fn show_config(call: Call<'_>) -> Answer {
    let running = &call.session.running;
    let (written, edits) = (running.written.borrow().clone(), running.edits.borrow().clone());
    let syntax = match call.words[..] {
        [] => written.syntax(),
        ["cfg"] => Syntax::Cfg,
        ["toml"] => Syntax::Toml,
        _ => return Err(call.usage()),
    };
    blocking(move || Ok(without_empty_lines(&written.render(syntax)) + &describe(&edits))).await
}

/// A comment for each edit.
fn describe(edits: &Edits) -> String {
    let changes = |title: &str, changes: &Changes| -> Vec<_> {
        let line = |(name, (was, now)): (&String, &(String, String))| {
            format!("~ {title}: {name} {now} (was {was})")
        };
        changes.iter().map(line).collect()
    };
    let object = |title: String, edits: &ObjectEdits| {
        let added = edits.added.as_ref().map(|(_, words)| format!("+ {title} {}", words.join(" ")));
        added.into_iter().chain(changes(&title, &edits.changes))
    };
    let mut lines = changes("global", &edits.global);
    for (name, own) in &edits.frontends {
        lines.extend(changes(&format!("frontend {name}"), own));
    }
    for (backend, own) in &edits.backends {
        lines.extend(object(format!("backend {backend}"), &own.own));
        for (name, own) in &own.servers {
            lines.extend(object(format!("server {backend}/{name}"), own));
        }
    }
    lines.extend(edits.store.describe());
    let title = (!lines.is_empty()).then(|| "Changed at run time:".to_owned());
    title.iter().chain(&lines).map(|line| format!("# {}\n", printable(line.as_bytes()))).collect()
}

fn show_env(call: Call) -> Answer {
    let config = call.session.running.config();
    let line = |(name, value)| printable(format!("{name}={value}").as_bytes()) + "\n";
    match call.words[..] {
        [] => {
            let mut lines: Vec<_> = config.variables.iter().map(line).collect();
            lines.sort();
            Ok(lines.concat())
        }
        [name] => config
            .variables
            .get_key_value(name)
            .map(line)
            .ok_or_else(|| "Variable not found".into()),
        _ => Err(call.usage()),
    }
}
