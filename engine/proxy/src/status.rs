//! The counters as text, for an operator.

use std::fmt::Write;

use crate::core::SharedCores;
use crate::generation::Generation;
use crate::stats::{Row, Stat};

/// One line for each object: its kind, its name, and each count that is not zero as `name=value`.
pub fn render(generation: &Generation, cores: &SharedCores) -> String {
    let mut text = String::new();
    let counters = &cores.counters;
    for core in 0..cores.inboxes.len() {
        let read = |stat| counters.block(core)[Row::CORE.slot(stat)].get();
        line(&mut text, format_args!("thread {}", core + 1), read);
    }
    let total = |row: Row| move |stat| counters.sum(row.slot(stat));
    for (config, shared) in generation.config.frontends.iter().zip(&generation.frontends) {
        line(&mut text, format_args!("frontend {}", config.name), total(shared.row));
    }
    for (backend, shared) in generation.config.backends.iter().zip(&generation.backends) {
        line(&mut text, format_args!("backend {}", backend.name), total(shared.row));
        for (server, shared) in backend.servers.iter().zip(&shared.servers) {
            let state = match (server.disabled || backend.disabled, shared.is_up()) {
                (true, _) => "MAINT",
                (false, true) => "UP",
                (false, false) => "DOWN",
            };
            let title = format_args!("server {}/{} {state}", backend.name, server.name);
            line(&mut text, title, total(shared.row));
        }
    }
    text
}

fn line(text: &mut String, title: std::fmt::Arguments, read: impl Fn(Stat) -> u64) {
    // Writing to a string cannot fail.
    let _ = write!(text, "{title}:");
    for &(stat, name) in Stat::ALL {
        let value = read(stat);
        if value != 0 || matches!(stat, Stat::Active | Stat::Total) {
            let _ = write!(text, " {name}={value}");
        }
    }
    text.push('\n');
}
