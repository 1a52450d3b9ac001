//! The life of an HTTP/2 client connection, and of each of its streams.

use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_config::{Datum, Http2Errors};
use ringway_protocols::h2::{Key, Role};
use ringway_protocols::message::BodySize;
use ringway_runtime::{Instant, Recycled, now, poll_deadline, spawn, until};
use ringway_tables::Change;

use super::Channel;
use super::input::Arrival;
use super::link::{Driving, Ending, Idle, Link};
use crate::frontend::{Seat, Session};
use crate::stats::Stat;
use crate::stream::{Failure, Stream, Workspace};
use crate::transport::Transport;

/// Without `timeout client-fin`, how long an idle client gets to answer a GOAWAY.
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

/// Serves a connection whose next bytes are to be the preface.
pub fn start(session: Session, transport: Transport) {
    let frontend = session.hold();
    let tune = &frontend.generation.config.global.tune;
    let link = Link::new(transport, Role::Server, tune, frontend.counts.clone());
    serve(session, link, frontend.config().ignore_probes);
}

/// Serves a connection that this end has opened. It is no fault of the peer's if that stays unused.
pub fn start_reversed(session: Session, transport: Transport) -> Rc<Link> {
    let frontend = session.hold();
    let tune = &frontend.generation.config.global.tune;
    let link = Link::reversed(transport, Role::Server, tune, frontend.counts.clone());
    serve(session, link.clone(), true);
    link
}

fn serve(session: Session, link: Rc<Link>, may_be_unused: bool) {
    session.is_multiplexed.set(true);
    let (session, idle) = (Rc::new(session), Some(Idle::new()));
    let driver = Driver {
        session,
        link,
        glitches: 0,
        streams: 0,
        arrived_at: now(),
        idle,
        draining_since: None,
        may_be_unused,
    };
    spawn(driver.run());
}

struct Driver {
    session: Rc<Session>,
    link: Rc<Link>,
    /// Those that tracked entries have been told of.
    glitches: u32,
    /// How many requests have arrived, and when the last did.
    streams: u32,
    arrived_at: Instant,
    idle: Option<Idle>,
    draining_since: Option<Instant>,
    /// Whether it goes unlogged if no request comes.
    may_be_unused: bool,
}

impl Driver {
    async fn run(mut self) {
        let link = self.link.clone();
        let _driving = Driving::begin(&link);
        let ending = until(|| self.poll()).await;
        let frontend = self.session.hold();
        let is_probe = self.streams == 0 && !self.may_be_unused;
        match ending {
            Ending::Broken(_) => self.record(Failure::BadRequest(400), Http2Errors::Connection),
            Ending::PeerClosed if is_probe => {
                self.record(Failure::ClientAborted, Http2Errors::Connection)
            }
            _ => {}
        }
        if frontend.config().nolinger {
            link.transport.reset_on_close();
        }
        Recycled::new(|| link.close(ending, frontend.timeouts.client)).await;
    }

    #[inline]
    fn poll(&mut self) -> Poll<Ending> {
        let (link, mut malformed) = (self.link.clone(), 0);
        let outcome = link.advance(|arrival| match arrival {
            Arrival::Request { stream, head, bytes } => {
                let mut job = self.job(stream, None);
                job.client.body_ended = head.body == BodySize::None;
                job.workspace.txn.facts.bytes_in = bytes as u64;
                std::mem::swap(&mut job.workspace.txn.request.head, head);
                self.session.core().workers.run(job);
            }
            Arrival::Rejected { stream, status } => {
                let job = self.job(stream, Some(status));
                self.session.core().workers.run(job);
            }
            Arrival::Malformed => malformed += 1,
        });
        let glitches = link.state.borrow().connection.glitches();
        if glitches != self.glitches {
            let new = glitches - std::mem::replace(&mut self.glitches, glitches);
            let change = Change::Count(Datum::GlitchCnt.into(), new.into());
            self.session.state.visit_holds(|_, hold| hold.seat.post(change));
        }
        (0..malformed).for_each(|_| self.record(Failure::BadRequest(400), Http2Errors::Stream));
        match outcome {
            Ok(()) => self.poll_timers(),
            Err(ending) => Poll::Ready(ending),
        }
    }

    #[inline]
    fn job(&mut self, stream: Key, refusal: Option<u16>) -> Job {
        (self.streams, self.idle) = (self.streams.saturating_add(1), None);
        self.link.counts.increment(Stat::H2Streams);
        Job {
            session: self.session.clone(),
            client: Channel::new(self.link.clone(), Some(stream)),
            workspace: self.session.core().workspaces.take(),
            since: std::mem::replace(&mut self.arrived_at, now()),
            is_first: self.streams == 1,
            refusal,
        }
    }

