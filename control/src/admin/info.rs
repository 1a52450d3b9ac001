//! Commands that describe the process.

use ringway_config::AccessLevel;

use super::commands::{Command, Run};
use crate::VERSION;

pub const COMMANDS: &[Command] = &[Command {
    name: "show version",
    arguments: "",
    level: AccessLevel::User,
    help: "print the version",
    run: Run::Now(|_| Ok(format!("{VERSION}\n"))),
}];
