//! A whole connection over plain vectors, for health checks, tools and tests. Traffic goes through
//! [`Handshake`] and [`Records`] directly, in the runtime's buffers.

use std::rc::Rc;

use crate::{Error, Facts, Handshake, Opened, Records};

/// Give it what arrives, and send its [`Self::output`], after an error too. Once its vectors have
/// grown, it allocates nothing for a record.
pub struct Session {
    /// What is to be sent. The caller removes what it has sent.
    pub output: Vec<u8>,
    handshake: Option<Box<Handshake>>,
    records: Option<Records>,
    facts: Rc<Facts>,
    input: Vec<u8>,
    /// Plaintext that waits for the handshake.
    unsent: Vec<u8>,
    has_peer_closed: bool,
}

impl Session {
    pub fn new(mut handshake: Handshake) -> Self {
        Self {
            output: handshake.take_output(),
            facts: handshake.facts().clone(),
            handshake: Some(Box::new(handshake)),
            records: None,
            input: Vec::new(),
            unsent: Vec::new(),
            has_peer_closed: false,
        }
    }

    pub fn facts(&self) -> &Rc<Facts> {
        &self.facts
    }

    pub fn is_established(&self) -> bool {
        self.records.is_some()
    }

    /// Whether close_notify has arrived.
    pub fn has_peer_closed(&self) -> bool {
        self.has_peer_closed
    }

    /// Takes in bytes from the peer, and appends what they hold to `plaintext`.
    pub fn receive(&mut self, bytes: &[u8], plaintext: &mut Vec<u8>) -> Result<(), Error> {
        if let Some(error) = self.facts.error() {
            return Err(error.clone());
        }
        let result = self.take_in(bytes, plaintext);
        if let Err(error) = &result {
            self.facts.fail(error);
            self.output
                .extend(self.records.take().iter_mut().flat_map(|own| own.fatal_alert(error)));
        }
        result
    }

    /// Seals `plaintext` now, or as soon as the handshake is complete.
    pub fn send(&mut self, plaintext: &[u8]) -> Result<(), Error> {
        match &mut self.records {
            Some(records) => return records.seal_into(plaintext, &mut self.output),
            None => self.unsent.extend_from_slice(plaintext),
        }
        self.facts.error().cloned().map_or(Ok(()), Err)
    }

    /// Ends our stream.
    pub fn close(&mut self) {
        self.output.extend(self.records.iter_mut().flat_map(Records::close_notify));
    }

    fn take_in(&mut self, bytes: &[u8], plaintext: &mut Vec<u8>) -> Result<(), Error> {
        if let Some(handshake) = &mut self.handshake {
            let result = handshake.receive(bytes);
            self.output.extend(handshake.take_output());
            plaintext.extend(handshake.take_early_data());
            result?;
        } else if !self.has_peer_closed {
            self.input.extend_from_slice(bytes);
        }
        if let Some(handshake) = self.handshake.take_if(|own| own.is_complete()) {
            let (mut records, rest) = handshake.finish()?;
            records.seal_into(&std::mem::take(&mut self.unsent), &mut self.output)?;
            (self.records, self.input) = (Some(records), rest);
        }
        let mut done = 0;
        while let Some(records) = self.records.as_mut().filter(|_| !self.has_peer_closed)
            && let Some(len) = Records::record_len(&self.input[done..])?
            && let Some(record) = self.input.get_mut(done..done + len)
        {
            done += len;
            match records.open(record)? {
                Opened::Data(range) => plaintext.extend_from_slice(&record[range]),
                Opened::Nothing => {}
                Opened::Closed => self.has_peer_closed = true,
            }
        }
        self.input.drain(..done);
        Ok(())
    }
}
