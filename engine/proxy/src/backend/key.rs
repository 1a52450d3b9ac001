//! What sets one connection to a server apart from another.

use std::net::SocketAddr;

use ringway_config::{self as config, Guise, HttpReuse, Protocol};
use ringway_rules::Context;

use super::Assignment;
use super::protocol::usual_protocol;
use crate::frontend::Seat;
use crate::mux::Client;
use crate::stream::{Failure, Workspace};

/// The particulars that a connection is opened with. Only a stream that needs the same may reuse it.
#[derive(Clone, Default)]
pub struct Key {
    /// Where the client connected to, if the server's address follows that.
    pub destination: Option<SocketAddr>,
    pub proxy_header: Vec<u8>,
    /// Empty for none.
    pub sni: Vec<u8>,
    /// The one protocol that ALPN must offer, in place of its list.
    pub only: Option<Protocol>,
    /// What `usesrc` has the server see.
    pub source: Option<SocketAddr>,
    /// `pool-conn-name`, or else the SNI.
    pub(super) name: Vec<u8>,
    /// Whether it tells of one client, whose streams alone are likely to have the same.
    pub is_private: bool,
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (self.destination, self.only, self.source) == (other.destination, other.only, other.source)
            && (&self.name, &self.proxy_header) == (&other.name, &other.proxy_header)
    }
}

impl Key {
    /// That of a connection with nothing particular but its name in the pool.
    pub(super) fn named(name: Vec<u8>) -> Self {
        Self { name, ..Self::default() }
    }

    pub fn capacity_bytes(&self) -> usize {
        self.proxy_header.capacity() + self.sni.capacity() + self.name.capacity()
    }
}

impl Assignment {
    /// The stream's key, which it keeps in `workspace`. `None` if all connections to the server are alike.
    #[inline]
    pub fn key<'w>(
        &self,
        client: (Seat<'_>, &impl Client),
        workspace: &'w mut Workspace,
        wanted: Option<Protocol>,
    ) -> Result<Option<&'w Key>, Failure> {
        if self.server().has_keys {
            self.make_key(client, workspace, wanted).map(Some)
        } else {
            Ok(None)
        }
    }

    fn make_key<'w>(
        &self,
        (session, client): (Seat<'_>, &impl Client),
        Workspace { txn, key, .. }: &'w mut Workspace,
        wanted: Option<Protocol>,
    ) -> Result<&'w Key, Failure> {
        let server = self.config();
        key.only =
            wanted.filter(|_| self.server().may_multiplex && wanted != usual_protocol(server));
        session.with_rules(client, txn, None, |context| self.describe(context, key))?;
        Ok(key)
    }

    /// Fills in all of `key` that rules have a say in.
    pub(super) fn describe(&self, context: &mut Context, key: &mut Key) -> Result<(), Failure> {
        let server = self.config();
        key.destination = server.follows_client().then(|| context.destination()).flatten();
        key.proxy_header.clear();
        if let Some(preamble) = server.preamble.as_ref().filter(|all| all.sends_header()) {
            context
                .write_proxy_header(preamble, &mut key.proxy_header)
                .ok_or(Failure::LimitExceeded)?;
        }
        key.sni.clear();
        if let Some(tls) = server.traffic_tls() {
            context.write_server_name(tls, &mut key.sni);
        }
        key.name.clear();
        if !context.write_pool_name(&mut key.name) {
            key.name.extend_from_slice(&key.sni);
        }
        let guise =
            self.backend.config().source_of(server).and_then(|source| source.guise.as_ref());
        key.source = guise.and_then(|guise| context.guise(guise));
        key.is_private = self.backend.reuse != HttpReuse::Always
            && (!key.proxy_header.is_empty() || guise == Some(&Guise::Client));
        Ok(())
    }
}

/// Whether the connections to `server` can differ from each other.
pub(super) fn has_keys(backend: &config::Backend, server: &config::Server) -> bool {
    server.follows_client()
        || server.pool_name.is_some()
        || backend.source_of(server).is_some_and(|source| source.guise.is_some())
        || server.traffic_tls().is_some()
        || server.preamble.as_ref().is_some_and(|all| all.sends_header())
}
