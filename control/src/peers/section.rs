//! One `peers` section: who is connected, and whether this node has learnt all that there is.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_lite::future;
use ringway_config::{LogLevel, Peers, Server};
use ringway_proxy::socket_address;
use ringway_proxy::trace;
use ringway_proxy::tracing::Subject;
use ringway_tables::{Follower, Table};
use socket2::{SockAddr, Socket};

use super::link::Link;
use super::{greet, session};
use crate::executor::{self, Signal, Task};
use crate::running::Running;

/// The wait before another try, in milliseconds. It is drawn at random, so that two peers fall out of step.
const RETRY_MS: std::ops::Range<u64> = 50..1050;
/// A node that no peer has taught for this long after its start counts as up to date.
const LEARNING_TIME: Duration = Duration::from_secs(10);
const SUCCESSOR_TRIES: usize = 3;

pub struct Section {
    pub config: Peers,
    pub tables: Vec<Shared>,
    /// Parallel to the section's servers.
    pub peers: Vec<Peer>,
    sockets: Vec<Arc<Socket>>,
    /// Set in a stop: where a new process of this node may be listening.
    pub(super) successor: Option<SockAddr>,
    started: Instant,
    pub(super) has_learnt: Cell<bool>,
    /// The peer that has been asked for all its entries.
    pub(super) teacher: Cell<Option<usize>>,
}

pub struct Shared {
    pub table: Arc<Table>,
    /// Of `write-to`.
    pub(super) copy: Option<Arc<Table>>,
}

#[derive(Default)]
pub struct Peer {
    pub is_connected: Cell<bool>,
    /// In the four letters of `show peers`; empty before the first try.
    pub status: Cell<&'static str>,
    pub greeted_at: Cell<Option<Instant>>,
    pub counts: Cell<Counts>,
    /// By table: how far it has acknowledged this node's changes. A new connection goes on from there.
    pub(super) acknowledged: RefCell<Vec<Follower>>,
    /// Since when this node's own connection to it has been open.
    pub(super) dialled_at: Cell<Option<Instant>>,
    /// It was asked for its entries, and was not up to date itself.
    pub(super) knows_little: Cell<bool>,
    incoming: RefCell<Option<Link>>,
    has_incoming: Signal,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub connections: u64,
    pub collisions: u64,
    pub protocol_errors: u64,
    pub silences: u64,
    pub heartbeats_sent: u64,
    pub heartbeats_received: u64,
    pub updates_sent: u64,
    pub updates_received: u64,
}

impl Section {
    pub(super) fn new(running: &Running, config: &Peers) -> Self {
        let generation = running.engine.generation();
        let find =
            |name: &str| Some(generation.tables[*generation.config.table_names.get(name)?].clone());
        let is_ours =
            |table: &&Arc<Table>| table.config.peers.iter().any(|it| it.text == config.name);
        let share = |table: &Arc<Table>| Shared {
            table: table.clone(),
            copy: table.config.write_to.as_ref().and_then(|name| find(&name.text)),
        };
        let tables: Vec<_> = generation.tables.iter().filter(is_ours).map(share).collect();
        let followers: Vec<_> = tables.iter().map(|it| Follower::of_changes(&it.table)).collect();
        let peer = |_| Peer { acknowledged: followers.clone().into(), ..Peer::default() };
        Self {
            config: config.clone(),
            peers: config.backend.servers.iter().map(peer).collect(),
            tables,
            sockets: running.sockets.borrow().for_peers(&generation.config, &config.name),
            successor: None,
            started: Instant::now(),
            has_learnt: Cell::new(false),
            teacher: Cell::new(None),
        }
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let parts = |section: &Self| {
            let ids = |it: &Shared| (it.table.id, it.copy.as_ref().map(|copy| copy.id));
            let tables: Vec<_> = section.tables.iter().map(ids).collect();
            (tables, section.sockets.iter().map(Arc::as_ptr).collect::<Vec<_>>())
        };
        self.config == other.config && parts(self) == parts(other)
    }

    pub(super) fn start(self, running: &Rc<Running>) -> (Rc<Self>, Vec<Task>) {
        let section = Rc::new(self);
        let listeners = section.sockets.iter().map(|socket| {
            executor::spawn(greet::accept(running.clone(), section.clone(), socket.clone()))
        });
        let peers = (0..section.peers.len())
            .map(|index| executor::spawn(section.clone().tend(running.clone(), index)));
        (section.clone(), listeners.chain(peers).collect())
    }

