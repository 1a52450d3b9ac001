//! What the process says to its operator.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};

use ringway_config::Report;

use crate::handoff::Outcome;
use crate::log::Sink;

/// Once set, messages go through this queue, and a stalled reader holds nothing up.
static QUEUE: OnceLock<Arc<Sink>> = OnceLock::new();

thread_local! {
    static RECORDING: RefCell<Option<Recording>> = const { RefCell::new(None) };
}

struct Recording {
    text: String,
    is_printed: bool,
    has_warned: bool,
}

/// Returns the result of `work`, and all that it said on this thread. That may be printed as well.
pub fn record<T>(is_printed: bool, work: impl FnOnce() -> T) -> (T, String) {
    let outer =
        RECORDING.replace(Some(Recording { text: String::new(), is_printed, has_warned: false }));
    (work(), RECORDING.replace(outer).map(|recording| recording.text).unwrap_or_default())
}

/// Sends every later message through `sink`, for as long as that is open.
pub fn queue_through(sink: Arc<Sink>) {
    let _ = QUEUE.set(sink);
}

/// Whether the work that is being recorded has had a warning, printed or not.
pub fn has_warned() -> bool {
    RECORDING.with_borrow(|recording| recording.as_ref().is_some_and(|own| own.has_warned))
}

fn note_warning() {
    RECORDING
        .with_borrow_mut(|recording| recording.iter_mut().for_each(|own| own.has_warned = true));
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
        note_warning();
        self.info(tagged("[WARNING]", line));
    }

    /// Something that needs attention, but does not stop the process.
    pub fn alert(self, line: impl Display) {
        self.info(tagged("[ALERT]", line));
    }

    /// The warnings of a configuration that loaded.
    pub fn warnings(self, report: &Report) {
        if !report.diagnostics.is_empty() {
            note_warning();
        }
        if !self.quiet {
            self.report(report);
        }
    }

    /// Diagnostics, in colour on a terminal.
    pub fn report(self, report: &Report) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        write(&report.render(false), || report.render(colour));
    }

    /// How a reload has ended.
    pub fn outcome(self, outcome: &Outcome) {
        let lines = outcome.output.lines();
        if outcome.success {
            lines.for_each(|line| self.info(line));
            self.notice("Loading success.");
        } else {
            lines.for_each(|line| self.always(line));
            self.always(tagged("[ALERT]", "Loading failure! The configuration stays as it was."));
        }
    }

    /// A line that is printed even when quiet.
    pub fn always(self, line: impl Display) {
        let text = format!("{line}\n");
        write(&text, || text.clone());
    }
}

fn write(plain: &str, printed: impl FnOnce() -> String) {
    let is_printed = RECORDING.with_borrow_mut(|recording| {
        recording.as_mut().is_none_or(|own| {
            own.text += plain;
            own.is_printed
        })
    });
    let Some(text) = is_printed.then(printed) else { return };
    if !QUEUE.get().is_some_and(|queue| queue.push_line(text.as_bytes())) {
        let _ = io::stderr().write_all(text.as_bytes());
    }
}

/// HAProxy's form, which operators' filters already match.
fn tagged(level: &str, line: impl Display) -> String {
    format!("{level:10} ({}) : {line}", std::process::id())
}
