//! What the rest of a core can see of its streams, and how it ends one.
//!
//! A trace belongs to a workspace, and joins the core's list once. A stream only stores a few words in
//! it as it goes.

use std::cell::{Cell, OnceCell, RefCell};
use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{Instant, TaskId, now};

use super::Stream;
use super::failure::state;
use crate::frontend::Hold;
use crate::mux::Client;

/// The most traces that are looked at in one turn.
const PAGE: usize = 256;

/// Why a stream is ended from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// By an operator: `K` in its log line.
    Killed,
    /// Its server has gone down: `D`.
    ServerDown,
    /// It is on a backup, and another server has come up: `U`.
    ServerUp,
}

/// One core's traces. Each keeps its place, so that they can be gone through in pages.
#[derive(Default)]
pub struct Traces {
    slots: RefCell<Vec<Weak<Trace>>>,
    vacant: RefCell<Vec<usize>>,
}

#[derive(Default)]
pub struct Trace {
    place: OnceCell<(Rc<Traces>, usize)>,
    /// `None` between streams.
    frontend: RefCell<Option<Hold>>,
    origin: Cell<Option<Origin>>,
    backend: Cell<Option<usize>>,
    pub server: Cell<Option<usize>>,
    state: Cell<u8>,
    ending: Cell<Option<Ending>>,
}

#[derive(Clone, Copy)]
struct Origin {
    id: u32,
    task: TaskId,
    since: Instant,
    peer: Option<SocketAddr>,
}

/// A stream at one moment.
pub struct StreamSummary {
    pub id: u32,
    pub core: usize,
    /// `None` on a Unix socket.
    pub peer: Option<SocketAddr>,
    pub carriage: ringway_config::Carriage,
    pub age: Duration,
    pub frontend: String,
    pub backend: Option<String>,
    pub server: Option<String>,
    /// The second letter of a log line's termination state, if it were to end now.
    pub state: char,
}

impl Traces {
    /// Shows `visit` the streams of one page, and returns where the next begins.
    pub fn visit(&self, start: usize, mut visit: impl FnMut(&Trace)) -> Option<usize> {
        let slots = self.slots.borrow();
        let page = slots.iter().skip(start).take(PAGE).filter_map(Weak::upgrade);
        page.filter(|trace| trace.frontend.borrow().is_some()).for_each(|trace| visit(&trace));
        Some(start + PAGE).filter(|&next| next < slots.len())
    }

    /// How many workspaces have served a stream and are still there.
    pub fn count(&self) -> usize {
        self.slots.borrow().len() - self.vacant.borrow().len()
    }

    #[cold]
    fn add(self: &Rc<Self>, trace: &Rc<Trace>) -> (Rc<Self>, usize) {
        let mut slots = self.slots.borrow_mut();
        let index = self.vacant.borrow_mut().pop().unwrap_or_else(|| {
            slots.push(Weak::new());
            slots.len() - 1
        });
        slots[index] = Rc::downgrade(trace);
        (self.clone(), index)
    }
}

impl Trace {
    pub fn id(&self) -> Option<u32> {
        self.origin.get().map(|origin| origin.id)
    }

    pub fn began_by(&self, time: Instant) -> bool {
        self.origin.get().is_some_and(|origin| origin.since <= time)
    }

    /// The ID of its server's state.
    pub fn server_id(&self) -> Option<u64> {
        let frontend = self.frontend.borrow();
        let backend = frontend.as_ref()?.generation.backends.get(self.backend.get()?)?;
        Some(backend.servers.get(self.server.get()?)?.state.id)
    }

    pub fn summary(&self) -> Option<StreamSummary> {
        let (frontend, origin) = (self.frontend.borrow(), self.origin.get()?);
        let frontend = frontend.as_ref()?;
        let backend = self.backend.get().and_then(|at| frontend.generation.config.backends.get(at));
        let server = backend.zip(self.server.get()).and_then(|(all, at)| all.servers.get(at));
        Some(StreamSummary {
            id: origin.id,
            core: frontend.core.index,
            peer: origin.peer,
            carriage: frontend.bind().map(|bind| bind.carriage).unwrap_or_default(),
            age: now().since(origin.since),
            frontend: frontend.config().name.clone(),
            backend: backend.map(|backend| backend.name.clone()),
            server: server.map(|server| server.name.clone()),
            state: self.state.get().into(),
        })
    }

    /// The stream ends when its task next runs.
    pub fn end(&self, ending: Ending) {
        self.ending.set(Some(ending));
        self.origin.get().iter().for_each(|origin| origin.task.wake());
    }

    /// Runs a stream's `life`, unless it is ended first.
    #[inline]
    pub(super) fn guard<F: Future>(
        &self,
        mut life: Pin<&mut F>,
    ) -> impl Future<Output = Result<F::Output, Ending>> {
        poll_fn(move |context| match self.ending.get() {
            Some(ending) => Poll::Ready(Err(ending)),
            None => life.as_mut().poll(context).map(Ok),
        })
    }

    #[inline]
    pub(super) fn note_data(&self) {
        self.state.set(b'D');
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.frontend.take();
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        if let Some((traces, index)) = self.place.get() {
            traces.slots.borrow_mut()[*index] = Weak::new();
            traces.vacant.borrow_mut().push(*index);
        }
    }
}

impl Stream<'_> {
    /// Makes the stream visible, until it is dropped.
    #[inline]
    pub(super) fn begin_trace(&self) -> Rc<Trace> {
        let trace = &self.workspace.trace;
        trace.place.get_or_init(|| self.session.frontend.core.traces.add(trace));
        let (id, peer) = (self.workspace.txn.facts.id, self.session.state.peer);
        trace.origin.set(Some(Origin { id, task: TaskId::current(), since: now(), peer }));
        trace.ending.set(None);
        self.trace(b'R');
        trace.clone()
    }

    /// Notes how far the stream has come.
    #[inline]
    pub(super) fn trace(&self, state: u8) {
        let (trace, facts) = (&self.workspace.trace, &self.workspace.txn.facts);
        let (mut held, frontend) = (trace.frontend.borrow_mut(), self.session.frontend);
        if !held.as_deref().is_some_and(|held| std::ptr::eq(held, &**frontend)) {
            *held = Some(frontend.clone());
        }
        trace.backend.set(facts.backend);
        trace.server.set(facts.server);
        trace.state.set(state);
    }

    /// Finishes a stream that was ended from outside.
    #[cold]
    pub(super) fn cut_short(&mut self, client: &mut impl Client, ending: Ending) {
        let cause = match ending {
            Ending::Killed => b'K',
            Ending::ServerDown => b'D',
            Ending::ServerUp => b'U',
        };
        let facts = &mut self.workspace.txn.facts;
        facts.termination = facts.termination.or(Some([cause, state(facts)]));
        client.drop_stream();
    }
}
