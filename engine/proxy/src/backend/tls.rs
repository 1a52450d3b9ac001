//! How the TLS handshake with a server starts.

use std::hash::{DefaultHasher, Hash, Hasher};

use ringway_config::{Protocol, ServerTls};
use ringway_rules::{ConnectionError, Transaction};
use ringway_tls::Target;

use super::{Assignment, Key};
use crate::core::Scene;
use crate::transport::{EarlyData, Shaking};

impl Assignment {
    pub(super) fn start_tls(
        &self,
        scene: &Scene,
        settings: &ServerTls,
        txn: &mut Transaction,
        key: Option<&Key>,
    ) -> Result<Shaking, ConnectionError> {
        let (backend, tls) = (&self.backend, &scene.generation.program.tls);
        let connector = txn.facts.backend.and_then(|index| tls.connector(index, self.server));
        let mut alpn = settings.settings.options.alpn.as_deref().unwrap_or_default();
        let only = key.and_then(|key| key.only).filter(|_| !alpn.is_empty());
        let only =
            only.map(|only| [if only == Protocol::Http2 { "h2" } else { "http/1.1" }.to_owned()]);
        if let Some(only) = &only {
            alpn = only;
        }
        // What is sent early is sent before the server has chosen a protocol.
        let is_http1 = !self.server().may_multiplex
            && alpn.iter().all(|protocol| protocol.starts_with("http/1"));
        let early_data = if is_http1 { self.early_data(settings, txn) } else { EarlyData::Off };
        let target = Target { alpn, ..self.target(settings, key, early_data != EarlyData::Off) };
        let handshake = connector.ok_or(ConnectionError::TlsHandshake)?.connect(target);
        let handshake = handshake.map_err(|error| match error.failure {
            ringway_tls::Failure::Name => ConnectionError::TlsSniMismatch,
            _ => ConnectionError::TlsHandshake,
        })?;
        txn.server_tls = Some(handshake.facts().clone());
        Shaking::with_server(handshake, &backend.core.tls_limits(), early_data)
    }

    /// Whether the request may go before the handshake is over.
    pub(super) fn early_data(&self, settings: &ServerTls, txn: &Transaction) -> EarlyData {
        let backend = &self.backend;
        match settings.settings.options.early_data && txn.facts.is_http {
            true if backend.config().retry_on.early_data_rejected && backend.retries(txn) > 0 => {
                EarlyData::Repeated
            }
            true if txn.facts.is_early => EarlyData::Once,
            _ => EarlyData::Off,
        }
    }

    /// All but ALPN.
    pub(super) fn target<'a>(
        &self,
        settings: &'a ServerTls,
        key: Option<&'a Key>,
        early_data: bool,
    ) -> Target<'a> {
        let mut server = DefaultHasher::new();
        (self.backend.shared.servers[self.server].pool.id, key.and_then(|key| key.destination))
            .hash(&mut server);
        Target {
            sni: key.map(|key| &key.sni[..]),
            verify_host: settings.verify_host.as_deref(),
            alpn: &[],
            server: Some(server.finish()),
            early_data,
        }
    }
}
