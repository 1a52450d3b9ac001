//! What every task on a data core can reach, and how cores reach each other.

mod figures;
mod registry;
#[cfg(test)]
mod simulation;
mod thread;
mod view;

use std::cell::{Cell, Ref, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::time::Duration;

use arc_swap::ArcSwap;
use crossbeam_utils::CachePadded;
use ringway_rules::Workbench;
use ringway_runtime::{Instant, Outbox, TaskId, now, sleep, until};
use ringway_tables::{Batch, Desk};

use crate::backend::{Backend, Pool, lending};
use crate::counters::{Counts, Row};
use crate::generation::{Entrance, Generation, ListenerState};
use crate::lease::{Gate, LineId, Scarce};
use crate::log::LogWriter;
use crate::mux::h2::Workers;
use crate::stream::{Rejections, Traces, Workspaces};
use crate::transport::{SharedTlsLimits, TlsLimits};

use figures::Figures;
pub use registry::{Registry, next_id};
pub use thread::{Launch, run};
pub use view::{Scene, View};

/// How long a core may keep what it has leased but not used, or counted but not published.
pub const SETTLE_DELAY: Duration = Duration::from_millis(5);
/// The messages that a core's inbox holds.
pub const INBOX_CAPACITY: usize = 1024;
/// A core reports a fault that can recur no more often than this.
const NOTICE_INTERVAL: Duration = Duration::from_secs(5);

/// Work for another core. Each kind says what happens when the inbox is full.
pub enum Message {
    /// A client connection, with its permit. The sender serves it instead.
    Connection { listener: Arc<ListenerState>, fd: OwnedFd, peer: Option<SocketAddr> },
    /// A connection may wait on the shared socket at this address in memory, having woken only a core
    /// that no longer accepts from it. The sender keeps it and tries again.
    Backlog(usize),
    /// A unit for a ticket in a line. The sender keeps it and tries again.
    Unit { line: LineId, number: u64, unit: usize },
    /// Something short to do between two tasks. The sender tries again, or reports the failure.
    Job(Box<Job>),
    /// Asks for an idle server connection. The sender does without.
    Borrow(Box<lending::Request>),
    /// The answer. The sender keeps it and tries again.
    Lend(Box<lending::Loan>),
    /// Changes to keys of a stick table, or the answers. The sender keeps it and tries again.
    Tables(Box<Batch>),
    /// Look at [`SharedCores::news`]. It is dropped, for every message has the core do that.
    Wake,
}

pub type Job = dyn FnOnce(&Rc<Core>) + Send;

/// For the control core. If its inbox is full, these are dropped.
pub enum Report {
    Notice(String),
    /// Its client gets 503.
    Call(Box<crate::service::ServiceCall>),
    /// The script gets an error, or its lines are counted as dropped.
    Script(Box<crate::ScriptCall>),
    /// The look-up fails.
    Lookup(Box<crate::LookupCall>),
    /// A soft stop may have ended, or a roster be due. Every report has the control core check that.
    Look,
    /// See [`SharedCores::report_server`].
    Server(u64),
    /// The next token with an unknown key sends it again.
    Keys,
}

/// What the cores know of each other.
pub struct SharedCores {
    pub inboxes: Vec<Outbox<Message>>,
    pub control: Outbox<Report>,
    /// Whether a [`Report::Server`] has found the inbox full.
    pub has_lost_report: AtomicBool,
    pub logs: LogWriter,
    pub spans: Outbox<crate::SpanBatch>,
    /// What each core is to take up when it next hears news.
    pub current: ArcSwap<Current>,
    /// Frees generations.
    pub janitor: mpsc::Sender<Arc<Generation>>,
    /// Whether a configuration has been loaded or freed since memory was last trimmed.
    pub has_garbage: Arc<AtomicBool>,
    /// The counts of the cores themselves.
    pub row: Row,
    pub started: Instant,
    pub paces: crate::frontend::Paces,
    /// Each core sets its own as it starts.
    pub pulses: Box<[std::sync::OnceLock<Arc<ringway_runtime::observe::Pulse>>]>,
    /// Each core's thread group.
    pub groups: Arc<[usize]>,
    /// Each core's client connections, those on their way to it included.
    pub connections: Box<[CachePadded<AtomicU32>]>,
    /// The accept loops that have not ended.
    pub accepting: AtomicUsize,
    /// The QUIC handshakes that are under way.
    #[cfg(feature = "http3")]
    pub half_open: AtomicU32,
    /// Goes up when a flag below is set, or a waiter in some line might now be served.
    pub news: AtomicU64,
    /// Whether a soft stop has been asked for, and whether it has begun.
    pub is_stop_due: AtomicBool,
    pub stopping: AtomicBool,
    pub exiting: AtomicBool,
    /// The idle server connections that one core may keep.
    pub idle_limit: usize,
}

pub struct Current {
    pub generation: Arc<Generation>,
    /// The sockets to accept from. They are no part of the generation, which streams keep.
    pub entrances: Arc<[Entrance]>,
}

impl SharedCores {
    /// Tells the control core that something waits for it in the state of the server with this ID.
    /// That is never lost: if the inbox is full, the control core looks at every server.
    pub fn report_server(&self, id: u64) {
        if self.control.send(Report::Server(id)).is_err() {
            self.has_lost_report.store(true, std::sync::atomic::Ordering::SeqCst);
            // This fails only if the inbox is still to be emptied, and the flag is read after that.
            let _ = self.control.send(Report::Look);
        }
    }

    /// Has every core look at the flags and at its lines.
    pub fn announce(&self) {
        self.news.fetch_add(1, SeqCst);
        for inbox in &self.inboxes {
            let _ = inbox.send(Message::Wake);
        }
    }
}

/// State that a core keeps to itself for [`SETTLE_DELAY`], and then shares.
pub trait Settle {
    fn settle(&self);
}

pub struct Core {
    pub index: usize,
    pub shared: Arc<SharedCores>,
    pub counts: Counts,
    /// When a soft stop began. That wakes every task.
    pub stopped_at: Cell<Option<Instant>>,
    view: RefCell<Option<Rc<View>>>,
    pub gates: Registry<Gate>,
    pub pools: Registry<Pool>,
    pub backends: Registry<Backend>,
    pub stations: Registry<crate::backend::reverse::Station>,
    /// Keeps the backends of the newest generation from one view to the next.
    pub kept_backends: RefCell<Vec<Rc<Backend>>>,
    pub loans: lending::Loans,
    pub lookups: crate::lookup::Lookups,
    pub agent_links: crate::backend::spop::AgentLinks,
    pub scripts: crate::script::Desk,
    pub desk: Rc<Desk>,
    pub workspaces: Workspaces,
    pub traces: Rc<Traces>,
    pub rejections: Rejections,
    /// Those that have yet to be sent.
    pub spans: RefCell<crate::SpanBatch>,
    pub has_span_timer: Cell<bool>,
    pub workers: Rc<Workers>,
    pub workbench: RefCell<Workbench>,
    pub figures: Figures,
    /// The server connections in this core's pools.
    pub idle_connections: Cell<usize>,
    /// Goes up when descriptors run out. Each pool then closes its connections.
    pub shortages: Cell<u64>,
    /// The calls of [`Self::free_spares`].
    pub trims: Cell<u64>,
    /// The lines in which this core has tickets.
    pub lines: RefCell<BTreeMap<LineId, Rc<dyn Scarce>>>,
    tls_limits: RefCell<Option<(Arc<SharedTlsLimits>, Rc<TlsLimits>)>>,
    unsettled: RefCell<Vec<Rc<dyn Settle>>>,
    undelivered: RefCell<VecDeque<(usize, Message)>>,
    settler: Cell<TaskId>,
    next_notice: Cell<Instant>,
}

impl Core {
    fn new(index: usize, shared: Arc<SharedCores>) -> Self {
        let cores = shared.clone();
        let post = move |core: usize, batch| match cores.inboxes[core].send(Message::Tables(batch))
        {
            Err(Message::Tables(batch)) => Err(batch),
            _ => Ok(()),
        };
        Self {
            index,
            desk: Desk::new(index, Box::new(post)),
            counts: Counts::new(&shared.row, index),
            figures: Figures::new(index, &shared),
            workbench: RefCell::default(),
            shared,
            stopped_at: Cell::new(None),
            view: RefCell::default(),
            gates: Registry::default(),
            pools: Registry::default(),
            backends: Registry::default(),
            stations: Registry::default(),
            kept_backends: RefCell::default(),
            loans: <_>::default(),
            lookups: <_>::default(),
            scripts: <_>::default(),
            agent_links: <_>::default(),
            workspaces: Workspaces::default(),
            traces: Rc::default(),
            rejections: Rejections::default(),
            spans: RefCell::default(),
            has_span_timer: Cell::new(false),
            workers: Rc::default(),
            idle_connections: Cell::new(0),
            shortages: Cell::new(0),
            trims: Cell::new(0),
            lines: RefCell::default(),
            tls_limits: RefCell::default(),
            unsettled: RefCell::default(),
            undelivered: RefCell::default(),
            settler: Cell::new(TaskId::NONE),
            next_notice: Cell::default(),
        }
    }

    /// How many data cores there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.shared.inboxes.len()
    }

    /// Its view of the newest generation that it has heard of.
    #[inline]
    pub fn view(&self) -> Ref<'_, Rc<View>> {
        Ref::map(self.view.borrow(), |view| view.as_ref().expect("a core starts with a view"))
    }

    /// The limits of the newest generation.
    pub fn tls_limits(self: &Rc<Self>) -> Rc<TlsLimits> {
        let (view, mut own) = (self.view(), self.tls_limits.borrow_mut());
        let shared = &view.scene.generation.tls_limits;
        own.take_if(|(known, _)| !Arc::ptr_eq(known, shared));
        own.get_or_insert_with(|| (shared.clone(), TlsLimits::new(shared, self))).1.clone()
    }

    pub fn counts_for(&self, row: &Row) -> Counts {
        Counts::new(row, self.index)
    }

    /// Sends a message that must not be lost. Those kept back are bounded by the units there are.
    pub fn send(&self, core: usize, message: Message) {
        if let Err(message) = self.shared.inboxes[core].send(message) {
            self.undelivered.borrow_mut().push_back((core, message));
            self.settler.replace(TaskId::NONE).wake();
        }
    }

    pub fn settle_soon(&self, state: Rc<dyn Settle>) {
        self.unsettled.borrow_mut().push(state);
        self.settler.replace(TaskId::NONE).wake();
    }

    /// Has the control core log `text`, unless this core has just had it log something else.
    pub fn notice(&self, text: impl FnOnce() -> String) {
        if now() >= self.next_notice.get() {
            self.next_notice.set(now() + NOTICE_INTERVAL);
            let _ = self.shared.control.send(Report::Notice(text()));
        }
    }

    /// Frees what descriptors this core can spare.
    pub fn relieve_shortage(&self) {
        ringway_runtime::close_spare_pipes();
        if self.idle_connections.get() > 0 {
            self.shortages.update(|count| count + 1);
            ringway_runtime::wake_all();
        }
    }

    /// Frees the memory that this core keeps for use again.
    pub fn free_spares(&self) {
        self.trims.update(|count| count + 1);
        self.workspaces.clear();
        ringway_runtime::free_spare_blocks();
    }

    /// Tells the control core, during a soft stop, that this core may have finished.
    pub fn report_drained(&self) {
        let _ = self.shared.control.send(Report::Look);
    }

    /// Runs for the core's life, and sleeps without a timer while there is nothing to settle.
    async fn settle_forever(self: Rc<Self>) {
        let mut due = Vec::new();
        loop {
            until(|| {
                if self.unsettled.borrow().is_empty() && self.undelivered.borrow().is_empty() {
                    self.settler.set(TaskId::current());
                    return Poll::Pending;
                }
                Poll::Ready(())
            })
            .await;
            sleep(SETTLE_DELAY).await;
            due.append(&mut self.unsettled.borrow_mut());
            due.drain(..).for_each(|state| state.settle());
            for (core, message) in self.undelivered.take() {
                self.send(core, message);
            }
        }
    }
}
