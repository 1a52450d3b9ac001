//! Gathers a handshake's facts from the hellos, from rustls and from its callbacks.

use std::rc::Rc;
use std::sync::Arc;

use ringway_protocols::tls::{self, ClientHello, ServerHello};
use rustls::{CommonState, HandshakeKind, KeyLog};

use crate::accept::Exchange;
use crate::facts::SecretLog;
use crate::{Error, Facts, Terms};

#[derive(Default)]
pub(super) struct Notes {
    pub facts: Rc<Facts>,
    /// A draft, until it is published.
    pub terms: Terms,
    pub exchange: Option<Arc<Exchange>>,
    pub secrets: Option<Arc<SecretLog>>,
}

impl Notes {
    pub fn client_hello(&mut self, hello: &ClientHello) {
        self.terms.client_random = hello.random.try_into().ok();
        self.terms.sni = hello.server_name().map(Into::into);
    }

    /// Looks for the ServerHello at the start of `records`.
    pub fn server_hello(&mut self, records: &[u8]) {
        if self.terms.server_random.is_none()
            && let Some(hello) =
                tls::first_message(records).ok().as_deref().and_then(ServerHello::parse)
        {
            self.terms.server_random = hello.random.try_into().ok();
            self.terms.session_id = hello.session_id.into();
        }
    }

    pub fn refusal(&self) -> Option<Error> {
        self.exchange.as_ref()?.refusal()
    }

    /// Fills in the facts, the first time that it is called.
    pub fn publish(&mut self, state: Option<&CommonState>, went_well: bool) {
        self.facts.terms.get_or_init(|| {
            let mut terms = std::mem::take(&mut self.terms);
            if let Some(state) = state {
                let suite = state.negotiated_cipher_suite().filter(|_| went_well);
                terms.version = state.protocol_version().map(Into::into);
                terms.suite = suite.map(|suite| suite.suite().into());
                terms.group = state.negotiated_key_exchange_group().map(|own| own.name().into());
                terms.alpn = state.alpn_protocol().map(Into::into);
                terms.is_resumed = state.handshake_kind() == Some(HandshakeKind::Resumed);
                terms.peer_chain = state.peer_certificates().unwrap_or_default().to_vec();
            }
            self.exchange.iter().for_each(|exchange| exchange.report(&mut terms));
            terms.secrets = self.secrets.as_ref().map(|log| log.take()).unwrap_or_default();
            terms
        });
    }
}

/// Has rustls write its secrets to the log that this returns.
pub(super) fn log_secrets(slot: &mut Arc<dyn KeyLog>) -> Arc<SecretLog> {
    let log = Arc::new(SecretLog::default());
    *slot = log.clone();
    log
}
