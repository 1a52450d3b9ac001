//! The connections of a bind.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use boring::error::ErrorStack;
use boring::ssl::{self, SelectCertError, SslOptions, SslRef, SslVerifyMode};
use boring::stack::Stack;
use boring::x509::X509Name;
use quiche::{Config, ConnectionId, RetryConnectionIds};
use ringway_config::Verify;
use ringway_protocols::quic::VERSION;
use ringway_protocols::tls::ClientHello;
use ringway_tls::{Acceptor, Offer, TicketKey};

use super::{NOTES, Notes, context, guarded, notes, prepare, verify};
use crate::{Connection, Id, Settings};

/// One core's means of accepting. It is made again when what it was made from changes.
#[derive(Default)]
pub struct Door(Option<(Config, Arc<Acceptor>, Settings, TicketKey)>);

impl Door {
    /// `retried` is the ID that the client chose at first and the one that it has come back to.
    pub fn accept(
        &mut self,
        (acceptor, settings): (&Arc<Acceptor>, &Settings),
        (id, reset_token): (&Id, u128),
        retried: Option<(&[u8], &[u8])>,
        (local, peer): (SocketAddr, SocketAddr),
    ) -> Option<Connection> {
        let key = acceptor.ticket_key()?;
        self.0.take_if(|own| !Arc::ptr_eq(&own.1, acceptor) || (own.2, own.3) != (*settings, key));
        let (config, ..) = match &mut self.0 {
            Some(made) => made,
            none => none.insert((
                configure(acceptor, settings, &key)?,
                acceptor.clone(),
                *settings,
                key,
            )),
        };
        config.set_stateless_reset_token(Some(reset_token));
        let id = ConnectionId::from_ref(&id.0);
        let made = match retried {
            None => quiche::accept_with_buf_factory(&id, None, local, peer, config),
            Some((first, second)) => {
                let ids = RetryConnectionIds {
                    original_destination_cid: &ConnectionId::from_ref(first),
                    retry_source_cid: &ConnectionId::from_ref(second),
                };
                quiche::accept_with_retry(&id, ids, local, peer, config)
            }
        };
        let mut quic: Connection = made.ok()?;
        let notes = Notes { acceptor: Some(acceptor.clone()), ..Notes::default() };
        quic.as_mut().set_ex_data(*NOTES, Mutex::new(notes));
        Some(quic)
    }
}

fn configure(acceptor: &Acceptor, settings: &Settings, key: &TicketKey) -> Option<Config> {
    let mut context = context(&acceptor.allowed(), acceptor.logs_keys()).ok()?;
    context.set_select_certificate_callback(|mut hello| {
        guarded(|| answer(&mut hello)).ok_or(SelectCertError::ERROR)
    });
    let mut config = Config::with_boring_ssl_ctx_builder(VERSION, context).ok()?;
    settings.apply(&mut config).and_then(|()| config.set_ticket_key(key)).ok()?;
    if acceptor.takes_early_data() {
        config.enable_early_data();
    }
    Some(config)
}

fn answer(hello: &mut ssl::ClientHello) -> Option<()> {
    const CLIENT_HELLO: u8 = 1;
    let [_, length @ ..] = (hello.as_bytes().len() as u32).to_be_bytes();
    let message = [&[CLIENT_HELLO][..], &length, hello.as_bytes()].concat();
    let (parsed, ssl) = (ClientHello::parse(&message)?, hello.ssl_mut());
    let offer = {
        let mut notes = notes(ssl)?;
        // A connection that lasts must not keep the certificates of an old generation.
        let acceptor = notes.acceptor.take()?;
        notes.terms.sni = parsed.server_name().map(Into::into);
        notes.terms.hello = acceptor.keeps_hello().then(|| message.as_slice().into());
        acceptor.offer(&parsed).map_err(|error| notes.error = Some(error)).ok()?
    };
    let allowed = offer.allowed();
    prepare(ssl, &allowed, Some(&offer.credential)).and_then(|()| follow(ssl, &offer)).ok()?;
    let mut notes = notes(ssl)?;
    (notes.credential, notes.suites) = (Some(offer.credential.clone()), allowed.suites);
    notes.offer = Some(offer);
    Some(())
}

fn follow(ssl: &mut SslRef, offer: &Offer) -> Result<(), ErrorStack> {
    if !offer.resumes {
        ssl.set_options(SslOptions::NO_TICKET);
    }
    offer.credential.ocsp_response().map(|response| ssl.set_ocsp_status(response)).transpose()?;
    let mode = match offer.verify() {
        Verify::None => return Ok(()),
        Verify::Optional => SslVerifyMode::PEER,
        Verify::Required => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
    };
    ssl.set_custom_verify_callback(mode, verify);
    let mut names = Stack::new()?;
    offer.authorities().try_for_each(|der| names.push(X509Name::from_der(der)?))?;
    ssl.set_client_ca_list(names);
    Ok(())
}
