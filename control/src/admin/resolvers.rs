//! Commands about DNS.

use ringway_config::AccessLevel::User;

use super::commands::{Answer, Call, Command, Run};
use crate::discovery::COUNTS;

pub const COMMANDS: &[Command] = &[Command {
    name: "show resolvers",
    arguments: "[<section>]",
    level: User,
    help: "print the counts of each name server",
    run: Run::Now(show),
}];

fn show(call: Call) -> Answer {
    let running = &call.session.running;
    let (config, figures, mut text) =
        (running.config(), running.discovery.figures(), String::new());
    let sections = match call.words[..] {
        [] => &config.resolvers[..],
        [name] => std::slice::from_ref(
            config.find_resolvers(name).ok_or("Can't find that resolvers section")?,
        ),
        _ => return Err(call.usage()),
    };
    for section in sections {
        text += &format!("Resolvers section {}\n", section.name);
        for own in figures.iter().filter(|own| own.section == section.name) {
            text += &format!(" nameserver {}:\n", own.nameserver);
            for (&(name, _), count) in COUNTS.iter().zip(own.counts) {
                let name = if name == "send_error" { "snd_error" } else { name };
                text += &format!("  {:13}{count}\n", format!("{name}:"));
            }
        }
    }
    Ok(text)
}
