//! The accept loop of one listening socket on one core.

use std::cell::Cell;
use std::future::{Future, poll_fn};
use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{TaskId, sleep, spawn, until, yield_now};
use socket2::{SockRef, Socket};

use super::Listener;
use crate::core::Message;
use crate::generation::Entrance;
use crate::lease::Permit;
use crate::net;
use crate::stats::Stat;

/// How long accepting rests after an error. Clients wait in the backlog meanwhile.
const ERROR_PAUSE: Duration = Duration::from_millis(50);
/// The most connections accepted in one turn, whatever `tune.maxaccept` says.
const MAX_BATCH: u32 = 1024;

/// A running accept loop.
pub struct Accepting {
    task: TaskId,
    ending: Ending,
    /// Whether to accept without waiting to hear of a connection.
    is_prompted: Rc<Cell<bool>>,
}

/// Once a loop is to end: whether its socket is about to close.
pub(super) type Ending = Rc<Cell<Option<bool>>>;

impl Accepting {
    /// `is_shared` if other cores accept from the same socket.
    pub fn start(listener: Rc<Listener>, socket: Arc<Socket>, is_shared: bool) -> Self {
        listener.core.shared.accepting.fetch_add(1, SeqCst);
        let (ending, is_prompted) = (Ending::default(), Rc::<Cell<_>>::default());
        let task =
            spawn(accept(listener, (socket, is_shared), ending.clone(), is_prompted.clone()));
        Self { task, ending, is_prompted }
    }

    /// The same for a UDP socket, which has this number among those of its address.
    pub fn read(
        listener: Rc<Listener>,
        socket: Arc<Socket>,
        number: u16,
        cores: Vec<usize>,
    ) -> Self {
        listener.core.shared.accepting.fetch_add(1, SeqCst);
        let ending = Ending::default();
        let task = spawn(read(listener, (socket, number), cores, ending.clone()));
        Self { task, ending, is_prompted: Rc::default() }
    }

    pub fn prompt(&self) {
        self.is_prompted.set(true);
        self.task.wake();
    }

    pub fn end(self, socket_closes: bool) {
        self.ending.set(Some(socket_closes));
        self.task.wake();
    }
}

async fn accept(
    listener: Rc<Listener>,
    (socket, is_shared): (Arc<Socket>, bool),
    ending: Ending,
    is_prompted: Rc<Cell<bool>>,
) {
    let (core, address) = (&listener.core, Arc::as_ptr(&socket).addr());
    let batch = core.view().scene.generation.config.global.tune.maxaccept.unwrap_or(MAX_BATCH);
    let mut socket = match is_shared {
        true => ringway_runtime::Listener::in_turns(socket, batch.min(MAX_BATCH)),
        false => ringway_runtime::Listener::new(socket, batch.min(MAX_BATCH)),
    };
    {
        let mut accepting = pin!(accept_forever(&listener, &mut socket, &is_prompted));
        poll_fn(|context| match ending.get() {
            Some(_) => Poll::Ready(()),
            None => accepting.as_mut().poll(context),
        })
        .await;
    }
    socket.stop_watching().await;
    if is_shared && ending.get() == Some(false) {
        let current = core.shared.current.load();
        let is_same = |entrance: &&Entrance| entrance.socket_address() == Some(address);
        if let Some(&heir) = current.entrances.iter().find(is_same).and_then(|it| it.cores.first())
        {
            core.send(heir, Message::Backlog(address));
        }
    }
    // Closing resets the connections in the backlog, and a process that shares the socket may not
    // have been woken for them. So serve those that the limits let in.
    for _ in (0..MAX_BATCH).take_while(|_| ending.get() == Some(true)) {
        let mut acquire = pin!(Permit::acquire(&listener.gates));
        let permit = poll_fn(|context| Poll::Ready(acquire.as_mut().poll(context))).await;
        let Poll::Ready(permit) = permit else { break };
        let Ok(Some((fd, peer))) = socket.accept() else { break };
        listener.admit(fd, peer.as_socket(), permit);
    }
    drop(socket);
    core.shared.accepting.fetch_sub(1, SeqCst);
    core.report_drained();
}

