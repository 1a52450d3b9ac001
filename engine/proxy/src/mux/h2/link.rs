//! What a connection's driver and its streams share.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_config::Tune;
use ringway_protocols::h2::{Connection, Error, Key, Role};
use ringway_protocols::message::Head;
use ringway_runtime::{BufQueue, Instant, TaskId, now, poll_deadline};

use super::input::Reader;
use super::output::Writer;
use super::settings::{Batch, settings};
use crate::counters::Counts;
use crate::stats::Stat;
use crate::trace;
use crate::tracing::Subject;
use crate::transport::Transport;

/// A connection without streams frees its spare memory after this long.
const SHRINK_DELAY: Duration = Duration::from_secs(1);

/// One HTTP/2 connection. Its socket closes when its driver and all its streams have gone.
pub struct Link {
    pub(super) transport: Transport,
    pub(super) state: RefCell<State>,
    pub(super) driver: Cell<TaskId>,
    /// Woken when the peer's settings arrive, and when the connection begins to drain or ends.
    pub(super) watcher: Cell<TaskId>,
    /// Those of the frontend, or of the server.
    pub(super) counts: Counts,
}

pub(super) struct State {
    pub connection: Connection<Lane>,
    pub reader: Reader,
    pub writer: Writer,
    pub ending: Option<Ending>,
}

/// Why a connection carries no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// It has drained, or been idle for too long.
    Done,
    /// The peer has closed or reset it.
    PeerClosed,
    /// The peer takes no output, or answers no PING.
    Stalled,
    /// The peer broke the protocol.
    Broken(Error),
    /// A rule has it closed.
    Rejected,
    /// A rule has it dropped without another byte, or a task panicked while it used it.
    CutOff,
}

/// What waits between a stream and its connection.
pub(super) struct Lane {
    pub task: TaskId,
    /// Responses and trailers that have arrived.
    pub heads: VecDeque<Head>,
    /// Body that has arrived. The stream's window bounds it.
    pub inbox: BufQueue,
    /// Body that waits for a window or for the socket. Its source is not read until it has left.
    pub outbox: BufQueue,
    /// Present if the message ends behind the outbox, with these trailers.
    pub last: Option<Head>,
    pub is_in_line: bool,
    /// When body last left, or began to wait.
    pub progressed_at: Instant,
}

impl Default for Lane {
    fn default() -> Self {
        Self {
            task: TaskId::NONE,
            heads: VecDeque::new(),
            inbox: BufQueue::default(),
            outbox: BufQueue::default(),
            last: None,
            is_in_line: false,
            progressed_at: Instant::default(),
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.counts.decrement(Stat::H2Open);
    }
}

impl Link {
    pub(super) fn new(transport: Transport, role: Role, tune: &Tune, counts: Counts) -> Rc<Self> {
        let (config, batch) = settings(tune, role);
        Self::with(transport, (Connection::new(role, config), batch), role, counts)
    }

    /// One that the server has opened.
    pub(super) fn reversed(
        transport: Transport,
        role: Role,
        tune: &Tune,
        counts: Counts,
    ) -> Rc<Self> {
        let (config, batch) = settings(tune, role);
        Self::with(transport, (Connection::reversed(role, config), batch), role, counts)
    }

    pub(super) fn with(
        transport: Transport,
        (connection, batch): (Connection<Lane>, Batch),
        role: Role,
        counts: Counts,
    ) -> Rc<Self> {
        counts.increment(Stat::H2Connections);
        counts.increment(Stat::H2Open);
        let state = State {
            connection,
            reader: Reader::new(batch, role),
            writer: Writer::default(),
            ending: None,
        };
        trace!(H2, State, Open, Subject::of_socket(&transport.options()), "as {role:?}");
        let (driver, watcher) = (Cell::new(TaskId::NONE), Cell::new(TaskId::NONE));
        Rc::new(Self { transport, state: RefCell::new(state), driver, watcher, counts })
    }

    pub(super) fn subject(&self) -> Subject<'static> {
        Subject::of_socket(&self.transport.options())
    }

    /// Ends the connection and all its streams. Only the first cause counts.
    pub(super) fn end(&self, ending: Ending) {
        let state = &mut *self.state.borrow_mut();
        match state.ending.is_none().then_some(ending) {
            Some(Ending::Broken(error)) => {
                trace!(H2, Error, Error, self.subject(), "GOAWAY {}: {error}", error.code.0)
            }
            Some(ending) => trace!(H2, State, Close, self.subject(), "{ending:?}"),
            None => {}
        }
        state.ending.get_or_insert(ending);
        state.wake_all();
        self.driver.get().wake();
        self.watcher.get().wake();
    }
}

impl State {
    #[inline]
    pub fn lane(&mut self, stream: Key) -> &mut Lane {
        self.connection.attached(stream)
    }

    pub fn wake_all(&mut self) {
        self.connection.all_attached().for_each(|lane| lane.task.wake());
    }
}

/// Held by a link's driver, so that its streams end even if it panics.
pub(super) struct Driving<'l>(&'l Link);

impl<'l> Driving<'l> {
    pub fn begin(link: &'l Link) -> Self {
        link.driver.set(TaskId::current());
        Self(link)
    }
}

impl Drop for Driving<'_> {
    fn drop(&mut self) {
        self.0.driver.set(TaskId::NONE);
        self.0.end(Ending::CutOff);
    }
}

/// The time that a connection has been without streams.
pub(super) struct Idle {
    pub since: Instant,
    /// When that began, or the peer last answered a PING since then.
    pub alive_at: Instant,
    pinged_at: Option<Instant>,
    has_shrunk: bool,
}

impl Idle {
    pub fn new() -> Self {
        Self { since: now(), alive_at: now(), pinged_at: None, has_shrunk: false }
    }

    /// Does what is due on an idle connection. Ready if a PING is unanswered when the next is due.
    pub fn poll(&mut self, link: &Link, ping: Option<Duration>) -> Poll<Ending> {
        let state = &mut *link.state.borrow_mut();
        if !self.has_shrunk && poll_deadline(self.since + SHRINK_DELAY).is_ready() {
            self.has_shrunk = true;
            state.connection.shrink();
            state.writer.shrink();
        }
        if std::mem::take(&mut state.reader.has_pong) && self.pinged_at.take().is_some() {
            self.alive_at = now();
        }
        ready!(poll_deadline(self.pinged_at.unwrap_or(self.alive_at).after(ping)));
        if self.pinged_at.replace(now()).is_some() {
            return Poll::Ready(Ending::Stalled);
        }
        state.connection.ping();
        link.driver.get().wake();
        Poll::Pending
    }
}
