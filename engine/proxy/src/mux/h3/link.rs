//! What a connection's driver and its streams share.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use ringway_protocols::h1::Limits;
use ringway_protocols::h2::Role;
use ringway_protocols::h3::{Code, Control, Error, Incoming, write};
use ringway_quic::quiche::Shutdown;
use ringway_rules::ConnectionError;
use ringway_runtime::{Buf, BufQueue, Instant, TaskId, now};
use ringway_tls::{Facts, Failure};

use super::{Wire, summary};
use crate::counters::Counts;
use crate::mux::Fault;
use crate::stats::Stat;
use crate::trace;

/// One QUIC connection.
pub struct Link {
    pub(super) state: RefCell<State>,
    pub(super) driver: Cell<TaskId>,
    /// Woken when the handshake ends, and when the connection begins to drain or ends.
    pub(super) watcher: Cell<TaskId>,
    /// Those of the frontend, or of the server.
    pub(super) counts: Counts,
    pub(super) facts: Rc<Facts>,
    /// What its streams show as their socket.
    pub(super) socket: std::sync::Arc<socket2::Socket>,
    /// For `show quic`: its number, and its frontend or server.
    pub(super) label: (u64, String),
}

pub(super) struct State {
    pub number: u64,
    pub wire: Wire,
    pub role: Role,
    pub limits: Limits,
    pub control: Control,
    /// What waits for this end's control stream.
    pub announcements: Vec<u8>,
    pub lanes: BTreeMap<u64, Box<Lane>>,
    /// The lanes that have output, in the order of their turns.
    pub line: VecDeque<u64>,
    /// The most that this core's connections may hold for their peers.
    pub core_bytes: usize,
    /// One more than the last request stream so far.
    pub next_stream: u64,
    pub is_draining: bool,
    /// The streams that this end stopped reading before their ends, for as long as quiche holds them.
    pub unread: Vec<u64>,
    /// Whether it holds so many that the connection is to drain.
    pub is_spent: bool,
    pub is_established: bool,
    /// Whether there may be something to send that cannot wait.
    pub has_output: bool,
    /// When the peer last acknowledged data.
    pub progressed_at: Instant,
    /// The peer's resets and STOP_SENDINGs that the lanes know of.
    pub aborts_seen: u64,
    pub glitches: u32,
    pub ending: Option<Ending>,
}

/// Why a connection carries no more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// It has drained, been idle for too long, or been turned away by a rule.
    Done,
    /// The peer has closed it, or QUIC has for a fault of the peer's.
    Closed,
    /// The peer has fallen silent, or takes no output.
    Stalled,
    /// The network has said that nobody is there.
    Unreachable(ConnectionError),
    /// The peer broke HTTP/3.
    Broken(Error),
    /// A rule has it dropped without another packet, or a task panicked while it used it.
    CutOff,
}

/// One request stream.
pub(super) struct Lane {
    /// `NONE` until a request's head is whole.
    pub task: TaskId,
    pub incoming: Incoming,
    /// What has been taken from quiche and not yet read, and whether the stream ends behind it.
    pub pending: Option<Buf>,
    pub has_end: bool,
    /// Why nothing more can be read.
    pub failure: Option<Fault>,
    /// The code of the peer's reset or STOP_SENDING. After either, nothing more is sent.
    pub reset_code: Option<u64>,
    pub outbox: BufQueue,
    pub sending: Sending,
    pub is_in_line: bool,
    /// Whether output has found no room.
    pub is_blocked: bool,
    /// When output last left, or began to wait; at first, when the stream opened.
    pub progressed_at: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sending {
    Head,
    Body,
    /// The message ends behind the outbox.
    Ending,
    Ended,
}

impl Lane {
    pub fn new(incoming: Incoming) -> Box<Self> {
        Box::new(Self {
            task: TaskId::NONE,
            incoming,
            pending: None,
            has_end: false,
            failure: None,
            reset_code: None,
            outbox: BufQueue::default(),
            sending: Sending::Head,
            is_in_line: false,
            is_blocked: false,
            progressed_at: now(),
        })
    }
}

impl Link {
    pub fn new(
        wire: Wire,
        (generation, cores): (&crate::Generation, usize),
        (name, counts): (String, Counts),
        socket: std::sync::Arc<socket2::Socket>,
    ) -> Rc<Self> {
        let tune = &generation.config.global.tune;
        let role = if wire.quic.is_server() { Role::Server } else { Role::Client };
        let limits = ringway_rules::head_limits(tune);
        let mut announcements = Vec::new();
        write::preface(
            limits,
            role == Role::Server && !tune.h2.hides_websocket,
            &mut announcements,
        );
        let state = State {
            number: super::traces::next_number(),
            wire,
            role,
            limits,
            control: Control::new(role),
            announcements,
            lanes: BTreeMap::new(),
            line: VecDeque::new(),
            core_bytes: tune.quic.send_memory.map_or(usize::MAX, |all| all as usize / cores),
            next_stream: 0,
            is_draining: false,
            unread: Vec::new(),
            is_spent: false,
            is_established: false,
            has_output: true,
            progressed_at: now(),
            aborts_seen: 0,
            glitches: 0,
            ending: None,
        };
        counts.increment(Stat::QuicConnections);
        counts.increment(Stat::QuicOpen);
        state.trace_opening(&name);
        let link = Rc::new(Self {
            label: (state.number, name),
            state: RefCell::new(state),
            driver: Cell::new(TaskId::NONE),
            watcher: Cell::new(TaskId::NONE),
            counts,
            facts: Rc::default(),
            socket,
        });
        summary::enter(&link);
        link
    }

