//! The origin's UDP port, on a thread of its own.

use std::net::{SocketAddr, UdpSocket};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use ringway_runtime::{Datagram, Datagrams, os, until};

use crate::{program, threads};

const BUFFER_BYTES: i32 = 8 << 20;

/// Gives each datagram to what `make_handler` makes of the socket.
pub(crate) fn start<H: FnMut(Datagram)>(
    address: SocketAddr,
    make_handler: impl FnOnce(Rc<Datagrams>) -> H + Send + 'static,
) -> Result<SocketAddr> {
    let socket =
        UdpSocket::bind(address).with_context(|| format!("cannot listen on UDP {address}"))?;
    let (address, socket) = (socket.local_addr()?, socket2::Socket::from(socket));
    socket.set_nonblocking(true)?;
    os::widen_buffers(&socket, BUFFER_BYTES)?;
    threads::spawn(1, async move || {
        let socket = match Datagrams::new(Arc::new(socket)) {
            Ok(socket) => Rc::new(socket),
            Err(error) => return program::note(&format!("error: cannot serve UDP: {error}")),
        };
        let mut handle = make_handler(socket.clone());
        loop {
            until(|| socket.poll_receive()).await.into_iter().for_each(&mut handle);
        }
    })?;
    Ok(address)
}

/// Sends each datagram back.
pub(crate) fn echo(address: SocketAddr) -> Result<SocketAddr> {
    start(address, |socket| {
        move |datagram: Datagram| socket.send(&datagram.data, datagram.reply_route())
    })
}
