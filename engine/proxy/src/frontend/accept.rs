//! The accept loop of one listening socket on one core.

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

use ringway_runtime::{sleep, until};
use socket2::{SockRef, Socket};

use super::Listener;
use crate::core::Message;
use crate::lease::Permit;
use crate::net;
use crate::stats::Stat;

/// How long accepting rests after an error. Clients wait in the backlog meanwhile.
const ERROR_PAUSE: Duration = Duration::from_millis(50);
/// The most connections accepted in one turn, whatever `tune.maxaccept` says.
const MAX_BATCH: u32 = 1024;

/// Accepts until a soft stop, and then closes this core's hold on the socket.
pub async fn accept(listener: Rc<Listener>, socket: Arc<Socket>) {
    let core = &listener.frontend.core;
    let batch = listener.frontend.generation.config.global.tune.maxaccept.unwrap_or(MAX_BATCH);
    let mut socket = ringway_runtime::Listener::new(socket, batch.min(MAX_BATCH));
    {
        let mut accepting = pin!(accept_forever(&listener, &mut socket));
        poll_fn(|context| match core.stopping.get() {
            true => Poll::Ready(()),
            false => accepting.as_mut().poll(context),
        })
        .await;
    }
    // Closing resets the connections in the backlog, so serve those that the limits let in.
    for _ in 0..MAX_BATCH {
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

async fn accept_forever(listener: &Listener, socket: &mut ringway_runtime::Listener) {
    // Whether a place under `maxsslrate` has been taken and not yet used.
    let mut is_paced = false;
    loop {
        until(|| socket.poll_ready()).await;
        if listener.has_tls && !std::mem::replace(&mut is_paced, true) {
            listener.frontend.generation.tls_limits.pace_accept().await;
        }
        let permit = Permit::acquire(&listener.gates).await;
        match socket.accept() {
            Ok(Some((fd, peer))) => {
                is_paced = false;
                listener.admit(fd, peer.as_socket(), permit);
            }
            Ok(None) => {}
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
    fn admit(&self, mut fd: OwnedFd, peer: Option<SocketAddr>, permit: Permit) {
        if let Some(change @ ..0) = self.mss {
            let socket = SockRef::from(&fd);
            // A size that the kernel refuses leaves the client's own.
            let _ = socket
                .tcp_mss()
                .and_then(|mss| socket.set_tcp_mss(mss.saturating_add_signed(change)));
        }
        let core = &self.frontend.core;
        let (connections, target) = (&core.shared.connections, self.spread.choose(core));
        if target != core.index {
            connections[target].fetch_add(1, SeqCst);
            match core.shared.inboxes[target].send(Message::Connection {
                listener: self.index,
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
        let frontend = &self.frontend;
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
