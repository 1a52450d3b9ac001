//! A stream: one request and its response, or one TCP connection, from client to server and back.

mod answer;
mod applet;
mod cache;
mod clock;
mod early;
mod errand;
mod extensions;
mod failure;
mod fcgi;
mod filters;
mod host;
mod http;
mod observe;
mod pump;
mod queue;
mod record;
mod rejected;
mod relay;
mod retry;
mod rules;
mod service;
mod splice;
mod tcp;
mod trace;
mod tracking;
mod tunnel;
mod udp;
mod upgrade;
mod workspace;

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use ringway_rules::{TcpInfo, Timeout};
use ringway_runtime::{Instant, now};

use crate::backend::{self, Assignment, Backend, Needs, Upstream};
use crate::frontend::Seat;
use crate::mux::{Client, Endpoint};
use crate::stats::Stat;

pub use clock::Clock;
pub use clock::flush;
pub use errand::Nobody;
pub use failure::Failure;
pub use host::tcp_info;
pub use pump::Flow;
pub use rejected::{Rejected, Rejections};
pub use tcp::send_gathered;
pub use trace::{Ending, StreamSummary, Traces};
pub use workspace::{Workspace, Workspaces};

/// A stream's progress. It is added to the counters when it is dropped, however it ended.
pub struct Stream<'s> {
    session: Seat<'s>,
    pub workspace: &'s mut Workspace,
    backend: Option<&'s Rc<Backend>>,
    assignment: Option<Assignment>,
    needs: Needs,
    /// The counter of whatever ended it early.
    outcome: Option<Stat>,
    is_logged: bool,
    /// Whether anything in [`observe`] is to hear of it.
    is_observed: bool,
    /// By side: the bytes that tracked entries have been told of.
    tracked_bytes: [u64; 2],
    filters: crate::filter::Filters,
    codings: filters::Codings,
    /// While a cache awaits the server's response, or has a refresh in hand.
    miss: Option<Box<cache::Miss>>,
    /// The server connection's own address and figures, if a rule or a log format reads them.
    server_connection: Option<Box<(Option<SocketAddr>, Option<TcpInfo>)>>,
}

impl<'s> Stream<'s> {
    /// A stream whose request has been awaited `since` then.
    #[inline]
    pub fn http(session: Seat<'s>, workspace: &'s mut Workspace, since: Instant) -> Self {
        session.frontend.counts.begin_request();
        workspace.txn.facts.is_http = true;
        workspace.txn.facts.is_follow_up = session.has_served.get();
        let mut stream = Self::new(session, workspace, since);
        stream.track_request();
        stream
    }

    #[inline]
    pub fn new(session: Seat<'s>, workspace: &'s mut Workspace, since: Instant) -> Self {
        let facts = &mut workspace.txn.facts;
        (facts.frontend, facts.listener) = (session.frontend.index, session.frontend.position);
        facts.id = session.frontend.core.figures.next_stream();
        facts.started_at = since.as_nanos();
        Self {
            session,
            workspace,
            backend: None,
            assignment: None,
            needs: Needs::default(),
            outcome: None,
            is_logged: false,
            is_observed: false,
            tracked_bytes: [0; 2],
            filters: <_>::default(),
            codings: [None; 2],
            miss: None,
            server_connection: None,
        }
    }

    /// Counts the stream for the backend that its facts name, if they name one.
    #[inline]
    fn enter_backend(&mut self) {
        if let (None, Some(index)) = (self.backend, self.workspace.txn.facts.backend) {
            self.backend.insert(self.session.frontend.backend(index)).counts.begin();
        }
        self.trace(b'Q');
    }

    #[inline]
    fn proxies(&self) -> (&'s crate::frontend::Frontend, Option<&'s Backend>) {
        (self.session.frontend, self.backend.map(|backend| &**backend))
    }

    /// Opens a new connection to the assigned server.
    async fn connect(&mut self, client: &impl Client) -> Result<Upstream, Failure> {
        self.trace(b'C');
        let client = (self.session, client);
        backend::connect(&mut self.assignment, client, self.workspace, self.needs).await
    }

    #[inline]
    fn note_connected(&mut self, upstream: &Upstream) {
        self.trace(b'H');
        let facts = &mut self.workspace.txn.facts;
        (facts.connected_at, facts.reused) = (now().as_nanos(), upstream.reused);
        self.workspace.txn.server_tls = upstream.connection.tls().cloned();
        if self.session.frontend.generation.program.needs.server_connection {
            let socket = upstream.connection.socket();
            self.server_connection =
                Some(Box::new((host::local_address(&socket), upstream.connection.path_figures())));
        }
    }

    #[inline]
    fn client_timeout(&self) -> Option<Duration> {
        self.workspace.txn.timeout(Timeout::Client).or(self.session.frontend.timeouts.client)
    }

    #[inline]
    fn server_timeout(&self) -> Option<Duration> {
        self.workspace.txn.timeout(Timeout::Server).or_else(|| self.backend?.timeouts.server)
    }
}
