//! The requests of a client connection that carries many at once, as those of HTTP/2 and 3 do.

use std::rc::Rc;
use std::time::Duration;

use ringway_config::Datum;
use ringway_rules::Transaction;
use ringway_runtime::{Instant, now};
use ringway_tables::Change;

use super::{Client, Fault};
use crate::frontend::{Seat, Session};
use crate::stream::{Failure, Stream, Workspace};

/// Without `timeout client-fin`, how long a client gets to act on a GOAWAY.
pub const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

/// Makes a job of each request that a connection's driver reads.
pub struct Jobs {
    pub session: Rc<Session>,
    /// Those that tracked entries have been told of.
    glitches: u32,
    /// When the last request arrived, or else the connection.
    arrived_at: Instant,
    has_had_one: bool,
}

/// A request that has arrived, with its head in the workspace.
pub struct Job<C> {
    session: Rc<Session>,
    client: C,
    workspace: Box<Workspace>,
    /// When the request before it arrived.
    since: Instant,
    is_first: bool,
    /// Why it cannot be served.
    refusal: Option<Failure>,
}

/// One stream of such a connection.
pub trait StreamClient: Client {
    /// The current task takes it over. Fails if it has been reset by now.
    fn begin(&mut self, txn: &mut Transaction) -> Result<(), Fault>;

    /// Waits until the response has left, for as long as the client goes on reading.
    async fn finish(&mut self, timeout: Option<Duration>);
}

impl Jobs {
    pub fn new(session: Rc<Session>) -> Self {
        session.is_multiplexed.set(true);
        Self { session, glitches: 0, arrived_at: now(), has_had_one: false }
    }

    #[inline]
    pub fn next<C>(
        &mut self,
        client: C,
        workspace: Box<Workspace>,
        refusal: Option<Failure>,
    ) -> Job<C> {
        Job {
            session: self.session.clone(),
            client,
            workspace,
            since: std::mem::replace(&mut self.arrived_at, now()),
            is_first: !std::mem::replace(&mut self.has_had_one, true),
            refusal,
        }
    }

    /// Tells tracked entries of the glitches that are new in `total`.
    #[inline]
    pub fn count_glitches(&mut self, total: u32) {
        if total != self.glitches {
            let new = total - std::mem::replace(&mut self.glitches, total);
            let change = Change::Count(Datum::GlitchCnt.into(), new.into());
            self.session.state.visit_holds(|_, hold| hold.seat.post(change));
        }
    }

    /// Counts a failure that has no stream. It is logged if a `client` is given for the line.
    #[cold]
    pub fn record(&self, failure: Failure, client: Option<impl Client>) {
        let frontend = &self.session.hold();
        let mut workspace = frontend.core.workspaces.take();
        let seat = Seat { session: &self.session, frontend };
        let mut stream = Stream::http(seat, &mut workspace, self.arrived_at);
        stream.note_failure(failure);
        if let Some(client) = client {
            stream.log(&client);
        }
        drop(stream);
        frontend.core.workspaces.give(workspace);
    }
}

impl<C: StreamClient> Job<C> {
    #[inline]
    pub async fn run(mut self) {
        let (frontend, client) = (&self.session.hold(), &mut self.client);
        let session = Seat { session: &self.session, frontend };
        session.has_served.update(|has_served| has_served || !self.is_first);
        self.workspace.txn.facts.first_byte_at = now().as_nanos();
        let begun = client.begin(&mut self.workspace.txn);
        let mut stream = Stream::http(session, &mut self.workspace, self.since);
        match (begun, self.refusal) {
            (Ok(()), None) => _ = stream.serve_http(client, false).await,
            (Ok(()), Some(failure)) => stream.refuse(client, failure),
            // A request that was reset as soon as it was sent costs no rule and no server.
            (Err(fault), _) => {
                stream.note_failure(Failure::of_client(fault));
                stream.log(client);
            }
        }
        drop(stream);
        session.has_served.set(true);
        frontend.core.workspaces.give(self.workspace);
        client.finish(frontend.timeouts.client).await;
    }
}
