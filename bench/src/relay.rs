//! A proxy that copies bytes and parses nothing: what any proxy must pay the kernel.

use std::net::SocketAddr;
use std::task::{Poll, ready};

use anyhow::Result;
use ringway_runtime::{Errno, Socket, spawn, until};

use crate::server::{Server, tcp_socket};

/// Relays each connection on `listen` to a new one to `origin`, on one thread, for ever.
pub(crate) fn run(listen: SocketAddr, origin: SocketAddr) -> Result<()> {
    let handle = move |client| {
        if let Ok(server) =
            tcp_socket(origin).and_then(|socket| Socket::connect(socket, &origin.into()))
        {
            spawn(relay(client, server));
        }
    };
    Server::start(listen, 1, move || handle)?.wait()
}

async fn relay(client: Socket, server: Socket) {
    let (mut client_ended, mut server_ended) = (false, false);
    let outcome: Result<(), Errno> = until(|| {
        let up = pump(&client, &server, &mut client_ended)?;
        let down = pump(&server, &client, &mut server_ended)?;
        if up.is_ready() && down.is_ready() { Poll::Ready(Ok(())) } else { Poll::Pending }
    })
    .await;
    if outcome.is_err() {
        client.reset_on_close();
        server.reset_on_close();
    }
}

/// Ready once `from` has ended and `to` has been given all of it.
fn pump(from: &Socket, to: &Socket, ended: &mut bool) -> Poll<Result<(), Errno>> {
    while !*ended {
        ready!(to.poll_writable())?;
        match ready!(from.poll_receive())? {
            Some(bytes) => to.send(bytes),
            None => {
                to.shutdown();
                *ended = true;
            }
        }
    }
    to.poll_flushed()
}
