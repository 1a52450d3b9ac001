//! The bounds on TLS: how many connections, and how much of a turn their handshakes may take.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::GlobalTls;
use ringway_protocols::tls::MAX_PLAINTEXT_BYTES;
use ringway_runtime::{Instant, TaskId, now};

use crate::core::Core;
use crate::lease::{Lease, SharedBudget};

/// No client's handshake goes on in a turn that has spent this long on them. So established
/// connections wait at most this long, and one signature, for each turn.
const TURN_BUDGET: Duration = Duration::from_micros(500);
const MIN_RECORD_BYTES: usize = 64;

pub struct SharedTlsLimits {
    /// `maxsslconn`
    connections: Option<Arc<SharedBudget>>,
    record_bytes: RecordBytes,
}

/// The most plaintext in a record: at the start of a transfer, and after that.
#[derive(Clone, Copy)]
pub(super) struct RecordBytes {
    pub first: u16,
    pub later: u16,
}

impl SharedTlsLimits {
    pub fn new(global: &GlobalTls) -> Self {
        let bytes = |limit: Option<u32>| {
            let limit = limit.map_or(usize::MAX, |limit| limit as usize);
            limit.clamp(MIN_RECORD_BYTES, MAX_PLAINTEXT_BYTES) as u16
        };
        let later = bytes(global.record_bytes);
        Self {
            connections: global.maxconn.map(|limit| SharedBudget::new(limit, Vec::new())),
            record_bytes: RecordBytes { first: bytes(global.first_record_bytes).min(later), later },
        }
    }
}

/// One core's part.
pub struct TlsLimits {
    connections: Option<Rc<Lease>>,
    pub(super) record_bytes: RecordBytes,
    /// The handshakes that have work to do, oldest first. One that has begun thus goes before new
    /// ones, and under overload some finish rather than all time out.
    line: RefCell<BTreeMap<u64, TaskId>>,
    tickets: Cell<u64>,
    /// A turn, by its time, and what handshakes have taken of it.
    spent: Cell<(Instant, Duration)>,
}

impl TlsLimits {
    pub fn new(shared: &SharedTlsLimits, core: &Rc<Core>) -> Rc<Self> {
        Rc::new(Self {
            connections: shared.connections.as_ref().map(|budget| Lease::new(budget, core)),
            record_bytes: shared.record_bytes,
            line: RefCell::default(),
            tickets: Cell::new(0),
            spent: Cell::default(),
        })
    }

    /// `None` at `maxsslconn`.
    pub fn take_slot(&self) -> Option<Slot> {
        self.connections
            .as_ref()
            .is_none_or(|lease| lease.take())
            .then(|| Slot(self.connections.clone()))
    }

    pub fn ticket(self: &Rc<Self>) -> Ticket {
        Ticket { limits: self.clone(), number: self.tickets.replace(self.tickets.get() + 1) }
    }

    fn spent(&self) -> Duration {
        let (turn, spent) = self.spent.get();
        if turn == now() { spent } else { Duration::ZERO }
    }
}

/// One connection's unit of `maxsslconn`.
pub struct Slot(Option<Rc<Lease>>);

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.iter().for_each(|lease| lease.give());
    }
}

/// One handshake's rank in the line.
pub struct Ticket {
    limits: Rc<TlsLimits>,
    number: u64,
}

impl Ticket {
    /// Does `work` if it is this handshake's turn and there is time left, and else joins the line.
    pub fn poll_work<T>(&self, work: impl FnOnce() -> T) -> Poll<T> {
        let (limits, task) = (&self.limits, TaskId::current());
        let is_first = limits.line.borrow().keys().next().is_none_or(|&first| first >= self.number);
        if !is_first || limits.spent() >= TURN_BUDGET {
            limits.line.borrow_mut().insert(self.number, task);
            if is_first {
                task.wake_next_turn();
            }
            return Poll::Pending;
        }
        self.leave_line();
        let start = Instant::read();
        let result = work();
        limits.spent.set((now(), limits.spent() + Instant::read().since(start)));
        Poll::Ready(result)
    }

    fn leave_line(&self) {
        let mut line = self.limits.line.borrow_mut();
        if line.remove(&self.number).is_some() {
            line.values().take(1).for_each(|next| next.wake());
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.leave_line();
    }
}
