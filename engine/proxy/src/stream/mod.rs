//! A stream: one request and its response, or one TCP connection, from client to server and back.

mod clock;
mod http;
mod pages;
mod pump;
mod relay;
mod tunnel;
mod workspace;

use crate::backend::{Assignment, Backend};
use crate::frontend::Frontend;
use crate::stats::Stat;

pub use clock::flush;
pub use http::http;
pub use pages::refuse;
pub use tunnel::tcp;
pub use workspace::{Workspace, Workspaces};

/// Why a stream ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The client is gone, or closed in the middle of its request.
    ClientAborted,
    /// The client closed its side before the request reached a server (`option abortonclose`).
    ClientLeft,
    ClientTimeout,
    /// The request's body broke the protocol. This is the status for it.
    BadRequest(u16),
    NoServer,
    QueueTimeout,
    ConnectFailed,
    /// A connection from the pool closed without a byte of response.
    StaleConnection,
    ServerAborted,
    ServerTimeout,
    BadResponse,
}

impl Failure {
    /// The status that tells a client, if its response has not begun.
    fn status(self) -> u16 {
        match self {
            Self::ClientAborted => 400,
            Self::BadRequest(status) => status,
            Self::ClientTimeout => 408,
            Self::StaleConnection | Self::ServerAborted | Self::BadResponse => 502,
            Self::ClientLeft | Self::NoServer | Self::QueueTimeout | Self::ConnectFailed => 503,
            Self::ServerTimeout => 504,
        }
    }

    fn stat(self) -> Stat {
        match self {
            Self::ClientAborted | Self::ClientLeft | Self::ClientTimeout => Stat::ClientAborts,
            Self::BadRequest(_) => Stat::RequestErrors,
            Self::NoServer | Self::QueueTimeout | Self::ConnectFailed => Stat::ConnectErrors,
            Self::StaleConnection
            | Self::ServerAborted
            | Self::ServerTimeout
            | Self::BadResponse => Stat::ResponseErrors,
        }
    }
}

/// What a stream has done so far. It is added to the counters when the stream ends, however it does.
struct Record<'a> {
    frontend: &'a Frontend,
    backend: Option<&'a Backend>,
    assignment: Option<Assignment>,
    /// The status of the server's final response, once that has begun to reach the client.
    status: Option<u16>,
    bytes_in: u64,
    bytes_out: u64,
    failure: Option<Failure>,
}

impl<'a> Record<'a> {
    #[inline]
    fn new(frontend: &'a Frontend) -> Self {
        Self {
            frontend,
            backend: None,
            assignment: None,
            status: None,
            bytes_in: 0,
            bytes_out: 0,
            failure: None,
        }
    }

    #[inline]
    fn enter(&mut self, backend: &'a Backend) {
        backend.counts.begin();
        self.backend = Some(backend);
    }
}

impl Drop for Record<'_> {
    #[inline]
    fn drop(&mut self) {
        let backend = self.backend.map(|backend| &backend.counts);
        let server = self.assignment.as_ref().map(Assignment::counts);
        for counts in [Some(&self.frontend.counts), backend, server].into_iter().flatten() {
            counts.add(Stat::BytesIn, self.bytes_in);
            counts.add(Stat::BytesOut, self.bytes_out);
            if let Some(status) = self.status {
                counts.increment(Stat::of_status(status));
            }
            if let Some(failure) = self.failure {
                counts.increment(failure.stat());
            }
        }
        if let Some(counts) = backend {
            counts.decrement(Stat::Active);
        }
    }
}
