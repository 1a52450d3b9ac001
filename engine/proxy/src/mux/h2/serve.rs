//! The life of an HTTP/2 client connection, and of each of its streams.

use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_config::Http2Errors;
use ringway_protocols::h2::{Key, Role};
use ringway_protocols::message::BodySize;
use ringway_rules::Transaction;
use ringway_runtime::{Instant, Recycled, now, poll_deadline, spawn, until};

use super::Channel;
use super::input::Arrival;
use super::link::{Driving, Ending, Idle, Link};
use crate::frontend::Session;
use crate::mux::Fault;
use crate::mux::jobs::{FAREWELL_TIMEOUT, Jobs, StreamClient};
use crate::stats::Stat;
use crate::stream::{Failure, Workspace};
use crate::transport::Transport;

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
    let (jobs, idle) = (Jobs::new(Rc::new(session)), Some(Idle::new()));
    let driver = Driver { jobs, link, streams: 0, idle, draining_since: None, may_be_unused };
    spawn(driver.run());
}

struct Driver {
    jobs: Jobs,
    link: Rc<Link>,
    /// How many requests have arrived.
    streams: u32,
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
        let frontend = self.jobs.session.hold();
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
                let mut workspace = self.jobs.session.core().workspaces.take();
                workspace.txn.facts.bytes_in = bytes as u64;
                std::mem::swap(&mut workspace.txn.request.head, head);
                self.start(stream, workspace, None);
            }
            Arrival::Rejected { stream, status } => {
                let workspace = self.jobs.session.core().workspaces.take();
                self.start(stream, workspace, Some(Failure::BadRequest(status)));
            }
            Arrival::Malformed => malformed += 1,
        });
        let glitches = link.state.borrow().connection.glitches();
        self.jobs.count_glitches(glitches);
        (0..malformed).for_each(|_| self.record(Failure::BadRequest(400), Http2Errors::Stream));
        match outcome {
            Ok(()) => self.poll_timers(),
            Err(ending) => Poll::Ready(ending),
        }
    }

    #[inline]
    fn start(&mut self, stream: Key, workspace: Box<Workspace>, refusal: Option<Failure>) {
        (self.streams, self.idle) = (self.streams.saturating_add(1), None);
        self.link.counts.increment(Stat::H2Streams);
        let mut client = Channel::new(self.link.clone(), Some(stream));
        client.body_ended = refusal.is_none() && workspace.txn.request.head.body == BodySize::None;
        let job = self.jobs.next(client, workspace, refusal);
        self.jobs.session.core().workers.run(job);
    }

    /// Each stream has timeouts of its own. These are for the connection as a whole.
    #[inline]
    fn poll_timers(&mut self) -> Poll<Ending> {
        let (frontend, transport) = (self.jobs.session.hold(), &self.link.transport);
        let (timeouts, mut state) = (&frontend.timeouts, self.link.state.borrow_mut());
        let total_limit = frontend.generation.config.global.tune.h2.max_total_streams;
        let is_due = poll_deadline(self.jobs.session.closes_at()).is_ready()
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
        let (frontend, idle) = (self.jobs.session.hold(), self.idle.get_or_insert_with(Idle::new));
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
        let is_logged =
            level <= self.jobs.session.hold().generation.config.global.tune.h2.log_errors;
        self.jobs.record(failure, is_logged.then(|| Channel::new(self.link.clone(), None)));
    }
}

impl StreamClient for Channel {
    #[inline]
    fn begin(&mut self, _: &mut Transaction) -> Result<(), Fault> {
        self.attach();
        self.body_ended |= self.with(|state, stream| {
            state.connection.has_received_end(stream)
                && (state.lane(stream).inbox.is_empty() && state.lane(stream).heads.is_empty())
        })?;
        Ok(())
    }

    #[inline]
    fn finish(&mut self, timeout: Option<Duration>) -> impl Future<Output = ()> {
        self.close(timeout)
    }
}
