//! Why a stream ends early, and what that means for its client, its counters and its log line.

use ringway_rules::Facts;

use crate::mux::Fault;
use crate::stats::Stat;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The client is gone, or closed in the middle of its request.
    ClientAborted,
    /// The client closed its side before the request reached a server (`option abortonclose`).
    ClientLeft,
    ClientTimeout,
    /// The request broke the protocol. This is the status for it.
    BadRequest(u16),
    NoServer,
    QueueTimeout,
    ConnectFailed,
    ConnectTimeout,
    /// A connection from the pool closed without a byte of response.
    StaleConnection,
    ServerAborted,
    ServerTimeout,
    BadResponse,
    /// The server refused the request as early data.
    TooEarly,
    /// What Ringway had to send would pass a limit of its own, or of the protocol.
    LimitExceeded,
}

impl Failure {
    pub fn of_client(fault: Fault) -> Self {
        match fault {
            Fault::Closed => Self::ClientAborted,
            Fault::Malformed(status) => Self::BadRequest(status),
        }
    }

    pub fn of_server(fault: Fault) -> Self {
        match fault {
            Fault::Closed => Self::ServerAborted,
            Fault::Malformed(_) => Self::BadResponse,
        }
    }

    /// Whether no server could be reached, or none gave a proper answer.
    pub(super) fn is_of_server(self) -> bool {
        self != Self::ClientLeft && self.status() >= 502
    }

    /// The status that tells a client, if its response has not begun.
    pub(super) fn status(self) -> u16 {
        match self {
            Self::ClientAborted => 400,
            Self::BadRequest(status) => status,
            Self::ClientTimeout => 408,
            Self::TooEarly => 425,
            Self::LimitExceeded => 500,
            Self::StaleConnection | Self::ServerAborted | Self::BadResponse => 502,
            Self::ClientLeft
            | Self::NoServer
            | Self::QueueTimeout
            | Self::ConnectFailed
            | Self::ConnectTimeout => 503,
            Self::ServerTimeout => 504,
        }
    }

    pub(super) fn stat(self, facts: &Facts) -> Stat {
        match self {
            _ if facts.is_http && facts.request_at == 0 => Stat::RequestErrors,
            Self::ClientAborted | Self::ClientLeft | Self::ClientTimeout => Stat::ClientAborts,
            Self::BadRequest(_) => Stat::RequestErrors,
            Self::LimitExceeded => Stat::FailedRewrites,
            Self::NoServer | Self::QueueTimeout | Self::ConnectFailed | Self::ConnectTimeout => {
                Stat::ConnectErrors
            }
            Self::StaleConnection
            | Self::ServerAborted
            | Self::ServerTimeout
            | Self::TooEarly
            | Self::BadResponse => Stat::ResponseErrors,
        }
    }

    /// The two letters of a log line.
    pub(super) fn termination(self, facts: &Facts) -> [u8; 2] {
        let cause = match self {
            Self::NoServer => return *b"SC",
            Self::ClientAborted | Self::ClientLeft => b'C',
            Self::ClientTimeout => b'c',
            Self::BadRequest(_) | Self::BadResponse | Self::LimitExceeded => b'P',
            Self::ConnectFailed | Self::StaleConnection | Self::ServerAborted | Self::TooEarly => {
                b'S'
            }
            Self::QueueTimeout | Self::ConnectTimeout | Self::ServerTimeout => b's',
        };
        [cause, state(facts)]
    }
}

/// How far a stream has come: request, queue, connect, response head or data.
pub(super) fn state(facts: &Facts) -> u8 {
    match facts {
        Facts { assigned_at: 0, queue_position: 0, server_queue_position: 0, .. } => b'R',
        Facts { assigned_at: 0, .. } => b'Q',
        Facts { connected_at: 0, .. } => b'C',
        Facts { is_http: true, status: None, .. } => b'H',
        _ => b'D',
    }
}
