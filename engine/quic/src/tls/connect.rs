//! Connections to servers.

use std::net::SocketAddr;
use std::sync::Mutex;

use boring::ssl::SslVerifyMode;
use quiche::{Config, ConnectionId};
use ringway_protocols::quic::VERSION;
use ringway_tls::{Approach, Connector};

use super::{NOTES, Notes, context, notes, prepare, verify};
use crate::ids::random;
use crate::{Connection, Settings};

/// A connection whose first packets are ready. It needs a socket of its own.
pub fn dial(
    (connector, approach): (&Connector, Approach),
    settings: &Settings,
    sends_early_data: bool,
    (local, peer): (SocketAddr, SocketAddr),
) -> Option<Connection> {
    let allowed = connector.allowed();
    let mut context = context(&allowed, connector.logs_keys()).ok()?;
    context.set_custom_verify_callback(SslVerifyMode::PEER, verify);
    let mut config = Config::with_boring_ssl_ctx_builder(VERSION, context).ok()?;
    settings.apply(&mut config).ok()?;
    if sends_early_data {
        config.enable_early_data();
    }
    let (id, sni) = (ConnectionId::from_vec(random::<8>().into()), approach.sni());
    let mut quic: Connection =
        quiche::connect_with_buffer_factory(sni.as_deref(), &id, local, peer, &mut config).ok()?;
    prepare(quic.as_mut(), &allowed, approach.credential.as_ref()).ok()?;
    if let Some(session) = approach.take_session() {
        quic.set_session(&session).ok()?;
    }
    let mut notes = Notes { suites: allowed.suites, ..Notes::default() };
    notes.terms.sni = sni.map(|name| name.as_bytes().into());
    (notes.credential, notes.approach) = (approach.credential.clone(), Some(approach));
    quic.as_mut().set_ex_data(*NOTES, Mutex::new(notes));
    Some(quic)
}

/// Keeps the server's ticket for the next connection, and says whether one has come.
pub fn keep_session(quic: &mut Connection) -> bool {
    let Some(session) = quic.session().map(<[u8]>::to_vec) else { return false };
    let approach = notes(quic.as_mut()).and_then(|mut notes| notes.approach.take());
    approach.iter().for_each(|approach| approach.keep_session(&session));
    true
}
