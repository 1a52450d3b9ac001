//! The connections of the control core: those of health checks, and of peers.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};

use socket2::{SockAddr, Socket};

use super::Engine;
use crate::backend::SharedBackend;
use crate::backend::probe::{self, PoolAnswer, PoolQuestion, QuicQuestion};
use crate::core::Message;
use crate::generation::Generation;
use crate::net;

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

    /// A UDP socket that is connected to `address`, with the same options.
    pub fn check_udp_socket(
        &self,
        backend: &SharedBackend,
        server: usize,
        address: std::net::SocketAddr,
    ) -> io::Result<Socket> {
        net::datagram_socket(&self.generation(), &backend.config, server, (address, None))
    }

    /// As [`Self::check_socket`], for reaching the peer at `index`.
    pub fn peer_socket(
        &self,
        peers: &ringway_config::Peers,
        index: usize,
        address: &SockAddr,
    ) -> io::Result<Socket> {
        net::server_socket(&self.generation(), &peers.backend, index, (address, None), &mut drop)
    }

    /// Has a core that holds a connection to the server ask on that, or says at once why none can.
    /// [`Event::Server`](super::Event::Server) says when the answer is there.
    pub fn ask_pool(
        &self,
        (backend, index): (&SharedBackend, usize),
        question: PoolQuestion,
    ) -> Result<Receiver<PoolAnswer>, PoolAnswer> {
        let (server, is_reverse) =
            (&backend.servers[index], backend.config.servers[index].address.is_reverse());
        let (core, place) = probe::choose(server, &question.name, is_reverse)?;
        let (ids, (sender, answer)) = ((server.pool.id, server.state.id), mpsc::sync_channel(1));
        let job =
            Message::Job(Box::new(move |core| probe::ask(core, ids, (question, place), sender)));
        self.shared.inboxes[core].send(job).map(|()| answer).map_err(|_| PoolAnswer::Busy)
    }

    /// Has a core check a QUIC server. The answer comes as one from [`Self::ask_pool`] does.
    #[cfg(feature = "http3")]
    pub fn ask_by_quic(&self, question: QuicQuestion) -> Result<Receiver<PoolAnswer>, PoolAnswer> {
        let (inboxes, (sender, answer)) = (&self.shared.inboxes, mpsc::sync_channel(1));
        let job =
            Message::Job(Box::new(|core| crate::backend::quic::check(core, question, sender)));
        inboxes[fastrand::usize(..inboxes.len())]
            .send(job)
            .map(|()| answer)
            .map_err(|_| PoolAnswer::Busy)
    }

    /// No configuration of this build has such a server.
    #[cfg(not(feature = "http3"))]
    pub fn ask_by_quic(&self, _: QuicQuestion) -> Result<Receiver<PoolAnswer>, PoolAnswer> {
        Err(PoolAnswer::NoConnection)
    }

    /// Lets go of a generation. One that is no longer current may take long to free, and is freed aside.
    pub fn release(&self, generation: Arc<Generation>) {
        if !Arc::ptr_eq(&self.shared.current.load().generation, &generation) {
            let _ = self.shared.janitor.send(generation);
        }
    }
}