    /// Gives every entry to a new process that listens where this section did, if there is one.
    pub(super) fn teach_successor(&self, running: &Rc<Running>) -> Option<Task> {
        let local = (0..self.peers.len()).find(|&peer| self.is_local(peer))?;
        // A Unix socket knows only the name that it had before it was moved into place.
        let bound =
            self.sockets.first()?.local_addr().ok().filter(|own| own.as_pathname().is_none());
        let named = || socket_address(self.config.frontend.binds.first()?.addresses.first()?).ok();
        let successor = Some(bound.or_else(named)?);
        let section =
            Self { successor, has_learnt: true.into(), ..Self::new(running, &self.config) };
        let running = running.clone();
        Some(executor::spawn(async move {
            // This process's own socket may take a moment to close, and to answer until then.
            for _ in 0..SUCCESSOR_TRIES {
                executor::pause().await;
                match greet::dial(&running, &section, local).await {
                    Ok(link) => return drop(session::run(&running, &section, local, link).await),
                    Err(error) if error.kind() == std::io::ErrorKind::ConnectionReset => {}
                    Err(_) => return,
                }
            }
        }))
    }

    pub fn server(&self, peer: usize) -> &Server {
        &self.config.backend.servers[peer]
    }

    /// An old process of this node may connect to hand its entries over.
    pub fn is_local(&self, peer: usize) -> bool {
        self.server(peer).name == self.config.local
    }

    pub fn is_up_to_date(&self) -> bool {
        self.has_learnt.get()
            || (self.teacher.get().is_none() && self.started.elapsed() > LEARNING_TIME)
    }

    /// Keeps one connection to a peer. The one that comes last wins.
    async fn tend(self: Rc<Self>, running: Rc<Running>, index: usize) {
        let (peer, mut link, mut last_fault) = (&self.peers[index], None, String::new());
        loop {
            let talk = async {
                let link = match link.take() {
                    Some(link) => link,
                    None if self.is_local(index) => future::pending().await,
                    None => greet::dial(&running, &self, index).await?,
                };
                peer.count(|counts| &mut counts.connections, 1);
                peer.greeted_at.set(Some(Instant::now()));
                peer.status.set("ESTA");
                peer.is_connected.set(true);
                last_fault.clear();
                trace!(Peers, User, Open, self.subject(index), "connected");
                self.tell(&running, index, LogLevel::Notice, "is connected");
                Err(session::run(&running, &self, index, link).await)
            };
            let outcome = future::or(async { Ok(peer.incoming().await) }, talk).await;
            peer.is_connected.set(false);
            peer.dialled_at.set(None);
            self.teacher.update(|teacher| teacher.filter(|&teacher| teacher != index));
            link = match outcome {
                Ok(link) => Some(link),
                Err(fault) => {
                    trace!(Peers, Error, Error, self.subject(index), "not connected: {fault}");
                    let (fault, delay) = (fault.to_string(), fastrand::u64(RETRY_MS));
                    if std::mem::replace(&mut last_fault, fault.clone()) != fault {
                        self.tell(
                            &running,
                            index,
                            LogLevel::Warning,
                            &format!("is not connected: {fault}"),
                        );
                    }
                    executor::timeout(Some(Duration::from_millis(delay)), peer.incoming()).await
                }
            };
        }
    }

    pub(super) fn subject(&self, peer: usize) -> Subject<'_> {
        Subject::of_server(&self.config.name, &self.server(peer).name)
    }

    pub(super) fn tell(&self, running: &Running, peer: usize, level: LogLevel, news: &str) {
        let text = format!("Peer {}/{} {news}.", self.config.name, self.server(peer).name);
        running.console().notice(&text);
        running.log.emit(&self.config.frontend.log, level, &text);
    }
}

impl Peer {
    pub(super) fn count(&self, which: fn(&mut Counts) -> &mut u64, amount: usize) {
        let mut counts = self.counts.get();
        *which(&mut counts) += amount as u64;
        self.counts.set(counts);
    }

    /// Gives it a connection that it has opened.
    pub(super) fn receive(&self, link: Link) {
        self.incoming.replace(Some(link));
        self.has_incoming.raise();
    }

    async fn incoming(&self) -> Link {
        loop {
            if let Some(link) = self.incoming.take() {
                return link;
            }
            self.has_incoming.wait().await;
        }
    }
}
