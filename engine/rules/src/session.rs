//! What rules can see and change of a client connection.

use std::cell::{Cell, OnceCell, RefCell};
use std::net::SocketAddr;
use std::rc::Rc;

use ringway_protocols::proxy;
use ringway_tables::Hold;

use crate::variables::Variables;

/// What lasts as long as a client connection. It allocates only if something is stored in it.
pub struct SessionState {
    /// The peer's own address; `None` on a Unix socket.
    pub peer: Option<SocketAddr>,
    extra: OnceCell<Box<SessionExtra>>,
}

#[derive(Default)]
pub(crate) struct SessionExtra {
    /// What `tcp-request connection` rules put in place of the socket's addresses.
    pub connection: Addresses,
    /// What a PROXY header or `tcp-request session` rules put in place of those.
    pub session: Addresses,
    /// The extensions of the PROXY header, if one came.
    pub proxy_tlvs: OnceCell<Box<[u8]>>,
    pub tls: OnceCell<Rc<ringway_tls::Facts>>,
    pub handshake_nanos: Cell<u64>,
    pub variables: Variables,
    /// The stick-table entries that its own rules track, by tracker.
    holds: RefCell<Vec<(u16, Hold)>>,
}

#[derive(Clone, Default)]
pub(crate) struct Addresses {
    pub source: Cell<Option<SocketAddr>>,
    pub destination: Cell<Option<SocketAddr>>,
}

impl SessionState {
    pub fn new(peer: Option<SocketAddr>) -> Self {
        Self { peer: peer.map(canonical), extra: OnceCell::new() }
    }

    /// A copy for a request that may outlast the connection, whose own address is `local`. It tracks
    /// nothing.
    pub fn twin(&self, local: Option<SocketAddr>) -> Self {
        let copy = |own: &SessionExtra| SessionExtra {
            connection: own.connection.clone(),
            session: own.session.clone(),
            proxy_tlvs: own.proxy_tlvs.clone(),
            tls: own.tls.clone(),
            variables: own.variables.copy(),
            ..SessionExtra::default()
        };
        let extra = self.extra.get().map(|own| copy(own)).unwrap_or_default();
        extra.connection.destination.update(|ruled| ruled.or(local));
        Self { peer: self.peer, extra: Box::new(extra).into() }
    }

    /// Takes in the PROXY header that the connection began with.
    pub fn set_proxy_header(&self, header: &proxy::Header) {
        let extra = self.ensure_extra();
        extra.proxy_tlvs.get_or_init(|| header.tlvs.into());
        if let Some(endpoints) = header.endpoints {
            extra.session.source.set(Some(canonical(endpoints.source)));
            extra.session.destination.set(Some(canonical(endpoints.destination)));
        }
    }

    /// The client's address, as a PROXY header has left it.
    pub fn source(&self) -> Option<SocketAddr> {
        self.extra().and_then(|extra| extra.session.source.get()).or(self.peer)
    }

    /// Notes that the connection speaks TLS, as soon as its handshake begins.
    pub fn set_tls(&self, facts: Rc<ringway_tls::Facts>) {
        self.ensure_extra().tls.get_or_init(|| facts);
    }

    #[inline]
    pub fn tls(&self) -> Option<&ringway_tls::Facts> {
        self.extra()?.tls.get().map(|facts| &**facts)
    }

    /// Whether all that the client has sent is early data, which may be a replay.
    #[inline]
    pub fn is_early(&self) -> bool {
        self.tls().is_some_and(ringway_tls::Facts::is_early)
    }

    /// Notes how long the PROXY header and the TLS handshake took.
    pub fn set_handshake_nanos(&self, nanos: u64) {
        self.ensure_extra().handshake_nanos.set(nanos);
    }

    pub fn keep_holds(&self, holds: impl Iterator<Item = (u16, Hold)>) {
        let mut kept = self.ensure_extra().holds.borrow_mut();
        kept.extend(holds);
        kept.shrink_to_fit();
    }

    #[inline]
    pub fn visit_holds(&self, mut visit: impl FnMut(u16, &Hold)) {
        if let Some(extra) = self.extra() {
            extra.holds.borrow().iter().for_each(|(number, hold)| visit(*number, hold));
        }
    }

    #[inline]
    pub(crate) fn extra(&self) -> Option<&SessionExtra> {
        self.extra.get().map(|extra| &**extra)
    }

    pub(crate) fn ensure_extra(&self) -> &SessionExtra {
        self.extra.get_or_init(Box::default)
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}
