//! One core's listeners and accept loops, from one generation to the next.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use ringway_runtime::wake_all;

use super::Listener;
use super::accept::Accepting;
use super::dial::Dialing;
use crate::core::{Core, Registry, View};
use crate::generation::{Entrance, ListenerState, Way};
use crate::lease::Permit;

pub struct Listeners {
    core: Rc<Core>,
    /// All that the newest generation has, and those that still have connections.
    known: Registry<Listener>,
    current: Vec<Rc<Listener>>,
    entrances: Arc<[Entrance]>,
    /// By the listener's ID and the socket's address in memory.
    loops: HashMap<(u64, usize), Accepting>,
    /// The same for UDP sockets, and the cores that share each.
    readers: HashMap<(u64, usize, Vec<usize>), Accepting>,
    /// By the listener's ID and the connection's number.
    dialers: HashMap<(u64, u32), Dialing>,
}

impl Listeners {
    pub fn new(core: &Rc<Core>) -> Self {
        let (known, current, entrances, loops, readers, dialers) = Default::default();
        let mut listeners =
            Self { core: core.clone(), known, current, entrances, loops, readers, dialers };
        listeners.place_all();
        listeners
    }

    /// Follows the core's view, which has just replaced `old`.
    pub fn follow(&mut self, old: &View) {
        let view = self.core.view().clone();
        let generation = &view.scene.generation;
        self.dialers.values().for_each(Dialing::review);
        if Arc::ptr_eq(&generation.listeners, &old.scene.generation.listeners) {
            return;
        }
        let states = || generation.listeners.iter().map(|listener| &listener.state);
        let staying: HashSet<_> = states().map(|state| state.id).collect();
        let mut gone = self.known.all();
        gone.retain(|listener| !staying.contains(&listener.state.id));
        if !gone.is_empty() {
            let taken: HashSet<_> = states().map(|state| &state.key).collect();
            let frontends =
                generation.frontends.iter().zip(&generation.config.frontends).enumerate();
            let enabled = frontends.filter(|(_, (_, config))| !config.disabled);
            let indices: HashMap<_, _> =
                enabled.map(|(index, (shared, _))| (shared.state.id, index)).collect();
            // An address that another frontend has taken is no longer under the old one's rules.
            let owner = |listener: &Listener| {
                let index = indices.get(&listener.state.frontend.id).copied();
                index.filter(|_| listener.has_parted() || !taken.contains(&listener.state.key))
            };
            if gone.iter().filter(|listener| listener.part(old, owner(listener))).count() > 0 {
                wake_all();
            }
        }
        self.place_all();
    }

    /// Starts and ends accept loops, so that they are this core's share of `entrances`.
    pub fn accept_from(&mut self, entrances: &Arc<[Entrance]>) {
        if Arc::ptr_eq(&self.entrances, entrances) {
            return;
        }
        let (mut old, mut old_dialers) =
            (std::mem::take(&mut self.loops), std::mem::take(&mut self.dialers));
        let mut old_readers = std::mem::take(&mut self.readers);
        for entrance in entrances.iter().filter(|each| each.cores.contains(&self.core.index)) {
            let listener = || self.known.get(entrance.listener);
            match &entrance.way {
                Way::Socket(socket) => {
                    let key = (entrance.listener, Arc::as_ptr(socket).addr());
                    let is_shared = entrance.cores.len() > 1;
                    let start = || Some(Accepting::start(listener()?, socket.clone(), is_shared));
                    self.loops.extend(old.remove(&key).or_else(start).map(|own| (key, own)));
                }
                Way::Datagrams(socket, number) => {
                    let key =
                        (entrance.listener, Arc::as_ptr(socket).addr(), entrance.cores.clone());
                    let start = || {
                        Some(Accepting::read(
                            listener()?,
                            socket.clone(),
                            *number,
                            entrance.cores.clone(),
                        ))
                    };
                    self.readers
                        .extend(old_readers.remove(&key).or_else(start).map(|own| (key, own)));
                }
                Way::Dial(number) => {
                    let (key, start) =
                        ((entrance.listener, *number), || listener().map(Dialing::start));
                    self.dialers
                        .extend(old_dialers.remove(&key).or_else(start).map(|own| (key, own)));
                }
            }
        }
        if !old.is_empty() {
            let open: HashSet<_> = entrances.iter().filter_map(Entrance::socket_address).collect();
            old.into_iter()
                .for_each(|((_, socket), accepting)| accepting.end(!open.contains(&socket)));
        }
        if !old_readers.is_empty() {
            let open: HashSet<_> = entrances.iter().map(|entrance| entrance.listener).collect();
            old_readers
                .into_iter()
                .for_each(|((listener, ..), own)| own.end(!open.contains(&listener)));
        }
        self.entrances = entrances.clone();
    }

    /// Has the loop of the socket at this address in memory accept until nothing waits.
    pub fn prompt(&self, socket: usize) {
        self.loops.iter().filter(|((_, own), _)| *own == socket).for_each(|(_, own)| own.prompt());
    }

    /// Serves a connection that another core accepted.
    pub fn adopt(&self, listener: &ListenerState, fd: OwnedFd, peer: Option<SocketAddr>) {
        match self.known.get(listener.id) {
            Some(own) => own.serve(fd, peer, Permit::adopt(&own.gates)),
            // Its `bind` has just been removed.
            None => {
                let view = self.core.view();
                drop(Permit::adopt(&Listener::gates(&self.core, &view.scene.generation, listener)));
                self.core.shared.connections[self.core.index].fetch_sub(1, SeqCst);
                self.core.report_drained();
            }
        }
    }

    fn place_all(&mut self) {
        let view = self.core.view();
        let generation = &view.scene.generation;
        let listeners = generation.listeners.iter().map(|shared| {
            let make = || Listener::new(&self.core, generation, shared);
            let listener = self.known.get_or_make(shared.state.id, make);
            listener.stay(generation, shared);
            listener
        });
        self.current = listeners.collect();
    }
}
