//! What one check found, in HAProxy's terms.

use std::{fmt, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    SocketError,
    Connected,
    ConnectFailed,
    ConnectTimeout,
    Secured,
    HandshakeFailed,
    HandshakeTimeout,
    GoodResponse,
    BadResponse,
    BadCode,
    ResponseTimeout,
}

impl Status {
    pub fn passes(self) -> bool {
        matches!(self, Self::Connected | Self::Secured | Self::GoodResponse)
    }

    /// The short form that statistics show.
    pub fn code(self) -> &'static str {
        self.words().0
    }

    pub fn description(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::SocketError => ("SOCKERR", "Socket error"),
            Self::Connected => ("L4OK", "Layer4 check passed"),
            Self::ConnectFailed => ("L4CON", "Layer4 connection problem"),
            Self::ConnectTimeout => ("L4TOUT", "Layer4 timeout"),
            Self::Secured => ("L6OK", "Layer6 check passed"),
            Self::HandshakeFailed => ("L6RSP", "Layer6 invalid response"),
            Self::HandshakeTimeout => ("L6TOUT", "Layer6 timeout"),
            Self::GoodResponse => ("L7OK", "Layer7 check passed"),
            Self::BadResponse => ("L7RSP", "Layer7 invalid response"),
            Self::BadCode => ("L7STS", "Layer7 wrong status"),
            Self::ResponseTimeout => ("L7TOUT", "Layer7 timeout"),
        }
    }
}

/// Displays as the middle of a log line: `reason: ..., code: 503, info: "..."`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub status: Status,
    /// The HTTP status, if a response came.
    pub code: Option<u16>,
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

    pub fn from_error(status: Status, error: &io::Error) -> Self {
        let text = error.to_string();
        Self::with_info(status, text.split(" (os error").next().unwrap_or(&text))
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reason: {}", self.status.words().1)?;
        if let Some(code) = self.code {
            write!(f, ", code: {code}")?;
        }
        match &self.info {
            Some(info) => write!(f, ", info: \"{info}\""),
            None => Ok(()),
        }
    }
}
