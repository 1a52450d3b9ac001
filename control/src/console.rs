//! What the process says to its operator.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use ringway_config::Report;

use crate::log::Sink;

/// Once set, messages go through this queue, and a stalled reader holds nothing up.
static QUEUE: OnceLock<Arc<Sink>> = OnceLock::new();
static HAS_WARNED: AtomicBool = AtomicBool::new(false);

/// Sends every later message through `sink`, for as long as that is open.
pub fn queue_through(sink: Arc<Sink>) {
    let _ = QUEUE.set(sink);
}

/// Whether there has been a warning, printed or not.
pub fn has_warned() -> bool {
    HAS_WARNED.load(Relaxed)
}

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

    pub fn notice(self, line: impl Display) {
        self.info(tagged("[NOTICE]", line));
    }

    pub fn warning(self, line: impl Display) {
        HAS_WARNED.store(true, Relaxed);
        self.info(tagged("[WARNING]", line));
    }

    /// Something that needs attention, but does not stop the process.
    pub fn alert(self, line: impl Display) {
        self.info(tagged("[ALERT]", line));
    }

    /// The warnings of a configuration that loaded.
    pub fn warnings(self, report: &Report) {
        HAS_WARNED.fetch_or(!report.diagnostics.is_empty(), Relaxed);
        if !self.quiet {
            self.report(report);
        }
    }

    /// Diagnostics, in colour on a terminal.
    pub fn report(self, report: &Report) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        write(&report.render(colour));
    }

    /// A line that is printed even when quiet.
    pub fn always(self, line: impl Display) {
        write(&format!("{line}\n"));
    }
}

fn write(text: &str) {
    if !QUEUE.get().is_some_and(|queue| queue.push_line(text.as_bytes())) {
        let _ = io::stderr().write_all(text.as_bytes());
    }
}

/// HAProxy's form, which operators' filters already match.
fn tagged(level: &str, line: impl Display) -> String {
    format!("{level:10} ({}) : {line}", std::process::id())
}
