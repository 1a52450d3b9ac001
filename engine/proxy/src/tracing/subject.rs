//! What an event is about.

use std::fmt;

use ringway_config::TraceLock;
use socket2::Socket;

use super::hash;

/// As much of it as is known. Displays as ` conn=7 fe=web`.
#[derive(Clone, Copy, Default)]
pub struct Subject<'a> {
    /// A number that no other connection of the process has had.
    pub connection: Option<u64>,
    pub stream: Option<u32>,
    pub frontend: Option<&'a str>,
    pub backend: Option<&'a str>,
    pub server: Option<&'a str>,
}

impl<'a> Subject<'a> {
    /// A connection, by the kernel's cookie for its socket.
    pub fn of_socket(socket: &Socket) -> Self {
        Self { connection: socket.cookie().ok(), ..Self::default() }
    }

    pub fn of_server(backend: &'a str, server: &'a str) -> Self {
        Self { backend: Some(backend), server: Some(server), ..Self::default() }
    }

    /// What a `lock` holds on to, or 0 if the subject has no such part.
    pub(super) fn key(&self, lock: TraceLock, thread: Option<usize>) -> u64 {
        let key = match lock {
            TraceLock::Nothing => None,
            TraceLock::Connection | TraceLock::Session => self.connection.map(hash),
            TraceLock::Stream => self.stream.map(hash),
            TraceLock::Frontend => self.frontend.map(hash),
            TraceLock::Backend => self.backend.map(hash),
            TraceLock::Server => self.server.map(|server| hash((self.backend, server))),
            TraceLock::Thread => Some(hash(thread)),
        };
        key.unwrap_or(0)
    }
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.connection.iter().try_for_each(|number| write!(f, " conn={number}"))?;
        self.stream.iter().try_for_each(|number| write!(f, " stream={number}"))?;
        let names = [("fe", self.frontend), ("be", self.backend), ("srv", self.server)];
        let mut known = names.into_iter().filter_map(|(label, name)| Some((label, name?)));
        known.try_for_each(|(label, name)| write!(f, " {label}={name}"))
    }
}
