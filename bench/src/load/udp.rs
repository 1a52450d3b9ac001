//! The load generator's side of a UDP flow: each datagram must come back as it was sent.

use ringway_runtime::{Datagrams, Route, until};

use super::plan::{Request, Response};
use super::tally::Failure;
use super::target::Target;

pub(super) struct Client {
    target: Target,
    payload: Vec<u8>,
    keeps_port: bool,
    socket: Option<Datagrams>,
    opened: u64,
}

impl Client {
    pub fn new(request: &Request) -> Self {
        let (target, payload) = (request.target.clone(), request.body.clone().unwrap_or_default());
        Self { target, payload, keeps_port: request.keep_alive, socket: None, opened: 0 }
    }

    /// An echo counts as a 200. After a failure or a timeout, the next datagram has a new port.
    pub async fn exchange(&mut self) -> Result<Response, Failure> {
        let socket = match self.socket.take() {
            Some(socket) => socket,
            None => {
                self.opened += 1;
                self.target.connect_udp()?.0
            }
        };
        socket.send(&self.payload, Route::default());
        let echo = until(|| socket.poll_receive()).await.map_err(Failure::Connect)?;
        self.socket = self.keeps_port.then_some(socket);
        let response = Response { status: 200, body_bytes: echo.data.len() as u64 };
        if *echo.data == *self.payload { Ok(response) } else { Err(Failure::Changed) }
    }

    pub fn take_opened(&mut self) -> u64 {
        std::mem::take(&mut self.opened)
    }
}
