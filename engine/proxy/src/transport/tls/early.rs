//! The time in which a connection carries data although its handshake is not over. rustls still
//! has the keys then, and all goes through it.

use ringway_runtime::{Buf, Socket, TaskId};
use ringway_tls::{Error, Handshake};

use super::{Keys, State};
use crate::transport::EarlyData;

/// No more may be written while this much waits for the handshake.
const MAX_WAITING_BYTES: usize = 16 << 10;

pub(super) struct Early {
    handshake: Box<Handshake>,
    policy: EarlyData,
    /// What has been written. Towards a server, what was sent stays here in case it is refused.
    written: Vec<u8>,
    sent: usize,
    /// Woken when the handshake ends.
    pub writer: TaskId,
}

impl Early {
    pub fn new(handshake: Box<Handshake>, policy: EarlyData) -> Box<Self> {
        Box::new(Self { handshake, policy, written: Vec::new(), sent: 0, writer: TaskId::NONE })
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.written.extend_from_slice(bytes);
    }

    pub fn is_full(&self) -> bool {
        self.written.len() >= MAX_WAITING_BYTES
    }

    pub fn is_empty(&self) -> bool {
        self.sent == self.written.len()
    }

    pub fn flush(&mut self, socket: &Socket) {
        self.sent += self.handshake.send_early(&self.written[self.sent..]);
        socket.write(&self.handshake.take_output());
        if self.policy == EarlyData::Off && self.sent > 0 {
            self.written.drain(..std::mem::take(&mut self.sent));
            self.writer.wake();
        }
    }
}

impl State {
    /// Gives the handshake `bytes`, and takes its keys over if that completes it.
    pub(super) fn shake(&mut self, socket: &Socket, bytes: &[u8]) -> Result<(), Error> {
        let Keys::Early(early) = &mut self.keys else { return Ok(()) };
        let outcome = if bytes.is_empty() { Ok(()) } else { early.handshake.receive(bytes) };
        let (output, data) = (early.handshake.take_output(), early.handshake.take_early_data());
        if !output.is_empty() {
            socket.write(&output);
        }
        if !data.is_empty() {
            self.inbound.deliver(Buf::copy_from(&data));
        }
        if outcome.is_ok() && !early.handshake.is_complete() {
            return Ok(());
        }
        early.writer.wake();
        let Keys::Early(early) = std::mem::replace(&mut self.keys, Keys::Lost) else {
            return Ok(());
        };
        let Early { handshake, policy, written, mut sent, .. } = *early;
        outcome?;
        if sent > 0 && !handshake.was_early_data_accepted() {
            (policy == EarlyData::Repeated)
                .then(|| sent = 0)
                .ok_or_else(Error::early_data_rejected)?;
        }
        let (mut records, rest) = handshake.finish()?;
        self.outbound.write(&mut records, socket, &written[sent..])?;
        self.keys = Keys::Records(records);
        self.flush(socket)?;
        match &mut self.keys {
            Keys::Records(records) if !rest.is_empty() => {
                self.inbound.take_in(records, Buf::copy_from(&rest))
            }
            _ => Ok(()),
        }
    }
}
