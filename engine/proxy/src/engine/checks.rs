//! What health checks need of the data cores.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};

use socket2::{SockAddr, Socket};

use super::Engine;
use crate::backend::probe::{self, PoolAnswer, PoolQuestion};
use crate::backend::{SharedBackend, SharedServer};
use crate::core::Message;
use crate::generation::Generation;
use crate::net;
use crate::stats::Stat;

impl Engine {
    /// A non-blocking socket, not yet connected, for checking a server at `address`. It has the
    /// server's namespace and options.
    pub fn check_socket(
        &self,
        backend: &SharedBackend,
        server: usize,
        address: &SockAddr,
    ) -> io::Result<Socket> {
        net::server_socket(&self.generation(), &backend.config, server, (address, None), &mut drop)
    }

    /// The same for reaching the peer at `index`.
    pub fn peer_socket(
        &self,
        peers: &ringway_config::Peers,
        index: usize,
        address: &SockAddr,
    ) -> io::Result<Socket> {
        net::server_socket(&self.generation(), &peers.backend, index, (address, None), &mut drop)
    }

    /// Has a core that holds an idle connection to `server` ask on that; `None` if no core does.
    /// [`Event::Server`](super::Event::Server) says when the answer is there.
    pub fn ask_pool(
        &self,
        server: &SharedServer,
        question: PoolQuestion,
    ) -> Option<Receiver<PoolAnswer>> {
        let has_idle = |&core: &usize| server.row.of_core(core)[Stat::Idle as usize].get() > 0;
        let core = fastrand::choice((0..server.row.cores()).filter(has_idle).collect::<Vec<_>>())?;
        let (ids, (sender, answer)) = ((server.pool.id, server.state.id), mpsc::sync_channel(1));
        let job = Message::Job(Box::new(move |core| probe::ask(core, ids, question, sender)));
        self.shared.inboxes[core].send(job).ok().map(|()| answer)
    }

    /// Lets go of a generation. One that is no longer current may take long to free, and is freed aside.
    pub fn release(&self, generation: Arc<Generation>) {
        if !Arc::ptr_eq(&self.shared.current.load().generation, &generation) {
            let _ = self.shared.janitor.send(generation);
        }
    }
}
