//! Drives rustls's unbuffered connection, of either side.

use rustls::client::UnbufferedClientConnection;
use rustls::server::UnbufferedServerConnection;
use rustls::unbuffered::{ConnectionState, EncodeError, EncodeTlsData, UnbufferedStatus};
use rustls::{CommonState, server::ServerConnectionData};

use crate::Records;
use crate::error::{Error, Reason};
use crate::record::Schedule;

/// What protection adds to one record of TLS 1.3, and room for a KeyUpdate before it.
const RECORD_ROOM: usize = 64;

pub(super) enum Engine {
    Server(UnbufferedServerConnection),
    Client(UnbufferedClientConnection),
}

/// Where rustls's results go.
#[derive(Default)]
pub(super) struct Products {
    pub output: Vec<u8>,
    pub early_data: Vec<u8>,
}

impl Engine {
    pub fn state(&self) -> &CommonState {
        match self {
            Self::Server(own) => own,
            Self::Client(own) => own,
        }
    }

    /// Lets rustls work until it needs more than `input`. Says how much it has finished with.
    pub fn process(&mut self, input: &mut [u8], products: &mut Products) -> Result<usize, Error> {
        let mut done = 0;
        loop {
            let (discard, goes_on) = self.step(&mut input[done..], products);
            done += discard;
            match goes_on {
                Ok(true) => {}
                Ok(false) => return Ok(done),
                Err(error) => {
                    // rustls gives queued records, such as its alert, before it reads any input.
                    while self.state().wants_write() && self.step(&mut [], products).1.is_ok() {}
                    return Err(error);
                }
            }
        }
    }

    fn step(&mut self, input: &mut [u8], products: &mut Products) -> (usize, Result<bool, Error>) {
        match self {
            Self::Server(own) => {
                let UnbufferedStatus { discard, state } = own.process_tls_records(input);
                (discard, state.map_err(Error::from).and_then(|state| serve(state, products)))
            }
            Self::Client(own) => {
                let UnbufferedStatus { discard, state } = own.process_tls_records(input);
                // A client never says that it has transmitted: only before that can it send early.
                (discard, state.map_err(Error::from).and_then(|state| common(state, products)))
            }
        }
    }

    /// Whether a client's session allows early data, and the server has not refused it yet.
    pub fn may_send_early(&mut self, input: &mut [u8]) -> bool {
        let Self::Client(own) = self else { return false };
        match own.process_tls_records(input).state {
            Ok(ConnectionState::TransmitTlsData(mut own)) => own.may_encrypt_early_data().is_some(),
            _ => false,
        }
    }

    /// Seals one record before the handshake is over. Says how much of `plaintext` that took.
    /// `input` is what rustls has seen and not finished with.
    pub fn seal_early(&mut self, input: &mut [u8], plaintext: &[u8], out: &mut Vec<u8>) -> usize {
        const OVERHEAD: usize = 22;
        let start = out.len();
        out.resize(start + plaintext.len() + RECORD_ROOM, 0);
        let room = &mut out[start..];
        let written = match self {
            Self::Server(own) => match own.process_tls_records(input).state {
                Ok(ConnectionState::WriteTraffic(mut own)) => own.encrypt(plaintext, room).ok(),
                _ => None,
            },
            Self::Client(own) => match own.process_tls_records(input).state {
                Ok(ConnectionState::TransmitTlsData(mut own)) => own
                    .may_encrypt_early_data()
                    .and_then(|mut own| own.encrypt(plaintext, room).ok()),
                _ => None,
            },
        };
        out.truncate(start + written.unwrap_or(0));
        written.map_or(0, |written| written.saturating_sub(OVERHEAD).min(plaintext.len()))
    }

    pub fn into_records(self) -> Result<Records, Error> {
        match self {
            Self::Server(own) => {
                let (secrets, schedule) = own.dangerous_into_kernel_connection()?;
                Records::new(secrets, Schedule::Server(schedule))
            }
            Self::Client(own) => {
                let (secrets, schedule) = own.dangerous_into_kernel_connection()?;
                Records::new(secrets, Schedule::Client(schedule))
            }
        }
    }
}

fn serve(
    state: ConnectionState<ServerConnectionData>,
    products: &mut Products,
) -> Result<bool, Error> {
    match state {
        ConnectionState::TransmitTlsData(own) => own.done(),
        ConnectionState::ReadEarlyData(mut own) => {
            while let Some(record) = own.next_record() {
                products.early_data.extend_from_slice(record?.payload);
            }
        }
        state => return common(state, products),
    }
    Ok(true)
}

/// Says whether rustls may have more to do with the same input.
fn common<Side>(state: ConnectionState<Side>, products: &mut Products) -> Result<bool, Error> {
    match state {
        ConnectionState::EncodeTlsData(mut own) => {
            encode(&mut own, &mut products.output).map(|()| true)
        }
        ConnectionState::TransmitTlsData(_)
        | ConnectionState::BlockedHandshake
        | ConnectionState::WriteTraffic(_) => Ok(false),
        ConnectionState::PeerClosed | ConnectionState::Closed => Err(Reason::alert(0).into()),
        _ => Err(Reason::UNEXPECTED.into()),
    }
}

fn encode<Side>(record: &mut EncodeTlsData<Side>, out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    if let Err(EncodeError::InsufficientSize(size)) = record.encode(&mut []) {
        out.resize(start + size.required_size, 0);
        record.encode(&mut out[start..]).map_err(|error| Reason::BAD_PACKET.because(error))?;
    }
    Ok(())
}
