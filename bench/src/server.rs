//! Listening and accepting, for the origin and the relay.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ringway_runtime::{Listener, Socket, sleep, until};
use socket2::{Domain, Type};

use crate::{program, threads};

/// The kernel lowers this to `net.core.somaxconn`.
const BACKLOG: i32 = 65_535;
const ACCEPTS_PER_TURN: u32 = 64;
/// The pause after a failed accept, which is most often a lack of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Threads that accept connections until the process ends.
pub(crate) struct Server {
    /// Where they listen, with the real port.
    pub address: SocketAddr,
    threads: Vec<JoinHandle<()>>,
}

impl Server {
    /// Starts `count` threads. Each calls `make_handler` once, and its result with each connection.
    pub fn start<H: FnMut(Socket)>(
        address: SocketAddr,
        count: usize,
        make_handler: impl Fn() -> H + Clone + Send + 'static,
    ) -> Result<Self> {
        let (address, sockets) =
            listen(address, count).with_context(|| format!("cannot listen on {address}"))?;
        let start = |socket| {
            let make_handler = make_handler.clone();
            threads::spawn(count, async move || accept(socket, make_handler()).await)
        };
        Ok(Self { address, threads: sockets.into_iter().map(start).collect::<Result<_>>()? })
    }

    /// Blocks for as long as the server runs.
    pub fn wait(self) -> Result<()> {
        self.threads
            .into_iter()
            .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a thread panicked")))
    }
}

/// Reads `HOST:PORT`, or `:PORT` for every IPv4 address.
pub(crate) fn parse_listen_address(text: &str) -> Result<SocketAddr, String> {
    let any_host = if text.starts_with(':') { "0.0.0.0" } else { "" };
    let mut found = format!("{any_host}{text}")
        .to_socket_addrs()
        .map_err(|error| format!("{error}; expected HOST:PORT or :PORT"))?;
    found.next().ok_or_else(|| "the host has no address".into())
}

/// A non-blocking TCP socket that sends small writes at once.
pub(crate) fn tcp_socket(address: SocketAddr) -> io::Result<socket2::Socket> {
    let socket =
        socket2::Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    Ok(socket)
}

fn listen(address: SocketAddr, count: usize) -> io::Result<(SocketAddr, Vec<socket2::Socket>)> {
    let bind = |address: SocketAddr, shared| {
        let socket = tcp_socket(address)?;
        socket.set_reuse_address(true)?;
        socket.set_reuse_port(shared)?;
        socket.bind(&address.into())?;
        io::Result::Ok(socket)
    };
    // An unshared bind comes first, or a second server would silently take half of this one's clients.
    let address = bind(address, false)?.local_addr()?.as_socket().unwrap_or(address);
    let sockets = (0..count).map(|_| {
        let socket = bind(address, count > 1)?;
        socket.listen(BACKLOG).map(|()| socket)
    });
    Ok((address, sockets.collect::<io::Result<_>>()?))
}

async fn accept(socket: socket2::Socket, mut handle: impl FnMut(Socket)) {
    let mut listener = Listener::new(Arc::new(socket), ACCEPTS_PER_TURN);
    let mut warned = false;
    loop {
        match until(|| listener.poll_accept()).await {
            Ok((fd, _)) => handle(Socket::new(fd)),
            Err(error) => {
                if !std::mem::replace(&mut warned, true) {
                    program::note(&format!("warning: cannot accept a connection: {error}"));
                }
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
