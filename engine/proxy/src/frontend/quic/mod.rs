//! A QUIC `bind` on one core: it finds the connection of each datagram, wherever that lives.
//!
//! The kernel steers a packet by the socket's number in its connection ID. One that comes to another
//! core all the same goes through the owner's inbox, and one of another process through its [`Relay`].

mod admit;
mod relay;
mod route;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use ringway_quic::{Door, Home, Id, Keys};
use ringway_runtime::{Datagrams, Instant, now, poll_deadline, spawn, until};
use socket2::Socket;

use super::accept::Ending;
use super::{Listener, Mailbox};
use crate::core::Registry;
use crate::stats::Stat;
pub use relay::Relay;
use relay::{Courier, Marker};

/// How often a socket that takes no new connections is asked whether it is still needed.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);

thread_local! {
    /// By the listener's ID.
    static PORTS: Registry<Port> = Registry::default();
}

struct Port {
    listener: Rc<Listener>,
    relay: Arc<Relay>,
    courier: Courier,
    /// For sending.
    socket: Rc<Datagrams>,
    /// What rules see as a client's socket. The real one is all clients', so they must not change it.
    placeholder: Arc<Socket>,
    bound: SocketAddr,
    shard: Cell<u16>,
    /// How many of the core's entrances lead here. With none, it takes no new connection.
    entrances: Cell<usize>,
    connections: RefCell<HashMap<Id, Rc<Mailbox>>>,
    door: RefCell<Door>,
    /// With the `cluster-secret` that they were made from.
    keys: RefCell<Option<(Option<String>, Rc<Keys>)>>,
    /// The end of the present second, and the answers without a connection that it has had.
    answers: Cell<(Instant, u32)>,
}

/// One socket of a listener: its number among those of the address, and the cores that share it.
pub(super) struct Shard {
    pub socket: Arc<Socket>,
    pub number: u16,
    pub cores: Vec<usize>,
}

/// Serves the socket until it is to end. The connections of a listener that closes go on.
pub(super) async fn serve(
    listener: &Rc<Listener>,
    shard: Shard,
    ending: &Ending,
) -> io::Result<()> {
    let port = Port::of(listener, &shard.socket)?;
    let reads = shard.cores.first() == Some(&listener.core.index);
    let mut input = reads.then(|| Datagrams::new(shard.socket.clone())).transpose()?;
    let mut relayed = port.relay.watch().filter(|_| reads && shard.number == 0);
    let mut marker = reads.then(|| Marker::new(&shard.socket, port.relay.slot()));
    port.shard.set(shard.number);
    port.entrances.update(|count| count + 1);
    let closes = until(|| {
        marker.iter_mut().for_each(Marker::raise);
        port.read(input.as_ref(), relayed.as_mut(), &shard.cores);
        ending.get().map_or(Poll::Pending, Poll::Ready)
    })
    .await;
    port.entrances.update(|count| count - 1);
    marker.iter_mut().for_each(Marker::lower);
    let mut reviewed_at = Instant::default();
    let linger = until(move || {
        if poll_deadline(reviewed_at + REVIEW_INTERVAL).is_ready() {
            reviewed_at = now();
            let _ = poll_deadline(now() + REVIEW_INTERVAL);
            if !closes || port.entrances.get() > 0 || port.relay.connections.load(SeqCst) == 0 {
                (marker, relayed) = (None, None);
            }
            // A process that reads the same socket passes on what is ours.
            match (marker.as_ref().is_some_and(|own| !own.has_twin()), &input) {
                (true, None) => input = Datagrams::new(shard.socket.clone()).ok(),
                (false, Some(input)) => input.stop_receiving(),
                _ => {}
            }
        }
        port.read(input.as_ref(), relayed.as_mut(), &shard.cores);
        input.take_if(|input| input.has_stopped());
        if marker.is_none() && input.is_none() { Poll::Ready(()) } else { Poll::Pending }
    });
    spawn(linger);
    Ok(())
}

impl Port {
    fn of(listener: &Rc<Listener>, socket: &Arc<Socket>) -> io::Result<Rc<Self>> {
        let bound = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidInput)?;
        let (socket, placeholder) =
            (Rc::new(Datagrams::new(socket.clone())?), crate::net::placeholder()?);
        let make = || {
            Rc::new(Self {
                relay: listener.state.relay.get_or_init(|| Arc::new(Relay::open(bound))).clone(),
                courier: Courier::default(),
                listener: listener.clone(),
                socket,
                placeholder,
                bound,
                shard: Cell::new(0),
                entrances: Cell::new(0),
                connections: RefCell::default(),
                door: RefCell::default(),
                keys: RefCell::default(),
                answers: Cell::default(),
            })
        };
        Ok(PORTS.with(|ports| ports.get_or_make(listener.state.id, make)))
    }

    #[inline]
    fn read(
        self: &Rc<Self>,
        input: Option<&Datagrams>,
        relayed: Option<&mut relay::Watch>,
        cores: &[usize],
    ) {
        while let Some(Poll::Ready(received)) = input.map(Datagrams::poll_receive) {
            let Ok(mut datagram) = received else { continue };
            while let Some(first) = datagram.split_first() {
                self.route(first, cores, 0);
            }
            self.route(datagram, cores, 0);
        }
        self.listener.count(Stat::DatagramsDropped, input.map_or(0, Datagrams::take_drops));
        if let Some(watch) = relayed {
            watch.read(|datagram, visited| self.route(datagram, cores, visited));
        }
        self.courier.flush(&self.relay);
    }

    fn home(&self) -> Home {
        Home {
            slot: self.relay.slot(),
            shard: self.shard.get(),
            core: self.listener.core.index as u16,
        }
    }

    fn keys(&self) -> Rc<Keys> {
        let (view, mut keys) = (self.listener.core.view(), self.keys.borrow_mut());
        let secret = &view.scene.generation.config.global.tune.quic.cluster_secret;
        keys.take_if(|(known, _)| known != secret);
        let make = || (secret.clone(), Rc::new(Keys::new(secret.as_deref(), self.bound)));
        keys.get_or_insert_with(make).1.clone()
    }
}
