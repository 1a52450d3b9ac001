//! One address of one `bind`, on one core. It outlasts generations, and so do its connections.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::Protocol;
use ringway_rules::SessionState;
use ringway_runtime::{Socket, spawn};

use super::spread::Spread;
use super::{Hold, Session, establish};
use crate::core::{Core, View};
use crate::counters::Counts;
use crate::generation::{Generation, ListenerState, SharedListener};
use crate::lease::{Gate, Permit};
use crate::mux;
use crate::transport::Transport;

pub struct Listener {
    pub core: Rc<Core>,
    pub state: Arc<ListenerState>,
    pub gates: Rc<[Rc<Gate>]>,
    pub spread: RefCell<Spread>,
    /// Where its connections are counted: for the frontend, and for the listener if that has a row.
    pub counts: RefCell<Rc<[Counts]>>,
    /// The index of its frontend in the newest generation, and its position there. `None` once its
    /// connections are to drain.
    place: Cell<Option<(usize, Option<Position>)>>,
    /// What it last was, once its `bind` has gone.
    parting: RefCell<Option<Hold>>,
}

type Position = (u32, u32);

impl Listener {
    pub fn new(core: &Rc<Core>, generation: &Generation, shared: &SharedListener) -> Rc<Self> {
        Rc::new(Self {
            core: core.clone(),
            state: shared.state.clone(),
            gates: Self::gates(core, generation, &shared.state),
            spread: RefCell::default(),
            counts: RefCell::default(),
            place: Cell::new(None),
            parting: RefCell::default(),
        })
    }

    /// What a connection must pass, the narrowest first.
    pub fn gates(
        core: &Rc<Core>,
        generation: &Generation,
        state: &ListenerState,
    ) -> Rc<[Rc<Gate>]> {
        [&state.gate, &state.frontend.gate, &generation.gate]
            .map(|gate| Gate::of(gate, core))
            .into()
    }

    /// Takes its place in a new generation.
    pub fn stay(&self, generation: &Generation, shared: &SharedListener) {
        let (bind, address) = shared.position;
        self.place.set(Some((shared.frontend, Some((bind as u32, address as u32)))));
        self.spread
            .replace(Spread::new(generation.config.global.tune.multi_queue, shared.cores.clone()));
        let rows = [&generation.frontends[shared.frontend].row].into_iter().chain(&shared.row);
        self.counts.replace(rows.map(|row| self.core.counts_for(row)).collect());
    }

    /// Follows a generation that lacks its `bind`. Its connections go on with the frontend at `index`,
    /// or else drain with the one of the `old` view. Says whether they begin to drain now.
    pub fn part(&self, old: &View, index: Option<usize>) -> bool {
        let Some((frontend, position)) = self.place.get() else { return false };
        if position.is_some() || index.is_none() {
            self.parting.replace(Some(Hold::new(old.frontend(frontend), position)));
        }
        self.place.set(index.map(|index| (index, None)));
        index.is_none()
    }

    /// The frontend for a stream that begins now.
    #[inline]
    pub fn hold(&self) -> Hold {
        match self.place.get() {
            Some((frontend, position)) => Hold::new(self.core.view().frontend(frontend), position),
            None => self.hold_to_accept(),
        }
    }

    /// The frontend for a new connection, with the `bind` that the client has reached.
    pub fn hold_to_accept(&self) -> Hold {
        let parting = self.parting.borrow().clone();
        parting.unwrap_or_else(|| self.hold())
    }

    pub fn has_parted(&self) -> bool {
        self.parting.borrow().is_some()
    }

    /// Whether its frontend has gone.
    #[inline]
    pub fn is_draining(&self) -> bool {
        self.place.get().is_none()
    }

    /// Lets in a client of UDP, unless a limit has been reached. There is no backlog to wait in.
    pub fn try_admit(&self) -> Option<Permit> {
        Permit::try_acquire(&self.gates).filter(|_| self.hold_to_accept().is_within_rates())
    }

    #[inline]
    pub fn count(&self, stat: crate::stats::Stat, amount: u64) {
        self.counts.borrow().iter().for_each(|counts| counts.add(stat, amount));
    }

    /// The connection is already counted among this core's.
    pub fn serve(self: &Rc<Self>, fd: OwnedFd, peer: Option<SocketAddr>, permit: Permit) {
        let (session, hold) =
            (Session::new(self, SessionState::new(peer), permit), self.hold_to_accept());
        let Some(bind) = hold.bind() else { return };
        let is_plain_http = hold.is_http
            && !hold.screens_connections
            && bind.mux.protocol != Some(Protocol::Http2)
            && !bind.accept_proxy
            && bind.tls.is_none();
        let client = mux::h1::Connection::new(Transport::new(Socket::new(fd)));
        if is_plain_http {
            hold.counts.increment(crate::stats::Stat::HttpConnections);
            spawn(mux::h1::serve(session, client, None));
        } else {
            // In a task, so that a panic in a rule costs no more than this connection.
            spawn(establish::establish(session, hold, client));
        }
    }
}
