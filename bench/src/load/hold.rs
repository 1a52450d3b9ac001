//! Keep-alive connections that make one request and then stay idle.

use anyhow::{Context, Result};
use ringway_runtime::{Runtime, Socket, TaskId, now, timeout_at, yield_now};

use super::Request;
use super::h1::Client;
use super::tally::Failure;
use crate::program;

/// Idle connections, on a runtime of the calling thread. Dropping them resets them, which leaves no
/// port in `TIME_WAIT`.
pub(crate) struct Held {
    sockets: Vec<Socket>,
    runtime: Runtime,
}

impl Held {
    /// Opens `count` connections one after another, each with one checked request.
    pub fn open(request: &Request, count: u32) -> Result<Self> {
        program::require_descriptors(count)?;
        let mut held = Self { sockets: Vec::new(), runtime: Runtime::new()? };
        held.runtime.block_on(async {
            for mut client in Client::for_request(request).take(count as usize) {
                let response = timeout_at(now() + request.timeout, client.exchange()).await;
                request.check(response.ok_or(Failure::Timeout)??)?;
                let socket = client.into_link().context("a connection was not kept alive")?.socket;
                socket.reset_on_close();
                socket.wake_when_readable(TaskId::NONE);
                held.sockets.push(socket);
            }
            anyhow::Ok(())
        })?;
        Ok(held)
    }

    /// How many the peer has closed, or sent more on.
    pub fn lost(&mut self) -> usize {
        self.runtime.block_on(async {
            // The first turn asks the kernel for news, and the second has it.
            yield_now().await;
            yield_now().await;
            self.sockets.iter().filter(|socket| !socket.is_quiet()).count()
        })
    }
}
