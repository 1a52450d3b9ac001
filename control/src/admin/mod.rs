//! The runtime command line, on each `stats socket`.

mod commands;
mod info;
mod listener;
mod session;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::Duration;

pub use listener::{Listener, bind};

use crate::executor::{self, Stream, Task};
use crate::serve::Running;
use session::Session;

/// How long a listener rests while it may not, or cannot, take a client.
const REST: Duration = Duration::from_millis(20);

/// Serves every listener until the tasks are dropped, which also ends their sessions.
pub fn start(listeners: Vec<Listener>, running: &Rc<Running>) -> Vec<Task> {
    let clients = Rc::new(Cell::new(0));
    let serve = |listener| executor::spawn(accept(listener, running.clone(), clients.clone()));
    listeners.into_iter().map(serve).collect()
}

/// `clients` counts the sessions of all listeners. Those beyond a limit wait in the backlog.
async fn accept(listener: Listener, running: Rc<Running>, clients: Rc<Cell<u32>>) {
    let mut sessions = HashMap::new();
    let finished = Rc::new(RefCell::new(Vec::new()));
    for id in 0u64.. {
        finished.take().iter().for_each(|id| drop(sessions.remove(id)));
        let is_full = clients.get() >= running.config.global.cli.maxconn
            || listener.maxconn.is_some_and(|limit| sessions.len() >= limit as usize);
        if is_full {
            executor::sleep(REST).await;
            continue;
        }
        match listener.socket.accept().and_then(|(socket, _)| Stream::accepted(socket)) {
            Ok(stream) => {
                let session = Session::new(running.clone(), listener.level);
                let (clients, finished) = (clients.clone(), finished.clone());
                clients.update(|count| count + 1);
                let task = executor::spawn(async move {
                    session.run(stream).await;
                    clients.update(|count| count - 1);
                    finished.borrow_mut().push(id);
                });
                sessions.insert(id, task);
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                executor::readable(listener.socket.as_fd()).await;
            }
            Err(_) => executor::sleep(REST).await,
        }
    }
}
