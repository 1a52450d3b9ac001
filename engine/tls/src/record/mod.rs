//! The records of an established connection, sealed and opened where they lie.
//!
//! rustls hands its keys over when the handshake ends, as it would to a kernel, and still derives
//! new ones and reads tickets. Its own record path allocates and copies each record in each
//! direction, which made small records half as dear again.

mod keys;

use std::ops::Range;

use ringway_protocols::tls::{HANDSHAKE, HEADER_BYTES, MAX_PLAINTEXT_BYTES};
use rustls::client::ClientConnectionData;
use rustls::kernel::KernelConnection;
use rustls::server::ServerConnectionData;
use rustls::{AlertDescription, ConnectionTrafficSecrets, ExtractedSecrets, SupportedCipherSuite};

use crate::Failure;
use crate::error::{Error, Reason};
use keys::Keys;

const ALERT: u8 = 21;
const APPLICATION_DATA: u8 = 23;
const WARNING: u8 = 1;
const FATAL: u8 = 2;
const CLOSE_NOTIFY: u8 = 0;
const USER_CANCELED: u8 = 90;
const HELLO_REQUEST: u8 = 0;
const CLIENT_HELLO: u8 = 1;
const NEW_SESSION_TICKET: u8 = 4;
const KEY_UPDATE: u8 = 24;

/// The most that protection adds to a record's plaintext, by RFC 8446.
const MAX_EXPANSION: usize = 256;
/// The longest handshake message after the handshake.
const MAX_MESSAGE_BYTES: usize = (64 << 10) + 1024;
/// The most records and messages without data that a peer may send while no data moves.
const MAX_IDLE_RECORDS: u8 = 64;

/// One connection's keys. It holds no buffer, except while a ticket spans records.
pub struct Records {
    sealing: Keys,
    opening: Keys,
    schedule: Schedule,
    is_tls13: bool,
    /// The most records that one key may seal.
    limit: u64,
    /// Whether the peer waits for a KeyUpdate, or for the refusal to renegotiate.
    owes_reply: bool,
    idle_records: u8,
    partial_message: Vec<u8>,
}

/// What rustls keeps of the connection.
pub(crate) enum Schedule {
    Client(KernelConnection<ClientConnectionData>),
    Server(KernelConnection<ServerConnectionData>),
}

/// What a record held.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Opened {
    /// Plaintext, never empty, in this part of the record.
    Data(Range<usize>),
    /// Nothing for the caller.
    Nothing,
    /// close_notify: the peer's stream has ended whole, and what follows is to be dropped.
    Closed,
}

impl Records {
    /// The length of the record that `bytes` start with, if its header is all there.
    #[inline]
    pub fn record_len(bytes: &[u8]) -> Result<Option<usize>, Error> {
        let [kind, major, _, high, low, ..] = *bytes else { return Ok(None) };
        match usize::from(u16::from_be_bytes([high, low])) {
            _ if major != 3 || !(20..=APPLICATION_DATA).contains(&kind) => {
                Err(Reason::WRONG_VERSION.into())
            }
            len if len > MAX_PLAINTEXT_BYTES + MAX_EXPANSION => Err(Reason::RECORD_TOO_LONG.into()),
            len => Ok(Some(HEADER_BYTES + len)),
        }
    }

    pub(crate) fn new(secrets: ExtractedSecrets, schedule: Schedule) -> Result<Self, Error> {
        let suite = match &schedule {
            Schedule::Client(own) => own.negotiated_cipher_suite(),
            Schedule::Server(own) => own.negotiated_cipher_suite(),
        };
        let (is_tls13, limit) = match suite {
            SupportedCipherSuite::Tls13(suite) => (true, suite.common.confidentiality_limit),
            SupportedCipherSuite::Tls12(suite) => (false, suite.common.confidentiality_limit),
        };
        Ok(Self {
            sealing: Keys::new(secrets.tx, is_tls13)?,
            opening: Keys::new(secrets.rx, is_tls13)?,
            schedule,
            is_tls13,
            limit,
            owes_reply: false,
            idle_records: 0,
            partial_message: Vec::new(),
        })
    }

    /// The room that [`Self::seal`] needs before the plaintext: at most 13 bytes.
    #[inline]
    pub fn prefix_len(&self) -> usize {
        self.sealing.prefix_len()
    }

    /// The room that [`Self::seal`] needs behind the plaintext: at most 17 bytes.
    #[inline]
    pub fn suffix_len(&self) -> usize {
        self.sealing.suffix_len()
    }

    /// A record that must be sent before the next is sealed, which is rare. Ask before each.
    #[inline]
    pub fn preface(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if self.owes_reply || self.sealing.sequence >= self.limit - 1 {
            return self.reply().map(Some);
        }
        Ok(None)
    }

    /// Makes a record of up to 16 KiB of plaintext that lies between room for prefix and suffix.
    #[inline]
    pub fn seal(&mut self, record: &mut [u8]) -> Result<(), Error> {
        let len = record.len().checked_sub(self.prefix_len() + self.suffix_len());
        len.filter(|&len| len <= MAX_PLAINTEXT_BYTES).ok_or(Reason::RECORD_TOO_LONG)?;
        self.idle_records = 0;
        self.sealing.seal(APPLICATION_DATA, record)
    }

    /// Appends the records for `plaintext` to `out`.
    pub fn seal_into(&mut self, plaintext: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        for chunk in plaintext.chunks(MAX_PLAINTEXT_BYTES) {
            out.extend(self.preface()?.unwrap_or_default());
            self.idle_records = 0;
            self.append(APPLICATION_DATA, chunk, out)?;
        }
        Ok(())
    }