    #[inline]
    pub fn tls(&self) -> &Rc<Facts> {
        &self.facts
    }

    /// Whether streams may begin: the handshake is over, or has let early data in.
    pub fn is_open(&self) -> bool {
        self.facts.terms().is_some() && self.facts.error().is_none()
    }

    pub fn is_established(&self) -> bool {
        self.state.borrow().is_established
    }

    /// Lets `change` at the connection itself.
    pub fn with_wire<T>(&self, change: impl FnOnce(&mut Wire) -> T) -> T {
        change(&mut self.state.borrow_mut().wire)
    }

    /// Ends the connection and all its streams. Only the first cause counts.
    pub fn end(&self, ending: Ending) {
        // It is borrowed here only while a task unwinds.
        let Ok(mut state) = self.state.try_borrow_mut() else { return };
        state.ending.get_or_insert(ending);
        state.lanes.values().for_each(|lane| lane.task.wake());
        self.driver.get().wake();
        self.watcher.get().wake();
    }

    /// Ends it and tells the peer. If that is lost, the peer's next packet gets a stateless reset.
    pub fn close(&self, ending: Ending) {
        self.end(ending);
        self.state.borrow().trace_ending(ending);
        let wire = &mut self.state.borrow_mut().wire;
        let is_faulty = wire.quic.local_error().is_some() || matches!(ending, Ending::Broken(_));
        if is_faulty && wire.quic.is_established() {
            self.counts.increment(Stat::QuicErrors);
        }
        let (code, reason) = match ending {
            Ending::CutOff | Ending::Unreachable(_) => return,
            Ending::Broken(error) => (error.code, error.reason),
            _ => (Code::NO_ERROR, ""),
        };
        let _ = wire.quic.close(true, code.0, reason.as_bytes());
        wire.send();
        wire.count(&wire.quic.stats(), &self.counts);
    }

    /// Why the handshake has failed. It notes what TLS says of that.
    pub fn handshake_error(&self, ending: Ending) -> ConnectionError {
        const CONNECTION_REFUSED: u64 = 2;
        let quic = &mut self.state.borrow_mut().wire.quic;
        ringway_quic::failure(quic).inspect(|error| self.facts.fail(error));
        self.facts.settle(|| ringway_quic::terms(quic).0, false);
        let why = || {
            self.facts
                .error()
                .map_or("no answer, or a refusal".into(), |why| why.explain().to_string())
        };
        trace!(
            Quic,
            Error,
            Error,
            super::traces::subject(self.label.0),
            "the handshake has failed: {}",
            why()
        );
        let is_refused = quic.peer_error().is_some_and(|own| own.error_code == CONNECTION_REFUSED);
        match (self.facts.error().map(|error| error.failure), ending) {
            (Some(Failure::Authority), _) => ConnectionError::TlsClientChain,
            (Some(Failure::Certificate), _) => ConnectionError::TlsClientCertificate,
            (Some(Failure::Name), _) if quic.server_name().is_some() => {
                ConnectionError::TlsSniMismatch
            }
            (Some(Failure::Name), _) => ConnectionError::TlsHostMismatch,
            (None, Ending::Unreachable(error)) => error,
            (None, Ending::Stalled) => ConnectionError::TlsTimeout,
            (None, _) if is_refused => ConnectionError::Refused,
            _ => ConnectionError::TlsHandshake,
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.counts.decrement(Stat::QuicOpen);
        summary::leave(self);
    }
}

impl State {
    #[inline]
    pub fn lane(&mut self, stream: u64) -> &mut Lane {
        self.lanes.get_mut(&stream).expect("a lane lasts as long as its channel")
    }

    /// Ends both directions of a stream.
    pub fn abort(&mut self, stream: u64, code: Code) {
        self.stop_reading(stream, code);
        let _ = self.wire.weigh(|quic| quic.stream_shutdown(stream, Shutdown::Write, code.0));
        if let Some(lane) = self.lanes.get_mut(&stream) {
            lane.failure.get_or_insert(Fault::Closed);
            (lane.outbox, lane.sending) = (BufQueue::default(), Sending::Ended);
        }
    }

    /// Forgets a stream, and resets what is not whole of it.
    #[inline]
    pub fn release(&mut self, stream: u64) {
        let Some(lane) = self.lanes.remove(&stream) else { return };
        if lane.sending != Sending::Ended {
            self.abort(stream, Code::REQUEST_CANCELLED);
        } else if !lane.has_end {
            let code =
                if self.role == Role::Server { Code::NO_ERROR } else { Code::REQUEST_CANCELLED };
            self.stop_reading(stream, code);
        }
    }
}

/// Held by a link's driver, so that its streams end even if it panics.
pub struct Driving(Rc<Link>);

impl Driving {
    pub fn begin(link: &Rc<Link>) -> Self {
        link.driver.set(TaskId::current());
        Self(link.clone())
    }
}

impl Drop for Driving {
    fn drop(&mut self) {
        self.0.driver.set(TaskId::NONE);
        self.0.end(Ending::CutOff);
    }
}
