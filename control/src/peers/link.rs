//! A connection to a peer, with or without TLS. It reads while it writes, so two peers that both have
//! much to say cannot block each other.

use std::io;
use std::time::Duration;

use ringway_tls::{Handshake, Session};

use crate::executor::{self, Stream};

const READ_BYTES: usize = 64 << 10;

pub struct Link {
    stream: Stream,
    tls: Option<Session>,
    /// What has arrived. The caller removes what it has read.
    pub input: Vec<u8>,
    output: Vec<u8>,
    buffer: Box<[u8]>,
}

impl Link {
    pub fn new(stream: Stream, handshake: Option<Handshake>) -> Self {
        let (tls, buffer) = (handshake.map(Session::new), vec![0; READ_BYTES].into());
        Self { stream, tls, input: Vec::new(), output: Vec::new(), buffer }
    }

    pub fn queue(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.tls {
            Some(tls) if !bytes.is_empty() => tls.send(bytes).map_err(failure)?,
            _ => self.output.extend_from_slice(bytes),
        }
        Ok(())
    }

    /// The bytes that have not left yet.
    pub fn backlog(&self) -> usize {
        self.output.len() + self.tls.as_ref().map_or(0, |tls| tls.output.len())
    }

    /// Waits until some bytes have come or gone, or `patience` has passed. Says whether some came.
    pub async fn advance(&mut self, patience: Option<Duration>) -> io::Result<bool> {
        self.tls.iter_mut().for_each(|tls| self.output.append(&mut tls.output));
        let exchange = self.stream.exchange(&self.output, &mut self.buffer);
        let (sent, received) = executor::timeout(patience, exchange).await.unwrap_or(Ok((0, 0)))?;
        self.output.drain(..sent);
        match &mut self.tls {
            Some(tls) => tls.receive(&self.buffer[..received], &mut self.input).map_err(failure)?,
            None => self.input.extend_from_slice(&self.buffer[..received]),
        }
        Ok(received > 0)
    }

    /// Sends some last words, as far as the socket takes them at once.
    pub async fn end_with(&mut self, bytes: &[u8]) {
        if self.queue(bytes).is_ok() {
            // The connection is about to close, whatever comes of this.
            let _ = self.advance(Some(Duration::from_millis(1))).await;
        }
    }
}

fn failure(error: ringway_tls::Error) -> io::Error {
    io::Error::other(error.explain())
}