    /// The record that ends our stream.
    pub fn close_notify(&mut self) -> Vec<u8> {
        self.record(ALERT, &[WARNING, CLOSE_NOTIFY]).unwrap_or_default()
    }

    /// The record that tells the peer why the connection ends. Empty if there is none to send.
    pub fn fatal_alert(&mut self, error: &Error) -> Vec<u8> {
        let record = error.alert().map(|alert| self.record(ALERT, &[FATAL, alert.into()]));
        record.and_then(Result::ok).unwrap_or_default()
    }

    /// Opens one whole record in place. After an error, open no more.
    #[inline]
    pub fn open(&mut self, record: &mut [u8]) -> Result<Opened, Error> {
        let (kind, range) = self.opening.open(record)?;
        if kind == APPLICATION_DATA && !range.is_empty() && self.partial_message.is_empty() {
            self.idle_records = 0;
            return Ok(Opened::Data(range));
        }
        self.control(kind, &record[range])
    }

    #[cold]
    fn control(&mut self, kind: u8, content: &[u8]) -> Result<Opened, Error> {
        self.count_idle()?;
        match (kind, content) {
            (HANDSHAKE, [_, ..]) => self.handshake_fragment(content)?,
            _ if !self.partial_message.is_empty() => return Err(Reason::UNEXPECTED.into()),
            (APPLICATION_DATA, []) => {}
            (ALERT, [_, CLOSE_NOTIFY]) => return Ok(Opened::Closed),
            (ALERT, &[WARNING, alert]) if !self.is_tls13 || alert == USER_CANCELED => {}
            (ALERT, &[_, alert]) => return Err(Reason::alert(alert).into()),
            _ => return Err(Reason::UNEXPECTED.into()),
        }
        Ok(Opened::Nothing)
    }

    fn count_idle(&mut self) -> Result<(), Error> {
        self.idle_records = self.idle_records.saturating_add(1);
        match self.idle_records > MAX_IDLE_RECORDS {
            true => Err(Reason::TOO_MANY_EMPTY.because("too many records without data")),
            false => Ok(()),
        }
    }

    fn handshake_fragment(&mut self, fragment: &[u8]) -> Result<(), Error> {
        let mut gathered = std::mem::take(&mut self.partial_message);
        gathered.extend_from_slice(fragment);
        let mut rest = &gathered[..];
        while let [kind, a, b, c, ref after @ ..] = *rest {
            let len = u32::from_be_bytes([0, a, b, c]) as usize;
            if len > MAX_MESSAGE_BYTES {
                return Err(Reason::EXCESSIVE_SIZE.into());
            }
            let Some((body, after)) = after.split_at_checked(len) else { break };
            rest = after;
            self.message(kind, body, rest.is_empty())?;
            if !rest.is_empty() {
                self.count_idle()?;
            }
        }
        self.partial_message = rest.to_vec();
        Ok(())
    }

    /// A message that changes the keys must end its record.
    fn message(&mut self, kind: u8, body: &[u8], ends_record: bool) -> Result<(), Error> {
        match (self.is_tls13, kind, body, &mut self.schedule) {
            (true, KEY_UPDATE, &[request @ (0 | 1)], _) if ends_record => {
                self.opening = Keys::new(self.schedule.next_secrets(false)?, true)?;
                self.owes_reply |= request == 1;
            }
            (true, NEW_SESSION_TICKET, _, Schedule::Client(client)) => {
                client.handle_new_session_ticket(body)?;
            }
            (false, HELLO_REQUEST, [], Schedule::Client(_)) => self.owes_reply = true,
            (false, CLIENT_HELLO, _, Schedule::Server(_)) => {
                return Err(Error::from(Reason::NO_RENEGOTIATION).of(Failure::Renegotiation));
            }
            _ => return Err(Reason::UNEXPECTED.into()),
        }
        Ok(())
    }

    /// Any number of requests get one reply, and only before data, so a flood draws no output.
    #[cold]
    fn reply(&mut self) -> Result<Vec<u8>, Error> {
        let was_asked = std::mem::take(&mut self.owes_reply);
        if self.is_tls13 {
            let record = self.record(HANDSHAKE, &[KEY_UPDATE, 0, 0, 1, 0])?;
            self.sealing = Keys::new(self.schedule.next_secrets(true)?, true)?;
            Ok(record)
        } else if was_asked {
            self.record(ALERT, &[WARNING, AlertDescription::NoRenegotiation.into()])
        } else {
            Err(Reason::KEYS_WORN_OUT.because("TLS 1.2 cannot change its keys"))
        }
    }

    fn record(&mut self, kind: u8, content: &[u8]) -> Result<Vec<u8>, Error> {
        let mut record = Vec::with_capacity(self.prefix_len() + content.len() + self.suffix_len());
        self.append(kind, content, &mut record)?;
        Ok(record)
    }

    fn append(&mut self, kind: u8, content: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let start = out.len();
        out.resize(start + self.prefix_len(), 0);
        out.extend_from_slice(content);
        out.resize(out.len() + self.suffix_len(), 0);
        self.sealing.seal(kind, &mut out[start..]).inspect_err(|_| out.truncate(start))
    }
}

impl Schedule {
    fn next_secrets(&mut self, sealing: bool) -> Result<(u64, ConnectionTrafficSecrets), Error> {
        Ok(match (self, sealing) {
            (Self::Client(own), true) => own.update_tx_secret(),
            (Self::Client(own), false) => own.update_rx_secret(),
            (Self::Server(own), true) => own.update_tx_secret(),
            (Self::Server(own), false) => own.update_rx_secret(),
        }?)
    }
}

#[cfg(test)]
mod tests;
