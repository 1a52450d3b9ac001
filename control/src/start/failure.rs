//! Why the process did not do what it was asked.

use std::fmt::Display;

use ringway_config::{Report, Severity};
use ringway_proxy::StartError;

use crate::console::{self, Console};

pub enum Failure {
    Config(Report),
    /// Another process listens on an address.
    AddressInUse(String),
    Other(String),
    /// Whole lines, as they are to be shown.
    Reported(String),
}

impl Failure {
    pub fn of(cause: impl Display) -> Self {
        Self::Other(cause.to_string())
    }

    pub fn to<E: Display>(action: &str) -> impl FnOnce(E) -> Self {
        move |cause| Self::Other(format!("cannot {action}: {cause}"))
    }

    /// With the lines that led up to it.
    pub fn after(self, output: &str) -> Self {
        Self::Reported(format!("{output}{}", self.render()))
    }

    /// What [`Self::print`] would print.
    pub fn render(&self) -> String {
        console::record(false, || self.print(Console::new(false))).1
    }

    pub fn print(&self, console: Console) {
        match self {
            Self::Config(report) => {
                console.report(report);
                let errors = report.count(Severity::Error);
                let more = if report.omitted > 0 { "at least " } else { "" };
                let plural = if errors == 1 { "" } else { "s" };
                console.always(format!("the configuration has {more}{errors} error{plural}"));
            }
            Self::AddressInUse(cause) | Self::Other(cause) => {
                console.always(format!("error: {cause}"))
            }
            Self::Reported(lines) if lines.is_empty() => {}
            Self::Reported(lines) => console.always(lines.trim_end()),
        }
    }
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        if error.is_address_in_use {
            Self::AddressInUse(error.to_string())
        } else {
            Self::of(error)
        }
    }
}
