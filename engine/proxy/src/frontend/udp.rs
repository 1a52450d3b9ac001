//! A `bind` in `mode udp`, on one core: it gives each datagram to the flow of its addresses.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use ringway_runtime::{Datagram, Datagrams, Route, now, spawn, until};
use socket2::Socket;

use super::accept::Ending;
use super::{Listener, Mailbox, Seat, Session, establish};
use crate::core::Registry;
use crate::stats::Stat;
use crate::stream::{Nobody, Stream};

thread_local! {
    /// By the listener's ID.
    static PORTS: Registry<Port> = Registry::default();
}

/// The client's address, and the one that it asked.
type Ends = (SocketAddr, Option<IpAddr>);

struct Port {
    listener: Rc<Listener>,
    /// For sending.
    socket: Datagrams,
    bound: SocketAddr,
    flows: RefCell<HashMap<Ends, Rc<Mailbox>>>,
}

/// One client's datagrams, and the way back to it.
pub struct Flow {
    port: Rc<Port>,
    ends: Ends,
    pub mailbox: Rc<Mailbox>,
    is_listed: bool,
}

/// Serves the socket until it is to end. Where cores share one, only the first `reads`.
pub(super) async fn serve(
    listener: &Rc<Listener>,
    socket: Arc<Socket>,
    reads: bool,
    ending: &Ending,
) -> io::Result<()> {
    let bound = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidInput)?;
    let (input, socket) = (Datagrams::new(socket.clone())?, Datagrams::new(socket)?);
    let make =
        || Rc::new(Port { listener: listener.clone(), socket, bound, flows: RefCell::default() });
    let port = PORTS.with(|ports| ports.get_or_make(listener.state.id, make));
    until(|| {
        if !reads || ending.get().is_some() {
            input.stop_receiving();
        }
        let mut count = 0;
        while let Poll::Ready(received) = input.poll_receive() {
            count += received.map_or(0, |datagram| {
                port.dispatch(datagram);
                1
            });
        }
        listener.count(Stat::DatagramsIn, count);
        listener.count(Stat::DatagramsDropped, input.take_drops() + port.socket.take_drops());
        if ending.get().is_some() && input.has_stopped() {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    })
    .await
}

impl Port {
    #[inline]
    fn dispatch(self: &Rc<Self>, datagram: Datagram) {
        let ends = (datagram.peer, datagram.local);
        let known = self.flows.borrow().get(&ends).cloned();
        if !known.or_else(|| self.open(ends)).is_some_and(|mailbox| mailbox.push(datagram)) {
            self.listener.count(Stat::DatagramsDropped, 1);
        }
    }

    /// `None` at a `maxconn` or a rate.
    fn open(self: &Rc<Self>, ends: Ends) -> Option<Rc<Mailbox>> {
        let local = SocketAddr::new(ends.1.unwrap_or(self.bound.ip()), self.bound.port());
        // Nothing can be sent to port 0.
        let permit = self.listener.try_admit().filter(|_| ends.0.port() != 0)?;
        let session = Session::of_datagrams(&self.listener, (ends.0, local), Some(permit));
        let mailbox = Rc::<Mailbox>::default();
        self.flows.borrow_mut().insert(ends, mailbox.clone());
        let flow = Flow { port: self.clone(), ends, mailbox: mailbox.clone(), is_listed: true };
        mailbox.task.set(spawn(ringway_runtime::Recycled::new(|| run(session, flow))));
        Some(mailbox)
    }
}

async fn run(session: Session, mut flow: Flow) {
    let (frontend, Some(mut client)) =
        (&flow.port.listener.hold_to_accept(), Nobody::new(0, false))
    else {
        return;
    };
    let (seat, mut workspace) =
        (Seat { session: &session, frontend }, frontend.core.workspaces.take());
    let mut stream = Stream::new(seat, &mut workspace, now());
    if establish::screen(seat, &mut stream, &client).await {
        stream.serve_udp(&mut client, &mut flow).await;
    }
    drop(stream);
    frontend.core.workspaces.give(workspace);
}

impl Flow {
    #[inline]
    pub fn reply(&self, data: &[u8]) {
        self.port.socket.send(data, Route { peer: Some(self.ends.0), local: self.ends.1 });
        self.port.listener.count(Stat::DatagramsOut, 1);
    }

    /// Takes no more datagrams. Those that wait, and any that follow, begin a new flow.
    pub fn pass_on(&mut self) {
        if self.leave() {
            self.mailbox.drain().for_each(|datagram| self.port.dispatch(datagram));
        }
    }

    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    fn leave(&mut self) -> bool {
        std::mem::take(&mut self.is_listed)
            && self.port.flows.borrow_mut().remove(&self.ends).is_some()
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.leave();
        self.port.listener.count(Stat::DatagramsDropped, self.mailbox.drain().count() as u64);
    }
}
