//! Accepting the clients of the command line.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::{AccessLevel, Address, Bind};
use socket2::Socket;

use super::session::Session;
use crate::executor::{self, Stream, Task};
use crate::running::Running;

/// How long a listener rests while it may not, or cannot, take a client.
const REST: Duration = Duration::from_millis(20);

/// A session outlasts the socket that it came by.
#[derive(Default)]
pub struct Listeners {
    /// By the key of the socket.
    open: RefCell<BTreeMap<String, (Rc<Listener>, Task)>>,
    clients: Cell<u32>,
    /// How many sessions are answering a line.
    pub(super) answering: Cell<u32>,
}

struct Listener {
    socket: Arc<Socket>,
    bind: RefCell<Bind>,
    clients: Cell<u32>,
}

impl Listeners {
    /// Listens on the sockets that `running` now has, and on no other.
    pub fn follow(&self, running: &Rc<Running>) {
        let (config, mut old) = (running.config(), self.open.take());
        let sockets = running.sockets.borrow();
        let listeners = sockets.for_commands(&config).map(|(key, bind, socket)| {
            let kept = old.remove(&key).filter(|(own, _)| Arc::ptr_eq(&own.socket, &socket));
            let (listener, task) = kept.unwrap_or_else(|| {
                let listener = Listener { socket, bind: bind.clone().into(), clients: 0.into() };
                let listener = Rc::new(listener);
                (listener.clone(), executor::spawn(accept(listener, running.clone())))
            });
            listener.bind.replace(bind.clone());
            (key, (listener, task))
        });
        self.open.replace(listeners.collect());
    }

    /// Each address, with its real port, and the level of its sessions.
    pub fn addresses(&self) -> Vec<(Address, AccessLevel)> {
        let describe = |(listener, _): &(Rc<Listener>, _)| {
            let (local, bind) = (listener.socket.local_addr().ok()?, listener.bind.borrow());
            let address = local.as_socket().map(Address::Inet).or(bind.addresses.first().cloned());
            Some((address?, bind.level.unwrap_or_default()))
        };
        self.open.borrow().values().filter_map(describe).collect()
    }

    /// Serves a connection that came another way.
    pub fn adopt(&self, running: &Rc<Running>, connection: OwnedFd, level: AccessLevel) {
        if let Ok(stream) = Stream::accepted(connection.into()) {
            executor::detach(Session::new(running.clone(), stream, level).run());
        }
    }

    /// Returns once no line is being answered.
    pub async fn all_answered(&self) {
        while self.answering.get() > 0 {
            executor::sleep(REST).await;
        }
    }
}

/// Clients beyond a limit wait in the backlog.
async fn accept(listener: Rc<Listener>, running: Rc<Running>) {
    loop {
        let is_full = running.commands.clients.get() >= running.config().global.cli.maxconn
            || listener.bind.borrow().maxconn.is_some_and(|most| listener.clients.get() >= most);
        if is_full {
            executor::sleep(REST).await;
            continue;
        }
        match listener.socket.accept().and_then(|(client, _)| listener.greet(client, &running)) {
            Ok(session) => {
                let (listener, running) = (listener.clone(), running.clone());
                let count = move |change| {
                    let counts = [&running.commands.clients, &listener.clients];
                    counts.iter().for_each(|each| each.update(|n| n.wrapping_add_signed(change)));
                };
                count(1);
                executor::detach(async move {
                    session.run().await;
                    count(-1);
                });
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                executor::readable(listener.socket.as_fd()).await;
            }
            Err(_) => executor::sleep(REST).await,
        }
    }
}

impl Listener {
    fn greet(&self, client: Socket, running: &Rc<Running>) -> io::Result<Session> {
        let bind = self.bind.borrow();
        let copy = bind.exposes_listeners.then(|| client.try_clone()).transpose()?;
        let (stream, level) = (Stream::accepted(client)?, bind.level.unwrap_or_default());
        let mut session = Session::new(running.clone(), stream, level);
        (session.handover, session.severity) = (copy.map(Into::into), bind.severity_output);
        Ok(session)
    }
}