    /// Each stream has timeouts of its own. These are for the connection as a whole.
    #[inline]
    fn poll_timers(&mut self) -> Poll<Ending> {
        let (frontend, transport) = (self.session.hold(), &self.link.transport);
        let (timeouts, mut state) = (&frontend.timeouts, self.link.state.borrow_mut());
        let total_limit = frontend.generation.config.global.tune.h2.max_total_streams;
        let is_due = poll_deadline(self.session.closes_at()).is_ready()
            || total_limit.is_some_and(|limit| self.streams >= limit);
        if self.draining_since.is_none() && (is_due || state.connection.is_draining()) {
            self.draining_since = Some(now());
            state.connection.drain();
            self.link.watcher.get().wake();
            self.link.driver.get().wake();
        }
        let (head_since, connection) = (state.reader.head_since, &state.connection);
        let (is_idle, is_drained) = (connection.stream_count() == 0, connection.is_drained());
        drop(state);
        if transport.is_congested() {
            self.idle = None;
            return poll_deadline(transport.sent_at().after(timeouts.client))
                .map(|()| Ending::Stalled);
        }
        if head_since != Instant::NEVER {
            ready!(poll_deadline(head_since.after(timeouts.http_request.or(timeouts.client))));
            self.record(Failure::ClientTimeout, Http2Errors::None);
            return Poll::Ready(Ending::Done);
        }
        match (is_idle, is_drained) {
            (false, _) => Poll::Pending,
            (true, false) => self.poll_idle(),
            (true, true) => Poll::Ready(Ending::Done),
        }
    }

    fn poll_idle(&mut self) -> Poll<Ending> {
        let (frontend, idle) = (self.session.hold(), self.idle.get_or_insert_with(Idle::new));
        if let Poll::Ready(ending) =
            idle.poll(&self.link, frontend.bind().and_then(|bind| bind.mux.idle_ping))
        {
            return Poll::Ready(ending);
        }
        let timeouts = &frontend.timeouts;
        let keep_alive = timeouts.http_keep_alive.filter(|_| self.streams > 0);
        ready!(poll_deadline(match (self.draining_since, keep_alive.or(timeouts.http_request)) {
            (Some(since), _) =>
                since.max(idle.since) + timeouts.client_fin.unwrap_or(FAREWELL_TIMEOUT),
            (None, Some(timeout)) => idle.since + timeout,
            (None, None) => idle.alive_at.after(timeouts.client),
        }));
        if self.streams == 0 && self.draining_since.is_none() && !self.may_be_unused {
            self.record(Failure::ClientTimeout, Http2Errors::None);
        }
        Poll::Ready(Ending::Done)
    }

    /// Counts a failure that has no stream, and logs it if `tune.h2.log-errors` reaches `level`.
    #[cold]
    fn record(&self, failure: Failure, level: Http2Errors) {
        let frontend = &self.session.hold();
        let mut workspace = frontend.core.workspaces.take();
        let mut stream = Stream::http(
            Seat { session: &self.session, frontend },
            &mut workspace,
            self.arrived_at,
        );
        stream.note_failure(failure);
        if level <= frontend.generation.config.global.tune.h2.log_errors {
            stream.log(&Channel::new(self.link.clone(), None));
        }
        drop(stream);
        frontend.core.workspaces.give(workspace);
    }
}

/// A request that has arrived, with its head in the workspace.
pub(super) struct Job {
    session: Rc<Session>,
    client: Channel,
    workspace: Box<Workspace>,
    /// When the request before it arrived.
    since: Instant,
    is_first: bool,
    /// The status that answers it, if it cannot be served.
    refusal: Option<u16>,
}

impl Job {
    #[inline]
    pub async fn run(mut self) {
        let (frontend, client) = (&self.session.hold(), &mut self.client);
        let session = Seat { session: &self.session, frontend };
        client.attach();
        session.has_served.update(|has_served| has_served || !self.is_first);
        self.workspace.txn.facts.first_byte_at = now().as_nanos();
        let mut stream = Stream::http(session, &mut self.workspace, self.since);
        // A request that was reset as soon as it was sent costs no rule and no server.
        let has_end = client.with(|state, stream| {
            state.connection.has_received_end(stream)
                && (state.lane(stream).inbox.is_empty() && state.lane(stream).heads.is_empty())
        });
        match (has_end, self.refusal) {
            (Ok(has_end), None) => {
                client.body_ended |= has_end;
                stream.serve_http(client, false).await;
            }
            (Ok(_), Some(status)) => stream.refuse(client, Failure::BadRequest(status)),
            (Err(fault), _) => {
                stream.note_failure(Failure::of_client(fault));
                stream.log(client);
            }
        }
        drop(stream);
        session.has_served.set(true);
        session.frontend.core.workspaces.give(self.workspace);
        client.finish(session.frontend.timeouts.client).await;
    }
}
