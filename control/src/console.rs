//! What the process says to its operator.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use ringway_config::Report;

/// Standard error. Each message is one write, and a closed stream is no reason to stop serving.
#[derive(Clone, Copy)]
pub struct Console {
    quiet: bool,
}

impl Console {
    /// If `quiet`, only errors and what was asked for are printed.
    pub fn new(quiet: bool) -> Self {
        Self { quiet }
    }

    /// Progress, as a bare line.
    pub fn info(self, line: impl Display) {
        if !self.quiet {
            self.always(line);
        }
    }

    pub fn warning(self, line: impl Display) {
        self.info(tagged("[WARNING]", line));
    }

    /// Something that needs attention, but does not stop the process.
    pub fn alert(self, line: impl Display) {
        self.info(tagged("[ALERT]", line));
    }

    /// The warnings of a configuration that loaded.
    pub fn warnings(self, report: &Report) {
        if !self.quiet {
            self.report(report);
        }
    }

    /// Diagnostics, in colour on a terminal.
    pub fn report(self, report: &Report) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let _ = io::stderr().write_all(report.render(colour).as_bytes());
    }

    /// A line that is printed even when quiet.
    pub fn always(self, line: impl Display) {
        let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
    }
}

/// HAProxy's form, which operators' filters already match.
fn tagged(level: &str, line: impl Display) -> String {
    format!("{level:10} ({}) : {line}", std::process::id())
}