async fn read(
    listener: Rc<Listener>,
    (socket, _number): (Arc<Socket>, u16),
    cores: Vec<usize>,
    ending: Ending,
) {
    let carriage = listener.hold_to_accept().bind().map(|bind| bind.carriage);
    let outcome = match carriage {
        #[cfg(feature = "http3")]
        Some(ringway_config::Carriage::Quic) => {
            let shard = super::quic::Shard { socket, number: _number, cores };
            super::quic::serve(&listener, shard, &ending).await
        }
        _ => {
            let reads = cores.first() == Some(&listener.core.index);
            super::udp::serve(&listener, socket, reads, &ending).await
        }
    };
    outcome.unwrap_or_else(|error| listener.report(&error));
    listener.core.shared.accepting.fetch_sub(1, SeqCst);
    listener.core.report_drained();
}

async fn accept_forever(
    listener: &Rc<Listener>,
    socket: &mut ringway_runtime::Listener,
    is_prompted: &Cell<bool>,
) {
    // Whether a place under the rates has been taken and not yet used.
    let mut is_paced = false;
    loop {
        until(|| if is_prompted.get() { Poll::Ready(()) } else { socket.poll_ready() }).await;
        if !std::mem::replace(&mut is_paced, true) {
            listener.hold_to_accept().wait_for_rates().await;
        }
        let permit = Permit::acquire(&listener.gates).await;
        match socket.accept() {
            Ok(Some((fd, peer))) => {
                is_paced = false;
                listener.admit(fd, peer.as_socket(), permit);
                // `poll_ready` is what bounds a batch otherwise.
                if is_prompted.get() {
                    yield_now().await;
                }
            }
            Ok(None) => is_prompted.set(false),
            Err(error) => {
                drop(permit);
                listener.report(&error);
                sleep(ERROR_PAUSE).await;
            }
        }
    }
}

impl Listener {
    /// Serves a new connection here, or on a core that has fewer.
    fn admit(self: &Rc<Self>, mut fd: OwnedFd, peer: Option<SocketAddr>, permit: Permit) {
        if let Some(change @ ..0) = self.hold_to_accept().bind().and_then(|bind| bind.mss) {
            let socket = SockRef::from(&fd);
            // A size that the kernel refuses leaves the client's own.
            let _ = socket
                .tcp_mss()
                .and_then(|mss| socket.set_tcp_mss(mss.saturating_add_signed(change)));
        }
        let core = &self.core;
        let (connections, target) = (&core.shared.connections, self.spread.borrow().choose(core));
        if target != core.index && !self.has_parted() {
            connections[target].fetch_add(1, SeqCst);
            match core.shared.inboxes[target].send(Message::Connection {
                listener: self.state.clone(),
                fd,
                peer,
            }) {
                Err(Message::Connection { fd: refused, .. }) => fd = refused,
                _ => return permit.hand_over(),
            }
            connections[target].fetch_sub(1, SeqCst);
        }
        connections[core.index].fetch_add(1, SeqCst);
        self.serve(fd, peer, permit);
    }

    fn report(&self, error: &io::Error) {
        // That is a socket that has just been told to stop listening.
        if error.kind() == io::ErrorKind::InvalidInput {
            return;
        }
        let frontend = self.hold_to_accept();
        frontend.counts.increment(Stat::AcceptErrors);
        let mut advice = "";
        if net::is_shortage(error) {
            frontend.core.relieve_shortage();
            advice = "; raise the limit on open files, or lower `maxconn`";
        }
        let name = &frontend.config().name;
        frontend
            .core
            .notice(|| format!("frontend {name} cannot accept connections: {error}{advice}"));
    }
}
