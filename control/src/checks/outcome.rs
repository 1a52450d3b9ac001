//! What one check found.

use std::time::Duration;
use std::{fmt, io};

use ringway_config::script::Status;
use ringway_protocols::health::{Finding, Verdict};
use ringway_proxy::CheckReport;

/// How much of a server's own words goes in the log and the statistics.
const MAX_QUOTED_BYTES: usize = 128;

/// Displays as the middle of a log line: `reason: ..., code: 503, info: "..."`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub status: Status,
    /// Such as the HTTP status, if a response came.
    pub code: Option<u32>,
    /// Details, safe to print.
    pub info: Option<String>,
}

impl Outcome {
    pub fn new(status: Status) -> Self {
        Self { status, code: None, info: None }
    }

    pub fn with_info(status: Status, info: impl fmt::Display) -> Self {
        Self { status, code: None, info: Some(info.to_string()) }
    }

    /// The words are those that HAProxy's logs have, and that alerts look for.
    pub fn from_error(status: Status, error: &io::Error) -> Self {
        let text = error.to_string();
        let text = text.split(" (os error").next().unwrap_or(&text);
        match error.raw_os_error() {
            Some(nix::libc::ECONNREFUSED) => Self::with_info(status, "ECONNREFUSED returned by OS"),
            Some(_) if status == Status::ConnectFailed => {
                Self::with_info(status, format_args!("General socket error ({text})"))
            }
            _ => Self::with_info(status, text),
        }
    }

    /// Adds to its details.
    pub fn and(mut self, more: impl fmt::Display) -> Self {
        self.info = Some(self.info.map_or(more.to_string(), |info| format!("{info} {more}")));
        self
    }

    pub fn report(&self, duration: Duration, streak: u32) -> CheckReport {
        let info = self.info.as_deref().map(Box::from);
        CheckReport { status: self.status, code: self.code, info, duration, streak }
    }
}

impl From<Finding> for Outcome {
    fn from(Finding { verdict, code, info }: Finding) -> Self {
        let status = match verdict {
            Verdict::Good => Status::GoodResponse,
            Verdict::Refused => Status::BadCode,
            Verdict::Invalid => Status::BadResponse,
        };
        Self { status, code, info: printable(&info) }
    }
}

/// The start of what a server has said, with no byte that could forge a log line.
pub fn printable(bytes: &[u8]) -> Option<String> {
    let start = bytes[..bytes.len().min(MAX_QUOTED_BYTES)].trim_ascii();
    Some(start.escape_ascii().to_string().replace("\\'", "'")).filter(|text| !text.is_empty())
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reason: {}", self.status.description())?;
        if let Some(code) = self.code {
            write!(f, ", code: {code}")?;
        }
        match &self.info {
            Some(info) => write!(f, ", info: \"{info}\""),
            None => Ok(()),
        }
    }
}
