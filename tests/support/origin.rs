//! Servers for Ringway to reach.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering::SeqCst};
use std::thread;

use socket2::{SockAddr, Socket, Type};

use super::{DEADLINE, Peer};

/// A listening socket whose connections the test drives by hand.
pub struct Origin(Socket);

impl Origin {
    pub fn new() -> Self {
        Self::listen(refusing_address().0)
    }

    pub fn at(address: &SockAddr) -> Self {
        let socket = Socket::new(address.domain(), Type::STREAM, None).unwrap();
        socket.bind(address).unwrap();
        Self::listen(socket)
    }

    /// Starts to listen on a bound socket.
    pub fn listen(socket: Socket) -> Self {
        socket.listen(4096).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap().as_socket().unwrap()
    }

    #[track_caller]
    pub fn accept(&self) -> Peer {
        Peer::new(self.0.accept().expect("a connection").0)
    }

    /// Whether a connection waits to be accepted.
    pub fn was_reached(&self) -> bool {
        self.0.set_nonblocking(true).unwrap();
        let reached = self.0.accept().is_ok();
        self.0.set_nonblocking(false).unwrap();
        reached
    }

    /// Answers every request with `name`, on a thread for each connection.
    pub fn respond(self, name: &str) -> Responder {
        let state = Arc::new(State { status: 200.into(), ..State::default() });
        let (address, socket) = (self.address(), self.0.try_clone().unwrap());
        let (shared, name) = (state.clone(), name.to_owned());
        self.0.set_read_timeout(None).unwrap();
        thread::spawn(move || {
            while let Ok((socket, _)) = self.0.accept() {
                let (state, name) = (shared.clone(), name.clone());
                thread::spawn(move || state.serve(Peer::new(socket), &name));
            }
        });
        Responder { address, socket, state }
    }
}

/// A port that is held but not listened on, so that connecting to it is refused.
pub fn refusing_address() -> (Socket, SocketAddr) {
    let socket = Socket::new(socket2::Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

/// An origin that answers by itself, until it is dropped.
pub struct Responder {
    pub address: SocketAddr,
    socket: Socket,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    status: AtomicU16,
    busy: AtomicUsize,
    most_busy: AtomicUsize,
}

impl Responder {
    pub fn new(name: &str) -> Self {
        Origin::new().respond(name)
    }

    /// The status for `/health` from now on.
    pub fn set_health(&self, status: u16) {
        self.state.status.store(status, SeqCst);
    }

    /// The most requests that it has had in hand at once.
    pub fn most_at_once(&self) -> usize {
        self.state.most_busy.load(SeqCst)
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
    }
}

impl State {
    fn serve(&self, mut peer: Peer, name: &str) {
        while let Some(head) = peer.try_head() {
            self.most_busy.fetch_max(self.busy.fetch_add(1, SeqCst) + 1, SeqCst);
            thread::yield_now();
            self.busy.fetch_sub(1, SeqCst);
            let status = if head.contains(" /health ") { self.status.load(SeqCst) } else { 200 };
            let response =
                format!("HTTP/1.1 {status} X\r\ncontent-length: {}\r\n\r\n{name}", name.len());
            if peer.try_send(response).is_err() || head.contains("HTTP/1.0") {
                return;
            }
        }
    }
}
